"""Network HAC and wild bootstrap intervals."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from simlate.arrays import Floats, Sparse, column_dot
from simlate.estimation.contrasts import Fit

METHODS = ("hac", "bootstrap")

# A variance this small beside the sum of squared scores is rounding error around zero.
_ROUNDING = 1e-12


class Critical(NamedTuple):
    """The limits of an interval in standard errors: scalars, or of shape (reps,)."""

    lower: Floats
    upper: Floats


class Interval(NamedTuple):
    """Standard errors and limits, shape (reps,); NaN with no estimate or a negative variance."""

    se: Floats
    lower: Floats
    upper: Floats


def critical_values(level: float, uniforms: Floats | None = None) -> Critical:
    """Find the central quantiles of the standard normal, or of draws from it.

    Parameters
    ----------
    level : float
        The nominal coverage.
    uniforms : ndarray, shape (reps, B), optional
        Uniforms that become B normal draws a repetition. Their sample quantiles are
        interpolated as NumPy and R do by default.
    """
    tails = np.array([1 - level, 1 + level]) / 2
    if uniforms is None:
        return Critical(*ndtri(tails))
    # The normal quantile function keeps order, so only four of the B draws are transformed.
    ordered = np.sort(uniforms, axis=1)
    position = tails * (uniforms.shape[1] - 1)
    below, above = (ndtri(ordered[:, side(position).astype(int)]) for side in (np.floor, np.ceil))
    return Critical(*(below + (above - below) * (position % 1)).T)


def intervals(fit: Fit, kernel: Sparse, critical: Mapping[str, Critical]) -> dict[str, Interval]:
    """Compute the interval of each method, from one sparse product.

    With the score ``v`` and the kernel ``N``, the variance is ``v'Nv`` for ``hac``. Given the
    data, the wild bootstrap statistic is exactly normal with variance ``|Nv|^2 / M``, where ``M``
    is the mean row sum of ``N``; its draws are therefore scalar normals times that deviation.

    Parameters
    ----------
    fit : Fit
    kernel : scipy.sparse.csr_array, shape (m, m)
        The indicator of distance at most the bandwidth, diagonal included.
    critical : mapping of method to Critical
        The methods wanted, each with its critical values.
    """
    smoothed = kernel @ fit.score
    noise = _ROUNDING * column_dot(fit.score, fit.score)
    result = {}
    for method, (lower, upper) in critical.items():
        if method == "hac":
            variance = column_dot(fit.score, smoothed)
        else:
            variance = column_dot(smoothed, smoothed) * (kernel.shape[0] / kernel.nnz)
        variance[np.abs(variance) <= noise] = 0
        se = np.sqrt(np.where(variance < 0, np.nan, variance))
        result[method] = Interval(se, fit.estimate + lower * se, fit.estimate + upper * se)
    return result
