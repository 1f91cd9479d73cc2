"""The methods of inference: confidence sets and p-values that allow for dependence between units.

``hac`` is the network heteroskedasticity and autocorrelation consistent (HAC) interval of Hoshino
and Yanagi, ``bootstrap`` is their wild bootstrap, and ``robust`` is ``hac`` for small samples.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, NamedTuple, TypeVar

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from simlate.config.keys import Key, Section, choice, probability, whole
from simlate.core.arrays import Bools, Floats, Sparse, column_dot
from simlate.core.errors import InputError
from simlate.estimation.bandwidth import check_rule, symbol_of
from simlate.estimation.contrasts import Fit
from simlate.estimation.robust import Correction, RobustVariance

Label = TypeVar("Label")

METHODS = ("hac", "bootstrap", "robust")

# A variance this small beside the sum of squared scores is rounding error around zero.
_ROUNDING = 1e-12

LEAST_RETAINED = 0.05
"""Where categorical covariates leave less of the variance than this, there is no interval."""


RANDOMISATION = ("randomisation", "randomization")

Seed = Annotated[int, Key(whole(0, 2**63 - 1), "the seed of all random numbers")]


def fieller(
    estimate: Floats,
    denominator: Floats,
    variance: Floats,
    cross: Floats,
    own: Floats,
    critical: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Find the ratios that a test of ``numerator - ratio * denominator = 0`` does not reject.

    Parameters
    ----------
    estimate, denominator : ndarray, shape (reps,)
    variance, cross, own : ndarray, shape (reps,)
        The variance of the ratio, its covariance with the denominator, and the denominator's.
    critical : ndarray, shape (reps,)
        The test's critical value.

    Returns
    -------
    lower, upper, gap_lower, gap_upper : ndarray, shape (reps,)
        An interval; or infinite limits, with a gap for two rays and none for the whole line.
    """
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        # At the estimate plus x, the test accepts where  a x^2 + 2 b x - c <= 0, and c >= 0.
        # Dividing through by the squared critical value lets that be as large as it likes.
        a = 1 / critical**2 - own / denominator**2
        b, c = cross / denominator, variance
        discriminant = b**2 + a * c
        # This form of the roots loses no digits as a nears zero.
        pivot = -(b + np.copysign(np.sqrt(discriminant), b))
        roots = np.where(pivot == 0, 0, [pivot / a, -c / pivot])
    low, high = estimate + np.sort(roots, axis=0)
    unbounded = (a < 0) & ~np.isnan(discriminant)
    rays = unbounded & (discriminant > 0)
    return (
        np.where(unbounded, -np.inf, low),
        np.where(unbounded, np.inf, high),
        np.where(rays, low, np.nan),
        np.where(rays, high, np.nan),
    )


class Interval(NamedTuple):
    """A confidence set in each repetition; every field has shape (reps,).

    The set is ``[lower, upper]`` less the open gap, which is NaN except for two rays. `se`, `lower`
    and `upper` are NaN where there is no estimate or the method fails.
    """

    se: Floats
    lower: Floats
    upper: Floats
    gap_lower: Floats
    gap_upper: Floats


@dataclass(frozen=True)
class Methods:
    """Which intervals to compute.

    Attributes
    ----------
    level : float
        The nominal coverage.
    bootstrap : ndarray, shape (2, reps), optional
        The bootstrap draws' quantiles, from `bootstrap_quantiles`; if None, their limit.
    """

    names: tuple[str, ...]
    level: float
    bootstrap: Floats | None = None


def _tails(level: float) -> Floats:
    return np.array([1 - level, 1 + level]) / 2


def bootstrap_quantiles(level: float, uniforms: Floats) -> Floats:
    """Turn uniforms of shape (reps, B) into the quantiles of B normal draws, shape (2, reps).

    They are interpolated as NumPy and R do by default.
    """
    # The normal quantile function keeps order, so only four of the B draws are transformed.
    ordered = np.sort(uniforms, axis=1)
    position = _tails(level) * (uniforms.shape[1] - 1)
    below, above = (ndtri(ordered[:, side(position).astype(int)]) for side in (np.floor, np.ceil))
    return np.asarray(below + (above - below) * (position % 1)).T


