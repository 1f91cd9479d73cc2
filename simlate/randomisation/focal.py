"""The choice of focal units for a conditional randomisation test.

A focal unit's outcome enters the test, and its own assignment and exposure stay fixed while those
of other units are redrawn. The choice looks at neither the assignment nor any outcome.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from simlate.core.arrays import Bools, Ints, Sparse
from simlate.exposure import IEM
from simlate.exposure.rows import support
from simlate.networks import Network
from simlate.networks.kernels.factored import indicator
from simlate.networks.peers import PeerNetwork
from simlate.randomisation.units import RandomisationUnits

# Ties are broken by a fixed shuffle, as the order of a file's rows may follow Z.
_SHUFFLE = 0xF0CA1


@dataclass(frozen=True)
class FocalUnits:
    """Focal units, and the clusters whose assignments are redrawn around them.

    Each focal unit's exposure depends on at most one redrawn neighbourhood.

    Attributes
    ----------
    focal : ndarray of int, shape (focal,)
    depends_on : ndarray of int, shape (focal,)
        The neighbourhood on which each one's exposure depends, or -1.
    moving : ndarray of bool, shape (clusters,)
        The clusters that are redrawn.
    neighbourhood : ndarray of int, shape (clusters,)
        The neighbourhood of each such cluster, or -1 if no focal unit's exposure depends on it.
    """

    focal: Ints
    depends_on: Ints
    moving: Bools
    neighbourhood: Ints


def choose_focal_units(
    drawn_units: RandomisationUnits, network: Network, iem: IEM, against: IEM, candidates: Bools
) -> FocalUnits:
    """Choose focal units among `candidates`, shape (n,), who must be eligible.

    Under the constant instrumental exposure mapping (IEM), half of their clusters are held fixed.
    Otherwise the focal units' neighbourhoods must not overlap, and the smallest are taken first.
    """
    clusters, rng = len(drawn_units.unit), np.random.default_rng(_SHUFFLE)
    depends_on, neighbourhood, held = (
        np.full(network.n, -1),
        np.full(clusters, -1),
        np.zeros(clusters, bool),
    )
    if not iem.reads or isinstance(network, PeerNetwork):
        halves = (
            network.components() if isinstance(network, PeerNetwork) else 0 * drawn_units.cluster
        )
        candidates = candidates & _half(drawn_units, candidates, halves, rng)
    if not iem.reads:
        held[drawn_units.cluster[candidates]] = True
    elif candidates.any():
        owner, reach = _owners(drawn_units, network, iem, candidates)
        own = indicator(owner[candidates]).T @ drawn_units.member[candidates] > 0
        claims = sparse.csr_array((reach > 0) + own)
        chosen = _disjoint(claims, rng)
        held[claims[chosen].indices] = True
        row, cluster = ((reach[chosen] > 0) > own[chosen]).nonzero()
        if drawn_units.p is None:
            # Blocks are redrawn apart, so a neighbourhood keeps to its main block.
            inside = _in_largest(row, drawn_units.block[cluster])
            row, cluster = row[inside], cluster[inside]
        held[cluster], neighbourhood[cluster] = False, np.unique(row, return_inverse=True)[1]
        of_owner = np.full(claims.shape[0], -1)
        of_owner[chosen[row]] = neighbourhood[cluster]
        depends_on[candidates] = of_owner[owner[candidates]]

    moves = drawn_units.units_of(~held).astype(float)
    # A unit whose exposure depends on no redrawn cluster can be focal at no cost.
    safe = (depends_on >= 0) | (support(iem, network) @ moves == 0) if iem.reads else True
    varies = support(against, network) @ moves > 0
    focal = np.flatnonzero(candidates & (moves == 0) & safe & varies)
    return FocalUnits(focal, depends_on[focal], ~held, neighbourhood)


def _half(
    drawn_units: RandomisationUnits, candidates: Bools, groups: Ints, rng: np.random.Generator
) -> Bools:
    """Mark the units of every other one of the candidates' clusters, within each group."""
    clusters = rng.permutation(np.unique(drawn_units.cluster[candidates]))
    clusters = clusters[np.argsort(groups[drawn_units.unit[clusters]], kind="stable")]
    taken = np.zeros(len(drawn_units.unit), bool)
    taken[clusters[::2]] = True
    return drawn_units.units_of(taken)


def _owners(
    drawn_units: RandomisationUnits, network: Network, iem: IEM, candidates: Bools
) -> tuple[Ints, Sparse]:
    """Number the candidates' neighbourhoods, and mark the clusters in each.

    The members of a peer group share one neighbourhood; on a network, each unit has its own.
    """
    if not isinstance(network, PeerNetwork):
        return np.cumsum(candidates) - 1, support(iem, network)[candidates] @ drawn_units.member
    blocks = np.unique(network.blocks[candidates])
    reach = indicator(network.blocks).T.tocsr()[blocks] @ drawn_units.member
    return np.searchsorted(blocks, network.blocks), reach


def _disjoint(claims: Sparse, rng: np.random.Generator) -> Ints:
    """Take rows with no column in common, as a greedy pass from the smallest would."""
    count, clusters = claims.shape
    rank = np.empty(count, int)
    rank[np.lexsort((rng.random(count), np.diff(claims.indptr)))] = np.arange(count)
    chosen, (row, cluster) = np.zeros(count, bool), claims.nonzero()
    # Each round takes every row that comes first in all its columns.
    while len(row):
        first = np.full(clusters, count)
        np.minimum.at(first, cluster, rank[row])
        wins = (np.bincount(row, first[cluster] != rank[row], count) == 0)[row]
        chosen[row[wins]] = True
        taken = np.bincount(cluster[wins], minlength=clusters) > 0
        live = (np.bincount(row, taken[cluster], count) == 0)[row]
        row, cluster = row[live], cluster[live]
    return np.flatnonzero(chosen)


def _in_largest(row: Ints, block: Ints) -> Bools:
    """Mark the entries that lie in their row's most common block."""
    if not len(row):
        return np.zeros(0, bool)
    largest = sparse.csr_array((np.ones(len(row)), (row, block))).argmax(axis=1)
    return np.asarray(block == np.ravel(largest)[row])
