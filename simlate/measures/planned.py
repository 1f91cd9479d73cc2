"""What a plan found. MCSE is the Monte Carlo standard error."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from simlate.core.arrays import Floats
from simlate.core.notices import Notice
from simlate.estimation.messages.names import Meaning
from simlate.measures.power_curve import PowerCurve, rejection_rates
from simlate.truth.values import is_nonzero


def mean_and_error(values: Floats) -> tuple[float, float]:
    """Give the mean of the finite values, and its standard error; NaN if there are under two."""
    if len(known := values[np.isfinite(values)]) < 2:
        return np.nan, np.nan
    return float(known.mean()), float(known.std(ddof=1) / np.sqrt(len(known)))


@dataclass(frozen=True)
class Row:
    """One estimand of one case, with one method and bandwidth.

    Attributes
    ----------
    labels : dict
        Its value on each axis.
    is_global : bool
        Whether its target is the global effect.
    at : (int, int, int)
        The positions of its estimand, method and bandwidth.
    effect_mcse : float
        That of the mean true value.
    errors : ndarray, shape (population, rep)
        The estimates less their population's true value, where that was worked out.
    captured : float or None
        Under an imperfect survey, the share of the effect on the true network that it captures.
    rank : int or None
        Among the designs and analyses that aim at the same effect.
    """

    labels: dict[str, Any]
    estimand: str
    meaning: Meaning
    is_global: bool
    at: tuple[int, int, int]
    effect_mcse: float
    curve: PowerCurve
    errors: Floats
    captured: float | None
    rank: int | None = None

    @property
    def effect(self) -> float:
        """The mean true value."""
        return self.curve.effect

    @property
    def has_effect(self) -> bool:
        """Whether the mean true value is distinct from zero."""
        return bool(is_nonzero(self.effect, self.effect_mcse))

    @cached_property
    def power(self) -> tuple[float, float]:
        """The mean power over populations, and its MCSE. A missing interval rejects nothing."""
        return mean_and_error(rejection_rates(self.curve.sets))

    @cached_property
    def detectable(self) -> float:
        """The smallest effect, in the direction of the assumed one, that has 80% power."""
        return self.curve.detectable(-1 if self.has_effect and self.effect < 0 else 1)

    @property
    def failed(self) -> float:
        """The share of repetitions that gave no interval."""
        return float(np.isnan(self.curve.sets[0]).mean())

    @property
    def bias(self) -> float:
        """The mean error."""
        return mean_and_error(self.errors)[0]

    @property
    def rmse(self) -> float:
        """The root mean squared error."""
        return float(np.sqrt(mean_and_error(self.errors**2)[0]))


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
