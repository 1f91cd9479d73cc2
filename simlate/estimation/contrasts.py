"""Point estimates and their scores."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simlate.arrays import Bools, Floats, column_dot, divide
from simlate.estimation.estimands import ESTIMANDS, contrasts_of
from simlate.estimation.sample import Cells, Sample


class Fit(NamedTuple):
    """One estimand's estimate in each repetition.

    Attributes
    ----------
    estimate : ndarray, shape (reps,)
        NaN where a cell is empty or a ratio's denominator is zero.
    score : ndarray, shape (m, reps)
        Each member's contribution to the estimation error.
    empty_cell, zero_denominator : ndarray of bool, shape (reps,)
        Why an estimate is NaN. At most one holds.
    """

    estimate: Floats
    score: Floats
    empty_cell: Bools
    zero_denominator: Bools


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
    a, b, size_a, size_b = cells
    sum_a, sum_b = column_dot(a, values), column_dot(b, values)
    # For D the cross products are whole numbers, so equal shares give exactly zero.
    estimate = divide(sum_a * size_b - sum_b * size_a, size_a * size_b)
    score = _centred(values, a, sum_a, size_a)
    score -= _centred(values, b, sum_b, size_b)
    empty = (size_a == 0) | (size_b == 0)
    return Fit(estimate, score, empty, np.zeros_like(empty))


def _centred(values: Floats, cell: Floats, total: Floats, size: Floats) -> Floats:
    part = values - divide(total, size)
    part *= cell
    part *= divide(1, size)
    return part


def ratio(top: Fit, bottom: Fit) -> Fit:
    """Compute the Wald ratio of two contrasts, with its delta-method score."""
    estimate = divide(top.estimate, bottom.estimate)
    score = ratio_score(estimate, top.score, bottom.score, bottom.estimate)
    empty = top.empty_cell | bottom.empty_cell
    return Fit(estimate, score, empty, (bottom.estimate == 0) & ~empty)


def ratio_score(
    value: Floats | float, top: Floats, bottom: Floats, denominator: Floats | float
) -> Floats:
    """Linearise a ratio: ``(top - value * bottom) / denominator`` for errors `top` and `bottom`."""
    score = bottom * -value
    score += top
    score *= divide(1, denominator)
    return score
