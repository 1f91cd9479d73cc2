"""The methods of inference: confidence sets and p-values that allow for dependent units."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Annotated, Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from simlate.config.keys import Key, Parameters, Section, anything, choice, each, probability, whole
from simlate.core.arrays import Bools, Floats, column_dot
from simlate.core.errors import InputError
from simlate.core.usercode import is_reference, load, name_of
from simlate.estimation.bandwidth import check_rule, symbol_of
from simlate.estimation.contrasts import Fault, Fit
from simlate.estimation.robust import Correction, RobustVariance
from simlate.estimation.user_results import INFERENCE
from simlate.networks.kernels import Kernel

Label = TypeVar("Label")


# A variance this small beside the sum of squared scores is rounding error around zero.
_ROUNDING = 1e-12

# A standard error is the same at every level.
_ANY_LEVEL = 0.95
_WITHIN_GROUPS = 0.25
LEAST_RETAINED = 0.05
"""Where categorical covariates leave less of the variance than this, there is no interval."""


Seed = Annotated[int, Key(whole(0, 2**63 - 1), "the seed of all random numbers")]


class Interval(NamedTuple):
    """A confidence set in each repetition; every field has shape (reps,).

    The set is ``[lower, upper]`` less the open gap, which is NaN except for two rays. `se`, `lower`
    and `upper` are NaN where there is no estimate or the method fails. Only users' code gives a
    `p_value` here, marks where it `raised`, and has `faults`. `is_normal` says that the limits were
    made from its standard error.
    """

    se: Floats
    lower: Floats
    upper: Floats
    gap_lower: Floats
    gap_upper: Floats
    p_value: Floats | None = None
    raised: Bools | None = None
    faults: Sequence[Fault] = ()
    is_normal: bool = False


LIMITS = Interval._fields[:5]
"""The fields that describe the confidence set."""


@dataclass(frozen=True)
class Methods:
    """Which intervals to compute.

    Attributes
    ----------
    names : tuple of str
        Keys of `own` or of `METHODS`.
    level : float
        The nominal coverage.
    bootstrap : ndarray, shape (2, reps), optional
        The bootstrap draws' quantiles, from `bootstrap_quantiles`; if None, their limit.
    own : mapping of str to Method
        The users' methods.
    """

    names: tuple[str, ...]
    level: float
    bootstrap: Floats | None = None
    own: "Mapping[str, Method]" = field(default_factory=dict)

    def __getitem__(self, name: str) -> "Method":
        return self.own.get(name) or METHODS[name]

    @property
    def normal(self) -> Floats:
        """The normal critical values, shape (2,)."""
        return np.asarray(ndtri(_tails(self.level)))


@dataclass(frozen=True)
class Scored:
    """What a method is given: an estimate with its scores v, and the kernel N.

    N, ``Nv`` and ``v'Nv`` are computed when they are first needed, and serve all methods. On real
    data, `stretch` is the factor by which redraws of the design would lengthen a robust interval.
    """

    fit: Fit
    source: Kernel | Callable[[], Kernel]
    robust: RobustVariance
    stretch: float = 1

    @property
    def kernel(self) -> Kernel:
        """N, shape (m, m)."""
        return self.source() if callable(self.source) else self.source

    @cached_property
    def product(self) -> Floats:
        """``Nv``, shape (m, reps)."""
        return self.kernel @ self.fit.score

    @property
    def variance(self) -> Floats:
        """``v'Nv``, shape (reps,); NaN where it is negative, or cannot be estimated."""
        # Tests and checks ask again for the variance alone, and the product is its whole cost.
        if id(self.kernel) not in self.fit.cache:
            variance = self.usable(column_dot(self.fit.score, self.product))
            self.fit.cache[id(self.kernel)] = self.kernel, variance
        return np.asarray(self.fit.cache[id(self.kernel)][1])

    @property
    def absorbed(self) -> Bools | bool:
        """Mark where a covariate with many categories leaves next to no variance to estimate."""
        form = self.fit.form
        covariates = form.regressions[0].covariates if form and form.regressions else None
        if not (form and covariates and covariates.fine) or form.freedom is None:
            return False
        found = ~(form.freedom * (1 - covariates.absorbed(self.kernel)) > LEAST_RETAINED)
        if found.any() and form.everyone:
            # That takes Z to be constant within the groups. A slope within them loses little.
            found &= ~(self.robust.correction(self.fit, self.kernel).kept > _WITHIN_GROUPS)
        return np.asarray(found)

    def usable(self, variance: Floats) -> Floats:
        """Turn rounding error into zero; give NaN if it is negative, or cannot be estimated."""
        unknown = self.fit.thin | np.isnan(self.fit.estimate) | self.absorbed
        noise = np.where(unknown, np.nan, _ROUNDING * self.fit.sum_of_squares)
        return np.where(variance > noise, variance, np.where(variance >= -noise, 0, np.nan))

    def around(self, variance: Floats, critical: Floats) -> Interval:
        """Give the interval from the estimate plus each of two `critical` standard errors."""
        se = np.sqrt(variance)
        no_gap = np.full(se.shape, np.nan)
        lower, upper = (self.fit.estimate + side * se for side in critical)
        return Interval(se, lower, upper, no_gap, no_gap)


