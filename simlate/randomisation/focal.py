"""Focal units, and the lots that are redrawn around them. Neither looks at Z or an outcome."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from simlate.core.arrays import Bools, Ints, Sparse
from simlate.design.randomisation import Randomisation
from simlate.exposure import IEM
from simlate.exposure.rows import support
from simlate.networks import Network
from simlate.networks.kernels.factored import indicator
from simlate.networks.peers import PeerNetwork

# Ties are broken by a fixed shuffle, as the order of a file's rows may follow Z.
_SHUFFLE = 0xF0CA1


@dataclass(frozen=True)
class Focus:
    """Focal units, whose own lots are held. Each depends on the moving lots of one zone at most.

    Attributes
    ----------
    focal : ndarray of int, shape (focal,)
    guards : ndarray of int, shape (focal,)
        The zone on which each one's exposure depends, or -1.
    moving : ndarray of bool, shape (lots,)
    zone : ndarray of int, shape (lots,)
        The zone of each moving lot, or -1 if no focal unit's exposure depends on it.
    """

    focal: Ints
    guards: Ints
    moving: Bools
    zone: Ints


def choose_focus(
    randomisation: Randomisation, network: Network, iem: IEM, against: IEM, candidates: Bools
) -> Focus:
    """Choose focal units among `candidates`, shape (n,), who must be eligible.

    If the IEM reads nothing, half of their lots are held. Otherwise neighbourhoods must not
    overlap, and the smallest are taken first.
    """
    lots, rng = len(randomisation.unit), np.random.default_rng(_SHUFFLE)
    guards, zone, held = np.full(network.n, -1), np.full(lots, -1), np.zeros(lots, bool)
    if not iem.reads or isinstance(network, PeerNetwork):
        halves = network.components() if isinstance(network, PeerNetwork) else 0 * randomisation.lot
        candidates = candidates & _half(randomisation, candidates, halves, rng)
    if not iem.reads:
        held[randomisation.lot[candidates]] = True
    elif candidates.any():
        party, reach = _parties(randomisation, network, iem, candidates)
        own = indicator(party[candidates]).T @ randomisation.member[candidates] > 0
        claims = sparse.csr_array((reach > 0) + own)
        chosen = _disjoint(claims, rng)
        held[claims[chosen].indices] = True
        row, lot = ((reach[chosen] > 0) > own[chosen]).nonzero()
        if randomisation.p is None:
            # Blocks are redrawn apart, so a zone keeps to the block that holds most of it.
            inside = _in_largest(row, randomisation.block[lot])
            row, lot = row[inside], lot[inside]
        held[lot], zone[lot] = False, np.unique(row, return_inverse=True)[1]
        of_party = np.full(claims.shape[0], -1)
        of_party[chosen[row]] = zone[lot]
        guards[candidates] = of_party[party[candidates]]

    moves = randomisation.units_of(~held).astype(float)
    # Those whose exposure no moving lot reaches keep it at no cost.
    safe = (guards >= 0) | (support(iem, network) @ moves == 0) if iem.reads else True
    varies = support(against, network) @ moves > 0
    focal = np.flatnonzero(candidates & (moves == 0) & safe & varies)
    return Focus(focal, guards[focal], ~held, zone)


def _half(
    randomisation: Randomisation, candidates: Bools, groups: Ints, rng: np.random.Generator
) -> Bools:
    """Mark the units of every other one of the candidates' lots, within each group."""
    lots = rng.permutation(np.unique(randomisation.lot[candidates]))
    lots = lots[np.argsort(groups[randomisation.unit[lots]], kind="stable")]
    taken = np.zeros(len(randomisation.unit), bool)
    taken[lots[::2]] = True
    return randomisation.units_of(taken)


def _parties(
    randomisation: Randomisation, network: Network, iem: IEM, candidates: Bools
) -> tuple[Ints, Sparse]:
    """Number the candidates that share a zone, and mark the lots that reach each such party."""
    if not isinstance(network, PeerNetwork):
        return np.cumsum(candidates) - 1, support(iem, network)[candidates] @ randomisation.member
    blocks = np.unique(network.blocks[candidates])
    reach = indicator(network.blocks).T.tocsr()[blocks] @ randomisation.member
    return np.searchsorted(blocks, network.blocks), reach


def _disjoint(claims: Sparse, rng: np.random.Generator) -> Ints:
    """Take rows with no column in common, as a greedy pass from the smallest would."""
    count, lots = claims.shape
    rank = np.empty(count, int)
    rank[np.lexsort((rng.random(count), np.diff(claims.indptr)))] = np.arange(count)
    chosen, (row, lot) = np.zeros(count, bool), claims.nonzero()
    # Each round takes every row that comes first in all its columns.
    while len(row):
        first = np.full(lots, count)
        np.minimum.at(first, lot, rank[row])
        wins = (np.bincount(row, first[lot] != rank[row], count) == 0)[row]
        chosen[row[wins]] = True
        taken = np.bincount(lot[wins], minlength=lots) > 0
        live = (np.bincount(row, taken[lot], count) == 0)[row]
        row, lot = row[live], lot[live]
    return np.flatnonzero(chosen)


def _in_largest(row: Ints, block: Ints) -> Bools:
    """Mark the entries that lie in their row's most common block."""
    if not len(row):
        return np.zeros(0, bool)
    largest = sparse.csr_array((np.ones(len(row)), (row, block))).argmax(axis=1)
    return np.asarray(block == np.ravel(largest)[row])
