"""Kernels in which a large share of all pairs are marked, stored at one bit a pair."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from simlate.core.arrays import Floats, Ints, Sparse, split

_BLOCK_ENTRIES = 2**19
_SEARCH_BYTES = 2**25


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
