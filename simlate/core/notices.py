"""Warnings as values. Logic looks at a warning's code, and never at its wording."""

import re
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from simlate.core.errors import ResultWarning


class Notice(NamedTuple):
    """Something that the reader of a result must be told.

    Attributes
    ----------
    code : str
        What kind of thing it is, such as ``"small_cells"``. The manual lists the codes.
    text : str
        One or more sentences, which end with the remedy if there is one.
    key : str
        The key or the estimand that it concerns, if it is about one.
    """

    code: str
    text: str
    key: str = ""

    @property
    def kind(self) -> tuple[str, str]:
        """What it has in common with the same warning about other figures."""
        return self.code, re.sub(r"[\d.,]*\d", "", self.text)


def idle_key(key: str, text: str) -> Notice:
    """Say that a key which the user gave changes nothing."""
    return Notice("idle_key", text, key)


def as_attributes(notices: Iterable[Notice]) -> dict[str, list[str]]:
    """Give the ``warnings`` and ``warning_codes`` of a result's attributes, without repeats."""
    codes = {notice.text: notice.code for notice in notices}
    return {"warnings": list(codes), "warning_codes": list(codes.values())}


def from_attributes(attributes: Mapping[Any, Any]) -> list[Notice]:
    """Undo `as_attributes`."""
    return list(map(Notice, attributes["warning_codes"], attributes["warnings"]))


def warn(notices: Iterable[Notice], stacklevel: int) -> None:
    """Issue each as a `ResultWarning`; `stacklevel` counts from the caller, as it usually does."""
    for notice in notices:
        warning = ResultWarning(notice.text)
        warning.code = notice.code
        warnings.warn(warning, stacklevel=stacklevel + 1)
