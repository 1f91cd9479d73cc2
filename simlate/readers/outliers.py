"""Warn of values, such as -999, that are more likely codes for no answer than measurements."""

import numpy as np
from numpy.typing import ArrayLike

from simlate.core.arrays import Floats, Ints
from simlate.core.errors import Notice, counted

# In multiples of the other values' range. The largest of some incomes is often several times the
# next, so a value that is no usual code must be far beyond that.
_SINGLE_GAP, _REPEATED_GAP = 1000, 20


def far_out_notice(name: str, values: ArrayLike) -> Notice | None:
    """Warn if a numeric variable has values that stand far apart from its others; NaN is ignored.

    Examples
    --------
    >>> far_out_notice("y", [0, 1, 1, -999]).code
    'far_out_value'
    >>> far_out_notice("income", [0, 120, 450, 3000, 52000]) is None
    True
    """
    numbers = np.asarray(values, float).ravel()
    distinct, counts = np.unique(numbers[np.isfinite(numbers)], return_counts=True)
    far = _usual_codes(distinct, counts)
    far += _isolated(distinct, counts, far)
    if not far:
        return None
    codes, others = [f"{x:.15g}" for x in _rounded(distinct[sorted(far)])], np.delete(distinct, far)
    return Notice(
        "far_out_value",
        f"{name} is {' or '.join(codes)} for {counted(int(counts[far].sum()), 'unit')}, far from "
        f"its other values ({others[0]:g} to {others[-1]:g}). If that means no answer, list it as "
        f"in missing_codes=[{','.join(codes)}], and set missing=drop.",
        name,
    )


def _rounded(values: Floats) -> list[float]:
    """Undo what a file of single precision does to a code such as 99.9."""
    return [float(str(np.float32(x))) if x % 1 and x == np.float32(x) else x for x in values]


def _usual_codes(distinct: Floats, counts: Ints) -> list[int]:
    """Find the positions of numbers such as 99 or -999 that lie well outside the other values."""
    # This imports pandas, which a study with no table never needs.
    from simlate.readers.tables.non_answers import is_usual_code

    first, last = 0, len(distinct) - 1
    while first < last and distinct[first] < 0 and is_usual_code(distinct[first]):
        first += 1
    while first < last and distinct[last] > 0 and is_usual_code(distinct[last]):
        last -= 1
    found = []
    # From the inside out, so that the 7, 8 and 9 of a scale join it one by one.
    for k in [*range(first - 1, -1, -1), *range(last + 1, len(distinct))]:
        if _stands_apart(distinct[k], counts[k], distinct[first], distinct[last]):
            found.append(k)
        else:
            first, last = min(first, k), max(last, k)
    return found


def _stands_apart(code: float, count: int, low: float, high: float) -> bool:
    """Tell whether a usual code is too far from the range of the others to be one of them.

    The longer the code, and the more often it occurs, the less likely it is to arise by chance.
    """
    gap, span = max(low - code, code - high), high - low
    if not span:
        return abs(code) >= 99 and gap > abs(low)
    if code < 0 <= low:
        return True
    if abs(code) > 100:
        return gap > (span / 20 if count > 2 else span) and gap > 10
    return gap > (span / 2 if count > 2 else 3 * span) and gap > 2


def _isolated(distinct: Floats, counts: Ints, found: list[int]) -> list[int]:
    """Find a lowest or highest value, besides those `found`, that is beyond any ordinary skew."""
    rest = np.delete(np.arange(len(distinct)), found)
    if len(rest) < 3:
        return []
    for end, next_in, far_end in (rest[[0, 1, -1]], rest[[-1, -2, 0]]):
        gap, span = np.abs(np.diff(distinct[[end, next_in, far_end]]))
        if gap > span * (_REPEATED_GAP if counts[end] > 2 else _SINGLE_GAP):
            return [int(end)]
    return []
