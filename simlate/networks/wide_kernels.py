"""Wide kernels of a large network, found by shared patterns or as products of narrower ones.

For the first, put the units in an order that keeps neighbours close, and cut it into runs of 16. A
unit's ball takes some subset of each run, called a *pattern*. Where the network is like a map, a
run has few distinct patterns, and many balls use each. A product with the kernel then adds up each
pattern once, and gives each unit the sum of its patterns.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from simlate.core.arrays import Ints, Sparse, split
from simlate.core.threads import alongside, on_threads
from simlate.networks.kernels import Renumbered, RowBlocks
from simlate.networks.search import as_booleans, compiled_or_plain, search

_RUN = 16
# So many units are searched from at once, with one bit for each. `loops` assumes both sizes.
_BLOCK = 512
_SAMPLED_BLOCKS = 8
_BLOCKS_PER_TASK = 128
# A block's search pays if each unit that it visits is in at least this many of the block's balls.
_LEAST_SHARING = 16

# A sparse product beats a search if it needs at most this many multiplications for each pair.
_STEPS_PER_PAIR = 32
_PAIRS_PER_BLOCK = 2**21


class Patterned(Renumbered):
    """A kernel with two factors: the patterns that each member uses, and each pattern's members."""


class _Patterns(NamedTuple):
    """The patterns of one block, numbered from 0 in the order of their runs.

    Member ``rows[k]`` uses pattern ``numbers[k]``. A pattern's key is the number of its run within
    the block, followed by its 16 bits.
    """

    rows: Ints
    numbers: Ints
    keys: Ints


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
    links = as_booleans(links)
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
    row_of = np.full(links.shape[0], -1, np.int32)
    row_of[members] = np.arange(len(members))

    def kernels(found: Iterable[tuple[int, Iterator[_Patterns]]]) -> dict[int, Patterned]:
        return {r: Patterned(order, *_factors(each, len(members))) for r, each in found}

    def compiled(loops: Any) -> dict[int, Patterned]:
        return kernels((r, _compiled_patterns(loops, links, members, row_of, r)) for r in radii)

    def plain() -> dict[int, Patterned]:
        visits = search(links, blocks, radii)
        return kernels((r, _patterns(links, members, row_of, seen, r)) for r, seen in visits)

    return compiled_or_plain(links.shape[0], compiled, plain)


