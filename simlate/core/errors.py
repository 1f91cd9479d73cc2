"""Errors, and warnings as values. Logic looks at a warning's code, and never at its wording."""

import logging
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any, NamedTuple

FAILED = "failed"
"""The code of the warning that a scenario failed."""
_MOST_NAMED = 8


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
        # A noun after a figure may be singular or plural.
        return self.code, re.sub(r"[\d.,]*\d(?:( [a-z-]+)s\b)?", r"\1", self.text)


def idle_key(key: str, text: str) -> Notice:
    """Say that a key which the user gave changes nothing."""
    return Notice("idle_key", text, key)


def label_of(values: Mapping[str, Any]) -> str:
    """Name a scenario by its values on the axes, as in ``n=500 L=2``."""
    return " ".join(f"{key}={value}" for key, value in values.items())


def merged(notices: Sequence[Iterable[Notice]], labels: Sequence[str]) -> list[Notice]:
    """Give once the warnings of some scenarios that differ only in their figures, with their scope.

    `labels` name the scenarios, as in ``n=500 L=2``. Each cause of failure stays apart.
    """
    alike: dict[tuple[str, str], list[tuple[int, Notice]]] = {}
    for k, notice in ((k, notice) for k, own in enumerate(notices) for notice in own):
        alike.setdefault(notice[:2] if notice.code == FAILED else notice.kind, []).append(
            (k, notice)
        )
    found = []
    for same in alike.values():
        positions, (_, first) = sorted({k for k, _ in same}), same[0]
        varies = len({notice for _, notice in same}) > 1
        found.append(first._replace(text=first.text + scope(labels, positions, varies=varies)))
    return found


def once_each(notices: Iterable[Notice], names: Iterable[str]) -> list[Notice]:
    """Give once the warnings that differ only in their figures and in some `names`.

    The first is given in full, followed by the names in the others.
    """
    longest_first = sorted(names, key=len, reverse=True)
    named = re.compile(rf"(?<!\w)(?:{'|'.join(map(re.escape, longest_first))})(?!\w)")
    alike: dict[tuple[str, str], list[Notice]] = {}
    for notice in {notice.text: notice for notice in notices}.values():
        text = notice.text if notice.code == "idle_key" else named.sub("", notice.text)
        alike.setdefault(notice._replace(text=text).kind, []).append(notice)
    found = []
    for first, *others in alike.values():
        own = [list(dict.fromkeys(named.findall(x.text))) for x in (first, *others)]
        shared = set(own[0]).intersection(*own)
        subjects = [" ".join(x for x in words if x not in shared) for words in own]
        listed = [x for x in dict.fromkeys(subjects) if x not in ("", subjects[0])]
        whose = first_few(listed, _MOST_NAMED) or counted(len(others), "more estimate")
        whose += f" ({len(listed)} in all)" if len(listed) > _MOST_NAMED else ""
        varies = len({named.sub("", x.text) for x in (first, *others)}) > 1
        more = f" The same is true of {whose}{', with other figures' * varies}." if others else ""
        found.append(first._replace(text=first.text + more))
    return found


def scope(
    labels: Sequence[str], positions: Sequence[int], *, varies: bool = False, noun: str = "scenario"
) -> str:
    """Count the scenarios that a warning concerns, with what they share; empty if it is all.

    If its figures differ between them, `varies` says whose are shown.
    """
    if len(positions) in (0, len(labels)):
        return " (The figures are the first scenario's.)" if varies else ""
    some = [labels[k] for k in positions]
    common = _in_all(some) - _in_all(labels)
    shared = " ".join(word for word in some[0].split() if word in common)
    whose = "; the figures are the first one's" if varies else ""
    return f" ({counted(len(some), noun)}{', ' + shared if shared else ''}{whose})"


def _in_all(labels: Sequence[str]) -> set[str]:
    return set(labels[0].split()).intersection(*(label.split() for label in labels))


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


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back simlate's log, for work that repeats what has been logged once."""
    log = logging.getLogger("simlate")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        # Another thread may have been inside when this one read the level.
        if level != logging.ERROR:
            log.setLevel(level)
