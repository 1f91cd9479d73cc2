"""Randomisation p-values, from an observed statistic and its values under redraws."""

import math
from typing import NamedTuple

import numpy as np

from simlate.core.arrays import Bools, Floats, Ints, divide
from simlate.core.errors import InputError

_ROUNDING = 1e-9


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
