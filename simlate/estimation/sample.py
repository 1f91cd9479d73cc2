"""What each contrast compares: a variable, in two cells of the m members of the subpopulation.

A cell is the set of members with a given assignment and, for some effects, a given exposure.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from simlate.core.arrays import Bools, Floats, Ints, column_dot, divide, rows_of
from simlate.estimation.estimands import Contrast
from simlate.estimation.specification import EstimandSpec
from simlate.exposure import Draws, Level, equals


@dataclass(frozen=True)
class Cells:
    """The two groups that are compared: indicators or weights of shape (m, reps), and totals."""

    a: Floats
    b: Floats
    size_a: Floats
    size_b: Floats

    @classmethod
    def of(cls, in_a: Bools, in_b: Bools) -> Self:
        """Count two cells."""
        a, b = in_a.astype(float), in_b.astype(float)
        return cls(a, b, np.einsum("ir->r", a), np.einsum("ir->r", b))

    @classmethod
    def weighing(cls, a: Floats, b: Floats) -> Self:
        """Total two cells' weights."""
        ones = np.ones(a.shape)
        return cls(a, b, column_dot(a, ones), column_dot(b, ones))

    @cached_property
    def weights(self) -> Floats:
        """Each member's share of cell a, less its share of cell b, shape (m, reps)."""
        weights = self.a * divide(1, self.size_a)
        weights -= self.b * divide(1, self.size_b)
        return weights


class Arms:
    """The members' assignments in a batch, which scenarios with different exposures can share."""

    def __init__(self, draws: Draws, spec: EstimandSpec) -> None:
        self.assigned: Bools = spec.restrict(draws.z) == 1

    @cached_property
    def cells(self) -> Cells:
        """The cells Z = 1 and Z = 0."""
        return Cells.of(self.assigned, ~self.assigned)


class Sample:
    """A batch of draws, restricted to the subpopulation and divided into cells.

    Parameters
    ----------
    draws : Draws
    exposure : ndarray of shape (n, reps), callable, or None
        Needed only by the contrasts that condition on it. A function gives that of some units, and
        is called only if it is needed.
    spec : EstimandSpec
    arms : Arms, optional
        Those of another sample of these draws and members.
    """

    def __init__(
        self,
        draws: Draws,
        exposure: Floats | Callable[[Ints], Floats] | None,
        spec: EstimandSpec,
        arms: Arms | None = None,
    ) -> None:
        self.draws, self.spec, self._exposure = draws, spec, exposure
        self.arms = arms or Arms(draws, spec)
        self._cells: dict[str, Cells] = {}
        self._sums: dict[Contrast, Floats] = {}
        self._weighted: dict[str, Cells] = {}

    @cached_property
    def exposure(self) -> Floats | None:
        """The members' exposures, shape (m, reps)."""
        return self.exposure_of(self.spec.members)

    def exposure_of(self, units: Ints) -> Floats | None:
        """Give the exposures of any units, which are in increasing order."""
        if callable(self._exposure):
            return self._exposure(units)
        return None if self._exposure is None else rows_of(self._exposure, units)

    def values(self, contrast: Contrast) -> Floats:
        """Compute the variable X that a contrast averages, shape (m, reps)."""
        if contrast in self._sums:
            return self._sums[contrast]
        values: Floats = self.spec.through(contrast, getattr(self.draws, contrast.variable))
        if contrast.sums and values.shape[1] == 1:
            # Real data are asked for again by the warnings and the tables; a batch is not.
            values.flags.writeable, self._sums[contrast] = False, values
        return values

    def cells(self, contrast: Contrast) -> Cells:
        """Find the two cells that a contrast compares, less the members who are trimmed."""
        if self.spec.kept(contrast) is None and not contrast.uses_exposure:
            return self.arms.cells
        if contrast.cells not in self._cells:
            self._cells[contrast.cells] = Cells.of(*self.sides(contrast))
        return self._cells[contrast.cells]

    def sides(self, contrast: Contrast) -> list[Bools]:
        """Mark the members of each of those cells, shape (m, reps)."""
        conditions, assigned = self.spec.conditions(contrast), self.arms.assigned
        exposed = {t: self.exposed(t) for t in {t for _, t in conditions}}
        sides = [
            exposed[t] if z is None else (assigned if z else ~assigned) & exposed[t]
            for z, t in conditions
        ]
        kept = self.spec.kept(contrast)
        return sides if kept is None else [side & kept[:, None] for side in sides]

    def weighted(self, contrast: Contrast) -> Cells:
        """Weight the cells' members by their inverse propensities and their sampling weights."""
        cells, weighting = self.cells(contrast), self.spec.weightings.get(contrast.cells)
        unequal = weighting is not None and not weighting.equal
        if not unequal and self.spec.weights is None:
            return cells
        if contrast.cells not in self._weighted:
            factors = weighting.inverse if weighting and unequal else np.ones((2, 1, 1))
            a, b = factors if self.spec.weights is None else factors * self.spec.weights[:, None]
            self._weighted[contrast.cells] = Cells.weighing(cells.a * a, cells.b * b)
        return self._weighted[contrast.cells]

    def support(self, cells: Cells) -> Floats:
        """Count the independent parts of each cell: its units, or its clusters, shape (2, reps)."""
        if (clusters := self.spec.clusters) is None:
            return np.array([cells.size_a, cells.size_b])
        return np.array(
            [(clusters.sums(cell) > 0).sum(axis=0) for cell in (cells.a, cells.b)], float
        )

    def exposed(self, t: Level | None) -> Bools:
        """Mark the members with exposure `t`, or all if it is None, shape (m, reps)."""
        if t is None:
            return np.ones(self.arms.assigned.shape, bool)
        if self.exposure is None:
            raise ValueError("this contrast conditions on an exposure, and none was given")
        return equals(self.exposure, t)
