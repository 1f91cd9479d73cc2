"""Peer groups as a network, for data that have groups but no links."""

import hashlib
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from simlate.core.arrays import Floats, Ints, Sparse, rows_of
from simlate.networks.graph import Network
from simlate.networks.kernels import Factored, Kernel, indicator


class PeerNetwork(Network):
    """A network in which the members of a peer group are all each other's neighbours.

    `blocks` numbers each unit's group from 0, shape (n,). The matrices are `Factored`, so a group
    takes memory in proportion to its size, and not to its square.
    """

    def __init__(self, blocks: Ints, ids: Sequence[str] | None = None) -> None:
        self.blocks, self.ids = blocks, ids
        self.name, self.synthetic, self.source_hash = "blocks", False, None
        member = indicator(blocks)
        itself = sparse.eye_array(len(blocks), format="csr")
        self.ties = self.adjacency = Factored((member, member.T.tocsr()), -itself)

    @cached_property
    def digest(self) -> str:
        """The SHA-256 of the units' group numbers."""
        return hashlib.sha256(self.blocks.astype("<i8").tobytes()).hexdigest()

    def near(self, radius: int) -> Sparse:
        """Mark the other members of each unit's group, whatever the radius."""
        return self.adjacency

    def compact_count(self, radius: int, flags: Floats, units: Ints | None = None) -> Floats:
        """Count the flagged units among the peers of each unit, or of each of `units`."""
        counts: Floats = self.adjacency @ flags
        return counts if units is None else rows_of(counts, units)

    def sizes(self, radius: int) -> Ints:
        """Count the other members of each unit's group, shape (n,)."""
        return np.asarray(np.bincount(self.blocks)[self.blocks] - 1)

    def components(self) -> Ints:
        """Return each unit's group, which is its connected component."""
        return self.blocks

    def kernels(
        self, units: Ints, radii: Iterable[int], shared: dict[int, Sparse] | None = None
    ) -> dict[int, Kernel]:
        """Mark the pairs of `units` in the same group; at radius 0, only the diagonal."""
        member, itself = indicator(self.blocks[units]), sparse.eye_array(len(units), format="csr")
        same_group = Factored((member, member.T.tocsr()), sparse.csr_array(itself.shape))
        return {radius: same_group if radius else itself for radius in radii}

    def ball_sizes(self, units: Ints, radii: Iterable[int], among: Ints, most: int) -> Floats:
        """Count the units of `among` in the groups of up to `most` `units`, as in `Network`."""
        sample = np.random.default_rng(0).choice(units, min(len(units), most), replace=False)
        sizes = np.bincount(self.blocks[among], minlength=self.n)[self.blocks[sample]]
        return np.array([sizes if r else 0 * sizes + 1 for r in radii], float).reshape(
            -1, len(sample)
        )
