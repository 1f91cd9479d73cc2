"""Where a line fitted to noisy points crosses zero, with its standard error and interval."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from simlate.core.arrays import Floats


@dataclass(frozen=True)
class Line:
    """The least-squares line ``y = height + slope * (x - centre)``.

    Attributes
    ----------
    centre, width : float
        The mean and the standard deviation of x.
    height_se, slope_se : float
        The standard errors of `height` and `slope`, which are uncorrelated.
    between : float
        The variance of the points about the line, beyond that of their own errors.
    points : int
        The number of points.
    """

    centre: float
    width: float
    height: float
    slope: float
    height_se: float
    slope_se: float
    between: float
    points: int

    @classmethod
    def through(cls, x: Floats, y: Floats, error: Floats) -> "Line":
        """Fit a line to points with standard errors `error`.

        The residual variance is taken to be at least the mean of ``error**2``.
        """
        # One weight for all, since a point's own error is correlated with its value.
        offsets = x - x.mean()
        squares = offsets @ offsets
        slope = offsets @ y / squares
        scatter = np.sum((y - y.mean() - slope * offsets) ** 2) / (len(x) - 2)
        own = np.mean(error**2)
        variance = max(scatter, own)
        errors = math.sqrt(variance / len(x)), math.sqrt(variance / squares)
        return cls(x.mean(), x.std(), y.mean(), slope, *errors, variance - own, len(x))

    @property
    def crossing(self) -> float:
        """The x at which the line is zero."""
        return self.centre - self.height / self.slope

    @property
    def crossing_se(self) -> float:
        """The standard error of `crossing`, by the delta method."""
        reach = (self.crossing - self.centre) * self.slope_se
        return math.hypot(self.height_se, reach) / self.slope

    def interval(self) -> tuple[float, float]:
        """Return Fieller's 95% interval for `crossing`.

        It is the set of x with ``(height + slope * u)**2 <= t**2 * (height_se**2 + (u *
        slope_se)**2)``, where ``u = x - centre`` and t is Student's quantile. It is bounded if the
        slope is over t times its standard error, which the caller must ensure.
        """
        t = stdtrit(self.points - 2, 0.975)
        square = self.slope**2 - (t * self.slope_se) ** 2
        middle = -self.height * self.slope / square
        half = t * math.sqrt((self.height * self.slope_se) ** 2 + square * self.height_se**2)
        return self.centre + middle - half / square, self.centre + middle + half / square
