"""Ordinary least squares (OLS) on a unit's own assignment and its exposure."""

from collections.abc import Sequence

import numpy as np

from simlate.core.arrays import Floats, column_dot
from simlate.estimation.contrasts import Fit
from simlate.estimation.estimands import Contrast
from simlate.estimation.estimators import Estimator
from simlate.estimation.linear import LinearForm, Regression, inverse_with_constant
from simlate.estimation.regressors import Regressors, apply, pseudo_inverse
from simlate.estimation.sample import Cells, Sample


class OLS(Estimator):
    """Least squares of a unit's own Y or D on its Z, its exposure and the covariates.

    A direct effect is the slope on Z, and a spillover the slope on the exposure times ``t - t0``.
    An indirect effect is the slope on the number assigned within the radius, times the mean number
    of units that a member reaches. A ratio of two of these is two-stage least squares.
    """

    name = "ols"
    adjusts = True
    sums = False

    def compare(self, sample: Sample, contrast: Contrast, variables: Sequence[Floats]) -> list[Fit]:
        """Estimate one effect on each variable."""
        fixed = sample.spec.regressors[contrast.effect]
        terms, wanted = _terms(sample, contrast)
        terms, m = [fixed.residuals(term) for term in terms], sample.spec.size(contrast)
        weighted = [term * fixed.share[:, None] for term in terms]
        moments = np.array([[column_dot(x, y) for x in weighted] for y in terms]).T
        inverse, rank = pseudo_inverse(moments)
        target = np.tile(wanted, (len(moments), 1))
        factors = apply(inverse, target)
        # Where the terms are collinear in a way that touches the effect, there is no estimate.
        lost = ~np.isclose(apply(moments, factors), target, atol=1e-6).all(axis=1)
        lever = np.asarray(sum(x * factor for x, factor in zip(weighted, factors.T, strict=True)))
        weights = Cells.weighing(np.maximum(lever, 0), np.maximum(-lever, 0))
        # One unit that carries the estimate has a residual of zero, like a cell of one.
        alone = (np.abs(lever).max(axis=0) >= 0.999 * weights.size_a) | (m - rank - fixed.rank < 2)
        fits, form = [], _form(lever, fixed, terms, inverse)
        for values in map(fixed.residuals, variables):
            slopes = apply(inverse, np.array([column_dot(x, values) for x in weighted]).T)
            errors = values - sum(term * slope for term, slope in zip(terms, slopes.T, strict=True))
            errors *= fixed.share[:, None] > 0
            estimate = np.where(lost, np.nan, column_dot(lever, values))
            fits.append(
                Fit(
                    estimate,
                    lever * errors,
                    sample.cells(contrast),
                    weights,
                    alone | lost,
                    form=form,
                    residuals=errors,
                )
            )
        return fits


def _form(lever: Floats, fixed: Regressors, terms: list[Floats], inverse: Floats) -> LinearForm:
    """Describe the regression; `terms` are residuals from the covariates, with their `inverse`."""
    if not fixed.rank:
        # Members with positive and negative weights are then taken as two cells.
        return LinearForm(lever, everyone=True)
    m, reps = np.count_nonzero(fixed.share), lever.shape[1]
    mean, of_fixed = np.tile(fixed.centre, (reps, 1)), fixed.inverse.toarray()[None]
    whole = inverse_with_constant(mean, of_fixed, inverse)
    regression = Regression(
        None, np.repeat(fixed.share[:, None], reps, axis=1), whole, fixed, terms
    )
    return LinearForm(lever, [regression], True, np.full(reps, 1 - fixed.rank / m))


def _terms(sample: Sample, contrast: Contrast) -> tuple[list[Floats], Floats]:
    """Give the regressors that change with Z, and the effect's multiple of each one's slope."""
    spec, z = sample.spec, sample.draws.z
    own = float(contrast.effect not in ("spillover", "indirect"))
    if contrast.sums:
        count = spec.restrict(spec.network.within(spec.radius) @ z)
        return [spec.restrict(z), count], np.array([own, spec.mean_reach(contrast)])
    if not contrast.uses_exposure:
        return [spec.restrict(z)], np.array([own])
    parts = [
        np.ascontiguousarray(x)
        for x in np.moveaxis(np.atleast_3d(np.asarray(sample.exposure)), 2, 0)
    ]
    step = np.zeros(len(parts)) if contrast.effect == "direct" else np.subtract(spec.t, spec.t0)
    return [spec.restrict(z), *parts], np.append(own, step)