def intervals(
    fits: Mapping[Label, Fit],
    kernel: Sparse,
    methods: Methods,
    robust: RobustVariance | None = None,
) -> dict[Label, dict[str, Interval]]:
    """Compute each estimand's interval by each method.

    With the score ``v`` and the kernel ``N``, the variance is ``v'Nv`` for ``hac``. Given the
    data, the wild bootstrap statistic is exactly normal with variance ``|Nv|^2 / M``, where ``M``
    is the mean row sum of ``N``; its draws are therefore scalar normals times that deviation.

    Parameters
    ----------
    fits : mapping of any label to Fit
    kernel : matrix, shape (m, m)
        The indicator of distance at most the bandwidth, diagonal included.
    methods : Methods
    robust : RobustVariance, optional
        One that has served these fits at another bandwidth.
    """
    normal, robust = ndtri(_tails(methods.level)), robust or RobustVariance()
    result: dict[Label, dict[str, Interval]] = {}
    for name, fit in fits.items():
        if fit.se is not None:
            own = _around(fit, np.where(fit.thin, np.nan, fit.se**2), normal)
            result[name] = dict.fromkeys(methods.names, own)
            continue
        plain, found = _Smoothed(fit, kernel), {}
        for method in methods.names:
            if method == "hac":
                found[method] = _around(fit, plain.variance, normal)
            elif method == "bootstrap":
                critical = normal if methods.bootstrap is None else methods.bootstrap
                found[method] = _around(fit, _bootstrap(fit, kernel, plain.product), critical)
            else:
                found[method] = _robust(plain, robust, methods.level)
        result[name] = found
    return result


@dataclass(frozen=True)
class _Smoothed:
    """An estimate's ``Nv`` and ``v'Nv``, each computed when it is first needed."""

    fit: Fit
    kernel: Sparse

    @cached_property
    def product(self) -> Floats:
        return np.asarray(self.kernel @ self.fit.score)

    @property
    def variance(self) -> Floats:
        # Tests and checks ask again for the variance alone, and the product is its whole cost.
        if id(self.kernel) not in self.fit.cache:
            variance = _usable(column_dot(self.fit.score, self.product), self.fit, self.kernel)
            self.fit.cache[id(self.kernel)] = self.kernel, variance
        return np.asarray(self.fit.cache[id(self.kernel)][1])


def _bootstrap(fit: Fit, kernel: Sparse, smoothed: Floats) -> Floats:
    """Compute ``|Nv|^2 / M``, over the members that trimming left."""
    size, pairs = kernel.shape[0], kernel.nnz
    if fit.kept is not None:
        kept = fit.kept[:, None].astype(float)
        size, pairs, smoothed = kept.sum(), max(1, (kept * (kernel @ kept)).sum()), smoothed * kept
    return _usable(column_dot(smoothed, smoothed) * (size / pairs), fit, kernel)


def _usable(variance: Floats, fit: Fit, kernel: Sparse) -> Floats:
    """Turn rounding error into zero; give NaN if it is negative, or cannot be estimated."""
    unknown = fit.thin | np.isnan(fit.estimate) | _absorbed(fit, kernel)
    noise = np.where(unknown, np.nan, _ROUNDING * fit.sum_of_squares)
    return np.where(variance > noise, variance, np.where(variance >= -noise, 0, np.nan))


def _absorbed(fit: Fit, kernel: Sparse) -> Bools | bool:
    """Mark where a covariate with many categories leaves next to no variance to estimate."""
    form = fit.form
    covariates = form.regressions[0].covariates if form and form.regressions else None
    if not (form and covariates and covariates.fine) or form.freedom is None:
        return False
    return ~(form.freedom * (1 - covariates.absorbed(kernel)) > LEAST_RETAINED)


def _around(fit: Fit, variance: Floats, critical: Floats) -> Interval:
    se = np.sqrt(variance)
    no_gap = np.full(se.shape, np.nan)
    lower, upper = (fit.estimate + side * se for side in critical)
    return Interval(se, lower, upper, no_gap, no_gap)


def robust_variance(fit: Fit, kernel: Sparse, robust: RobustVariance, by: Correction) -> Floats:
    """Give an estimate's variance under a correction, which may be that of a ratio it is in."""
    within, between = robust.stratified(fit)
    return _corrected(_Smoothed(within, kernel), between, by)


