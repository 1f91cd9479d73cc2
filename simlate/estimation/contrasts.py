"""Point estimates and their scores."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simlate.arrays import Bools, Floats, column_dot, divide
from simlate.estimation.estimands import ESTIMANDS, contrasts_of
from simlate.estimation.sample import Cells, Sample


@dataclass(frozen=True)
class Fit:
    """One estimand's estimate in each repetition.

    Attributes
    ----------
    estimate : ndarray, shape (reps,)
        NaN where a cell is empty or a ratio's denominator is zero.
    score : ndarray, shape (m, reps)
        Each member's contribution to the estimation error.
    cells : Cells
    numerator, denominator : Fit, optional
        A ratio's two contrasts, which compare the same cells.
    """

    estimate: Floats
    score: Floats
    cells: Cells
    numerator: "Fit | None" = None
    denominator: "Fit | None" = None

    @property
    def empty_cell(self) -> Bools:
        """Where a cell is empty, shape (reps,)."""
        return np.asarray((self.cells.size_a == 0) | (self.cells.size_b == 0))

    @property
    def zero_denominator(self) -> Bools:
        """Where a ratio's denominator is exactly zero, shape (reps,)."""
        if self.denominator is None:
            return np.zeros(self.estimate.shape, bool)
        return np.asarray(self.denominator.estimate == 0)

    @cached_property
    def sum_of_squares(self) -> Floats:
        """The variance at bandwidth 0, shape (reps,)."""
        return column_dot(self.score, self.score)


def fit(sample: Sample, estimands: Sequence[str]) -> dict[str, Fit]:
    """Estimate the named estimands, computing each contrast once."""
    parts = {c: difference(sample.values(c), sample.cells(c)) for c in contrasts_of(estimands)}
    fits = {}
    for name in estimands:
        top, bottom = ESTIMANDS[name]
        fits[name] = parts[top] if bottom is None else ratio(parts[top], parts[bottom])
    return fits


def difference(values: Floats, cells: Cells) -> Fit:
    """Compute ``mean_a - mean_b``, with the score ``(x - mean_a)/n_a`` in a and its negative in b.

    Parameters
    ----------
    values : ndarray, shape (m, reps)
    cells : Cells
    """
    size_a, size_b = cells.size_a, cells.size_b
    sum_a, sum_b = column_dot(cells.a, values), column_dot(cells.b, values)
    # For D the cross products are whole numbers, so equal shares give exactly zero.
    estimate = divide(sum_a * size_b - sum_b * size_a, size_a * size_b)
    # In cell a the mean is that of b plus the estimate.
    score = cells.a * -estimate
    score += values
    score -= divide(sum_b, size_b)
    score *= cells.weights
    return Fit(estimate, score, cells)


def ratio(top: Fit, bottom: Fit) -> Fit:
    """Compute the Wald ratio of two contrasts, with its delta-method score."""
    estimate = divide(top.estimate, bottom.estimate)
    score = ratio_score(estimate, top.score, bottom.score, bottom.estimate)
    return Fit(estimate, score, top.cells, top, bottom)


def ratio_score(
    value: Floats | float, top: Floats, bottom: Floats, denominator: Floats | float
) -> Floats:
    """Linearise a ratio: ``(top - value * bottom) / denominator`` for errors `top` and `bottom`."""
    score = bottom * -value
    score += top
    score *= divide(1, denominator)
    return score
