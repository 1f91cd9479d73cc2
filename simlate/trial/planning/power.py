"""What a plan found, and power against the size of an effect from the repetitions at one size.

At another size the estimates move with the true value, and their errors and intervals widen or
narrow together. A few populations at other sizes measure both changes. For a true value that is `x`
above the simulated one, a repetition's interval becomes::

    centre + slope * x + width(x) * (interval - centre),    width(x)^2 = 1 + a x + b x^2

The variance of an outcome is quadratic in its effect, whether it is binary or continuous.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from simlate.core.arrays import Floats
from simlate.core.errors import Notice
from simlate.estimation.meanings import Meaning
from simlate.measures.performance import LIMITS, USUAL_POWER, excludes
from simlate.truth.true_values import is_nonzero

_GRID = np.linspace(0, 1, 241)
_NARROWEST = 0.01


@dataclass(frozen=True)
class PowerCurve:
    """The power of one estimand's test, as a function of its mean true value.

    Attributes
    ----------
    estimates : ndarray, shape (population, rep)
    sets : ndarray, shape (4, population, rep)
        Their confidence sets, by their `LIMITS`.
    effect : float
        The mean true value at which they were simulated.
    slope, widening
        The ``slope``, and ``(a, b)``, of this module's formula.
    other : PowerCurve, optional
        The same from a second size, near the detectable one. Each counts for more near its own.
    """

    estimates: Floats
    sets: Floats
    effect: float
    slope: float = 1
    widening: tuple[float, float] = (0, 0)
    other: "PowerCurve | None" = None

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
        if self.other:
            gaps = np.array([effects - x.effect for x in (self.other, self)]) ** 2 + 1e-24
            powers = [replace(self, other=None)(effects), self.other(effects)]
            return np.asarray(np.average(powers, axis=0, weights=gaps))
        x, (a, b) = np.asarray(effects)[:, None] - self.effect, self.widening
        known = self.estimates[np.isfinite(self.estimates)]
        centre = np.median(known) if len(known) else np.nan
        width = np.sqrt(np.maximum(1 + a * x + b * x * x, _NARROWEST))
        zero = centre - (centre + self.slope * x) / width
        return np.asarray(
            excludes(dict(zip(LIMITS, self.sets.reshape(4, -1), strict=True)), zero).mean(axis=1)
        )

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


@dataclass(frozen=True)
class Row:
    """One estimand of one case, with one method and bandwidth.

    Attributes
    ----------
    labels : dict
        Its value on each axis.
    is_global : bool
        Whether its target is the global effect.
    at : (int, int, int, int)
        The positions of its case, estimand, method and bandwidth.
    effect_mcse : float
        That of the mean true value.
    power : (float, float)
        The mean power over populations, and its Monte Carlo standard error.
    failed : float
        The share of repetitions that gave no interval, and so reject nothing.
    bias, rmse : float
        Over the populations whose true values were worked out.
    captured : float or None
        Under an imperfect survey, the share of the effect on the true network that it captures.
    rank : int or None
        Among the designs and analyses that aim at the same effect.
    sign : int
        That of the effect which was assumed.
    simulated : float or None
        The detectable effect, where it was found by simulating it.
    limit : float
        The largest size of effect that the outcome allows.
    """

    labels: dict[str, Any]
    estimand: str
    meaning: Meaning
    is_global: bool
    at: tuple[int, ...]
    effect_mcse: float
    curve: PowerCurve
    power: tuple[float, float]
    failed: float
    bias: float
    rmse: float
    captured: float | None
    rank: int | None = None
    sign: int = 1
    simulated: float | None = None
    limit: float = math.inf

    @property
    def effect(self) -> float:
        """The mean true value."""
        return self.curve.effect

    @property
    def has_effect(self) -> bool:
        """Whether the mean true value is distinct from zero."""
        return bool(is_nonzero(self.effect, self.effect_mcse))

    @cached_property
    def detectable(self) -> float:
        """The smallest effect, in the direction of the assumed one, that has 80% power."""
        return self.curve.detectable(self.sign) if self.simulated is None else self.simulated


@dataclass(frozen=True)
class Answer:
    """All that a plan found.

    Attributes
    ----------
    rows : list of Row
        One for each case, estimand, method and bandwidth.
    assumed, notes : list of str
        What it assumed, and what it settled that the user had left open.
    competing : list of str
        The axes along which rows are ranked.
    populations, reps : int
        How many populations there were, and repetitions in each.
    by_saturation : Answer, optional
        For a saturation design, the effects that it identifies.
    """

    rows: list[Row]
    assumed: list[str]
    notes: list[str]
    warnings: list[Notice]
    competing: list[str]
    populations: int
    reps: int
    level: float
    seed: int
    by_saturation: "Answer | None" = None
