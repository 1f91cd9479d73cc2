"""Kernels that include the dependence which assigning by cluster creates."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from simlate.core.arrays import Ints, Sparse
from simlate.core.errors import InputError
from simlate.networks.graph import MAX_PAIRS, Network, canonical
from simlate.networks.kernels.factored import Factored, distinct_rows, indicator
from simlate.networks.peers import PeerNetwork

_SAMPLED_ROWS = 64


def cluster_kernels(
    network: Network, units: Ints, bandwidths: Iterable[int], clusters: Ints, radius: int
) -> dict[int, Sparse]:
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
    found = dict.fromkeys(bandwidths, Factored(factors, sparse.csr_array(size)))
    for bandwidth, ball in (network.balls(units, wide) if wide else {}).items():
        row, column = ball.nonzero()
        new = np.ravel(overlap[pattern[row], pattern[column]]) == 0
        rest = sparse.csr_array((np.ones(new.sum()), (row[new], column[new])), size)
        found[bandwidth] = Factored(factors, rest)
    return found
