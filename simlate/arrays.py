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
    """Take the inner product over units, one a repetition."""
    product: Floats = np.einsum("ir,ir->r", left, right)
    return product


def divide(numerator: Any, denominator: Any) -> Floats:
    """Divide, with NaN where the denominator is zero."""
    quotient: Floats = numerator / np.where(denominator == 0, np.nan, denominator)
    return quotient


def batch_width(units: int) -> int:
    """Choose the repetitions in a batch: few enough for the cache, enough to vectorise."""
    return max(2, min(256, 2**16 // units), min(16, 2**21 // units))


def split(span: range, width: int) -> list[range]:
    """Cut a range into consecutive pieces of at most `width`."""
    return [span[start : start + width] for start in range(0, len(span), width)]
