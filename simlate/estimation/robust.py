"""The ``robust`` method: simlate's own small-sample correction, and Fieller sets."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from simlate.arrays import Floats, Sparse, column_dot, divide
from simlate.estimation.sample import Cells

_ROUNDING = 1e-12


class Correction(NamedTuple):
    """The variance's factor ``s/e``, the degrees of freedom, and the t quantile; shape (reps,)."""

    inflation: Floats
    df: Floats
    quantile: Floats


def correction(cells: Cells, kernel: Sparse, level: float) -> Correction:
    """Correct the HAC variance for centring and for its few degrees of freedom.

    With ``w_a = 1{a}/n_a``, ``w_b`` likewise and ``q = w_a^2 + w_b^2``: ``s = sum(q)``,
    ``e = s - w_a'N w_a/n_a - w_b'N w_b/n_b`` and ``df = s e / q'Nq``. These come from a working
    model of independent errors with equal variance. All are NaN where ``e`` is not positive.
    """
    near_a, near_b = kernel @ cells.a, kernel @ cells.b
    aa, ab, bb = (
        column_dot(cells.a, near_a),
        column_dot(cells.a, near_b),
        column_dot(cells.b, near_b),
    )
    wa, wb = divide(1, cells.size_a), divide(1, cells.size_b)
    s = wa + wb
    e = s - aa * wa**3 - bb * wb**3
    e = np.where(e > _ROUNDING * s, e, np.nan)
    df = s * e / (aa * wa**4 + 2 * ab * (wa * wb) ** 2 + bb * wb**4)
    return Correction(s / e, df, stdtrit(df, (1 + level) / 2))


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
