"""Point estimates, and their scores: each unit's contribution to the estimation error."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from simlate.core.arrays import Bools, Floats, column_dot, divide
from simlate.estimation.regression import LinearForm
from simlate.estimation.sample import Cells
from simlate.estimation.specification import Groups

_ROUNDING = 1e-13


class Fault(NamedTuple):
    """An exception in a user's code: its column of the batch, its type and place, and its text."""

    column: int
    kind: str
    text: str


@dataclass(frozen=True)
class Reported:
    """What a user's estimator said of one estimand, beyond its estimates and scores.

    Attributes
    ----------
    values : dict of str to ndarray, shape (reps,)
        Any of its own ``se``, ``lower``, ``upper`` and ``p_value``.
    extras : dict of str to ndarray, shape (reps,)
        Its other numbers.
    estimated, scored, described : ndarray of bool, shape (reps,)
        Where it gave an estimate, scores, and a standard error or limits. They may be NaN.
    undefined : ndarray of bool, shape (reps,)
        Where it said that there is no estimate.
    """

    values: dict[str, Floats]
    extras: dict[str, Floats]
    estimated: Bools
    scored: Bools
    described: Bools
    undefined: Bools
    faults: list[Fault]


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
        The two cells, as indicators.
    weights : Cells
        The same, as the estimator weights them.
    thin : ndarray of bool, shape (reps,)
        Where a cell is too small to have a variance.
    kept : ndarray of bool, shape (m,), optional
        The members that trimming left, if not all.
    se : ndarray, shape (reps,), optional
        Set if the estimator gave no scores: its own standard error, or NaN.
    raised : ndarray of bool, shape (reps,), optional
        Where a user's estimator failed.
    form : LinearForm, optional
        How it depends on its variable, unless it is the difference of the cells' weighted means.
    residuals : ndarray, shape (m, reps), optional
        Given where the score, divided by the estimator's weights, would not recover them.
    clusters, strata : Groups, optional
        Those that a robust variance allows for.
    numerator, denominator : Fit, optional
        A ratio's two contrasts, which compare the same cells.
    subtracted : (Fit, Fit), optional
        The two estimates of which it is the difference.
    reported : Reported, optional
        What else a user's estimator gave.
    of_cells : bool
        False for an estimator of the whole experiment. Its members are all units, in one cell.
    data : callable, optional
        Gives what a user's estimator would be given for it, if anything may ask.
    """

    estimate: Floats
    score: Floats
    cells: Cells
    weights: Cells
    thin: Bools
    kept: Bools | None = None
    se: Floats | None = None
    raised: Bools | None = None
    numerator: "Fit | None" = None
    denominator: "Fit | None" = None
    form: LinearForm | None = None
    residuals: Floats | None = None
    clusters: Groups | None = None
    strata: Groups | None = None
    subtracted: "tuple[Fit, Fit] | None" = None
    reported: Reported | None = None
    of_cells: bool = True
    data: Callable[[], Any] | None = None

    @property
    def empty_cell(self) -> Bools:
        """Where there is nothing to compare, and so no estimate, shape (reps,)."""
        empty = np.isnan(self.estimate) & ~self.zero_denominator
        if self.reported is not None:
            unsaid = self.reported.estimated | (self.cells.size_a * self.cells.size_b == 0)
            empty &= unsaid & ~self.reported.undefined
        return empty if self.raised is None else empty & ~self.raised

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

    @cached_property
    def cache(self) -> dict[Any, Any]:
        """What the variances have computed from it, and may need again."""
        return {}


def difference(values: Floats, cells: Cells, weights: Cells | None = None) -> Fit:
    """Compute ``w_a'x - w_b'x``, with the score ``w_a (x - w_a'x) - w_b (x - w_b'x)``.

    Parameters
    ----------
    values : ndarray, shape (m, reps)
    cells : Cells
    weights : Cells, optional
        By default, all members of a cell count alike.
    """
    by = weights or cells
    sum_a, sum_b = column_dot(by.a, values), column_dot(by.b, values)
    # For D the cross products are whole numbers, so equal shares give exactly zero.
    estimate = divide(sum_a * by.size_b - sum_b * by.size_a, by.size_a * by.size_b)
    # In cell a the mean is that of b plus the estimate.
    score = cells.a * -estimate
    score += values
    score -= (mean_b := divide(sum_b, by.size_b))
    score *= by.weights
    found = Fit(estimate, score, cells, by, too_few(cells))
    # Where nothing varies within the cells, their two means are all the values that there are.
    return without_rounding(found, np.array([mean_b, mean_b + estimate]), False)


def too_few(cells: Cells, spent: tuple[Any, Any] = (0, 0)) -> Bools:
    """Mark where a cell has under two units, beyond those `spent` on slopes."""
    return np.asarray(np.minimum(cells.size_a - spent[0], cells.size_b - spent[1]) < 2)


def without_rounding(fit: Fit, values: Floats, binary: bool) -> Fit:
    """Turn into zero the rounding error that weights leave where nothing varies."""
    noise = _ROUNDING * np.abs(values).max(axis=0)
    steady = fit.sum_of_squares <= noise**2
    zero = (np.abs(fit.estimate) <= 100 * noise) & (steady | binary)
    if not (steady.any() or zero.any()):
        return fit
    estimate = np.where(zero, 0, fit.estimate)
    residuals = None if fit.residuals is None else fit.residuals * ~steady
    return replace(fit, estimate=estimate, score=fit.score * ~steady, residuals=residuals)


def ratio(top: Fit, bottom: Fit) -> Fit:
    """Compute the Wald ratio ``top / bottom`` of two contrasts, with its delta-method score."""
    estimate = divide(top.estimate, bottom.estimate)
    score = ratio_score(estimate, top.score, bottom.score, bottom.estimate)
    raised = None if top.raised is None or bottom.raised is None else top.raised | bottom.raised
    thin = top.thin | bottom.thin
    se, reported = top.se if bottom.se is None else bottom.se, None
    if top.reported and bottom.reported:
        reported = replace(
            top.reported,
            values={},
            scored=top.reported.scored & bottom.reported.scored,
            undefined=top.reported.undefined | bottom.reported.undefined,
            faults=top.reported.faults + bottom.reported.faults,
        )
    return replace(
        top,
        se=None if se is None else se * np.nan,
        reported=reported,
        estimate=estimate,
        score=score,
        thin=thin,
        raised=raised,
        numerator=top,
        denominator=bottom,
    )


def subtract(first: Fit, second: Fit) -> Fit:
    """Take the difference of two estimates on the same members; its score is that of theirs."""
    return replace(
        first,
        estimate=first.estimate - second.estimate,
        score=first.score - second.score,
        thin=first.thin | second.thin,
        kept=None if first.kept is None or second.kept is None else first.kept | second.kept,
        # An estimator that gives only standard errors cannot say how two estimates covary.
        se=None if first.se is None else first.se * np.nan,
        numerator=None,
        denominator=None,
        subtracted=(first, second),
        reported=None,
        data=None,
    )


def ratio_score(
    value: Floats | float, top: Floats, bottom: Floats, denominator: Floats | float
) -> Floats:
    """Linearise a ratio: ``(top - value * bottom) / denominator`` for errors `top` and `bottom`."""
    score = bottom * -value
    score += top
    score *= divide(1, denominator)
    return score