class Method(ABC):
    """A way from an estimate's scores to its confidence set and its p-value.

    Attributes
    ----------
    name, label : str
        Its value in the key ``methods``, and what tables and figures call it.
    keys : tuple of str
        The keys that it needs, beyond the bandwidth and the level.
    corrects : bool
        Whether it allows for small samples, strata and weak first stages, so that warnings of
        those do not concern it.
    has_gaps : bool
        Whether its set can be two rays.
    redraws : bool
        Whether it needs redraws of the design, which only real data get.
    """

    name: str
    label: str
    keys: ClassVar[tuple[str, ...]] = ()
    corrects: ClassVar[bool] = False
    has_gaps: ClassVar[bool] = False
    redraws: ClassVar[bool] = False

    def parameters(self) -> Parameters:
        """Give the keys of its own that it takes."""
        return {}

    def build(self, values: Mapping[str, Any]) -> "Method":
        """Set those keys to these values."""
        return self

    @abstractmethod
    def interval(self, scored: Scored, methods: Methods) -> Interval:
        """Give the confidence set in each repetition."""

    def p_value(self, scored: Scored) -> Floats:
        """Test against zero on both sides, shape (reps,); by default, with normal quantiles."""
        return normal_p_value(scored.fit, self.interval(scored, Methods((), _ANY_LEVEL)).se)


class HAC(Method):
    """Hoshino and Yanagi's network heteroskedasticity and autocorrelation consistent interval.

    Its variance is ``v'Nv``, and its critical values are normal.
    """

    name, label = "hac", "HAC"

    def interval(self, scored: Scored, methods: Methods) -> Interval:
        """Give the confidence set in each repetition."""
        return scored.around(scored.variance, methods.normal)


class Bootstrap(Method):
    """Hoshino and Yanagi's wild bootstrap. Its p-value is that of infinitely many draws.

    Given the data, its statistic is exactly normal with variance ``|Nv|^2 / M``, where M is the
    mean row sum of N. Its draws are therefore scalar normals times that deviation.
    """

    name, label = "bootstrap", "Bootstrap"
    keys = ("bootstrap_draws",)

    def interval(self, scored: Scored, methods: Methods) -> Interval:
        """Give the confidence set in each repetition, over the members that trimming left."""
        kernel, smoothed = scored.kernel, scored.product
        size: float = kernel.shape[0]
        pairs: float = kernel.nnz
        if scored.fit.kept is not None:
            kept = scored.fit.kept[:, None].astype(float)
            size, pairs = kept.sum(), max(1, (kept * (kernel @ kept)).sum())
            smoothed = smoothed * kept
        variance = scored.usable(column_dot(smoothed, smoothed) * (size / pairs))
        critical = methods.normal if methods.bootstrap is None else methods.bootstrap
        return scored.around(variance, critical)


