"""Where a line through noisy points crosses zero, and how well that is known."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from simlate.core.arrays import Floats


@dataclass(frozen=True)
class Line:
    """A least-squares line, by its slope and its height at the mean of x.

    Attributes
    ----------
    width : float
        The standard deviation of x.
    between : float
        The variance of the points about the line, beyond that of their own errors.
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
        """Fit points whose scatter is taken to be at least their own errors."""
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
        """The delta-method error of `crossing`."""
        reach = (self.crossing - self.centre) * self.slope_se
        return math.hypot(self.height_se, reach) / self.slope

    def interval(self) -> tuple[float, float]:
        """Give Fieller's 95% interval, the x at which the line cannot be told from zero.

        It is bounded if the slope is three times its error.
        """
        t = stdtrit(self.points - 2, 0.975)
        square = self.slope**2 - (t * self.slope_se) ** 2
        middle = -self.height * self.slope / square
        half = t * math.sqrt((self.height * self.slope_se) ** 2 + square * self.height_se**2)
        return self.centre + middle - half / square, self.centre + middle + half / square
