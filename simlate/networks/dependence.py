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
    """Mark the pairs within each bandwidth, or whose neighbourhoods touch a common cluster.

    Units that touch the same clusters share a row, so a large cluster costs no more than its size.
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
