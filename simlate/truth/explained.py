"""How much of each unit's variation its own assignment and exposure leave unexplained."""

import numpy as np
from numpy.typing import NDArray

from simlate.core.arrays import Floats, Ints, divide
from simlate.estimation import Sample
from simlate.exposure import Level
from simlate.exposure.base import tidied
from simlate.exposure.builtin import codes

_ROUNDING = 1e-10
# Otherwise pandas makes a table as large as the batch. It still grows if it must.
_FEW_LEVELS = 16


class CellMoments:
    """Sums each unit's Y and D in every cell (z, t) of own assignment and exposure.

    The units are the m members of the subpopulation. `levels` numbers the exposures in the order in
    which they are first seen.
    """

    def __init__(self) -> None:
        self.levels: dict[tuple[float, ...], int] = {}
        self._origin: Floats | None = None
        self._of_key = np.full(2**16, -1, np.intp)

    def tally(self, sample: Sample) -> Floats:
        """Give the count and the sums of Y, Y^2 and D, shape (levels so far, 2, 4, m)."""
        restrict, exposure = sample.spec.restrict, np.atleast_3d(np.asarray(sample.exposure))
        d, y = restrict(sample.draws.d), restrict(sample.draws.y)
        if self._origin is None:
            self._origin = y[:, :1].copy()
        # Measured from each member's first value, so that squares lose no digits.
        y, m = y - self._origin, len(y)
        cell = self._positions(exposure)
        cell <<= 1
        cell += sample.arms.assigned
        cell *= m
        cell += np.c_[:m]
        size = 2 * len(self.levels) * m
        sums = [np.bincount(cell.ravel(), w, size) for w in (None, *map(np.ravel, (y, y * y, d)))]
        return np.array(sums, float).reshape(4, -1, 2, m).transpose(1, 2, 0, 3)

    def _positions(self, exposure: Floats) -> NDArray[np.intp]:
        """Give the position in `levels` of each exposure, shape (m, reps), adding any new ones."""
        import pandas as pd

        keys = _byte_keys(exposure)
        if keys is not None and (positions := self._of_key.take(keys)).min() >= 0:
            return positions
        seen, distinct = pd.factorize(codes(exposure).ravel(), size_hint=_FEW_LEVELS)
        example = np.empty(len(distinct), np.intp)
        example[seen] = np.arange(len(seen))
        found = tidied(exposure[np.unravel_index(example, exposure.shape[:2])]).tolist()
        known = [self.levels.setdefault(tuple(x), len(self.levels)) for x in found]
        if keys is not None:
            self._of_key[keys.take(example)] = known
        return np.asarray(np.take(known, seen), np.intp).reshape(exposure.shape[:2])

    def pad(self, moments: Floats) -> Floats:
        """Add empty cells for the exposures found since `moments` was tallied."""
        return np.pad(moments, [(0, len(self.levels) - len(moments)), (0, 0), (0, 0), (0, 0)])

    def frequency(self, moments: Floats, level: Level) -> Floats:
        """Count the draws in which each member had an exposure, shape (m,)."""
        position = self.levels.get(tuple(tidied(np.atleast_1d(level)).tolist()))
        if position is None:
            return np.zeros(moments.shape[-1])
        counts: Floats = moments[position, :, 0].sum(axis=0)
        return counts


def _byte_keys(exposure: Floats) -> Ints | None:
    """Pack exposures of one or two counts below 256 into keys; None for any other exposures."""
    if exposure.shape[2] > 2:
        return None
    with np.errstate(invalid="ignore"):
        small = exposure.astype(np.uint8)
    if not np.array_equal(small, exposure):
        return None
    first = small[..., 0]
    return first if exposure.shape[2] == 1 else first * np.uint16(256) + small[..., 1]


def unexplained(moments: Floats) -> tuple[float, float]:
    """Return ``sum_i E Var[X_i | Z_i, T_i] / sum_i Var[X_i]`` for X = Y and for X = D.

    The variances are unbiased estimates from the sums of `CellMoments.tally`. Both shares are zero
    exactly when the exposure mapping is correctly specified on the subpopulation.
    """
    count, y, squares, d = moments.reshape(-1, 4, moments.shape[-1]).transpose(1, 0, 2)
    draws = count.sum(axis=0)

    def share(total: Floats, square: Floats) -> float:
        within = (square - total**2 / np.maximum(count, 1)).sum(axis=0)
        overall = square.sum(axis=0) - total.sum(axis=0) ** 2 / draws
        freedom = np.maximum(draws - (count > 0).sum(axis=0), 1)
        # What never varies has nothing to explain.
        value = float(
            np.nan_to_num(divide((within / freedom).sum(), (overall / (draws - 1)).sum()))
        )
        return value if value > _ROUNDING else 0.0

    return share(y, squares), share(d, d)
