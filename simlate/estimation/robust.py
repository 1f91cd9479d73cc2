"""The ``robust`` variance: the network variance ``v'Nv``, corrected for small samples.

For an estimate ``a'x`` with residuals r, score ``v = a * r`` and kernel N::

    se^2 = v'Nv / kept
    df   = kept / (u'Nu - sum(u^2) + sum(a^4) / sum(a^2)^2),    u = v^2 / sum(v^2)

``kept`` is the share of the variance that ``v'Nv`` retains, as given below. The degrees of freedom
follow the scores, as a few units or clusters may carry the variance. With strata, a and r are first
centred within each, and ``sum((A * mean r)^2)`` is added to ``se^2``, where A is a stratum's sum of
a. For matched pairs this is the paired t test. The correction is simlate's own.

Residuals are smaller than errors, so ``v'Nv`` is too small. How much so is computed under a working
model for the errors, ``S = (1 - rho) I + rho G G'``, where G marks the clusters. With the estimate
``a'x``, the regressors X, the map ``L = B X'W`` from x to their coefficients, and ``U = diag(a)
X``::

    variance = a'Sa
    E[v'Nv]  = a'Sa - 2 tr(U'N diag(a) S L') + tr(U'NU L S L')

Both are linear in S, so they are found once for I and once for GG', whatever the variable.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from simlate.core.arrays import Floats, column_dot, divide
from simlate.estimation.contrasts import Fit, ratio_score
from simlate.estimation.regression import Regression, mean_regression
from simlate.estimation.specification import Groups
from simlate.networks.kernels import Kernel

_ROUNDING = 1e-10
_MOST_CORRELATION = 0.9
Value = TypeVar("Value")


class Retention(NamedTuple):
    """A variance and the mean of its estimate, under I and under GG', each of shape (2, reps)."""

    variance: Floats
    estimated: Floats

    def share(self, rho: Floats | float) -> Floats:
        """Give their ratio at a correlation `rho` within clusters, shape (reps,)."""
        estimated, variance = (
            (1 - rho) * x[0] + rho * x[1] for x in (self.estimated, self.variance)
        )
        return divide(estimated, variance)


class Part(NamedTuple):
    """A regression, with the weights a of the members that it is fitted to, shape (m, reps)."""

    regression: Regression
    lever: Floats


def variances(lever: Floats, clusters: Groups | None) -> Floats:
    """Give ``a'Sa`` under I and under GG', shape (2, reps)."""
    totals = lever if clusters is None else clusters.sums(lever)
    independent = column_dot(lever, lever)
    return np.array([independent, independent if clusters is None else column_dot(totals, totals)])


def after_regressions(
    lever: Floats, parts: Sequence[Part], kernel: Kernel, clusters: Groups | None, overlap: bool
) -> Retention:
    """Compute the formula above; `overlap` says whether a member can be in several `parts`."""
    ends = np.cumsum([part.regression.width for part in parts])
    places = [
        slice(end - part.regression.width, end) for end, part in zip(ends, parts, strict=True)
    ]
    shape = (lever.shape[1], ends[-1], ends[-1])
    # B, U'NU, X'W diag(a) N U and X'WWX.
    inverse, of_u, mixed, of_weights = np.zeros((4, *shape))
    weighted = [part.regression.weights * lever for part in parts]
    by_cluster: list[tuple[Floats, Floats]] = []
    for k, (regression, own_lever) in enumerate(parts):
        inverse[:, places[k], places[k]] = regression.inverse
        for column, j in enumerate(range(places[k].start, places[k].stop)):
            smoothed = kernel @ regression.times_column(own_lever, column)
            w_x = regression.times_column(regression.weights, column)
            mixed[:, places[k], j] = regression.cross(weighted[k], smoothed)
            # The matrices are symmetric, so the parts after this one fill in the rest.
            for i in range(k + 1) if overlap or clusters else (k,):
                other = parts[i].regression
                _set(of_u, places[i], j, other.cross(parts[i].lever, smoothed))
                if overlap or i == k:
                    _set(of_weights, places[i], j, other.cross(other.weights, w_x))
            if clusters:
                by_cluster.append((clusters.sums(w_x), clusters.sums(lever * smoothed)))
    variance = variances(lever, clusters)
    lost = [_lost(inverse, of_u, mixed, of_weights)]
    if clusters:
        # G'WX and G' diag(a) N U, each of shape (reps, p, clusters).
        left, right = np.ascontiguousarray(np.transpose(by_cluster, (1, 3, 0, 2)))
        lost.append(_lost(inverse, of_u, *(left @ x.transpose(0, 2, 1) for x in (right, left))))
    return Retention(variance, variance - lost)


def _set(symmetric: Floats, rows: slice, column: int, values: Floats) -> None:
    symmetric[:, rows, column] = symmetric[:, column, rows] = values


def _lost(inverse: Floats, of_u: Floats, mixed: Floats, of_weights: Floats) -> Floats:
    """Give ``2 tr(B mixed) - tr(U'NU B X'WSWX B)``, shape (reps,)."""
    terms = 2 * inverse * mixed - of_u * (inverse @ of_weights @ inverse)
    return np.asarray(np.ascontiguousarray(terms).reshape(len(terms), -1).sum(axis=1))


