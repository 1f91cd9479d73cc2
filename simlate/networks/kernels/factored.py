"""Matrices that mark all pairs within groups, stored as sparse factors and not pair by pair."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from simlate.core.arrays import Floats, Ints, Sparse


class Factored:
    """A matrix of zeros and ones, kept as a product of sparse `factors` plus a sparse `rest`."""

    def __init__(self, factors: tuple[Sparse, ...], rest: Sparse) -> None:
        self.factors, self.rest = factors, rest
        self.shape = rest.shape

    def __matmul__(self, values: Any) -> Any:
        product = values
        for factor in reversed(self.factors):
            product = factor @ product
        return product + self.rest @ values if self.rest.nnz else product

    def __rmatmul__(self, left: Sparse) -> "Factored":
        return Factored((left @ self.factors[0], *self.factors[1:]), left @ self.rest)

    def __getitem__(self, rows: Ints) -> "Factored":
        return Factored((self.factors[0][rows], *self.factors[1:]), self.rest[rows])

    def times_columns(self, diagonal: Sparse) -> "Factored":
        """Multiply on the right by a diagonal matrix, and stay factored."""
        return Factored((*self.factors[:-1], self.factors[-1] @ diagonal), self.rest @ diagonal)

    @property
    def T(self) -> "Factored":
        """The transpose."""
        return Factored(tuple(f.T.tocsr() for f in reversed(self.factors)), self.rest.T.tocsr())

    @cached_property
    def nnz(self) -> int:
        """The number of ones."""
        return round(float((self @ np.ones(self.shape[1])).sum()))

    def toarray(self) -> Floats:
        """Return it as a dense array. This is practical only if it has few columns."""
        return np.asarray(self @ np.eye(self.shape[1]))


def indicator(groups: Ints) -> Sparse:
    """Mark each unit's group, shape (units, groups)."""
    return sparse.csr_array((np.ones(len(groups)), groups, np.arange(len(groups) + 1)))


def distinct_rows(matrix: Sparse) -> tuple[Ints, Ints]:
    """Return the first row with each distinct pattern of entries, and each row's pattern number."""
    # Hash each row as a sum of random 64-bit words, one for each column.
    words = np.random.default_rng(0).integers(2**64, size=matrix.shape[1], dtype=np.uint64)
    _, first, which = np.unique(
        matrix.astype(np.uint64) @ words, return_index=True, return_inverse=True
    )
    return first, which


def entries(matrix: Any) -> float:
    """Return the memory that a kernel takes, in units of one sparse entry (12 bytes)."""
    if isinstance(matrix, Factored):
        return float(sum(part.nnz for part in (*matrix.factors, matrix.rest)))
    return float(matrix.bits.nbytes / 12 if hasattr(matrix, "bits") else matrix.nnz)
