"""Propensities: each unit's probability of a cell, which is a value of its Z and its exposure.

They are exact where the design and the instrumental exposure mapping (IEM) allow, and are otherwise
estimated by redrawing the assignment.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from simlate.core.arrays import Bools, Floats, Ints, batch_width, split
from simlate.design.counts import count_propensities
from simlate.design.design import Design
from simlate.design.laws import CountLaw, count_law
from simlate.exposure import (
    IEM,
    ClusterSaturation,
    Constant,
    Count,
    Joint,
    Level,
    Neighbourhood,
    equals,
)
from simlate.exposure.base import reads_responses

Condition: TypeAlias = tuple[int | None, Level | None]
"""The values of Z and of the exposure in a cell; None where any will do."""

# Redrawing stops when the weights' mean squared relative error is this small.
_ERROR = 1e-3
_STEP, _MOST_DRAWS = 4000, 200_000
_ROUGH_WORK = 10_000_000


class CellPropensities(NamedTuple):
    """The propensities of some cells, shape (cells, m), and the draws behind them; 0 if exact."""

    values: Floats
    draws: int


class PropensityModel:
    """A design and an IEM, with a cache of the propensities that follow from them.

    Attributes
    ----------
    iem : IEM or None
        None if there is no exposure, or if it is a column of the data.
    responsive : bool
        Whether the IEM reads take-up or outcomes, so that the design does not give its propensity.
    """

    def __init__(self, design: Design, iem: IEM | None) -> None:
        self.design, self.iem = design, iem
        self.responsive = iem is not None and reads_responses(iem, design.network)
        self._found: dict[tuple[bytes, tuple[Condition, ...], float | None], CellPropensities] = {}

    def propensities(
        self, members: Ints, cells: Sequence[Condition], least: float | None
    ) -> CellPropensities:
        """Give `cell_propensities`, computing them only once."""
        key = (members.tobytes(), tuple(cells), least)
        if key not in self._found:
            self._found[key] = cell_propensities(self.design, self.iem, members, cells, least)
        return self._found[key]


def cell_propensities(
    design: Design, iem: IEM | None, members: Ints, cells: Sequence[Condition], least: float | None
) -> CellPropensities:
    """Find ``P(Z = z, T = t)`` for each cell and member. An IEM that reads D is given Z for it.

    Redraws use a fixed stream, so that a study and an analysis of its data weight alike. They go on
    until propensities of `least` or more are precise; if it is None, rough ones will do.
    """
    joint = {t: _exact(design, iem, members, t) for t in {t for _, t in cells}}
    if any(found is None for found in joint.values()):
        return _redrawn(design, iem, members, cells, least)
    parts = [(np.asarray(joint[t]), z) for z, t in cells]
    return CellPropensities(np.array([x.sum(axis=0) if z is None else x[z] for x, z in parts]), 0)


def _exact(design: Design, iem: IEM | None, members: Ints, t: Level | None) -> Floats | None:
    """Give ``P(Z = z, T = t)`` for both z, shape (2, m), if there is a formula."""
    if (law := count_law(design)) is None:
        return None
    if t is None or isinstance(iem, Constant):
        return np.asarray(_of_own_z(design, law, members) * (t is None or t == 0))
    if isinstance(iem, ClusterSaturation):
        drawn, share = (
            np.mean(np.equal(design.saturations or (), t)),
            np.multiply(t, design.eligible[members]),
        )
        return np.asarray(drawn * np.array([1 - share, share]))
    return _of_counts(design, law, iem, members, t)


def _of_counts(
    design: Design, law: CountLaw, iem: IEM | None, members: Ints, t: Level
) -> Floats | None:
    """Do the work of `_exact` for an IEM that is made of counts; None for any other."""
    parts = iem.parts if isinstance(iem, Joint) else (iem,)
    counts = [x for x in parts if isinstance(x, Count) and not x.by_weight(design.network)]
    distances = [k for count in counts for k in range(count.inner, count.radius + 1)]
    # Counts of different units are independent only if the units are.
    independent = design.independent_units and len(distances) == len(set(distances))
    independent = independent and not any(isinstance(x, Neighbourhood) for x in parts)
    if len(counts) < len(parts) or (len(parts) > 1 and not independent):
        return None
    levels = zip(counts, np.atleast_1d(t), strict=True)
    first, *others = (count_propensities(design, law, x, members, level) for x, level in levels)
    if first is None:
        return None
    return np.asarray(first * np.prod([np.asarray(other).sum(axis=0) for other in others], axis=0))


def _of_own_z(design: Design, law: CountLaw, members: Ints) -> Floats:
    """Give ``P(Z = z)`` for both z, shape (2, m)."""
    if design.randomisation is not None:
        p = design.randomisation.unit_p(design.network.n)[members] * design.eligible[members]
        return np.array([1 - p, p])
    one = np.ones(len(members), int)
    found = np.array([law.given_level[0](members, one, z * one) for z in (0, 1)])
    return np.where(design.eligible[members], found, [[1], [0]])


def redrawn_cells(
    design: Design, iem: IEM | None, members: Ints, cells: Sequence[Condition], uniforms: Floats
) -> tuple[Floats, list[Bools]]:
    """Draw Z, shape (n, reps), and mark the members that are in each cell, shape (m, reps)."""
    draws, exposure = design.draws(uniforms), None
    z = draws.z
    if iem is not None and any(t is not None for _, t in cells):
        exposure = iem(draws, design.network)[members]
    found = []
    for own, t in cells:
        inside = np.ones((len(members), len(uniforms)), bool) if own is None else z[members] == own
        found.append(inside if t is None or exposure is None else inside & equals(exposure, t))
    return z, found


def _redrawn(
    design: Design, iem: IEM | None, members: Ints, cells: Sequence[Condition], least: float | None
) -> CellPropensities:
    n, rng = design.network.n, np.random.default_rng(0x5A)
    step = int(np.clip(_ROUGH_WORK // n, 100, _STEP)) if least is None else _STEP
    counts, draws = np.zeros((len(cells), len(members))), 0
    while True:
        for span in split(range(step), batch_width(n)):
            uniforms = rng.random((len(span), design.scheme.width(design)))
            counts += np.sum(redrawn_cells(design, iem, members, cells, uniforms)[1], axis=2)
        draws += step
        used = counts[:, (counts >= max(1, (least or 0) * draws)).all(axis=0)]
        if least is None or not used.size or draws >= _MOST_DRAWS:
            return CellPropensities(counts / draws, draws)
        # A rare cell's weight is large when it occurs, so its error counts for more.
        if np.sum(1 / used**2 - 1 / (used * draws)) <= _ERROR * np.sum(1 / used):
            return CellPropensities(counts / draws, draws)