class Robust(Method):
    """`HAC` with the corrections of `RobustVariance`, and Fieller's set for a ratio."""

    name, label = "robust", "Robust"
    corrects = has_gaps = True

    def interval(self, scored: Scored, methods: Methods) -> Interval:
        """Give the confidence set in each repetition."""
        fit, by = scored.fit, scored.robust.correction(scored.fit, scored.kernel)
        within, between, variance = self._stratified(scored, fit, by)
        critical = stdtrit(by.df, (1 + methods.level) / 2) * self._stretch(scored)
        if fit.denominator is None:
            found = scored.around(variance, np.array([-critical, critical]))
            for part in self._ratios(scored):
                # A ratio that the data do not bound leaves its difference from another unbounded.
                free = np.isinf(self.interval(part, methods).upper) & ~np.isnan(found.upper)
                found.lower[free], found.upper[free] = -np.inf, np.inf
            return found
        bottom, bottom_between, own = self._stratified(scored, fit.denominator, by)
        cross = column_dot(bottom.fit.score, within.product) / by.kept
        if len(bottom_between):
            cross += column_dot(bottom_between, between)
        limits = fieller(fit.estimate, fit.denominator.estimate, variance, cross, own, critical)
        return Interval(np.where(np.isnan(limits[0]), np.nan, np.sqrt(variance)), *limits)

    def p_value(self, scored: Scored) -> Floats:
        """Test a ratio by its numerator: Fieller's set leaves out zero when that is significant."""
        found = self._test(scored, scored.fit.numerator or scored.fit)
        for part in self._ratios(scored):
            found = np.maximum(found, np.nan_to_num(self._test(part, part.fit.denominator)))
        return found

    def _test(self, scored: Scored, tested: Fit | None) -> Floats:
        assert tested is not None
        by = scored.robust.correction(scored.fit, scored.kernel)
        se = np.sqrt(self._stratified(scored, tested, by)[2]) * self._stretch(scored)
        return np.asarray(2 * stdtr(by.df, -np.abs(tested.estimate) / se))

    def _stretch(self, scored: Scored) -> float:
        return scored.stretch if self.redraws else 1

    @staticmethod
    def _ratios(scored: Scored) -> list[Scored]:
        """Give the two ratios of which an estimate is the difference, if it is one."""
        return [replace(scored, fit=x) for x in scored.fit.subtracted or () if x.denominator]

    @staticmethod
    def _stratified(scored: Scored, fit: Fit, by: Correction) -> tuple[Scored, Floats, Floats]:
        """Centre an estimate within strata, and give the strata's terms and its variance.

        The correction `by` may be that of a ratio which the estimate is part of.
        """
        centred, between = scored.robust.stratified(fit)
        within = scored if centred is scored.fit else replace(scored, fit=centred)
        return within, between, within.variance / by.kept + column_dot(between, between)


class Calibrated(Robust):
    """`Robust`, with its critical value raised until it covers in redraws of the design."""

    name, label = "calibrated", "Calibrated"
    keys, redraws = ("test_draws",), True


class Own(Method):
    """What a user's estimator itself gives. It stands for every method if there are no scores."""

    name, label = "own", "Estimator's own"

    def interval(self, scored: Scored, methods: Methods) -> Interval:
        """Give the confidence set in each repetition."""
        fit = scored.fit
        said = fit.reported.values if fit.reported else {}
        return given_interval(said, fit.estimate, fit.thin, methods)