def after_strata(
    lever: Floats, inside: Floats, kernel: Kernel, strata: Groups, clusters: Groups | None
) -> Retention:
    """Compute what is retained when the residuals are centred within each stratum.

    With h one over a stratum's size for the members who are `inside`, and Ns the part of N within
    strata, ``E[v'Nv] = a'Sa - 2 (a * Sh)'Ns a + sum over strata of (h'Sh)(a'Ns a)``.
    """
    products = lever * (strata.within(kernel) @ lever)
    each = 1 / np.maximum(strata.sums(inside), 1)
    by_stratum, variance = strata.sums(products), variances(lever, clusters)
    lost = [column_dot(each, by_stratum)]
    if clusters:
        stratum_of = np.zeros(clusters.codes.max() + 1, int)
        stratum_of[clusters.codes] = strata.codes
        # G'h. Each cluster lies within one stratum.
        share = clusters.sums(inside) * each[stratum_of]
        own = column_dot(share, clusters.sums(products))
        lost.append(2 * own - column_dot(share * share, by_stratum[stratum_of]))
    return Retention(variance, variance - lost)


class Correction(NamedTuple):
    """The share of the variance that is kept, and the degrees of freedom, each of shape (reps,)."""

    kept: Floats
    df: Floats


class Stratified(NamedTuple):
    """An estimate whose score is centred within strata, and each stratum's term ``A * mean r``.

    `between` has shape (strata, reps), and no rows where there are no strata.
    """

    fit: Fit
    between: Floats


@dataclass(frozen=True, eq=False)
class _Weights:
    """The weights a of a contrast, which the estimates on all its variables share."""

    fit: Fit

    @cached_property
    def original(self) -> Floats:
        return self.fit.form.lever if self.fit.form else self.fit.weights.weights

    @cached_property
    def reciprocal(self) -> Floats:
        return 1 / np.where(self.original == 0, np.inf, self.original)

    @cached_property
    def inside(self) -> Floats:
        """One for the members who have a residual."""
        if self.fit.form and self.fit.form.everyone:
            kept = self.fit.kept
            return np.ones(self.original.shape) * (True if kept is None else kept[:, None])
        return self.fit.cells.a + self.fit.cells.b

    @cached_property
    def centred(self) -> tuple[Floats, Floats, Floats]:
        """The weights centred within strata, each stratum's A, and one over its size."""
        strata = self.fit.strata
        assert strata is not None
        totals, each = strata.sums(self.original), 1 / np.maximum(strata.sums(self.inside), 1)
        return self.original - self.inside * strata.spread(totals * each), totals, each

    @property
    def lever(self) -> Floats:
        return self.centred[0] if self.fit.strata else self.original

    @cached_property
    def pairs(self) -> tuple[Floats, Floats]:
        """The number of members inside, and of ordered pairs of them that share a cluster."""
        assert self.fit.clusters is not None
        sizes = self.fit.clusters.sums(self.inside)
        return sizes.sum(axis=0), (sizes * (sizes - 1)).sum(axis=0)

    def regressions(self) -> list[Regression]:
        form, by, cells = self.fit.form, self.fit.weights, self.fit.cells
        if form and form.regressions:
            return list(form.regressions)
        masks = (np.sign(by.a), np.sign(by.b)) if form and form.everyone else (cells.a, cells.b)
        shares = by.a * divide(1, by.size_a), by.b * divide(1, by.size_b)
        return list(map(mean_regression, masks, shares))