def _corrected(within: _Smoothed, between: Floats, by: Correction) -> Floats:
    return within.variance / by.kept + column_dot(between, between)


def _robust(plain: _Smoothed, robust: RobustVariance, level: float) -> Interval:
    fit, kernel = plain.fit, plain.kernel
    (within, between), by = robust.stratified(fit), robust.correction(fit, kernel)
    smoothed = plain if within is fit else _Smoothed(within, kernel)
    variance = _corrected(smoothed, between, by)
    critical = stdtrit(by.df, (1 + level) / 2)
    if fit.denominator is None:
        return _around(fit, variance, np.array([-critical, critical]))
    bottom = robust.stratified(fit.denominator)
    cross = column_dot(bottom.fit.score, smoothed.product) / by.kept
    if len(bottom.between):
        cross += column_dot(bottom.between, between)
    own = robust_variance(fit.denominator, kernel, robust, by)
    limits = fieller(fit.estimate, fit.denominator.estimate, variance, cross, own, critical)
    return Interval(np.where(np.isnan(limits[0]), np.nan, np.sqrt(variance)), *limits)


def standard_error(fit: Fit, kernel: Sparse, method: str = "hac") -> Floats:
    """Give one estimate's standard error, shape (reps,)."""
    return intervals({"": fit}, kernel, Methods((method,), 0.95))[""][method].se


def p_value(fit: Fit, kernel: Sparse, method: str, robust: RobustVariance | None = None) -> Floats:
    """Test an estimand against zero, on both sides, shape (reps,).

    The bootstrap's is that of infinitely many draws. A Fieller set leaves out zero exactly when
    the numerator is significant, so ``robust`` tests the numerator of a ratio.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        if method != "robust" or fit.se is not None:
            return np.asarray(2 * ndtr(-np.abs(fit.estimate) / standard_error(fit, kernel, method)))
        robust, tested = robust or RobustVariance(), fit.numerator or fit
        by = robust.correction(fit, kernel)
        se = np.sqrt(robust_variance(tested, kernel, robust, by))
        return np.asarray(2 * stdtr(by.df, -np.abs(tested.estimate) / se))


def bonferroni(p_values: Iterable[float]) -> float:
    """Give the smallest p-value times their number, up to 1; NaN if no test was made."""
    known = [p for p in p_values if not math.isnan(p)]
    return min(1.0, len(known) * min(known)) if known else math.nan


def _draws(key: str, value: Any) -> float:
    return float(whole(2, 1_000_000, words=(math.inf, "inf"))(key, value))


def _method(key: str, value: Any) -> str:
    if isinstance(value, str) and value in RANDOMISATION:
        raise InputError(
            f"{key}={value} is for simlate estimate; a study takes {', '.join(METHODS)}"
        )
    return str(choice(METHODS)(key, value))


class Inference(Section):
    """Which intervals go with each estimate."""

    bandwidth: Annotated[
        tuple[int | str, ...],
        Key(
            check_rule,
            "within how many links units count as dependent: a number, auto, 2K or L+1",
            True,
            symbol_of,
        ),
    ]
    bandwidth_step: Annotated[
        int | str,
        Key(whole(1, words=("L",)), "the number of links in one step of a bandwidth, or L"),
    ]
    methods: Annotated[
        tuple[str, ...], Key(_method, f"the kinds of interval: {', '.join(METHODS)}", many=True)
    ]
    level: Annotated[float, Key(probability, "the confidence level of the intervals")]
    bootstrap_draws: Annotated[
        float, Key(_draws, "the number of bootstrap draws, or inf for their closed-form limit")
    ]

    def drawn(self, uniforms: Callable[[int], Floats]) -> Methods:
        """Draw the bootstrap, if there is one, from ``uniforms(B)`` of shape (reps, B)."""
        if "bootstrap" not in self.methods or math.isinf(self.bootstrap_draws):
            return Methods(self.methods, self.level)
        quantiles = bootstrap_quantiles(self.level, uniforms(int(self.bootstrap_draws)))
        return Methods(self.methods, self.level, quantiles)
