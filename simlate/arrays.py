"""Array types and the batch layout.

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


def column_dot(left: Floats, right: Floats) -> Floats:
    """Take the inner product over units, one a repetition, in an order that no batch changes.

    NumPy sums a lone column in another order than it does several.
    """
    units, reps = left.shape
    if goes_singly(units):
        pairs = zip(np.ascontiguousarray(left.T), np.ascontiguousarray(right.T), strict=True)
        return np.array([np.einsum("i,i", *pair) for pair in pairs])
    if reps == 1:
        left, right = np.repeat(left, 2, axis=1), np.repeat(right, 2, axis=1)
    product: Floats = np.einsum("ir,ir->r", left, right)
    return product[:reps]


def divide(numerator: Any, denominator: Any) -> Floats:
    """Divide, with NaN where the denominator is zero."""
    quotient: Floats = numerator / np.where(denominator == 0, np.nan, denominator)
    return quotient


def goes_singly(units: int) -> bool:
    """Tell whether a network is so large that one repetition at a time is fastest."""
    return units >= 2**15


def batch_width(units: int) -> int:
    """Choose the repetitions in a batch: few enough for the cache, enough to vectorise."""
    return 1 if goes_singly(units) else min(256, max(32, 2**17 // units))


def keep_freed_memory() -> None:
    """Spare each batch the page faults of fresh memory.

    glibc keeps freed memory up to twice the largest block that it has ever freed, to 64 MB.
    """
    np.empty(32_000_000, np.uint8)


def split(span: range, width: int) -> list[range]:
    """Cut a range into consecutive pieces of at most `width`."""
    return [span[start : start + width] for start in range(0, len(span), width)]
