"""The estimators of a contrast between two cells, a and b, of the subpopulation.

They share one core, and each states only its weights and its adjustment for covariates.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, ClassVar

import numpy as np

from simlate.config.keys import Key, between, declared
from simlate.config.parts import Part, model_of
from simlate.core.arrays import Floats, column_dot, divide
from simlate.core.errors import InputError
from simlate.estimation.contrasts import Fit, difference, ratio, too_few, without_rounding
from simlate.estimation.estimands import ESTIMANDS, Contrast, built_in, contrasts_of
from simlate.estimation.regression import (
    CellRegression,
    LinearForm,
    Regression,
    Regressors,
    apply,
    inverse_with_constant,
    pseudo_inverse,
)
from simlate.estimation.sample import Cells, Sample
from simlate.estimation.user_data import ContrastBatch


class Estimator(Part):
    """An estimator of the difference between two cells' means.

    Attributes
    ----------
    weighs : bool
        Whether it needs the members' propensities.
    adjusts : bool
        Whether it takes covariates.
    sums : bool
        Whether, for an indirect or overall effect, it takes the sums of the outcome and of the
        covariates around each member. If not, it takes each member's own.
    whole : bool
        Whether it is given the whole experiment, and may estimate anything.
    """

    weighs: ClassVar[bool] = False
    adjusts: ClassVar[bool] = False
    sums: ClassVar[bool] = True
    whole: ClassVar[bool] = False

    @property
    def least_propensity(self) -> float | None:
        """The propensity below which members are left out; None if it trims nobody."""
        return None

    def estimate(self, sample: Sample, estimands: Sequence[str]) -> dict[str, Fit]:
        """Estimate the built-in ones among some estimands, computing each contrast once."""
        fits: dict[str, Fit] = {}
        for kind, names in sample.spec.split(built_in(estimands)).items():
            own = sample
            if kind is not None:
                own = Sample(sample.draws, sample.exposure, sample.spec.of(kind), sample.arms)
            fits |= _of_contrasts(own, names, self)
        return {name: fits[name] for name in estimands if name in fits}

    def compare(self, sample: Sample, contrast: Contrast, variables: Sequence[Floats]) -> list[Fit]:
        """Estimate one effect on each of some variables, of shape (m, reps)."""
        return [difference(x, sample.cells(contrast), sample.weighted(contrast)) for x in variables]

    def unit_effect(self, sample: Sample, contrast: Contrast) -> Floats:
        """Give what an effect of one adds to each member's variable, shape (m, reps)."""
        return sample.cells(contrast).a


class Paper(Estimator):
    """Hoshino and Yanagi's estimator: the plain mean of cell a, less that of cell b."""

    name = "paper"


class Hajek(Estimator):
    """Hájek's estimator: each cell's mean is ``sum(x / pi) / sum(1 / pi)``, for propensities pi."""

    trim: Annotated[
        float,
        Key(
            between(0, 0.5),
            "weighted estimators leave out the units with a lower propensity than this",
        ),
    ]

    name = "hajek"
    weighs = True

    @property
    def least_propensity(self) -> float:
        """The propensity below which members are left out."""
        return self.trim


class HorvitzThompson(Hajek):
    """The Horvitz-Thompson estimator: the sum of ``g = (1{a}/pi_a - 1{b}/pi_b) x / m``.

    Its scores are ``g - mean(g)``. An empty cell contributes zero, which keeps it unbiased.
    """

    name = "ht"

    def compare(self, sample: Sample, contrast: Contrast, variables: Sequence[Floats]) -> list[Fit]:
        """Estimate one effect on each variable."""
        spec, cells = sample.spec, sample.cells(contrast)
        weighting, shares = spec.weightings[contrast.cells], spec.shares(contrast)[:, None]
        a, b = weighting.inverse * shares
        if not weighting.known:
            # The observed share of each exposure stands in for its propensity.
            exposed = (sample.exposed(t) * shares for _, t in spec.conditions(contrast))
            seen = (column_dot(x, np.ones(x.shape)) for x in exposed)
            a, b = (
                x / np.where(share > 0, share, 1) for x, share in zip((a, b), seen, strict=True)
            )
        weights = cells.a * a - cells.b * b
        if not shares.any():
            weights *= np.nan
        # Without strata, the robust variance treats it as it does Hájek's.
        fits, form = [], None if spec.strata is None else LinearForm(weights)
        for values in variables:
            estimate = column_dot(weights, values)
            score = weights * values - shares * estimate
            fits.append(
                Fit(estimate, score, cells, sample.weighted(contrast), too_few(cells), form=form)
            )
        return fits


class Adjusted(Hajek):
    """Weighted least squares on the covariates in each cell, with Hájek's weights.

    The estimate is the difference of the two predictions at the mean of the covariates over the
    subpopulation. It is Gao and Ding's fully interacted regression.
    """

    name = "adjusted"
    adjusts = True

    def compare(self, sample: Sample, contrast: Contrast, variables: Sequence[Floats]) -> list[Fit]:
        """Estimate one effect on each variable."""
        regressors = sample.spec.regressors[contrast.effect]
        if not regressors.rank:
            return super().compare(sample, contrast, variables)
        cells, by = sample.cells(contrast), sample.weighted(contrast)
        a, b = (
            CellRegression(regressors, weights * np.nan_to_num(divide(1, total)))
            for weights, total in ((by.a, by.size_a), (by.b, by.size_b))
        )
        empty, thin = (cells.size_a == 0) | (cells.size_b == 0), too_few(cells, (a.rank, b.rank))
        each = divide(1, np.array([cells.size_a, cells.size_b]))
        spent = (each**2 * [a.rank, b.rank]).sum(axis=0) / each.sum(axis=0)
        regressions = [
            Regression(inside, x.weights, inverse_with_constant(x.mean, x.inverse), regressors)
            for inside, x in ((cells.a, a), (cells.b, b))
        ]
        fits, form = [], LinearForm(a.lever - b.lever, regressions, freedom=1 - spent)
        for values in variables:
            (high, score), (low, other) = a(values), b(values)
            score -= other
            fits.append(Fit(np.where(empty, np.nan, high - low), score, cells, by, thin, form=form))
        return fits