class RobustVariance:
    """Corrects the variances of some estimates, and shares the work between them."""

    def __init__(self) -> None:
        self._found: dict[tuple[Any, ...], tuple[Any, Any]] = {}

    def _once(self, what: str, of: tuple[Any, ...], compute: Callable[[], Value]) -> Value:
        key = (what, *map(id, of))
        if key not in self._found:
            # The objects are kept, so that no other can take their ids.
            self._found[key] = of, compute()
        value: Value = self._found[key][1]
        return value

    def _weights(self, fit: Fit) -> _Weights:
        return self._once("weights", (fit.form or fit.weights, fit.strata), lambda: _Weights(fit))

    def stratified(self, fit: Fit) -> Stratified:
        """Centre an estimate's score within strata; with none, it is the estimate itself."""
        return self._once("score", (fit,), lambda: self._stratified(fit))

    def _stratified(self, fit: Fit) -> Stratified:
        parts = fit.subtracted or (fit.numerator, fit.denominator)
        if parts[0] is None or parts[1] is None:
            return self._centre(fit)
        first, second = self.stratified(parts[0]), self.stratified(parts[1])
        if not len(first.between) and not len(second.between):
            return Stratified(fit, first.between)
        rows = np.zeros(max(first.between.shape, second.between.shape))
        one, other = (x.between if len(x.between) else rows for x in (first, second))
        if fit.subtracted:
            return Stratified(replace(fit, score=first.fit.score - second.fit.score), one - other)
        score, between = (
            ratio_score(fit.estimate, top, bottom, parts[1].estimate)
            for top, bottom in ((first.fit.score, second.fit.score), (one, other))
        )
        return Stratified(replace(fit, score=score), between)

    def _centre(self, fit: Fit) -> Stratified:
        if fit.strata is None:
            return Stratified(fit, np.zeros((0, len(fit.estimate))))
        weights = self._weights(fit)
        (lever, totals, _), (residuals, means) = weights.centred, self._residuals(fit)
        score = lever * residuals
        if fit.residuals is None:
            # A score may have a part that is no residual, as Horvitz and Thompson's has.
            score += fit.score * (weights.original == 0)
        return Stratified(replace(fit, score=score), totals * means)

    def _residuals(self, fit: Fit) -> tuple[Floats, Floats]:
        """Give a contrast's residuals, centred within any strata, and the strata's means."""

        def compute() -> tuple[Floats, Floats]:
            weights = self._weights(fit)
            found = fit.score * weights.reciprocal if fit.residuals is None else fit.residuals
            if fit.strata is None:
                return found, found[:0]
            means = fit.strata.sums(found) * weights.centred[2]
            return found - weights.inside * fit.strata.spread(means), means

        return self._once("residuals", (fit,), compute)

    def _correlation(self, fit: Fit, clusters: Groups) -> Floats:
        """Estimate the residuals' correlation within clusters, between 0 and 0.9."""
        if fit.subtracted:
            return np.asarray(np.mean([self._correlation(x, clusters) for x in fit.subtracted], 0))
        top = fit.numerator or fit
        residuals = self._residuals(top)[0]
        if fit.denominator:
            residuals = residuals - fit.estimate * self._residuals(fit.denominator)[0]
        (size, pairs), sums = self._weights(top).pairs, clusters.sums(residuals)
        squares = column_dot(residuals, residuals)
        rho = divide((column_dot(sums, sums) - squares) * size, squares * pairs)
        return np.clip(np.nan_to_num(rho), 0, _MOST_CORRELATION)

    def _terms(self, fit: Fit) -> list[tuple[Floats | None, _Weights]]:
        """List the contrasts that an estimate is linear in, each with its multiple if not one."""
        if not fit.subtracted:
            return [(None, self._weights(fit.numerator or fit))]
        found: list[tuple[Floats | None, _Weights]] = []
        for sign, part in zip((1, -1), fit.subtracted, strict=True):
            scale = divide(sign, part.denominator.estimate if part.denominator else 1)
            found.append((scale, self._weights(part.numerator or part)))
        return found

    def _retentions(self, fit: Fit, kernel: Kernel) -> tuple[list[Retention], Floats]:
        """Give the factors of ``kept``, and ``sum(a^4) / sum(a^2)^2``."""
        terms = [(x.lever if k is None else k * x.lever, x) for k, x in self._terms(fit)]
        lever = terms[0][0] if len(terms) == 1 else np.add(*(own for own, _ in terms))
        parts = [
            Part(x, own if x.inside is None else own * x.inside)
            for own, weights in terms
            for x in weights.regressions()
        ]
        found = [after_regressions(lever, parts, kernel, fit.clusters, len(terms) > 1)]
        if centred := [
            after_strata(own, x.inside, kernel, x.fit.strata, fit.clusters)
            for own, x in terms
            if x.fit.strata
        ]:
            found.append(Retention(*np.sum(centred, axis=0)))
        squares = lever * lever
        return found, divide(column_dot(squares, squares), found[0].variance[0] ** 2)

    def correction(self, fit: Fit, kernel: Kernel) -> Correction:
        """Find ``kept`` and ``df``. They are NaN where nothing of the variance is kept."""
        return self._once("correction", (fit, kernel), lambda: self._correction(fit, kernel))

    def _correction(self, fit: Fit, kernel: Kernel) -> Correction:
        if not fit.of_cells:
            # Nothing is known of how it was fitted, so only the degrees of freedom can be found.
            u = _shares_of_variance(fit)
            return Correction(np.ones(u.shape[1]), 1 / np.maximum(column_dot(u, kernel @ u), 1e-9))
        shared = fit if fit.subtracted else self._weights(fit.numerator or fit)
        retentions, concentration = self._once(
            "retention", (shared, kernel), lambda: self._retentions(fit, kernel)
        )
        rho: Floats | float = 0.0
        if clusters := fit.clusters:
            rho = self._once("correlation", (fit,), lambda: self._correlation(fit, clusters))
        shares = np.array([x.share(rho) for x in retentions])
        kept = np.where((shares > _ROUNDING).all(axis=0), shares.prod(axis=0), np.nan)
        u = _shares_of_variance(self.stratified(fit).fit)
        pairs = np.maximum(column_dot(u, kernel @ u) - column_dot(u, u), 0)
        return Correction(kept, kept / (pairs + concentration))


def _shares_of_variance(fit: Fit) -> Floats:
    """Give ``u = v^2 / sum(v^2)``, shape (m, reps)."""
    u = fit.score * fit.score
    u *= 1 / np.where(fit.sum_of_squares > 0, fit.sum_of_squares, np.inf)
    return u
