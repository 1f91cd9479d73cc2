"""A design, and what every way of drawing Z provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from simlate.core.arrays import Bools, Floats, Ints, Sparse
from simlate.core.errors import UserCodeError
from simlate.core.keys.parts import Part
from simlate.core.usercode import blame, is_ours, place_of
from simlate.inputs.frame import UnitFrame
from simlate.networks import Network
from simlate.networks.dependence import cluster_kernels


class Assignment(Part, ABC):
    """A way of drawing Z.

    A subclass writes `assign`. Its annotated class attributes are parameters that a study can set
    or sweep. The chances of cells are found by redrawing, unless it writes `classes` and `chance`.
    If it sets ``by_block = True``, units of one block count as dependent.

    Examples
    --------
    >>> class Hubs(Assignment):
    ...     boost: float = 2.0
    ...
    ...     def assign(self, design, uniforms):
    ...         hub = design.network.degrees > 6
    ...         return uniforms < design.p * np.where(hub, self.boost, 1)
    """

    by_block: ClassVar[bool] = False

    def width(self, design: "Design") -> int:
        """Count the uniforms that one draw needs; by default, one a unit."""
        return design.network.n

    @abstractmethod
    def assign(self, design: "Design", uniforms: Floats) -> Bools:
        """Turn uniforms of shape (reps, width) into assignments of shape (reps, n)."""

    def classes(self, design: "Design") -> Ints | None:
        """Sort the units into independent classes, within which the eligible are exchangeable."""
        return None

    def chance(self, design: "Design", unit: Ints, size: Ints, count: Ints) -> Floats:
        """Give the chance that `count` of `size` eligible units in `unit`'s class are assigned."""
        raise NotImplementedError

    def fault(self, design: "Design", z: Floats) -> str | None:
        """Say why this could not have drawn `z`, of shape (n,) with NaN where it is unknown."""
        return None


@dataclass(frozen=True, eq=False)
class Design:
    """Who is eligible, and how Z is drawn.

    Attributes
    ----------
    scheme : Assignment
    roll : UnitFrame
    p : float, or ndarray of shape (n,)
    blocks : ndarray of int, shape (n,)
        Each unit's block, numbered from 0.
    eligible : ndarray of bool, shape (n,)
        No other unit is assigned, whatever the scheme gives.
    clusters : ndarray of int, shape (n,), or None
        The groups that count as dependent.
    """

    scheme: Assignment
    frame: UnitFrame
    p: float | Floats
    blocks: Ints
    eligible: Bools
    clusters: Ints | None = None

    @property
    def network(self) -> Network:
        """The units' network."""
        return self.frame.network

    @property
    def unit_p(self) -> Floats:
        """`p` for each unit, shape (n,)."""
        return np.broadcast_to(self.p, self.network.n)

    def column(self, name: str) -> Floats:
        """Read a numeric column of the unit table, shape (n,)."""
        return self.frame.numbers(name, name)

    def per_block(self, values: Floats | Bools) -> Floats:
        """Sum over each block's eligible units, counting NaN as nothing."""
        return np.asarray(np.bincount(self.blocks, np.nan_to_num(values) * self.eligible), float)

    def draw(self, uniforms: Floats) -> Floats:
        """Turn uniforms of shape (reps, width) into a batch of Z, shape (n, reps)."""
        if is_ours(type(self.scheme)):
            assigned = self.scheme.assign(self, uniforms)
        else:
            who, shape = f"the assignment {self.scheme.name}", (len(uniforms), self.network.n)
            with blame(who):
                assigned = np.asarray(self.scheme.assign(self, uniforms))
            if assigned.shape != shape or not np.isin(assigned, (0, 1)).all():
                raise UserCodeError(
                    f"{who}{place_of(self.scheme.assign)} must return zeros and ones of shape "
                    f"(reps, n), here {shape}"
                )
        if not self.eligible.all():
            assigned = assigned * self.eligible
        return np.ascontiguousarray(assigned.T).astype(float)

    def kernels(self, members: Ints, bandwidths: Iterable[int], radius: int) -> dict[int, Sparse]:
        """Fingerprint, for each bandwidth, the pairs of members that count as dependent."""
        if self.clusters is None:
            return self.network.kernels(members, bandwidths)
        return cluster_kernels(self.network, members, list(bandwidths), self.clusters, radius)
