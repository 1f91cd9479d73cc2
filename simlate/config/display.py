"""The keys that say how much a command draws and prints."""

import logging
from typing import Annotated, Any

from simlate.config.keys import Key, Section, declared, flag, native
from simlate.core.errors import InputError

_log = logging.getLogger(__name__)


def _figures(key: str, value: Any) -> Any:
    if not isinstance(value := native(value), bool) and str(value) != "png":
        raise InputError(f"{key}={value!r} is not allowed; give true, png or false")
    return value


class Display(Section):
    """How much a command draws and prints. These keys change no number."""

    figures: Annotated[
        bool | str,
        Key(_figures, "which figures are written: true for all, png for no PDF copies, or false"),
    ] = True
    verbose: Annotated[bool, Key(flag, "whether to print every table, and not only the answer")] = (
        False
    )

    @property
    def formats(self) -> tuple[str, ...]:
        """The kinds of file that each figure gets."""
        if not self.figures:
            return ()
        return ("png",) if self.figures == "png" else ("png", "pdf")

    def idle(self, **reasons: str) -> None:
        """Warn of each key in `reasons` that the user changed, and say why it does nothing."""
        for key, reason in reasons.items():
            if getattr(self, key) != getattr(Display(), key):
                _log.warning(f"{key} has no effect, as {reason}")


KEYS = declared(Display)
