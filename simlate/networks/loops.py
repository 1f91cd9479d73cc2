"""Searches of a network, compiled by numba. No result differs from that of their NumPy versions.

The network comes as the `starts` and `neighbours` of `compressed_rows`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from simlate.core.arrays import Ints, Sparse

Function = TypeVar("Function", bound=Callable[..., Any])
# A row of 512 bits, one for each source, is 8 words of 64 bits, or 32 runs of 16.
_WORDS, _RUNS, _RUN = 8, 32, 16


def _compiled(function: Function) -> Function:
    """Compile a function at its first call, to run without the interpreter's lock."""
    try:
        return cast("Function", numba.njit(function, nogil=True, cache=True))
    except RuntimeError:  # There is no folder in which to keep the machine code.
        return cast("Function", numba.njit(function, nogil=True))


def compressed_rows(links: Sparse) -> tuple[Ints, Ints]:
    """Give a matrix's `starts` and `neighbours`, unsigned, which spares a check at every index."""
    unsigned = f"u{links.indices.itemsize}"
    return links.indptr.view(unsigned), links.indices.view(unsigned)


@_compiled
def search_from(starts: Ints, neighbours: Ints, source: int, distance: Ints) -> None:
    """Write each unit's `distance` from `source`, shape (n,), where there is a path."""
    unseen, queue = np.ones(len(distance), np.uint8), np.empty(len(distance) + 1, np.uint32)
    queue[0], unseen[source] = source, 0
    first, last, depth = np.uint64(0), np.uint64(starts[source] < starts[source + 1]), 0
    while first < last:
        end = last
        # Each unit's first link is taken apart from its others, in a loop with no branch, which
        # lets the processor fetch many rows at once. Whoever was seen is overwritten by the next.
        for unit in queue[first:end]:
            distance[unit], other = depth, neighbours[starts[unit]]
            queue[last], last, unseen[other] = other, last + unseen[other], 0
        for unit in queue[first:end]:
            for k in range(starts[unit] + np.uint32(1), starts[unit + np.uint32(1)]):
                other = neighbours[k]
                queue[last], last, unseen[other] = other, last + unseen[other], 0
        first, depth = end, depth + 1


@_compiled
def visit(
    starts: Ints, neighbours: Ints, sources: Ints, radius: int, units: Ints, row_of: Ints
) -> Ints:
    """List in `units`, shape (n,), those within `radius` of any source, nearest first.

    Their places in the list are written to `row_of`, shape (n,), which must begin as -1. The result
    is how many lie within each distance, shape (radius + 1,).
    """
    within, first, count = np.empty(radius + 1, np.int64), 0, len(sources)
    for row in range(count):
        units[row], row_of[sources[row]] = sources[row], row
    within[0] = count
    for depth in range(1, radius + 1):
        for row in range(first, count):
            for k in range(starts[units[row]], starts[units[row] + 1]):
                if row_of[neighbours[k]] < 0:
                    units[count], row_of[neighbours[k]] = neighbours[k], count
                    count += 1
        first, within[depth] = within[depth - 1], count
    return within


@_compiled
def spread(
    starts: Ints, neighbours: Ints, units: Ints, row_of: Ints, within: Ints, words: Ints
) -> None:
    """Pass the sources' bits in `words`, shape (visited, 8), along the links that `visit` took."""
    before = np.empty((len(words), _WORDS), np.uint64)
    for depth in range(len(within) - 1):
        for row in range(within[depth]):
            for word in range(_WORDS):
                before[row, word] = words[row, word]
        for row in range(within[depth]):
            for k in range(starts[units[row]], starts[units[row] + 1]):
                other = row_of[neighbours[k]]
                for word in range(_WORDS):
                    words[other, word] |= before[row, word]


@_compiled
def number_patterns(subsets: Ints, own: Ints, number: Ints, found: Ints) -> tuple[int, int]:
    """Number the distinct `subsets`, shape (visited, 32), of each run, for units with `own` rows.

    The three rows of `found` get the row and the pattern of each use, and each pattern's key. The
    result is how many uses and patterns there are. `number`, shape (2^16,), is room to work in.
    """
    uses = count = 0
    for run in range(_RUNS):
        first = count
        for row in range(len(own)):
            subset = subsets[row, run]
            if subset and own[row] >= 0:
                key, known = run << _RUN | subset, number[subset]
                # What another run left in `number` is told from a pattern of this one by its key.
                if not (first <= known < count and found[2, known] == key):
                    number[subset], found[2, count], known = count, key, count
                    count += 1
                found[0, uses], found[1, uses] = own[row], known
                uses += 1
    return uses, count