def fit(
    sample: Sample, estimands: Sequence[str], estimator: Estimator | None = None
) -> dict[str, Fit]:
    """Estimate those of the named estimands that an estimator serves; by default the paper's."""
    return (estimator or Paper()).estimate(sample, estimands)


def variable_of(sample: Sample, contrast: Contrast, estimator: Estimator) -> Floats:
    """Give the variable that an estimator takes for a contrast, shape (m, reps)."""
    return sample.values(contrast if estimator.sums else contrast.of_own)


def fit_variables(
    sample: Sample, contrasts: Sequence[Contrast], variables: Sequence[Floats], estimator: Estimator
) -> list[Fit]:
    """Estimate contrasts of one kind of effect, each on its variable of shape (m, reps)."""
    found, shown = estimator.compare(sample, contrasts[0], variables), sample.spec.background
    fits = []
    for contrast, values, one in zip(contrasts, variables, found, strict=True):
        if estimator.adjusts or one.weights is not one.cells:
            one = without_rounding(one, values, contrast.variable == "d")
        data = partial(ContrastBatch, sample, contrast, values) if shown else None
        fits.append(_in_design(one, sample, contrast, data))
    return fits


def _of_contrasts(sample: Sample, estimands: Sequence[str], estimator: Estimator) -> dict[str, Fit]:
    contrasts, parts = contrasts_of(estimands), dict[Contrast, Fit]()
    for effect in dict.fromkeys(contrast.effect for contrast in contrasts):
        alike = [contrast for contrast in contrasts if contrast.effect == effect]
        variables = [variable_of(sample, contrast, estimator) for contrast in alike]
        parts |= zip(alike, fit_variables(sample, alike, variables, estimator), strict=True)
    fits = {}
    for name in estimands:
        top, bottom = (part and parts[part] for part in ESTIMANDS[name])
        assert top is not None
        fits[name] = top if bottom is None else _ratio(name, top, bottom, estimator)
    return fits


def _ratio(name: str, top: Fit, bottom: Fit, estimator: Estimator) -> Fit:
    if top.se is not None and top.reported and top.reported.described.any():
        raise InputError(
            f"the estimator {estimator.name} gives standard errors, and the ratio {name} needs "
            "scores; return those, or leave the ratios out of estimands"
        )
    found = ratio(top, bottom)
    return replace(found, data=partial(ContrastBatch.of_ratio, found)) if top.data else found


def _in_design(one: Fit, sample: Sample, contrast: Contrast, data: Callable[[], Any] | None) -> Fit:
    """Add to an estimate what its variance must know of trimming, clusters and strata."""
    spec, thin = sample.spec, one.thin
    if spec.clusters is not None:
        thin = thin | (sample.support(one.weights).min(axis=0) < 2)
    strata = None if contrast.effect in spec.strata_regressed else spec.strata
    kept = spec.kept(contrast)
    return replace(one, thin=thin, kept=kept, clusters=spec.clusters, strata=strata, data=data)


class OLS(Estimator):
    """Least squares of a unit's own Y or D on its Z, its exposure and the covariates.

    A direct effect is the slope on Z. A spillover is the slope on the exposure, among the units
    with ``Z = at_z``, times ``t - t0``. An indirect effect is the slope on the number assigned
    within the radius, times the mean number of units that a member reaches. A ratio of two of these
    is two-stage least squares.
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

    def unit_effect(self, sample: Sample, contrast: Contrast) -> Floats:
        """Give what an effect of one adds to each member's variable, shape (m, reps)."""
        terms, wanted = _terms(sample, contrast)
        return np.asarray(np.tensordot(wanted / (wanted @ wanted or 1), terms, 1))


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
    own = float(contrast.kind.has_direct)
    if contrast.sums:
        count = spec.restrict(spec.network.within(spec.radius) @ z)
        return [spec.restrict(z), count], np.array([own, spec.mean_reach(contrast)])
    if not contrast.uses_exposure:
        return [spec.restrict(z)], np.array([own])
    parts = [
        np.ascontiguousarray(x)
        for x in np.moveaxis(np.atleast_3d(np.asarray(sample.exposure)), 2, 0)
    ]
    step = np.subtract(spec.t, spec.t0) if contrast.kind.switches_exposure else np.zeros(len(parts))
    assigned, wanted = spec.restrict(z), np.append(own, step)
    if contrast.kind.switches_z or spec.at_z == "any":
        return [assigned, *parts], wanted
    # The units with the other assignment get slopes of their own.
    others = [part * (assigned != spec.at_z) for part in parts]
    return [assigned, *parts, *others], np.append(wanted, np.zeros(len(parts)))


ESTIMATORS: dict[str, type[Estimator]] = {
    kind.name: kind for kind in (Paper, HorvitzThompson, Hajek, Adjusted, OLS)
}
_check = model_of(Estimator, ESTIMATORS, "an estimator; declare it with @simlate.estimator()")
KEYS = {"estimator": Key(_check, f"the estimator: {', '.join(ESTIMATORS)}, or FILE.py:NAME")}
KEYS |= declared(*ESTIMATORS.values())
