"""Errors and warnings, and help with their wording."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches


class InputError(ValueError):
    """Input that cannot be used. The message is one line: the cause, then the remedy."""


class UserCodeError(InputError):
    """A fault in a user's own code. In a sweep it ends only the scenarios that run that code."""


class RunError(RuntimeError):
    """A run could not finish, though its input was accepted."""


class ResultWarning(UserWarning):
    """Something that a reader of a result must be told.

    Attributes
    ----------
    code : str
        What kind of warning it is, such as ``"small_cells"``. Unlike its wording, this is stable.
    """

    code: str = ""


def unknown(what: str, given: object, known: Iterable[str]) -> InputError:
    """Describe a name that is not among `known`, suggesting the nearest one."""
    names = {name.lower(): name for name in known}
    near = get_close_matches(str(given).lower(), names, n=1)
    listed = first_few(list(names.values()), 30)
    remedy = f"did you mean '{names[near[0]]}'?" if near else f"use {listed}"
    return InputError(f"unknown {what} '{given}'; {remedy}")


def counted(count: int, noun: str) -> str:
    """Write ``1 unit`` or ``2,000 units``."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def first_few(items: Sequence[str], most: int) -> str:
    """List up to `most` items, with dots if there are more."""
    return ", ".join([*items[:most], "..."] if len(items) > most else items)
