"""The keys that say how much a command draws and prints."""

import logging
from typing import Annotated

from simlate.keys.checks import flag, or_word
from simlate.keys.declaration import Key, Section, declared

_log = logging.getLogger(__name__)


class Display(Section):
    """They change no number."""

    figures: Annotated[
        bool | str, Key(or_word("png", flag), "true; png for no PDF copies; false for no figures")
    ] = True
    verbose: Annotated[bool, Key(flag, "print every table")] = False

    @property
    def formats(self) -> tuple[str, ...]:
        """The kinds of file that each figure gets."""
        return ("png",) if self.figures == "png" else ("png", "pdf") * bool(self.figures)

    def idle(self, **reasons: str) -> None:
        """Say why a key that was changed has no effect."""
        for key, reason in reasons.items():
            if getattr(self, key) != getattr(Display(), key):
                _log.warning(f"{key} has no effect, as {reason}")


KEYS = declared(Display)
