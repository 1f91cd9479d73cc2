"""The ``robust`` method: simlate's own small-sample correction, and Fieller sets."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from simlate.core.arrays import Floats, Sparse, column_dot, divide
from simlate.estimation.contrasts import Fit
from simlate.estimation.sample import Cells

_ROUNDING = 1e-12
LEAST_RETAINED = 0.05
"""With less of the variance left than this, no method gives an interval."""


class Centring(NamedTuple):
    """What the cells' weights say: the variance's factor ``s/e``, and ``sum(q^2)/s^2``."""

    inflation: Floats
    concentration: Floats


class Correction(NamedTuple):
    """The variance's factor ``s/e``, the degrees of freedom, and the t quantile; shape (reps,)."""

    inflation: Floats
    df: Floats
    quantile: Floats


def centring(cells: Cells, kernel: Sparse) -> Centring:
    """Find how much centring shrinks the HAC variance, if errors are independent and alike.

    With each cell's weights ``w``, which sum to one: ``s`` adds ``sum(w^2)`` over both cells, and
    ``e`` adds ``sum(w^2) - 2 (w^2)'Nw + sum(w^2) w'Nw``. NaN where ``e`` is not positive.
    """
    s = e = fourth = np.zeros(len(cells.size_a))
    for w, total in ((cells.a, cells.size_a), (cells.b, cells.size_b)):
        near, square, scale = kernel @ w, w * w, divide(1, total)
        own = column_dot(w, w) * scale**2
        e = e + own - 2 * column_dot(square, near) * scale**3 + own * column_dot(w, near) * scale**2
        s, fourth = s + own, fourth + column_dot(square, square) * scale**4
    return Centring(s / np.where(e > _ROUNDING * s, e, np.nan), fourth / s**2)


def retained(fit: Fit, kernel: Sparse) -> Floats | float:
    """Give the share of the HAC variance that a covariate with many categories leaves.

    Blocks as a covariate centre the scores within each block, which the cells' weights do not show.
    """
    if fit.slopes is None or not fit.slopes.regressors.fine:
        return 1.0
    share = fit.slopes.freedom * (1 - fit.slopes.regressors.absorbed(kernel))
    return np.where(share > LEAST_RETAINED, share, np.nan)


def correction(
    fit: Fit, kernel: Sparse, by: Centring, left: Floats | float, level: float
) -> Correction:
    """Take the degrees of freedom from the scores, as a few units may carry the variance.

    With ``u = v^2 / sum(v^2)``, ``df = (e/s) / (u'Nu - sum(u^2) + sum(q^2)/s^2)``. The share
    that covariates have `left` multiplies ``e``.
    """
    u = fit.score * fit.score
    u *= 1 / np.where(fit.sum_of_squares > 0, fit.sum_of_squares, np.inf)
    pairs = np.maximum(column_dot(u, kernel @ u) - column_dot(u, u), 0)
    df = left / (by.inflation * (pairs + by.concentration))
    return Correction(by.inflation / left, df, stdtrit(df, (1 + level) / 2))


def fieller(
    estimate: Floats,
    denominator: Floats,
    variance: Floats,
    cross: Floats,
    own: Floats,
    by: Correction,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Find the ratios that a test of ``numerator - ratio * denominator = 0`` does not reject.

    Parameters
    ----------
    estimate, denominator : ndarray, shape (reps,)
    variance, cross, own : ndarray, shape (reps,)
        The HAC variance of the ratio, its covariance with the denominator, and the denominator's.
    by : Correction

    Returns
    -------
    lower, upper, gap_lower, gap_upper : ndarray, shape (reps,)
        An interval; or infinite limits, with a gap for two rays and none for the whole line.
    """
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        # At the estimate plus x, the test accepts where  a x^2 + 2 b x - c <= 0, and c >= 0.
        # Dividing through by the squared critical value lets that be as large as it likes.
        a = 1 / (by.quantile**2 * by.inflation) - own / denominator**2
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