def given_interval(
    said: Mapping[str, Floats], estimate: Floats, unusable: Bools, methods: Methods
) -> Interval:
    """Make the interval that a user's code describes: by its limits, or normal around `se`."""
    none = np.full(estimate.shape, np.nan)
    se, lower, upper, p = (np.where(unusable, np.nan, said.get(name, none)) for name in INFERENCE)
    se = np.where(se >= 0, se, np.nan)
    if "lower" in said:
        lower, upper = np.where(np.isnan(lower) | np.isnan(upper), np.nan, [lower, upper])
    else:
        lower, upper = (estimate + side * se for side in methods.normal)
    tested = p if "p_value" in said else None
    return Interval(se, lower, upper, none, none, tested, is_normal="lower" not in said)


METHODS: dict[str, Method] = {
    kind.name: kind() for kind in (HAC, Bootstrap, Robust, Calibrated, Own)
}
"""Every method. Other code asks a method what it does, and never what it is called."""

OF_STUDIES = [name for name, method in METHODS.items() if not method.redraws]
RANDOMISATION = "randomisation"
"""On real data, this value of ``methods`` asks for a p-value from redraws, with no interval."""
RANDOMISATION_SPELLINGS = (RANDOMISATION, "randomization")
ON_DATA = (*(name for name in METHODS if name not in OF_STUDIES), *RANDOMISATION_SPELLINGS)
"""The values of ``methods`` that only real data take."""


def intervals(
    fits: Mapping[Label, Fit],
    kernel: Kernel | Callable[[], Kernel],
    methods: Methods,
    robust: RobustVariance | None = None,
    stretches: Mapping[Label, float] | None = None,
) -> dict[Label, dict[str, Interval]]:
    """Compute each estimate's interval by each method.

    An estimator that gives no scores gets its own interval under all.

    Parameters
    ----------
    fits : mapping of any label to Fit
    kernel : Kernel, shape (m, m)
        The indicator of distance at most the bandwidth, diagonal included; or a function that
        gives it.
    methods : Methods
    robust : RobustVariance, optional
        One that has served these fits at another bandwidth.
    stretches : mapping, optional
        Each estimate's `Scored.stretch`.
    """
    robust, result = robust or RobustVariance(), dict[Label, dict[str, Interval]]()
    for label, fit in fits.items():
        scored = Scored(fit, kernel, robust, (stretches or {}).get(label, 1))
        if fit.se is not None:
            result[label] = dict.fromkeys(methods.names, Own().interval(scored, methods))
            continue
        found = {x: methods[x].interval(scored, methods) for x in methods.names}
        if fit.reported and (fit.reported.values or not fit.reported.scored.all()):
            own = Own().interval(scored, methods)
            found = {x: _or_own(one, own, fit.reported.scored) for x, one in found.items()}
        result[label] = found
    return result


def _or_own(found: Interval, own: Interval, scored: Bools) -> Interval:
    """Take the estimator's own interval where it gave no scores, and its test if there is none."""
    limits = {x: np.where(scored, getattr(found, x), getattr(own, x)) for x in LIMITS}
    return found._replace(**limits, p_value=own.p_value if found.p_value is None else found.p_value)


def standard_error(fit: Fit, kernel: Kernel, method: str = HAC.name) -> Floats:
    """Give one estimate's standard error, shape (reps,)."""
    return intervals({"": fit}, kernel, Methods((method,), _ANY_LEVEL))[""][method].se


@np.errstate(divide="ignore", invalid="ignore")
def p_value(fit: Fit, kernel: Kernel, method: str, robust: RobustVariance | None = None) -> Floats:
    """Test an estimand against zero, on both sides, by a built-in method, shape (reps,)."""
    own = METHODS[method if fit.se is None else Own.name]
    return own.p_value(Scored(fit, kernel, robust or RobustVariance()))


@np.errstate(divide="ignore", invalid="ignore")
def normal_p_value(fit: Fit, se: Floats) -> Floats:
    """Test an estimate against zero with normal quantiles, shape (reps,)."""
    return np.asarray(2 * ndtr(-np.abs(fit.estimate) / se))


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


def bonferroni(p_values: Iterable[float]) -> float:
    """Give the smallest p-value times their number, up to 1; NaN if no test was made."""
    known = [p for p in p_values if not math.isnan(p)]
    return min(1.0, len(known) * min(known)) if known else math.nan


