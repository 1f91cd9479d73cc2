"""An endline outcome that a pilot outcome predicts, with a given correlation."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from simlate.core.arrays import Bools, Floats, Ints
from simlate.core.errors import InputError
from simlate.dgp import variation
from simlate.inputs.frame import UnitFrame, Values

_MOST_ICC = 0.99


class Pilot(NamedTuple):
    """Pilot outcomes, shape (n,), of which some may be NaN, and their correlation with the endline.

    The endline has the pilot's mean and variance. It is a mix of the pilot and of a fresh draw.
    A binary pilot outcome between 0 and 1 is taken as the probability of a 1.
    """

    values: Floats
    correlation: float
    is_binary: bool

    @property
    def known(self) -> Bools:
        """The units that have a pilot outcome."""
        return ~np.isnan(self.values)

    def icc(self, groups: Ints) -> float:
        """Estimate the pilot's intraclass correlation within some groups, as at least zero.

        It is the estimate of one-way analysis of variance: ``(B - W) / (B + (k - 1) W)``, for the
        mean squares between and within groups, and a size k that allows for unequal groups.
        """
        values, codes = (
            self.values[self.known],
            np.unique(groups[self.known], return_inverse=True)[1],
        )
        sizes, n = np.bincount(codes), len(values)
        if not 1 < len(sizes) < n:
            raise InputError(
                "the pilot has too few clusters, or units in them, to estimate icc; set it"
            )
        means = np.bincount(codes, values) / sizes
        between = sizes @ (means - values.mean()) ** 2 / (len(sizes) - 1)
        within = np.sum((values - means[codes]) ** 2) / (n - len(sizes))
        size = (n - sizes @ sizes / n) / (len(sizes) - 1)
        found = (between - within) / (between + (size - 1) * within)
        if self.is_binary:
            found *= values.var() / (values.mean() * (1 - values.mean()))
        return max(0, float(found))

    def fresh_icc(self, wanted: float, groups: Ints) -> float:
        """Give the fresh draw the intraclass correlation that makes the endline's `wanted`."""
        if not wanted:
            return 0
        weight = (1 - self.correlation) ** 2 if self.is_binary else 1 - self.correlation**2
        return float(
            np.clip((wanted - self.correlation**2 * self.icc(groups)) / weight, 0, _MOST_ICC)
        )

    def continuous(self, fresh: Mapping[str, Floats], spread: float) -> dict[str, Floats]:
        """Mix into a fresh ``base`` of standard deviation `spread` the standardised pilot."""
        mean, weight = np.nanmean(self.values), self.correlation * self.known
        own = spread * np.nan_to_num(self.values - mean) / np.nanstd(self.values)
        base = mean + weight * own + np.sqrt(1 - weight**2) * (fresh["base"] - mean)
        return {**fresh, "base": base}

    def binary(self, fresh: Mapping[str, Floats], rng: np.random.Generator) -> dict[str, Floats]:
        """Let each unit keep its pilot outcome with probability `correlation`."""
        (kept, place, coin), mean = (
            rng.random((3, len(self.values))),
            float(np.nanmean(self.values)),
        )
        own = variation.threshold_for((coin < self.values).astype(float), mean, place)
        keeps = self.known & (kept < self.correlation)
        return {**fresh, "threshold": np.where(keeps, own, fresh["threshold"])}


def read_pilot(frame: UnitFrame, baseline: Any, outcome: str, correlation: float | None) -> Pilot:
    """Read the pilot outcomes that the key ``baseline`` names."""
    if isinstance(baseline, int | float):
        raise InputError("pilot_correlation needs pilot outcomes; name their column in baseline")
    values = frame.having("baseline", baseline).numbers("baseline")
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) < 2:
        raise InputError("the pilot outcomes in baseline do not vary; give baseline as a number")
    if outcome == "binary" and (distinct[0] < 0 or distinct[-1] > 1):
        raise InputError("the pilot outcomes in baseline are not 0 and 1; set outcome=continuous")
    return Pilot(values, correlation or 0, outcome == "binary")


def is_same_column(one: Any, other: Any) -> bool:
    """Tell whether two variables are one column, by name or as the same values."""
    if isinstance(one, Values) and isinstance(other, Values) and one.data is other.data:
        return True
    names = [x.label if isinstance(x, Values) else str(x) for x in (one, other)]
    return names[0].casefold() == names[1].casefold()
