"""What each contrast compares: its variable and its two cells."""

from dataclasses import dataclass
from typing import NamedTuple, Self

from simlate.arrays import Floats, Ints, Sparse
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
        return cls(members, network.within(radius)[members], t, t0, at_z)

    def restrict(self, values: Floats) -> Floats:
        """Keep the members' rows."""
        return values if len(values) == len(self.members) else values[self.members]

    def conditions(self, contrast: Contrast) -> list[tuple[int, Level | None]]:
        """Give ``(z, t)`` for cell a and for cell b; `t` is None where exposure is ignored."""
        if contrast.effect == "spillover":
            return [(self.at_z, self.t), (self.at_z, self.t0)]
        t = self.t if contrast.uses_exposure else None
        return [(1, t), (0, t)]


class Cells(NamedTuple):
    """Two disjoint cells of S: indicators of shape (m, reps) and sizes of shape (reps,)."""

    a: Floats
    b: Floats
    size_a: Floats
    size_b: Floats


class Sample:
    """A batch of draws, seen from the subpopulation.

    Parameters
    ----------
    draws : Draws
    exposure : ndarray, shape (n, reps), or None
        Needed only by the contrasts that condition on it.
    inquiry : Inquiry
    """

    def __init__(self, draws: Draws, exposure: Floats | None, inquiry: Inquiry) -> None:
        self.draws = draws
        self.inquiry = inquiry
        self.exposure = None if exposure is None else inquiry.restrict(exposure)
        self._z = inquiry.restrict(draws.z)
        self._cells: dict[object, Cells] = {}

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
        conditions = tuple(self.inquiry.conditions(contrast))
        if conditions not in self._cells:
            a, b = (self._indicator(z, t) for z, t in conditions)
            self._cells[conditions] = Cells(a, b, a.sum(axis=0), b.sum(axis=0))
        return self._cells[conditions]

    def _indicator(self, z: int, t: Level | None) -> Floats:
        inside = self._z == z
        if t is not None:
            if self.exposure is None:
                raise ValueError("this contrast conditions on an exposure, and none was given")
            inside &= equals(self.exposure, t)
        indicator: Floats = inside.astype(float)
        return indicator
