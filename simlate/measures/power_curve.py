"""Power against the size of an effect, from the repetitions at one size.

At another size the estimates move with the true value, and their errors and intervals widen or
narrow together. A few populations at other sizes measure both changes. For a true value that is `x`
above the simulated one, a repetition's interval becomes::

    centre + slope * x + width(x) * (interval - centre),    width(x)^2 = 1 + a x + b x^2

The variance of an outcome is quadratic in its effect, whether it is binary or continuous.
"""

from dataclasses import dataclass, replace

import numpy as np

from simlate.core.arrays import Floats

USUAL_POWER = 0.8
_GRID = np.linspace(0, 1, 241)
_NARROWEST = 0.01


def excludes(sets: Floats, value: Floats | float) -> Floats:
    """Mark the confidence sets, shape (4, ...), that leave out a value; a missing one does not."""
    lower, upper, gap_lower, gap_upper = sets
    return np.asarray(
        (value < lower) | (value > upper) | ((gap_lower < value) & (value < gap_upper))
    )


def rejection_rates(sets: Floats) -> Floats:
    """Give the share of repetitions, the last dimension of `sets`, that leave out zero."""
    return np.asarray(excludes(sets, 0).mean(axis=-1))


@dataclass(frozen=True)
class PowerCurve:
    """The power of one estimand's test, as a function of its mean true value.

    Attributes
    ----------
    estimates : ndarray, shape (population, rep)
    sets : ndarray, shape (4, population, rep)
        Their confidence sets, as in `excludes`.
    effect : float
        The mean true value at which they were simulated.
    slope, widening
        The ``slope``, and ``(a, b)``, of this module's formula.
    """

    estimates: Floats
    sets: Floats
    effect: float
    slope: float = 1
    widening: tuple[float, float] = (0, 0)

    def fitted(self, changes: Floats, widths: Floats, moves: Floats | None) -> "PowerCurve":
        """Fit the formula to other sizes: the `changes` in the true value, and their results.

        `widths` are ratios of standard errors, and `moves` the changes in the estimate. With no
        `moves`, the estimator is taken to follow its true value.
        """
        usable = np.isfinite(changes) & np.isfinite(widths) & (changes != 0)
        if not usable.any():
            return self
        scale, x = np.abs(changes[usable]).max(), changes[usable]
        a, b = np.linalg.lstsq(np.c_[x / scale, (x / scale) ** 2], widths[usable] ** 2 - 1, 1e-2)[0]
        slope = 1 if moves is None else x @ moves[usable] / (x @ x)
        return replace(self, slope=float(slope), widening=(a / scale, b / scale**2))

    def __call__(self, effects: Floats) -> Floats:
        """Give the power at some mean true values, shape (sizes,)."""
        x, (a, b) = np.asarray(effects)[:, None] - self.effect, self.widening
        known = self.estimates[np.isfinite(self.estimates)]
        centre = np.median(known) if len(known) else np.nan
        width = np.sqrt(np.maximum(1 + a * x + b * x * x, _NARROWEST))
        zero = centre - (centre + self.slope * x) / width
        return np.asarray(excludes(self.sets.reshape(4, -1), zero).mean(axis=1))

    def detectable(self, sign: float) -> float:
        """Find the smallest effect of a `sign` that has the usual power; NaN if there is none.

        There is none, too, where a test rejects that often with no effect at all.
        """
        limits = np.abs(self.sets[:2] - self.estimates)
        if not len(limits := limits[np.isfinite(limits)]) or not np.isfinite(self.effect):
            return np.nan
        for reach in (3, 12, 48):
            effects = sign * reach * np.median(limits) * _GRID
            power = self(effects)
            if power[0] >= USUAL_POWER:
                break
            if len(enough := np.flatnonzero(power >= USUAL_POWER)):
                pair = slice(enough[0] - 1, enough[0] + 1)
                return float(np.interp(USUAL_POWER, power[pair], effects[pair]))
        return np.nan
