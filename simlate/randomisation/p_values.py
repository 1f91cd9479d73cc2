"""Randomisation p-values: of any statistic, and of estimates under the null of no effect at all.

For the latter, the assignment is redrawn from the design with take-up and outcomes held, and each
redraw's studentised estimate t* is compared with the observed t::

    p = (1 + #{|t*| >= |t|}) / (1 + redraws)

A ratio is tested by its numerator. A redraw that leaves a cell empty has no estimate and is not
counted, so the test is exact given that there is an estimate.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from simlate.core.arrays import Bools, Floats, Ints, batch_width, divide, split
from simlate.core.errors import InputError
from simlate.core.streams import Origin, Stream
from simlate.design.design import Design
from simlate.design.schemes import take_quotas
from simlate.estimation import Fit, Methods, intervals
from simlate.estimation.robust import RobustVariance
from simlate.exposure import Draws
from simlate.networks.kernels import Kernel
from simlate.randomisation.focal import randomisation_units

_ROUNDING = 1e-9

_TIE = 1e-9
Label = TypeVar("Label")


class RandomisationResult(NamedTuple):
    """The result of a randomisation test; the leading axes are those of its statistics.

    Attributes
    ----------
    scores : ndarray, shape (..., 1 + draws)
        The most extreme part of the observed statistic and of each redraw, in standard deviations.
    part : ndarray of int, shape (...)
        Which part is the observed one's most extreme.
    p_value : ndarray, shape (...)
    varies : ndarray of bool, shape (...)
        False where no redraw changes the statistic, and so the p-value is 1.
    """

    scores: Floats
    part: Ints
    p_value: Floats
    varies: Bools


def randomisation_test(statistics: Floats) -> RandomisationResult:
    """Test on both sides, by ``p = (1 + #{redraws at least as extreme}) / (1 + draws)``.

    Parameters
    ----------
    statistics : ndarray, shape (..., parts, 1 + draws)
        The observed values, then the redraws'. Each part is standardised over all of them alike,
        which keeps the test exact.
    """
    statistics = np.ascontiguousarray(statistics)
    spread = statistics.std(axis=-1, keepdims=True)
    spread *= spread > _ROUNDING * np.abs(statistics).max(axis=-1, keepdims=True)
    scores = np.nan_to_num(divide(statistics - statistics.mean(axis=-1, keepdims=True), spread))
    part = np.abs(scores).argmax(axis=-2, keepdims=True)
    scores = np.take_along_axis(scores, part, axis=-2)[..., 0, :]
    p_value = (np.abs(scores) >= np.abs(scores[..., :1]) - _ROUNDING).mean(axis=-1)
    return RandomisationResult(
        scores, part[..., 0, 0], p_value, np.asarray(spread.any(axis=(-2, -1)))
    )


def alpha_of(level: float) -> float:
    """Give ``1 - level`` without the rounding error that would spare a p-value equal to it."""
    return round(1 - level, 12)


def refuse_few_draws(draws: int, level: float, tests: int = 1) -> None:
    """Refuse so few redraws that no p-value could reject, when `tests` share the level."""
    if draws < (least := math.ceil(round(tests / alpha_of(level), 6)) - 1):
        raise InputError(
            f"test_draws={draws} can never reject at level={level:g}; give {least:,} or more"
        )


@dataclass(frozen=True)
class Redrawing:
    """How an observed assignment is redrawn.

    Attributes
    ----------
    known : ndarray of bool, shape (n,)
        The units whose assignment was observed.
    known_p : bool
        False if the design's p is only the observed share. Redraws then keep the observed totals.
    """

    design: Design
    known: Bools
    known_p: bool
    seed: int
    count: int

    def uniforms(self, span: range, width: int) -> Floats:
        """Give the random numbers of some redraws, shape (redraws, width)."""
        return Stream(self.seed, "randomisation").uniforms(np.asarray(span), width)

    def source(
        self, z: Floats, shared: Callable[[range, int], Floats] | None = None
    ) -> Callable[[range], Draws]:
        """Give a function from the numbers of some redraws to their assignments.

        `shared` stands in for `uniforms`, where several designs are to draw those only once.
        """
        design, how, uniforms = self.design, self.design.randomisation, shared or self.uniforms
        if self.known_p or how is None or how.saturations is not None:
            width = design.scheme.width(design)
            return lambda span: design.draws(uniforms(span, width))
        units = randomisation_units(replace(design, eligible=design.eligible & self.known), False)
        assert units is not None
        totals, everyone = (
            np.bincount(units.block, z[units.unit]).astype(float),
            np.ones(len(units.unit), bool),
        )

        def permuted(span: range) -> Draws:
            order = uniforms(span, len(everyone))
            chosen = take_quotas(units.block, everyone, totals, order, np.zeros((len(span), 1)))
            redrawn = np.asarray(units.member @ chosen.T.astype(float))
            return Draws(redrawn, redrawn, redrawn)

        return permuted


def randomisation_p_values(
    observed: Draws,
    estimate: Callable[[Draws], Mapping[Label, Fit]],
    kernels: Mapping[int, Kernel],
    redrawing: Redrawing,
) -> dict[tuple[Label, int], float]:
    """Give the p-value of each estimate at each bandwidth.

    `observed` is a batch of one, and `estimate` makes the same estimates from any batch.
    """

    def statistics(fits: Mapping[Label, Fit]) -> Floats:
        tested, robust = dict(enumerate(map(_tested, fits.values()))), RobustVariance()
        return np.array([_studentised(tested, kernel, robust) for kernel in kernels.values()])

    found, draw = estimate(observed), redrawing.source(observed.z[:, 0])
    threshold = statistics(found) * (1 - _TIE)
    extreme, defined = np.ones((2, len(kernels), len(found)))
    for span in split(range(redrawing.count), batch_width(len(observed.z))):
        d, y = (np.repeat(x, len(span), axis=1) for x in (observed.d, observed.y))
        origin = Origin(Stream(redrawing.seed, "redraws"), np.asarray(span))
        redrawn = statistics(estimate(replace(draw(span), d=d, y=y, origin=origin)))
        extreme += (redrawn >= threshold).sum(axis=2)
        defined += (~np.isnan(redrawn)).sum(axis=2)
    p = np.where(np.isnan(threshold[..., 0]), np.nan, extreme / defined)
    return {
        (label, bandwidth): float(p[k, j])
        for j, label in enumerate(found)
        for k, bandwidth in enumerate(kernels)
    }


def _tested(one: Fit) -> Fit:
    """Give the numerator of a ratio. No contrast is zero where two ratios are equal."""
    if one.subtracted and one.subtracted[0].numerator:
        return replace(one, estimate=one.estimate * np.nan)
    return one.numerator or one


def _studentised(fits: Mapping[int, Fit], kernel: Kernel, robust: RobustVariance) -> list[Floats]:
    """Give each ``|estimate| / se``, shape (reps,), with the robust error where there is one."""
    found, statistics = intervals(fits, kernel, Methods(("robust",), 0.95), robust), []
    for label, one in fits.items():
        # Any rule keeps the test exact, as long as every draw follows it.
        se = found[label]["robust"].se
        se = np.where(np.isnan(se), np.sqrt(one.sum_of_squares), se)
        if one.se is not None:
            se = np.where(np.isnan(one.se), 1, se)
        with np.errstate(divide="ignore", invalid="ignore"):
            statistics.append(np.where(one.estimate == 0, 0, np.abs(one.estimate) / se))
    return statistics