def _draws(key: str, value: Any) -> float:
    return float(whole(2, 1_000_000, words=(math.inf, "inf"))(key, value))


def check_method(key: str, value: Any, others: Sequence[str] = ()) -> str | Method:
    """Accept a built-in method's name, one of `others`, or a user's method."""
    value = load(value) if is_reference(value) else value
    if isinstance(value, Method):
        return value
    if callable(value):
        raise InputError(
            f"{key}={name_of(value)} is not a method; declare it with @simlate.method()"
        )
    if isinstance(value, str) and value in ON_DATA and not others:
        raise InputError(
            f"{key}={value} is for simlate estimate; a study takes {', '.join(OF_STUDIES)}"
        )
    return str(choice((*OF_STUDIES, *others))(key, value))


def methods_in(value: Any, others: Sequence[str] = ()) -> tuple[tuple[str, ...], dict[str, Method]]:
    """Name the methods in a value of the key ``methods``, and give the users' own by name."""
    found = each(partial(check_method, others=others), "methods", value)
    names = each(anything, "methods", [getattr(x, "name", x) for x in found])
    return names, {x.name: x for x in found if isinstance(x, Method)}


def method_parameters(value: Any) -> Parameters:
    """Gather the keys that the users' methods take."""
    own = methods_in(value, ON_DATA)[1].values()
    return {name: key for method in own for name, key in method.parameters().items()}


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
        tuple[str, ...],
        Key(
            lambda key, value: methods_in(value)[0],
            f"the kinds of interval: {', '.join(OF_STUDIES)}, or FILE.py:NAME",
        ),
    ]
    level: Annotated[float, Key(probability, "the confidence level of the intervals")]
    bootstrap_draws: Annotated[
        float, Key(_draws, "the number of bootstrap draws, or inf for their closed-form limit")
    ]
    own: Mapping[str, Method] = field(default_factory=dict)

    @classmethod
    def of(cls, values: Mapping[str, Any], prefix: str = "", **others: Any) -> Self:
        """Take and check these keys, and keep the users' methods."""
        own = {} if values.get("methods") is None else methods_in(values["methods"])[1]
        return super().of(values, prefix, own=own, **others)

    @property
    def built_in(self) -> tuple[str, ...]:
        """The methods that are simlate's way from scores to an interval."""
        return tuple(x for x in self.methods if x not in (*self.own, Own.name))

    @property
    def keys(self) -> set[str]:
        """The keys that its methods need, beyond the bandwidth and the level."""
        return {key for name in self.built_in for key in METHODS[name].keys}

    @property
    def corrects(self) -> bool:
        """Whether any of its methods is the robust one, or rests on that."""
        return any(METHODS[name].corrects for name in self.built_in)

    @property
    def redraws(self) -> bool:
        """Whether any of its methods needs redraws of the design."""
        return any(METHODS[name].redraws for name in self.built_in)

    @property
    def is_random(self) -> bool:
        """Whether its intervals depend on random draws."""
        return "bootstrap_draws" in self.keys and math.isfinite(self.bootstrap_draws)

    @property
    def has_gaps(self) -> bool:
        """Whether any of its confidence sets can be two rays."""
        return any(METHODS[name].has_gaps for name in self.built_in)

    @property
    def limits(self) -> tuple[str, ...]:
        """The fields of `Interval` that its results have."""
        return LIMITS[: 5 if self.has_gaps else 3]

    def drawn(self, uniforms: Callable[[int], Floats]) -> Methods:
        """Draw the bootstrap, if there is one, from ``uniforms(B)`` of shape (reps, B)."""
        if not self.is_random:
            return Methods(self.methods, self.level, None, self.own)
        quantiles = bootstrap_quantiles(self.level, uniforms(int(self.bootstrap_draws)))
        return Methods(self.methods, self.level, quantiles, self.own)
