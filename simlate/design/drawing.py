"""The one draw of a design that a real trial uses.

It depends on the seed, the units' ids and the design, and on nothing else: not on the order of the
rows, the names of the groups, the platform or the release. A test pins it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simlate.core.arrays import Bools, Floats, Ints
from simlate.core.streams import Stream
from simlate.design.design import Design, Frame
from simlate.exposure import Draws
from simlate.networks import Network
from simlate.networks.peers import PeerNetwork


def draw_assignment(design: Design, ids: Sequence[str], seed: int) -> Draws:
    """Draw Z, and any saturations, as a batch of one in the design's order of units."""
    order = np.array(sorted(range(len(ids)), key=ids.__getitem__))
    ordered = _in_order(design, order)
    uniforms = Stream(seed, "assign").stable_uniforms(ordered.scheme.width(ordered))
    drawn, back = ordered.draws(uniforms[None]), np.argsort(order)
    return Draws(**{name: x[back] for name, x in drawn.arrays.items()}, origin=None)


def _in_order(design: Design, order: Ints) -> Design:
    """Put a design's units in another order, and number its groups as they then first appear."""
    clusters, strata = (
        None if x is None else _renumbered(x[order]) for x in (design.clusters, design.strata)
    )
    return replace(
        design,
        frame=_OrderedFrame(design.frame, order, _network_in_order(design.network, order)),
        p=design.unit_p[order] if np.ndim(design.p) else design.p,
        blocks=_renumbered(design.blocks[order]),
        eligible=design.eligible[order],
        clusters=clusters,
        strata=strata,
    )


def _renumbered(groups: Ints) -> Ints:
    _, first, codes = np.unique(groups, return_index=True, return_inverse=True)
    return np.asarray(np.argsort(np.argsort(first))[codes])


def _network_in_order(network: Network, order: Ints) -> Network:
    ids = None if network.ids is None else [network.ids[k] for k in order]
    if isinstance(network, PeerNetwork):
        return PeerNetwork(_renumbered(network.blocks[order]), ids)
    adjacency, ties = (x[order][:, order] for x in (network.adjacency, network.ties))
    return Network(adjacency, name=network.name, ids=ids, ties=ties)


@dataclass(frozen=True)
class _OrderedFrame:
    """A frame whose units come in another order, for a scheme that reads columns or links."""

    frame: Frame
    order: Ints
    network: Network
    units: Any = None

    def numbers(self, key: str, value: str) -> Floats:
        return self.frame.numbers(key, value)[self.order]

    def describe(self, marked: Bools, what: str) -> str | None:
        return self.frame.describe(marked[np.argsort(self.order)], what)
