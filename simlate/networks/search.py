"""Breadth-first searches of a sparse matrix of links, and an order that keeps neighbours close."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from simlate.core.arrays import Ints, Sparse

# On a smaller network, loading numba takes about as long as it saves.
_LEAST_UNITS = 250_000

Result = TypeVar("Result")

_faults: list[str] = []
_log = logging.getLogger(__name__)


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
    return _load() if units >= _LEAST_UNITS and not _faults else None


def compiled_or_plain(
    units: int, compiled: Callable[[Any], Result], plain: Callable[[], Result]
) -> Result:
    """Call ``compiled(loops)`` where numba works, and otherwise `plain`, which gives the same.

    numba compiles a function, or reads it from its cache, at the first call with each type of
    arguments, so any call may be the one that fails.
    """
    if loops := compiled_loops(units):
        with _giving_up_numba():
            return compiled(loops)
    return plain()


@contextmanager
def _giving_up_numba() -> Iterator[None]:
    """Absorb any fault of numba's, and leave all later searches to NumPy."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        absent = isinstance(error, ModuleNotFoundError) and error.name == "numba"
        if not (_faults or absent):
            kind = type(error).__name__
            _log.warning(
                f"numba failed with {kind}, so NumPy searches the network; no result changes"
            )
        _faults.append(type(error).__name__)


@cache
def _load() -> Any:
    with _giving_up_numba():
        loops = import_module("simlate.networks.loops")
        # The first call sets numba up, which takes about as long as its import.
        alone = np.zeros(2, np.uint32)
        loops.search_from(alone, alone, 0, alone.copy())
        return loops
    return None
