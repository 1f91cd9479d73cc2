"""Calling a user's estimator or method on a batch, and gathering what it returns."""

import traceback
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias, TypeVar

import numpy as np

from simlate.core.arrays import Bools, Floats
from simlate.core.errors import UserCodeError
from simlate.estimation.contrasts import Fault

INFERENCE = ("se", "lower", "upper", "p_value")
"""What an estimator or a method may say of an estimate's uncertainty."""
Span: TypeAlias = int | slice
"""One repetition, whose arrays have no axis for it, or several."""
Result = TypeVar("Result")


def call_on_batch(
    call: Callable[[Span], Result], wanted: Bools, *, batched: bool
) -> tuple[list[tuple[Span, Result]], Bools, list[Fault]]:
    """Make a call for the whole batch, or for each `wanted` repetition.

    Returns
    -------
    results : list
        Each span with its result.
    raised : ndarray of bool, shape (reps,)
    faults : list of Fault
        The first exception of each kind.
    """
    reps = len(wanted)
    results, raised, faults = [], np.zeros(reps, bool), dict[str, Fault]()
    with np.errstate(divide="ignore", invalid="ignore"):
        if batched and reps > 1:
            try:
                return [(slice(0, reps), call(slice(0, reps)))], raised, []
            except UserCodeError:
                # Each draw is tried alone, so that one failure does not cost the whole batch.
                pass
        for k in np.flatnonzero(wanted).tolist():
            span = slice(k, k + 1) if batched else k
            try:
                results.append((span, call(span)))
            except UserCodeError as error:
                raised[k], kind = True, _kind_of(error)
                faults.setdefault(kind, Fault(k, kind, str(error)))
    return results, raised, list(faults.values())


def _kind_of(error: UserCodeError) -> str:
    """Tell exceptions apart by their type and their line, since their texts may hold figures."""
    if (cause := error.__cause__) is None:
        return str(error)
    lines = [line for _, line in traceback.walk_tb(cause.__traceback__)]
    return f"{str(error).partition(' raised ')[0]} {type(cause).__name__} {lines[-1]}"


def as_numbers(
    result: Mapping[Any, Any], span: Span, units: int, who: Callable[[], str]
) -> dict[str, Any]:
    """Check that a result holds a number for each repetition, and scores for each unit too."""
    one = () if isinstance(span, int) else (span.stop - span.start,)
    found: dict[str, Any] = {}
    for name, value in result.items():
        if isinstance(value, float) and not one and name != "scores":
            found[name] = value
            continue
        shape, array = (units, *one) if name == "scores" else one, _floats(value)
        # A number that is no result, such as a size, may be the same in every repetition.
        shared = array is not None and not array.ndim and name not in _RESULTS
        if array is None or not (array.shape == shape or shared):
            got = type(value).__name__ if array is None else f"shape {array.shape}"
            wanted = f"an array of shape {shape}" if shape else "one number"
            hint = " (for one draw at a time, declare batched=False)" if one else ""
            raise UserCodeError(f"{who()} must return {wanted} as {name}, and gave {got}{hint}")
        found[name] = array
    if ("lower" in found) != ("upper" in found):
        raise UserCodeError(f"{who()} must return both lower and upper; either may be infinite")
    if "lower" in found and np.any(found["lower"] > found["upper"]):
        raise UserCodeError(f"{who()} returned a lower limit above its upper one")
    if "p_value" in found and np.any((found["p_value"] < 0) | (found["p_value"] > 1)):
        raise UserCodeError(f"{who()} returned a p_value that is not from 0 to 1")
    return found


_RESULTS = ("estimate", "scores", *INFERENCE)


def _floats(value: Any) -> Floats | None:
    try:
        array = np.asarray(value)
    except ValueError:
        return None
    # A copy, since the function may write its next result into the same array.
    return array.astype(float) if array.dtype.kind in "biuf" else None


def gathered(
    results: Iterable[tuple[Span, Mapping[str, Any]]], units: int, reps: int
) -> tuple[dict[str, Floats], dict[str, Bools]]:
    """Join the spans' numbers by name, and mark the repetitions that gave each.

    The others have NaN, or scores of zero. Scores have shape (units, reps).
    """
    values, given = dict[str, Floats](), dict[str, Bools]()
    for span, numbers in results:
        for name, value in numbers.items():
            if name not in values:
                blank = np.zeros((reps, units)) if name == "scores" else np.full(reps, np.nan)
                values[name], given[name] = blank, np.zeros(reps, bool)
            values[name][span] = value.T if name == "scores" else value
            given[name][span] = True
    if "scores" in values:
        values["scores"] = np.ascontiguousarray(values["scores"].T)
    return values, given
