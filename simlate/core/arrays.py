"""Array types, the batch layout, and groups of units given as a number for each.

A batch is a C-ordered array of shape ``(units, repetitions)``, so that ``matrix @ batch``
runs every repetition through one sparse product.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = Any  # scipy.sparse.csr_array, which SciPy does not type

_LARGE, _LANES = 2**15, 64


def column_dot(left: Floats, right: Floats) -> Floats:
    """Return the inner product of each pair of columns, shape (reps,).

    The terms are added in the same order however many columns there are, so no digit of a result
    depends on the size of its batch. NumPy alone would sum a single column in a different order.
    """
    units, reps = left.shape
    if units >= _LARGE:
        # Keep 64 partial sums for each column, so that even a single column is summed as a batch.
        whole = units - units % _LANES
        folded = (np.ascontiguousarray(x[:whole]).reshape(-1, _LANES * reps) for x in (left, right))
        lanes = np.einsum("ir,ir->r", *folded).reshape(_LANES, reps)
        return np.asarray(np.vstack([lanes, left[whole:] * right[whole:]]).cumsum(axis=0)[-1])
    if reps == 1:
        left, right = np.repeat(left, 2, axis=1), np.repeat(right, 2, axis=1)
    product: Floats = np.einsum("ir,ir->r", left, right)
    return product[:reps]


def rows_of(batch: Floats | Sparse, units: Ints) -> Floats:
    """Select the rows `units`, in increasing order. If that is all rows, nothing is copied."""
    if batch.shape[0] == len(units):
        return batch
    return np.take(batch, units, axis=0) if isinstance(batch, np.ndarray) else batch[units]


def divide(numerator: Any, denominator: Any) -> Floats:
    """Divide, with NaN where the denominator is zero."""
    quotient: Floats = numerator / np.where(denominator == 0, np.nan, denominator)
    return quotient


def batch_width(units: int, irregular: bool = False) -> int:
    """Choose how many repetitions go in a batch: enough to vectorise, few enough for the CPU cache.

    A large network is fastest one repetition at a time, unless its degrees vary (`irregular`). The
    processor then mispredicts where each sparse row ends, and a batch of eight or more repetitions
    shares that cost.
    """
    if units < _LARGE:
        return min(256, max(32, 2**17 // units))
    return max(1, 8 * (2**17 // units)) if irregular else 1


def keep_freed_memory() -> None:
    """Make the allocator reuse freed memory, so that each batch does not pay for page faults.

    glibc keeps freed memory up to twice the size of the largest block that it has ever freed, to at
    most 64 MB. Allocating and freeing one large block raises that limit.
    """
    np.empty(32_000_000, np.uint8)


def split(span: range, width: int) -> list[range]:
    """Cut a range into consecutive pieces of at most `width`."""
    return [span[start : start + width] for start in range(0, len(span), width)]


def one_of_each(groups: Ints, among: Bools) -> Bools:
    """Mark the first unit of each group, `among` some units, shape (n,)."""
    first, units = np.zeros(len(groups), bool), np.flatnonzero(among)
    first[units[np.unique(groups[units], return_index=True)[1]]] = True
    return first


def spanning(inner: Ints, outer: Ints, among: Bools | slice = slice(None)) -> Bools:
    """Mark the `inner` groups whose units, `among` some, lie in several `outer` groups."""
    example, found = np.zeros(inner.max() + 1, int), np.zeros(inner.max() + 1, bool)
    inner, outer = inner[among], outer[among]
    example[inner] = outer
    found[inner[outer != example[inner]]] = True
    return found


def lies_within(inner: Ints, outer: Ints, among: Bools | slice = slice(None)) -> bool:
    """Tell whether every `inner` group lies within one `outer` group."""
    return not spanning(inner, outer, among).any()


def rank_within(groups: Ints, order: Ints) -> Ints:
    """Number each group's items from 0, given an `order` that sorts the items by group."""
    rank = np.empty(len(groups), int)
    rank[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return rank
