"""Breadth-first searches of a sparse matrix of links, and an order that keeps neighbours close."""

from collections.abc import Iterable, Iterator
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
from scipy import sparse

from simlate.core.arrays import Ints, Sparse

# On a smaller network, loading numba takes about as long as it saves.
_LEAST_UNITS = 250_000


def as_booleans(links: Sparse) -> Sparse:
    """Give a matrix's pattern, for `search`. Unlike ``astype``, this copies none of its indices."""
    return sparse.csr_array((np.ones(links.nnz, bool), links.indices, links.indptr), links.shape)


def search(links: Sparse, start: Sparse, radii: Iterable[int]) -> Iterator[tuple[int, Sparse]]:
    """Yield, for each increasing radius, what lies within it of the units in each row of `start`.

    Both matrices are boolean, and all rows are searched at once.
    """
    frontier = reached = start
    depth = 0
    for radius in radii:
        while depth < radius and frontier.nnz:
            frontier = (frontier @ links) > reached
            reached = reached + frontier
            depth += 1
        yield radius, reached


def levels(links: Sparse, source: int) -> tuple[Ints, Ints]:
    """List the units that `source` reaches, nearest first, and then the distance of each."""
    order, parent = sparse.csgraph.breadth_first_order(links, source)
    # The search lists units by distance, so the children of the first k end the next distance.
    children = np.bincount(parent.take(order[1:]), minlength=len(parent)).take(order).cumsum()
    ends = [0, 1]
    while ends[-1] < len(order):
        ends.append(1 + children.item(ends[-1] - 1))
    distances = np.arange(len(ends) - 1, dtype=np.min_scalar_type(len(ends)))
    return order, np.repeat(distances, np.diff(ends))


def local_order(links: Sparse) -> Ints:
    """List the units so that consecutive ones form compact patches of every size.

    Each unit follows whoever comes first by lot among itself and its neighbours. The groups that
    result are put in order in the same way, and so on.
    """
    n, degrees = links.shape[0], np.diff(links.indptr)
    if not links.nnz:
        return np.arange(n)
    leader, linked = np.random.default_rng(0).permutation(n), np.flatnonzero(degrees)
    first = np.minimum.reduceat(leader[links.indices], links.indptr[linked])
    leader[linked] = np.minimum(leader[linked], first)
    group = (np.cumsum(np.bincount(leader) > 0, dtype=links.indices.dtype) - 1)[leader]
    source, target = np.repeat(group, degrees), group[links.indices]
    cross = source != target
    between = sparse.csr_array(
        (cross[cross], (source[cross], target[cross])), (group.max() + 1,) * 2
    )
    place = np.argsort(local_order(between))
    return np.argsort(place[group] * n + np.arange(n))


def compiled_loops(units: int) -> Any:
    """Give the module `loops` for a network of this size, or None if NumPy is to search it."""
    return _load() if units >= _LEAST_UNITS else None


@cache
def _load() -> Any:
    try:
        loops = import_module("simlate.networks.loops")
    except (ImportError, OSError):  # numba is absent, or was not made for this NumPy or system.
        return None
    # The first call sets numba up, which takes about as long as its import.
    alone = np.zeros(2, np.uint32)
    loops.search_from(alone, alone, 0, alone.copy())
    return loops
