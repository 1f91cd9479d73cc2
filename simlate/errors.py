"""The error raised for bad input."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Input that cannot be used. The message is one line: the cause, then the remedy."""


def unknown(what: str, given: object, known: Iterable[str]) -> InputError:
    """Describe a name that is not among `known`, suggesting the nearest one."""
    names = {name.lower(): name for name in known}
    near = get_close_matches(str(given).lower(), names, n=1)
    remedy = f"did you mean '{names[near[0]]}'?" if near else f"use {', '.join(names.values())}"
    return InputError(f"unknown {what} '{given}'; {remedy}")
