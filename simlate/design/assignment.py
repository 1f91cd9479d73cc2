"""How Z is drawn. Under every scheme each unit has P(Z = 1) = p."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from simlate.arrays import Bools, Floats, Ints
from simlate.errors import InputError
from simlate.keys import Key
from simlate.keys.checks import choice, probability, whole
from simlate.networks import Network


@dataclass(frozen=True, eq=False)
class Assignment(ABC):
    """A scheme on `blocks`, which numbers each unit's block from 0, shape (n,)."""

    p: float
    blocks: Ints

    name: ClassVar[str]

    @property
    def width(self) -> int:
        """The uniforms that one draw needs."""
        return len(self.blocks)

    @abstractmethod
    def assign(self, uniforms: Floats) -> Bools:
        """Turn uniforms of shape (reps, width) into assignments of shape (reps, n)."""


class Bernoulli(Assignment):
    """Each unit independently: the theory's case."""

    name = "bernoulli"

    def assign(self, uniforms: Floats) -> Bools:
        """Turn uniforms into assignments."""
        return uniforms < self.p


class Complete(Assignment):
    """A share p of each block; where that is no whole number, it is rounded at random."""

    name = "complete"

    @property
    def width(self) -> int:
        """One uniform a unit, and one a block."""
        return len(self.blocks) + int(self.blocks.max()) + 1

    def assign(self, uniforms: Floats) -> Bools:
        """Turn uniforms into assignments."""
        n, sizes = len(self.blocks), np.bincount(self.blocks)
        quota = np.floor(np.round(self.p * sizes, 9) + uniforms[:, n:])
        order = np.argsort(self.blocks + uniforms[:, :n] / 2, axis=1)
        block = np.sort(self.blocks)
        rank = np.arange(n) - (np.cumsum(sizes) - sizes)[block]
        assigned = np.empty(order.shape, bool)
        np.put_along_axis(assigned, order, rank < quota[:, block], axis=1)
        return assigned


class Cluster(Assignment):
    """Each block as a whole, independently."""

    name = "cluster"

    @property
    def width(self) -> int:
        """One uniform a block."""
        return int(self.blocks.max()) + 1

    def assign(self, uniforms: Floats) -> Bools:
        """Turn uniforms into assignments."""
        return (uniforms < self.p)[:, self.blocks]


ASSIGNMENTS: dict[str, type[Assignment]] = {k.name: k for k in (Bernoulli, Complete, Cluster)}


@dataclass(frozen=True, eq=False)
class Groups:
    """Blocks from a user's table: `of` maps a unit's id to its group."""

    label: str
    of: dict[str, str]


def _blocks(key: str, value: Any) -> Any:
    if not (hasattr(value, "to_frame") or (isinstance(value, str) and ":" in value)):
        return whole(1, words=("components",))(key, value)

    from simlate.readers.groups import read_groups

    return Groups(*read_groups(value))


KEYS = {
    "assignment": Key(choice(ASSIGNMENTS), f"how Z is drawn: {', '.join(ASSIGNMENTS)}"),
    "blocks": Key(_blocks, "its blocks: a size, components, or FILE:COLUMN"),
    "p": Key(probability, "the chance of being assigned"),
}


def make_assignment(name: str, p: float, blocks: Any, network: Network) -> Assignment:
    """Build a scheme; `blocks` is None, a size, ``"components"`` or `Groups`."""
    if name == "bernoulli" or blocks is None:
        numbers: Ints = np.zeros(network.n, np.int32)
    elif isinstance(blocks, Groups):
        ids = network.ids or [str(k) for k in range(network.n)]
        if absent := [unit for unit in ids if unit not in blocks.of]:
            raise InputError(f"{blocks.label} gives no block for the unit {absent[0]}; add it")
        numbers = np.unique([blocks.of[unit] for unit in ids], return_inverse=True)[1]
    elif blocks == "components":
        numbers = sparse.csgraph.connected_components(network.adjacency, directed=False)[1]
    else:
        numbers = np.arange(network.n) // blocks
    if name == "cluster" and numbers.max() == 0:
        raise InputError(
            "assignment=cluster needs two clusters or more; set blocks, as in blocks=20"
        )
    return ASSIGNMENTS[name](p, numbers)
