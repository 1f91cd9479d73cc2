"""What each contrast compares: its variable and its two cells."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from simlate.arrays import Bools, Floats, Ints, Sparse, divide
from simlate.estimation.estimands import Contrast
from simlate.exposure import Draws, Level, equals
from simlate.networks import Network


@dataclass(frozen=True)
class Inquiry:
    """Whom the estimands average over, and where they are evaluated.

    Attributes
    ----------
    members : ndarray of int, shape (m,)
        The subpopulation S, in increasing order.
    interference : scipy.sparse.csr_array, shape (m, n)
        Each member's interference set, taken in the whole network.
    t, t0, at_z : float
        Direct effects hold the exposure at `t`. Spillover effects compare `t` with `t0` among
        units with ``Z == at_z``.
    """

    members: Ints
    interference: Sparse
    t: Level
    t0: Level
    at_z: int

    @classmethod
    def on(
        cls, network: Network, members: Ints, radius: int, t: Level, t0: Level, at_z: int
    ) -> Self:
        """Build the inquiry for an IEM of the given radius."""
        near = network.within(radius)
        return cls(members, near if len(members) == network.n else near[members], t, t0, at_z)

    def restrict(self, values: Floats) -> Floats:
        """Keep the members' rows."""
        return values if len(values) == len(self.members) else values[self.members]

    def conditions(self, contrast: Contrast) -> list[tuple[int, Level | None]]:
        """Give ``(z, t)`` for cell a and for cell b; `t` is None where exposure is ignored."""
        if contrast.effect == "spillover":
            return [(self.at_z, self.t), (self.at_z, self.t0)]
        t = self.t if contrast.uses_exposure else None
        return [(1, t), (0, t)]


@dataclass(frozen=True)
class Cells:
    """Two disjoint cells of S: indicators of shape (m, reps) and sizes of shape (reps,)."""

    a: Floats
    b: Floats
    size_a: Floats
    size_b: Floats

    @classmethod
    def of(cls, in_a: Bools, in_b: Bools) -> Self:
        """Count two cells."""
        a, b = in_a.astype(float), in_b.astype(float)
        return cls(a, b, np.einsum("ir->r", a), np.einsum("ir->r", b))

    @cached_property
    def weights(self) -> Floats:
        """``1/n_a`` in a, ``-1/n_b`` in b, and zero elsewhere, shape (m, reps)."""
        weights = self.a * divide(1, self.size_a)
        weights -= self.b * divide(1, self.size_b)
        return weights


class Arms:
    """The members' assignments in a batch, and their two cells, which serve every IEM."""

    def __init__(self, draws: Draws, inquiry: Inquiry) -> None:
        self.assigned: Bools = inquiry.restrict(draws.z) == 1

    @cached_property
    def cells(self) -> Cells:
        """The cells Z = 1 and Z = 0."""
        return Cells.of(self.assigned, ~self.assigned)


class Sample:
    """A batch of draws, seen from the subpopulation.

    Parameters
    ----------
    draws : Draws
    exposure : ndarray, shape (n, reps), or None
        Needed only by the contrasts that condition on it.
    inquiry : Inquiry
    arms : Arms, optional
        Those of another sample of these draws and members.
    """

    def __init__(
        self, draws: Draws, exposure: Floats | None, inquiry: Inquiry, arms: Arms | None = None
    ) -> None:
        self.draws, self.inquiry = draws, inquiry
        self.exposure = None if exposure is None else inquiry.restrict(exposure)
        self.arms = arms or Arms(draws, inquiry)
        self._cells: dict[str, Cells] = {}

    def values(self, contrast: Contrast) -> Floats:
        """Compute the variable X that a contrast averages, shape (m, reps)."""
        variable = self.draws.y if contrast.variable == "y" else self.draws.d
        if contrast.effect not in ("indirect", "overall"):
            return self.inquiry.restrict(variable)
        total: Floats = self.inquiry.interference @ variable
        if contrast.effect == "overall":
            total += self.inquiry.restrict(variable)
        return total

    def cells(self, contrast: Contrast) -> Cells:
        """Find the two cells that a contrast compares."""
        if not contrast.uses_exposure:
            return self.arms.cells
        if self.exposure is None:
            raise ValueError("this contrast conditions on an exposure, and none was given")
        if contrast.effect not in self._cells:
            conditions, assigned = self.inquiry.conditions(contrast), self.arms.assigned
            exposed = {t: equals(self.exposure, t) for t in {t or 0 for _, t in conditions}}
            sides = ((assigned if z else ~assigned) & exposed[t or 0] for z, t in conditions)
            self._cells[contrast.effect] = Cells.of(*sides)
        return self._cells[contrast.effect]
