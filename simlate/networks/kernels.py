"""Compact forms of a kernel, the matrix that marks which pairs of units count as dependent."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from simlate.core.arrays import Floats, Ints, Sparse, split
from simlate.core.errors import InputError
from simlate.core.threads import on_threads

_BLOCK_ENTRIES = 2**19
_SEARCH_BYTES = 2**25

_ONES_PER_BLOCK = 2**20
_MOST_PLAIN = 50_000_000


class Kernel(Protocol):
    """A square matrix of zeros and ones, in any form. This is all that a variance may ask of it.

    SciPy's sparse arrays are kernels, and so are the classes below.
    """

    @property
    def shape(self) -> tuple[int, int]:
        """(m, m), for m members of the subpopulation."""

    @property
    def nnz(self) -> int:
        """The number of ones."""

    def __matmul__(self, values: Floats, /) -> Floats:
        """Multiply values of shape (m, reps)."""


class BitMatrix:
    """A square matrix of zeros and ones, packed as bits. ``@`` unpacks a few rows at a time."""

    def __init__(self, bits: NDArray[np.uint8]) -> None:
        self.bits = bits
        self.shape = (len(bits), len(bits))
        self.nnz = int(np.bitwise_count(bits).sum())

    def __matmul__(self, values: Floats) -> Floats:
        size = self.shape[0]
        # Round the values to about 1e-12 of their range, so that every partial sum is exact. No
        # digit then depends on the order in which BLAS adds, which varies with batch and threads.
        _, exponent = np.frexp(np.abs(values).max(axis=0))
        unit = np.ldexp(1.0, exponent + size.bit_length() - 53)
        rounded = np.rint(values / unit)
        product = np.empty(values.shape)
        for rows in split(range(size), max(64, _BLOCK_ENTRIES // size)):
            block = np.unpackbits(self.bits[rows.start : rows.stop], axis=1, count=size)
            np.matmul(block.astype(float), rounded, out=product[rows.start : rows.stop])
        return np.asarray(product * unit)


def dense_balls(adjacency: Sparse, units: Ints, radii: Sequence[int]) -> dict[int, BitMatrix]:
    """Mark the pairs of `units` within each of the increasing `radii`, as `Network.balls` does.

    The breadth-first search runs from 64 units at once, one for each bit of a machine word.
    """
    n, words = adjacency.shape[0], -(-len(units) // 64)
    linked = np.flatnonzero(np.diff(adjacency.indptr))
    found = {radius: np.empty((len(units), 8 * words), np.uint8) for radius in radii}
    for span in split(range(words), max(1, _SEARCH_BYTES // (8 * max(adjacency.nnz, n)))):
        sources = units[64 * span.start : 64 * span.stop]
        position = np.arange(len(sources))
        reached = np.zeros((n, 8 * len(span)), np.uint8)
        reached[sources, position // 8] = 128 >> position % 8
        packed, depth, growing = reached.view(np.uint64), 0, len(linked) > 0
        for radius in radii:
            while depth < radius and growing:
                step = np.bitwise_or.reduceat(packed[adjacency.indices], adjacency.indptr[linked])
                growing = bool((step & ~packed[linked]).any())
                packed[linked] |= step
                depth += 1
            found[radius][:, 8 * span.start : 8 * span.stop] = reached[units]
    return {radius: BitMatrix(bits) for radius, bits in found.items()}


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


def entries(matrix: Kernel) -> float:
    """Return the memory that a kernel takes, in units of one sparse entry (12 bytes)."""
    if isinstance(matrix, Factored):
        return float(sum(part.nnz for part in (*matrix.factors, matrix.rest)))
    return float(matrix.bits.nbytes / 12 if isinstance(matrix, BitMatrix) else matrix.nnz)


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


def as_sparse(kernel: Kernel) -> Sparse:
    """Give any kernel as a SciPy array, for users' code. It is made once, and kept."""
    if sparse.issparse(kernel):
        return kernel
    if "plain" not in vars(kernel):
        size = kernel.shape[0]
        if kernel.nnz > _MOST_PLAIN:
            raise InputError(
                f"your method reads a kernel of {kernel.nnz:,} pairs, and the limit is "
                f"{_MOST_PLAIN:,}; use a smaller bandwidth or smaller clusters"
            )
        if isinstance(kernel, Factored):
            found = kernel @ sparse.eye_array(size, format="csr")
        else:
            spans = split(range(size), max(1, _BLOCK_ENTRIES // size))
            blocks = (kernel @ np.eye(size, len(span), -span.start) for span in spans)
            found = sparse.hstack([sparse.csc_array(block) for block in blocks])
        vars(kernel)["plain"] = sparse.csr_array(found)
    return vars(kernel)["plain"]
