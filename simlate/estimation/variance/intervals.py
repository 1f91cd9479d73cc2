"""Confidence intervals that allow for dependence between units.

``hac`` is the network heteroskedasticity and autocorrelation consistent (HAC) interval of Hoshino
and Yanagi, ``bootstrap`` is their wild bootstrap, and ``robust`` is ``hac`` for small samples.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from simlate.core.arrays import Floats, Sparse, column_dot
from simlate.estimation.contrasts import Fit
from simlate.estimation.variance.robust import (
    Centring,
    Correction,
    centring,
    correction,
    fieller,
    retained,
)

METHODS = ("hac", "bootstrap", "robust")

# A variance this small beside the sum of squared scores is rounding error around zero.
_ROUNDING = 1e-12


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
    fits: Mapping[str, Fit], kernel: Sparse, methods: Methods
) -> dict[str, dict[str, Interval]]:
    """Compute each estimand's interval by each method.

    With the score ``v`` and the kernel ``N``, the variance is ``v'Nv`` for ``hac``. Given the
    data, the wild bootstrap statistic is exactly normal with variance ``|Nv|^2 / M``, where ``M``
    is the mean row sum of ``N``; its draws are therefore scalar normals times that deviation.

    Parameters
    ----------
    fits : mapping of str to Fit
    kernel : matrix, shape (m, m)
        The indicator of distance at most the bandwidth, diagonal included.
    methods : Methods
    """
    normal = ndtri(_tails(methods.level))
    centrings: dict[int, Centring] = {}
    shares: dict[int, Floats | float] = {}
    result: dict[str, dict[str, Interval]] = {}
    for name, fit in fits.items():
        if fit.se is not None:
            own = _around(fit, np.where(fit.thin, np.nan, fit.se**2), normal)
            result[name] = dict.fromkeys(methods.names, own)
            continue
        if id(fit.slopes) not in shares:
            shares[id(fit.slopes)] = retained(fit, kernel)
        left = shares[id(fit.slopes)]
        if np.isnan(left).any():
            fit = replace(fit, thin=fit.thin | np.isnan(left))
        # Tests and checks ask again for the HAC error alone, and the product is the whole cost.
        if methods.names != ("hac",) or id(kernel) not in fit.forms:
            smoothed = kernel @ fit.score
            fit.forms[id(kernel)] = kernel, column_dot(fit.score, smoothed)
        hac, found = _usable(fit.forms[id(kernel)][1], fit), {}
        for method in methods.names:
            if method == "hac":
                found[method] = _around(fit, hac, normal)
            elif method == "bootstrap":
                critical = normal if methods.bootstrap is None else methods.bootstrap
                found[method] = _around(fit, _bootstrap(fit, kernel, smoothed), critical)
            else:
                if id(fit.weights) not in centrings:
                    centrings[id(fit.weights)] = centring(fit.weights, kernel)
                by = correction(fit, kernel, centrings[id(fit.weights)], left, methods.level)
                found[method] = _robust(fit, kernel, hac, smoothed, by)
        result[name] = found
    return result


def _bootstrap(fit: Fit, kernel: Sparse, smoothed: Floats) -> Floats:
    """Compute ``|Nv|^2 / M``, over the members that trimming left."""
    size, pairs = kernel.shape[0], kernel.nnz
    if fit.kept is not None:
        kept = fit.kept[:, None].astype(float)
        size, pairs, smoothed = kept.sum(), max(1, (kept * (kernel @ kept)).sum()), smoothed * kept
    return _usable(column_dot(smoothed, smoothed) * (size / pairs), fit)


def _usable(variance: Floats, fit: Fit) -> Floats:
    """Turn rounding error into zero; give NaN if it is negative, or a cell is too small."""
    noise = np.where(fit.thin | np.isnan(fit.estimate), np.nan, _ROUNDING * fit.sum_of_squares)
    return np.where(variance > noise, variance, np.where(variance >= -noise, 0, np.nan))


def _around(fit: Fit, variance: Floats, critical: Floats) -> Interval:
    se = np.sqrt(variance)
    no_gap = np.full(se.shape, np.nan)
    lower, upper = (fit.estimate + side * se for side in critical)
    return Interval(se, lower, upper, no_gap, no_gap)


def _robust(fit: Fit, kernel: Sparse, hac: Floats, smoothed: Floats, by: Correction) -> Interval:
    variance = hac * by.inflation
    if fit.denominator is None:
        return _around(fit, variance, np.array([-by.quantile, by.quantile]))
    bottom = fit.denominator
    own = _usable(column_dot(bottom.score, kernel @ bottom.score), bottom)
    cross = column_dot(bottom.score, smoothed)
    limits = fieller(fit.estimate, bottom.estimate, hac, cross, own, by)
    return Interval(np.where(np.isnan(limits[0]), np.nan, np.sqrt(variance)), *limits)
