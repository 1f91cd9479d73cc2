"""Neighbourhoods that hold much of the subpopulation, kept at one bit a pair."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from simlate.core.arrays import Floats, Ints, Sparse, split

_BLOCK_ENTRIES = 2**19
_SEARCH_BYTES = 2**25


class BitMatrix:
    """A square matrix of zeros and ones that multiplies a block of rows at a time."""

    def __init__(self, bits: NDArray[np.uint8]) -> None:
        self.bits = bits
        self.shape = (len(bits), len(bits))
        self.nnz = int(np.bitwise_count(bits).sum())

    def __matmul__(self, values: Floats) -> Floats:
        size = self.shape[0]
        # On a grid this coarse every partial sum is exact, so no digit depends on the order in
        # which BLAS adds, and so none on the batch or the threads. It is about 1e-12 of the range.
        _, exponent = np.frexp(np.abs(values).max(axis=0))
        unit = np.ldexp(1.0, exponent + size.bit_length() - 53)
        rounded = np.rint(values / unit)
        product = np.empty(values.shape)
        for rows in split(range(size), max(64, _BLOCK_ENTRIES // size)):
            block = np.unpackbits(self.bits[rows.start : rows.stop], axis=1, count=size)
            np.matmul(block.astype(float), rounded, out=product[rows.start : rows.stop])
        return np.asarray(product * unit)


def dense_balls(adjacency: Sparse, units: Ints, radii: Sequence[int]) -> dict[int, BitMatrix]:
    """Do the work of `Network.balls` for increasing radii, searching from 64 units a word."""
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
