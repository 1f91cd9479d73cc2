"""A record: the results of some repetitions of one scenario, as arrays by name."""

import json
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from simlate.core.errors import UserCodeError
from simlate.estimation.methods import LIMITS
from simlate.simulation.resampled_truths import OTHER_TERMS, TERMS
from simlate.simulation.scenario import IEM_TEST_RECORDS

Record: TypeAlias = dict[str, NDArray[Any]]
"""Its arrays have the dimensions that `dims_of` gives."""

_OF_ESTIMATE, _OF_INTERVAL = ("estimand", "rep"), ("estimand", "method", "bandwidth", "rep")
RECORD_DIMS = {
    "estimate": _OF_ESTIMATE,
    **dict.fromkeys(LIMITS, _OF_INTERVAL),
    **dict.fromkeys(("empty_cell", "zero_denominator", "raised"), _OF_ESTIMATE),
    **dict.fromkeys(("attempt", *IEM_TEST_RECORDS), ("rep",)),
}
"""What built-in parts record."""
OWN_FLAGS = ("undefined", "estimate_only", "own_interval", "own_test")
"""What is recorded of each result of a user's estimator."""
FURTHER_DIMS = {
    **dict.fromkeys(("p_value", "method_raised"), _OF_INTERVAL),
    **dict.fromkeys((*OWN_FLAGS, *TERMS, *OTHER_TERMS), _OF_ESTIMATE),
}
"""What only users' parts, or resampling, add."""
EXCEPTIONS = "exceptions"
"""Lists the exceptions of users' code, and has no dimension for the repetitions."""
EXTRA = "extra:"
"""Begins the name of each further number that an estimator returns."""


def dims_of(name: str) -> tuple[str, ...]:
    """Give the dimensions of one of a record's arrays."""
    return RECORD_DIMS.get(name) or FURTHER_DIMS.get(name, _OF_ESTIMATE)


def extra_name(name: Any) -> str:
    """Give the name in a record of a further number that an estimator returns."""
    if not isinstance(name, str) or not name.isidentifier():
        raise UserCodeError(
            f"your estimator returns a number called {name!r}; use letters, digits and _"
        )
    return EXTRA + name


def blank(like: NDArray[Any], reps: int) -> NDArray[Any]:
    """Give an array like a record's, for `reps` repetitions that have no such result."""
    return np.full((*like.shape[:-1], reps), np.nan if like.dtype.kind == "f" else 0, like.dtype)


def join_records(records: Sequence[Record]) -> Record:
    """Concatenate the records of consecutive spans of repetitions. Some may lack an array."""
    if len(records) == 1:
        return records[0]
    joined = {}
    for name, like in {name: x for record in records for name, x in record.items()}.items():
        if name == EXCEPTIONS:
            joined[name] = np.array(first_of_each_kind(x for r in records for x in r.get(name, ())))
        else:
            parts = [r[name] if name in r else blank(like, len(r["attempt"])) for r in records]
            joined[name] = np.concatenate(parts, axis=-1)
    return joined


def first_of_each_kind(exceptions: Iterable[str]) -> list[str]:
    """Keep the earliest exception of each kind, from JSON lists of repetition, kind and text."""
    found: dict[str, str] = {}
    for text in sorted(map(str, exceptions), key=json.loads):
        found.setdefault(json.loads(text)[1], text)
    return list(found.values())
