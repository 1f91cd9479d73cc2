"""Fieller's confidence set for a ratio, which stays valid when the denominator is weak."""

import numpy as np

from simlate.core.arrays import Floats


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
