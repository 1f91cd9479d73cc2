"""Dividing a network into clusters of nearby units, for cluster randomisation."""

import numpy as np

from simlate.core.arrays import Ints
from simlate.networks.graph import Network


def graph_clusters(network: Network, radius: int) -> Ints:
    """Return each unit's cluster, numbered from 0, shape (n,).

    Centres are chosen greedily, highest degree first, to be more than `radius` apart. Each unit
    joins its nearest centre, which is within `radius`. The clusters depend on the links and the
    ids, not on the order of the units.
    """
    links, n = network.adjacency, network.n
    linked = np.flatnonzero(np.diff(links.indptr))

    def spread(values: Ints) -> Ints:
        """Give each unit the largest value among itself and its neighbours."""
        largest = values.copy()
        around = np.maximum.reduceat(values[links.indices], links.indptr[linked])
        largest[linked] = np.maximum(values[linked], around)
        return largest

    def reach(values: Ints) -> Ints:
        """Give each unit the largest value within `radius` of it."""
        for _ in range(min(radius, n)):
            values, before = spread(values), values
            if np.array_equal(values, before):
                break
        return values

    # Ties are broken by a fixed shuffle, or a ring would gain only one centre in each pass.
    ids = np.arange(n).astype(str) if network.ids is None else np.array(network.ids)
    shuffled = np.random.default_rng(0).permutation(n)[np.argsort(np.argsort(ids))]
    rank = np.argsort(np.lexsort((shuffled, np.diff(links.indptr)))) + 1
    owner, free = np.zeros_like(rank), rank.copy()
    while free.any():
        centres = np.where(reach(free) == free, free, 0)
        owner += centres
        free[reach(centres) > 0] = 0
    while not owner.all():
        owner = np.where(owner > 0, owner, spread(owner))
    return np.asarray(np.unique(-owner, return_inverse=True)[1])
