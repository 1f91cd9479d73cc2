"""Wide kernels of a large network, stored so that nearby units share their sums.

Put the units in an order that keeps neighbours close, and cut it into runs of 16. A unit's ball
takes some subset of each run, called a *pattern*. Where the network is like a map, a run has few
distinct patterns, and many balls use each. A product with the kernel then adds up each pattern
once, and gives each unit the sum of its patterns.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from simlate.core.arrays import Floats, Ints, Sparse
from simlate.networks.search import search

_RUN = 16
# So many units are searched from at once, with one bit for each.
_BLOCK = 512
_SAMPLED_BLOCKS = 8
# A block's search pays if each unit that it visits is in at least this many of the block's balls.
_LEAST_SHARING = 16


class Patterned:
    """The square matrix of zeros and ones ``uses @ patterns``, in an order that makes ``@`` fast.

    Row k of `uses` (m, p), and column k of `patterns` (p, m), stand for unit ``order[k]``.
    """

    def __init__(self, uses: Sparse, patterns: Sparse, order: Ints) -> None:
        self.uses, self.patterns, self.order = uses, patterns, order
        self.shape = (len(order), len(order))
        self.nnz = round(float((uses @ np.diff(patterns.indptr)).sum()))

    def __matmul__(self, values: Floats) -> Floats:
        product = np.empty(values.shape)
        product[self.order] = self.uses @ (self.patterns @ np.take(values, self.order, axis=0))
        return product


def balls_by_patterns(links: Sparse, places: Ints, sizes: dict[int, float]) -> dict[int, Patterned]:
    """Do the work of `Network.balls`, for those radii at which nearby balls overlap enough.

    Parameters
    ----------
    links : sparse matrix, shape (n, n)
        The adjacency matrix, numbered by `local_order`.
    places : ndarray of int, shape (m,)
        Each member's row of `links`.
    sizes : dict of int to float
        For each radius, in increasing order, about how many members lie within it of a member.
    """
    links = links.astype(bool)
    order = np.argsort(places)
    members = places[order]
    bounds = np.append(np.arange(0, len(members), _BLOCK), len(members))
    blocks = sparse.csr_array(
        (np.ones(len(members), bool), members, bounds.astype(members.dtype)),
        shape=(len(bounds) - 1, links.shape[0]),
    )
    some = blocks[:: -(-blocks.shape[0] // _SAMPLED_BLOCKS)]
    radii = [
        radius
        for radius, visited in search(links, some, sizes)
        if some.nnz * sizes[radius] >= _LEAST_SHARING * visited.nnz
    ]
    return {
        radius: Patterned(*_factors(links, members, visited, radius), order)
        for radius, visited in search(links, blocks, radii)
    }


def _factors(links: Sparse, members: Ints, visited: Sparse, radius: int) -> tuple[Sparse, Sparse]:
    """Give the two matrices of `Patterned`. `visited` marks what each block's balls cover."""
    row_of = np.full(links.shape[0], -1, np.int32)
    row_of[members] = np.arange(len(members))
    rows, columns, found, count = [], [], [], 0
    # Within a block, a pattern's key is the number of its run, followed by its 16 bits.
    keys_a_block = _BLOCK // _RUN << _RUN
    number = np.empty(keys_a_block, np.int32)
    for block, (units, bits) in enumerate(_searched_blocks(links, members, visited, radius)):
        own = row_of[units]
        subsets = bits.view(np.uint16).compress(own >= 0, axis=0).T.ravel()
        own, used = own[own >= 0], np.flatnonzero(subsets != 0)
        run = used // len(own)
        keys = run << _RUN | subsets[used]
        ordered = np.sort(keys.astype(np.int32))
        distinct = ordered[np.append(True, ordered[1:] != ordered[:-1])]
        number[distinct] = np.arange(count, count := count + len(distinct))
        rows.append(own[used - run * len(own)])
        columns.append(number[keys])
        found.append(distinct + np.int64(block * keys_a_block))
    ends = np.concatenate(rows), np.concatenate(columns)
    del rows, columns
    uses = sparse.csr_array((np.ones(len(ends[0]), bool), ends), (len(members), count))
    del ends
    patterns = _unpacked(np.concatenate(found), len(members))
    # The ones take twice the memory of their positions, so both matrices hold the same ones.
    ones = np.ones(max(uses.nnz, patterns.nnz))
    uses.data, patterns.data = ones[: uses.nnz], ones[: patterns.nnz]
    return uses, patterns


def _searched_blocks(
    links: Sparse, members: Ints, visited: Sparse, radius: int
) -> Iterator[tuple[Ints, NDArray[np.uint8]]]:
    """Yield the units that each block visits, with a bit for each member that reaches them."""
    degrees, row_of = np.diff(links.indptr), np.full(links.shape[0], -1)
    for block in range(visited.shape[0]):
        units = visited.indices[visited.indptr[block] : visited.indptr[block + 1]]
        # In order of falling degree, those who have a k-th neighbour are the first rows.
        units = units[np.argsort(-degrees[units])]
        having = len(units) - np.bincount(degrees[units]).cumsum()[:-1]
        row_of[units], starts = np.arange(len(units)), links.indptr[units]
        neighbours = [row_of[links.indices[starts[:rows] + k]] for k, rows in enumerate(having)]
        sources = row_of[members[block * _BLOCK : (block + 1) * _BLOCK]]
        row_of[units] = -1
        # The extra row, -1, stays empty, and stands for every unit that is out of reach.
        bits, bit = np.zeros((len(units) + 1, _BLOCK // 8), np.uint8), np.arange(len(sources))
        bits[sources, bit // 8] = 128 >> bit % 8
        words = bits.view(np.uint64)
        for _ in range(radius):
            before = words.copy()
            for kth in neighbours:
                words[: len(kth)] |= before.take(kth, axis=0)
        yield units, bits[:-1]


def _unpacked(keys: Ints, size: int) -> Sparse:
    """Mark the members of each pattern, shape (patterns, size)."""
    subsets = keys.astype(np.uint16)
    lengths = np.bitwise_count(subsets)
    columns = np.repeat(((keys >> _RUN) * _RUN).astype(np.int32), lengths)
    marked = np.unpackbits(subsets.view(np.uint8)).view(bool)
    columns += np.tile(np.arange(_RUN, dtype=np.uint8), len(keys))[marked]
    starts = np.append(np.int32(0), lengths.cumsum(dtype=np.int32))
    return sparse.csr_array((np.ones(len(columns), bool), columns, starts), (len(keys), size))
