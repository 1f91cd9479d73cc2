"""Clusters of nearby units, and the kernels of the dependence that assigning by cluster creates."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from simlate.core.arrays import Ints
from simlate.core.errors import InputError
from simlate.networks.graph import MAX_PAIRS, Network, canonical
from simlate.networks.kernels import Factored, Kernel, distinct_rows, indicator
from simlate.networks.peers import PeerNetwork

_SAMPLED_ROWS = 64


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
    # NumPy promises never to change this generator's draws, and a trial's clusters must not.
    shuffled = np.random.RandomState(np.random.PCG64(0)).permutation(n)[np.argsort(np.argsort(ids))]
    rank = np.argsort(np.lexsort((shuffled, np.diff(links.indptr)))) + 1
    owner, free = np.zeros_like(rank), rank.copy()
    while free.any():
        centres = np.where(reach(free) == free, free, 0)
        owner += centres
        free[reach(centres) > 0] = 0
    while not owner.all():
        owner = np.where(owner > 0, owner, spread(owner))
    return np.asarray(np.unique(-owner, return_inverse=True)[1])


def cluster_kernels(
    network: Network, units: Ints, bandwidths: Iterable[int], clusters: Ints, radius: int
) -> dict[int, Kernel]:
    """Return, for each bandwidth, the matrix that marks the dependent pairs of `units`.

    Two units are dependent if they are within the bandwidth, or if their neighbourhoods of `radius`
    touch a common cluster. The second holds where ``H @ H.T > 0``, with ``H[i, c] = 1`` if unit i,
    or a unit within `radius` of it, is in cluster c. Units with the same row of H are stored once,
    so a large cluster is never stored pair by pair.

    Parameters
    ----------
    network : Network
    units : ndarray of int, shape (m,)
    bandwidths : iterable of int
        It is read twice, so it cannot be an iterator.
    clusters : ndarray of int, shape (n,)
        Each unit's cluster, numbered from 0.
    radius : int
        The distance that a unit's exposure depends on.

    Returns
    -------
    dict of int to Factored, shape (m, m)
    """
    member = indicator(clusters)
    touched = (network.near(radius)[units] @ member + member[units]) > 0
    first, pattern = distinct_rows(touched)
    rows, some = touched[first], slice(None, None, -(-len(first) // _SAMPLED_ROWS))
    if (rows[some] @ rows.T).nnz * some.step > MAX_PAIRS:
        raise InputError(
            "so many neighbourhoods straddle clusters that the dependent pairs are too many to "
            "hold; use clusters that follow the network, or a smaller subpopulation"
        )
    overlap, of_pattern = canonical(rows @ rows.T), indicator(pattern)
    factors, size = (of_pattern, overlap, of_pattern.T.tocsr()), (len(units), len(units))
    # Units within twice the radius touch the cluster of a unit between them.
    wide = [b for b in bandwidths if b > 2 * radius and not isinstance(network, PeerNetwork)]
    found: dict[int, Kernel] = dict.fromkeys(bandwidths, Factored(factors, sparse.csr_array(size)))
    for bandwidth, ball in (network.balls(units, wide) if wide else {}).items():
        row, column = ball.nonzero()
        new = np.ravel(overlap[pattern[row], pattern[column]]) == 0
        rest = sparse.csr_array((np.ones(new.sum()), (row[new], column[new])), size)
        found[bandwidth] = Factored(factors, rest)
    return found