def _factors(blocks: Iterator[_Patterns], size: int) -> tuple[RowBlocks, RowBlocks]:
    """Give the two factors of `Patterned`, of shapes (size, patterns) and (patterns, size)."""
    rows, columns, keys, count = [], [], [], 0
    for block, found in enumerate(blocks):
        rows.append(found.rows)
        columns.append(np.add(found.numbers, count, out=found.numbers))
        keys.append(found.keys + np.int64(block * _BLOCK // _RUN << _RUN))
        count += len(found.keys)

    def uses() -> RowBlocks:
        ends = np.concatenate(rows), np.concatenate(columns)
        del rows[:], columns[:]
        return RowBlocks.of(sparse.csr_array((np.ones(len(ends[0]), bool), ends), (size, count)))

    return alongside(uses, lambda: RowBlocks.of(_unpacked(np.concatenate(keys), size)))


def _patterns(
    links: Sparse, members: Ints, row_of: Ints, visited: Sparse, radius: int
) -> Iterator[_Patterns]:
    """Find each block's patterns. `visited` marks what each block's balls cover."""
    number = np.empty(_BLOCK // _RUN << _RUN, np.int32)
    for units, bits in _searched_blocks(links, members, visited, radius):
        own = row_of[units]
        subsets = bits.view(np.uint16).compress(own >= 0, axis=0).T.ravel()
        own, used = own[own >= 0], np.flatnonzero(subsets != 0)
        run = used // len(own)
        keys = run << _RUN | subsets[used]
        ordered = np.sort(keys.astype(np.int32))
        distinct = ordered[np.append(True, ordered[1:] != ordered[:-1])]
        number[distinct] = np.arange(len(distinct))
        yield _Patterns(own[used - run * len(own)], number[keys], distinct)


def _compiled_patterns(
    loops: Any, links: Sparse, members: Ints, row_of: Ints, radius: int
) -> Iterator[_Patterns]:
    """Do the work of `_patterns` with the compiled `loops`, on several threads."""
    graph, n = loops.compressed_rows(links), links.shape[0]

    def task(span: range) -> list[_Patterns]:
        listed, place = np.full((2, n), -1, links.indices.dtype)
        number, blocks = np.zeros(2**_RUN, np.int32), []
        for block in split(span, _BLOCK):
            within = loops.visit(*graph, members[block.start : block.stop], radius, listed, place)
            units = listed[: within[-1]]
            bits = _source_bits(len(units), np.arange(len(block)))
            loops.spread(*graph, units, place, within, bits.view(np.uint64))
            place[units], subsets = -1, bits.view(np.uint16)
            found = np.empty((3, subsets.size), np.int32)
            uses, count = loops.number_patterns(subsets, row_of[units], number, found)
            rows, numbers = found[:2, :uses].copy()
            blocks.append(_Patterns(rows, numbers, found[2, :count].copy()))
        return blocks

    return chain(*on_threads(task, split(range(len(members)), _BLOCKS_PER_TASK * _BLOCK)))


def _source_bits(rows: int, sources: Ints) -> NDArray[np.uint8]:
    """Make rows of one bit for each unit of a block, with bit k set in row ``sources[k]``."""
    bits, bit = np.zeros((rows, _BLOCK // 8), np.uint8), np.arange(len(sources))
    bits[sources, bit // 8] = 128 >> bit % 8
    return bits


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
        bits = _source_bits(len(units) + 1, sources)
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


def balls_by_squaring(
    links: Sparse, places: Ints, sizes: Mapping[int, float]
) -> dict[int, Renumbered]:
    """Do the work of `Network.balls`, for those radii at which a product is faster than a search.

    Two units are within distance ``a + b`` if some unit is within ``a`` of one and ``b`` of the
    other. Around a hub very many units are, which makes the product slow, so such radii are left
    out of the result.

    Parameters
    ----------
    links : sparse matrix, shape (n, n)
        The adjacency matrix, numbered so that neighbours lie close in memory.
    places : ndarray of int, shape (m,)
        Each member's row of `links`.
    sizes : mapping of int to float
        For each radius from 2, about how many members lie within it of a member.
    """
    n, order = links.shape[0], np.argsort(places)
    rows, found = places[order], {}
    balls = {1: as_booleans(links) + sparse.eye_array(n, dtype=bool, format="csr")}
    for radius, size in sizes.items():
        if factors := _ball_factors(balls, radius, _STEPS_PER_PAIR * size * n):
            left, right = factors[0], factors[1] if len(rows) == n else factors[1][:, rows]
            spans = split(range(len(rows)), max(1, int(_PAIRS_PER_BLOCK / size)))
            parts = [rows[span.start : span.stop] for span in spans]
            blocks = on_threads(partial(_product, left, right), parts)
            found[radius] = Renumbered(order, RowBlocks(blocks))
    return found


def _product(left: Sparse, right: Sparse, rows: Ints) -> Sparse:
    return left[rows] @ right


def _ball_factors(
    balls: dict[int, Sparse], radius: int, most: float
) -> tuple[Sparse, Sparse] | None:
    """Return two matrices whose product marks the pairs within `radius`.

    `balls` caches such matrices by radius, and gains those that are computed. The result is None if
    a product would take more than `most` multiplications.
    """
    parts = radius // 2, radius - radius // 2
    for part in parts:
        if part not in balls:
            if not (factors := _ball_factors(balls, part, most)):
                return None
            balls[part] = factors[0] @ factors[1]
    left, right = (balls[part] for part in parts)
    steps = np.sum(np.diff(left.indptr) * np.diff(right.indptr).astype(float))
    return (left, right) if steps <= most else None
