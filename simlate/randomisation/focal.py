"""A design's randomisation units, and the focal units of a conditional randomisation test.

This package calls each randomisation unit a cluster. Where units are assigned one by one, a cluster
is a single unit.

A focal unit's outcome enters the test, and its own assignment and exposure stay fixed while those
of other units are redrawn. The choice looks at neither the assignment nor any outcome.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from simlate.core.arrays import Bools, Floats, Ints, Sparse
from simlate.design.design import Design
from simlate.exposure import IEM
from simlate.exposure.builtin import support
from simlate.networks import Network
from simlate.networks.kernels import indicator
from simlate.networks.peers import PeerNetwork

# Ties are broken by a fixed shuffle, as the order of a file's rows may follow Z.
_SHUFFLE = 0xF0CA1


@dataclass(frozen=True)
class RandomisationUnits:
    """The clusters that are each assigned or not, and how their assignments are related.

    They are independent with probabilities `p`, or independent given the saturation that their
    block draws from `shares`. With neither, all that is known is that the clusters of a block are
    exchangeable, so redraws keep each block's total.

    Attributes
    ----------
    cluster : ndarray of int, shape (n,)
        Each unit's cluster, and -1 for the ineligible.
    unit : ndarray of int, shape (clusters,)
        One unit of each cluster.
    block : ndarray of int, shape (clusters,)
    p : ndarray, shape (clusters,), or None
    shares : ndarray or None
    """

    cluster: Ints
    unit: Ints
    block: Ints
    p: Floats | None = None
    shares: Floats | None = None

    @property
    def member(self) -> Sparse:
        """The indicator of each unit's cluster, shape (n, clusters)."""
        units = np.flatnonzero(self.cluster >= 0)
        shape = (len(self.cluster), len(self.unit))
        return sparse.csr_array((np.ones(len(units)), (units, self.cluster[units])), shape)

    def units_of(self, clusters: Bools) -> Bools:
        """Mark the units of the marked clusters, shape (n,)."""
        return np.asarray(clusters[self.cluster] & (self.cluster >= 0))


def randomisation_units(design: Design, known_p: bool) -> RandomisationUnits | None:
    """Find a design's randomisation units; None if its scheme does not say enough.

    Unless `known_p`, the design's p is the observed share, and a test conditions on the totals.
    """
    how, eligible, n = design.randomisation, design.eligible, design.network.n
    whole = how.unit_clusters(n) if how and how.whole_clusters else np.arange(n)
    _, first, codes = np.unique(whole[eligible], return_index=True, return_inverse=True)
    cluster, unit = np.full(n, -1), np.flatnonzero(eligible)[first]
    cluster[eligible] = codes

    def exchangeable(*groupings: Ints | Floats, shares: Floats | None = None) -> RandomisationUnits:
        block = np.unique(np.array(groupings)[:, unit], axis=1, return_inverse=True)[1]
        return RandomisationUnits(cluster, unit, block.ravel(), shares=shares)

    if how is None:
        return None if design.classes is None else exchangeable(design.classes)
    if how.saturations is not None:
        shares = None if how.fixed else np.array(how.saturations)
        return exchangeable(how.unit_clusters(n), shares=shares)
    if how.fixed:
        return exchangeable(how.unit_strata(n))
    if known_p:
        return RandomisationUnits(cluster, unit, np.zeros(len(unit), int), p=how.unit_p(n)[unit])
    # The groups whose share was observed. A user's scheme may vary p within them.
    return exchangeable(design.blocks if how.individual else how.unit_strata(n), how.unit_p(n))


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
