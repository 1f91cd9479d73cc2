"""Untreated outcomes with given correlations: in blocks, between neighbours, and with a pilot."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri, owens_t

from simlate.core.arrays import Bools, Floats, Ints
from simlate.core.errors import InputError
from simlate.inputs.frame import UnitFrame, Values
from simlate.networks import Network

_MOST_ICC = 0.99


def standardised(values: Floats, strata: Ints) -> Floats:
    """Give each stratum a mean of 0 and a variance of 1, where it varies."""
    sizes = np.maximum(np.bincount(strata), 1)
    centred = values - (np.bincount(strata, values) / sizes)[strata]
    scale = np.sqrt(np.bincount(strata, centred**2) / sizes)[strata]
    return np.asarray(centred / np.where(scale > 0, scale, 1))


def evenly(values: Floats, strata: Ints) -> Floats:
    """Replace values by ``(rank + 0.5) / size`` within each stratum, with ranks counted from 0."""
    sizes, rank = np.bincount(strata), np.empty(len(values))
    rank[np.lexsort((values, strata))] = np.arange(len(values))
    return np.asarray((rank - (np.cumsum(sizes) - sizes)[strata] + 0.5) / sizes[strata])


def threshold_for(outcomes: Floats, mean: Floats | float, place: Floats) -> Floats:
    """Give thresholds that a probability of `mean` exceeds exactly where `outcomes` are one.

    `place`, between 0 and 1, spreads them evenly on that side, which leaves an effect room to act.
    """
    return np.where(outcomes == 1, place * mean, mean + place * (1 - mean))


@lru_cache(maxsize=64)
def latent_correlation(correlation: float, mean: float) -> float:
    """Return the correlation of two normals that gives their indicators this `correlation`.

    Each indicator is one with probability `mean`. This solves ``P(both are one) = mean**2 +
    correlation * mean * (1 - mean)``.
    """
    if not correlation or not 0 < mean < 1:
        return correlation

    from scipy.optimize import brentq

    def excess(rho: float) -> float:
        both = mean - 2 * owens_t(ndtri(mean), np.sqrt((1 - rho) / (1 + rho)))
        return float(both - mean**2 - correlation * mean * (1 - mean))

    return float(brentq(excess, 0, 1))


def mixed(
    network: Network,
    blocks: Ints,
    index: Floats,
    shares: tuple[float, float, float],
    rng: np.random.Generator,
    of_blocks: tuple[Any, float] = (0, 0),
) -> Floats:
    """Draw correlated standard normals, shape (n,), as a weighted sum of four components.

    The components are one shared within each of `blocks`, one shared between neighbours, the
    standardised covariate `index`, and independent noise. `shares` sets the first three: the
    correlation added within blocks, that added between neighbours, and the share of variance that
    `index` explains. `of_blocks` is a standardised covariate of the blocks, with the part of the
    first share that it takes over.
    """
    within, between, explained = shares
    own, source, common = rng.normal(size=(3, network.n))
    local = source
    if between:
        sizes = network.adjacency @ np.ones(network.n)
        local = (source + network.adjacency @ source) / np.sqrt(sizes + 1)
        reach = max(neighbour_correlation(local, network), 1e-9)
        if between > reach:
            raise InputError(
                "neighbours' outcomes cannot be that alike on this network; lower "
                f"neighbour_correlation to about {reach / between:.0%} of its value"
            )
        between /= reach
    left = 1 - within - between - explained
    if left < 0:
        raise InputError(
            "icc, neighbour_correlation and explained ask for more than all of the outcome's "
            "variance; lower one of them"
        )
    known, seen = of_blocks
    parts = [(within - seen, common[blocks]), (between, local), (explained, index), (left, own)]
    parts += [(seen, known)] if seen else []
    return np.asarray(sum(np.sqrt(share) * part for share, part in parts))


def neighbour_correlation(values: Floats, network: Network) -> float:
    """Return the correlation between neighbours: the mean product of their standardised values."""
    scores = standardised(values, np.zeros(len(values), int))
    return float(scores @ (network.adjacency @ scores) / max(1, network.adjacency.nnz))


def intraclass_correlation(values: Floats, blocks: Ints, inside: Bools) -> float:
    """Return the mean product of standardised values over pairs in the same block.

    Only the units marked in `inside` count.
    """
    blocks = blocks[inside]
    scores, sizes = standardised(values[inside], 0 * blocks), np.bincount(blocks)
    products = (np.bincount(blocks, scores) ** 2).sum() - scores @ scores
    return float(products / max(1, sizes @ (sizes - 1)))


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
        own = threshold_for((coin < self.values).astype(float), mean, place)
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
