"""Large matrices of zeros and ones, stored so that they are small and quick to multiply."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import sparse

from simlate.core.arrays import Floats, Ints, Sparse
from simlate.core.threads import on_threads

_ONES_PER_BLOCK = 2**20


class RowBlocks:
    """The positions of a matrix's ones, at 4 bytes each, in blocks of rows that threads share."""

    def __init__(self, blocks: Iterable[Sparse]) -> None:
        self.blocks = []
        for block in blocks:
            self.blocks.append((block.indices, block.indptr))
            self.width: int = block.shape[1]

    @classmethod
    def of(cls, matrix: Sparse) -> Self:
        """Cut a matrix of compressed rows into blocks with about equally many ones."""
        cuts = np.searchsorted(matrix.indptr, range(_ONES_PER_BLOCK, matrix.nnz, _ONES_PER_BLOCK))
        bounds = np.unique([0, *cuts, matrix.shape[0]])
        columns, starts, width = matrix.indices, matrix.indptr, matrix.shape[1]
        pieces = ((a, b, slice(starts[a], starts[b])) for a, b in pairwise(bounds))
        return cls(
            sparse.csr_array(
                (matrix.data[own], columns[own], starts[a : b + 1] - own.start), (b - a, width)
            )
            for a, b, own in pieces
        )

    @property
    def row_sizes(self) -> Ints:
        """The number of ones in each row."""
        return np.concatenate([np.diff(starts) for _, starts in self.blocks])

    def __matmul__(self, values: Floats) -> Floats:
        ones = np.ones(max(len(columns) for columns, _ in self.blocks))

        def product(block: tuple[Ints, Ints]) -> Floats:
            columns, starts = block
            shape = len(starts) - 1, self.width
            matrix = sparse.csr_array((ones[: len(columns)], columns, starts), shape)
            return np.asarray(matrix @ values)

        return np.concatenate(on_threads(product, self.blocks))


class Renumbered:
    """The square matrix of zeros and ones that is the product of `factors`, in another order.

    Row and column k of that product are row and column ``order[k]`` of the matrix. An order that
    keeps neighbours close makes ``@`` fast.
    """

    def __init__(self, order: Ints, *factors: RowBlocks) -> None:
        self.order, self.factors, self.shape = order, factors, (len(order), len(order))
        self._place = np.empty_like(order)
        self._place[order] = np.arange(len(order))
        self.nnz = round(self._times(factors[:-1], factors[-1].row_sizes.astype(float)).sum())

    @staticmethod
    def _times(factors: tuple[RowBlocks, ...], values: Floats) -> Floats:
        for factor in reversed(factors):
            values = factor @ values
        return values

    def __matmul__(self, values: Floats) -> Floats:
        product = self._times(self.factors, np.take(values, self.order, axis=0))
        return np.take(product, self._place, axis=0)
