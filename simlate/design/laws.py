"""The exact distribution of the number of units assigned, under each kind of randomisation."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, xlog1py, xlogy

from simlate.core.arrays import Bools, Floats, Ints, one_of_each
from simlate.design.design import Design, Randomisation


class Quotas(NamedTuple):
    """For each stratum, its eligible randomisation units and how many are assigned on average."""

    total: Floats
    expected: Floats


def quotas(randomisation: Randomisation, eligible: Bools) -> Quotas:
    """Count each stratum's units, or its clusters that have an eligible unit."""
    n = len(eligible)
    strata, clusters = randomisation.unit_strata(n), randomisation.clusters
    units = eligible if clusters is None else one_of_each(clusters, eligible)
    total = np.bincount(strata[units], minlength=strata.max() + 1).astype(float)
    p = np.zeros(len(total))
    p[strata[units]] = randomisation.unit_p(n)[units]
    return Quotas(total, expected_count(p, total))


def expected_count(share: ArrayLike, total: ArrayLike) -> Floats:
    """Multiply, so that a product such as 0.1 times 30 is exactly whole."""
    return np.asarray(np.round(np.multiply(share, total), 9))


def _log_choose(size: ArrayLike, count: ArrayLike) -> Floats:
    """Give the log of a binomial coefficient, which is minus infinity out of its range."""
    size, count = np.asarray(size), np.asarray(count)
    return np.asarray(gammaln(size + 1) - gammaln(count + 1) - gammaln(size - count + 1))


def binomial(size: Ints, count: Ints, p: Floats | float) -> Floats:
    """Give the probability that `count` of `size` independent units are assigned."""
    others = np.maximum(size - count, 0)
    return np.asarray(np.exp(_log_choose(size, count) + xlogy(count, p) + xlog1py(others, -p)))


def hypergeometric(total: Floats, expected: Floats, size: Ints, count: Ints) -> Floats:
    """Give the probability that `count` of `size` given units are among those chosen of `total`.

    The number chosen is `expected`, rounded down or up at random.
    """

    def given(chosen: Floats) -> Floats:
        ways = _log_choose(chosen, count) + _log_choose(total - chosen, size - count)
        return np.asarray(np.exp(ways - _log_choose(total, size)))

    return (1 - expected % 1) * given(np.floor(expected)) + expected % 1 * given(np.ceil(expected))


class CountLaw(NamedTuple):
    """The distribution of the number assigned among any given units.

    The eligible units of a class are exchangeable. Each class has one of several levels, and given
    their levels the classes are independent. Most designs need only one level. Where a stratum has
    a fixed number of clusters in each arm or saturation, those are the levels.

    Attributes
    ----------
    classes : ndarray of int, shape (n,)
    given_level : list of callable
        For each level, ``f(unit, size, count)`` is the probability that `count` of `size` given
        units of `unit`'s class are assigned.
    strata : ndarray of int, shape (n,), optional
        Levels are independent between these.
    of_levels : callable, optional
        ``f(unit, counts)`` is the probability that some given classes of `unit`'s stratum have
        some given levels, where ``counts[k]`` of them have level k.
    """

    classes: Ints
    given_level: list[Callable[[Ints, Ints, Ints], Floats]]
    strata: Ints | None = None
    of_levels: Callable[[Ints, Ints], Floats] | None = None


def count_law(design: Design) -> CountLaw | None:
    """Give a design's law; None if its scheme does not say enough for one."""
    how = design.randomisation
    if how is None:
        if design.classes is None or not design.declares("chance"):
            return None
        return CountLaw(design.classes, [partial(design.scheme.chance, design)])
    if how.clusters is None:
        return _of_units(how, design.eligible)
    if how.fixed:
        return _of_fixed_clusters(design, how, how.clusters)
    p, shares = how.unit_p(design.network.n), how.saturations

    def mixture(unit: Ints, size: Ints, count: Ints) -> Floats:
        if shares is None:
            return np.asarray(p[unit] * (count == size) + (1 - p[unit]) * (count == 0))
        return np.asarray(np.mean([binomial(size, count, share) for share in shares], axis=0))

    return CountLaw(how.clusters, [mixture])


def _of_units(how: Randomisation, eligible: Bools) -> CountLaw:
    n = len(eligible)
    if how.fixed:
        strata, (total, expected) = how.unit_strata(n), quotas(how, eligible)
        return CountLaw(strata, [partial(_in_group, strata, total, expected)])
    p = how.unit_p(n)
    classes = np.unique(p, return_inverse=True)[1] if np.ndim(how.p) else np.zeros(n, int)
    return CountLaw(classes, [lambda unit, size, count: binomial(size, count, p[unit])])


def _in_group(
    groups: Ints, total: Floats, expected: Floats, unit: Ints, size: Ints, count: Ints
) -> Floats:
    return hypergeometric(total[groups[unit]], expected[groups[unit]], size, count)


def _of_fixed_clusters(design: Design, how: Randomisation, clusters: Ints) -> CountLaw:
    strata, (total, expected) = how.unit_strata(design.network.n), quotas(how, design.eligible)
    sizes = design.per_group(clusters, design.eligible)

    def of_levels(unit: Ints, counts: Ints) -> Floats:
        if how.saturations is not None:
            return _of_even_levels(total[strata[unit]], counts)
        size = counts.sum(axis=0)
        in_any_order = _in_group(strata, total, expected, unit, size, counts[1])
        return np.asarray(in_any_order * np.exp(-_log_choose(size, counts[1])))

    # A cluster that is assigned whole has a saturation of 0 or 1.
    shares = (0, 1) if how.saturations is None else how.saturations
    given = [partial(_in_group, clusters, sizes, expected_count(x, sizes)) for x in shares]
    return CountLaw(clusters, [*given], strata, of_levels)


def _of_even_levels(total: Floats, counts: Ints) -> Floats:
    """Give `CountLaw.of_levels` where `total` clusters are shared out evenly among the levels.

    Those left over go to different levels, chosen at random. The sum over that choice is a
    coefficient of a polynomial with one factor for each level.
    """

    def ordered(size: Floats, count: Ints) -> Floats:
        # Divided by a power of the total, which cancels, so that nothing overflows.
        log_ways = _log_choose(size, count) + gammaln(count + 1)
        return np.asarray(np.exp(log_ways - count * np.log(total)))

    levels = len(counts)
    each, left = np.divmod(total, levels)
    coefficients = np.zeros((levels + 1, *np.broadcast(total, counts[0]).shape))
    coefficients[0] = 1
    for count in counts:
        with_one_more = coefficients[:-1] * ordered(each + 1, count)
        coefficients *= ordered(each, count)
        coefficients[1:] += with_one_more
    ways = sum(coefficients[k] * (left == k) for k in range(levels))
    return np.asarray(ways / np.exp(_log_choose(levels, left)) / ordered(total, counts.sum(axis=0)))
