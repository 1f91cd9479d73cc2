"""Errors and warnings, and help with their wording."""

import re
from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Input that cannot be used. The message is one line: the cause, then the remedy."""


class UserCodeError(InputError):
    """A fault in a user's own DGP or IEM. In a sweep it ends only the scenarios that have it."""


class RunError(RuntimeError):
    """A run could not finish, though its input was accepted."""


class ResultWarning(UserWarning):
    """Something that a reader of a result must be told."""


def unknown(what: str, given: object, known: Iterable[str]) -> InputError:
    """Describe a name that is not among `known`, suggesting the nearest one."""
    names = {name.lower(): name for name in known}
    near = get_close_matches(str(given).lower(), names, n=1)
    listed = ", ".join(list(names.values())[:30]) + ", ..." * (len(names) > 30)
    remedy = f"did you mean '{names[near[0]]}'?" if near else f"use {listed}"
    return InputError(f"unknown {what} '{given}'; {remedy}")


def counted(count: int, noun: str) -> str:
    """Write ``1 unit`` or ``2,000 units``."""
    return f"{count:,} {noun}" + "s" * int(count != 1)


def without_figures(message: str) -> str:
    """Strip a message's numbers, so that those which differ only there count as one."""
    return re.sub(r"[\d.,]*\d", "", message)
