"""Each member's chance of a cell under a design: exact where possible, else by redrawing."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from simlate.core.arrays import Floats, Ints, batch_width, split
from simlate.design.assignment import Bernoulli
from simlate.design.counts import count_propensities
from simlate.design.design import Design
from simlate.exposure import IEM, Constant, Count, Draws, Joint, Level, equals

Condition: TypeAlias = tuple[int | None, Level | None]
"""The values of Z and of the exposure in a cell; None where any will do."""

# Redrawing stops when the weights' mean squared relative error is this small.
_ERROR = 1e-3
_STEP, _MOST_DRAWS = 4000, 200_000
_ROUGH_WORK = 10_000_000


class CellPropensities(NamedTuple):
    """The chances of some cells, shape (cells, m), and the draws behind them; 0 if exact."""

    values: Floats
    draws: int


def cell_propensities(
    design: Design, iem: IEM | None, members: Ints, cells: Sequence[Condition], least: float | None
) -> CellPropensities:
    """Find the chances of cells for eligible members. An IEM that reads D is given Z for it.

    Redraws use a fixed stream, so that a study and an analysis of its data weight alike. They go
    on until chances of `least` or more are precise; if it is None, rough ones will do.
    """
    joint = {t: _exact(design, iem, members, t) for t in {t for _, t in cells}}
    if any(found is None for found in joint.values()):
        return _redrawn(design, iem, members, cells, least)
    parts = [(np.asarray(joint[t]), z) for z, t in cells]
    return CellPropensities(np.array([x.sum(axis=0) if z is None else x[z] for x, z in parts]), 0)


def _exact(design: Design, iem: IEM | None, members: Ints, t: Level | None) -> Floats | None:
    """Give ``P(Z = z, T = t)`` for both z, shape (2, m), if there is a formula."""
    classes = design.scheme.classes(design)
    if classes is None:
        return None
    one = np.ones(len(members), int)
    own = np.array([design.scheme.chance(design, members, one, z * one) for z in (0, 1)])
    if t is None or isinstance(iem, Constant):
        return np.asarray(own * (t is None or t == 0))
    parts = iem.parts if isinstance(iem, Joint) else (iem,)
    counts = [x for x in parts if isinstance(x, Count) and not x.by_weight(design.network)]
    distances = [k for count in counts for k in range(count.inner, count.radius + 1)]
    # Counts of different units are independent only if the units are.
    apart = type(design.scheme) is Bernoulli and len(distances) == len(set(distances))
    if len(counts) < len(parts) or (len(parts) > 1 and not apart):
        return None
    levels = zip(counts, np.atleast_1d(t), strict=True)
    first, *others = (count_propensities(design, classes, x, members, level) for x, level in levels)
    return np.asarray(first * np.prod([other.sum(axis=0) for other in others], axis=0))


def _redrawn(
    design: Design, iem: IEM | None, members: Ints, cells: Sequence[Condition], least: float | None
) -> CellPropensities:
    network, rng = design.network, np.random.default_rng(0x5A)
    step = int(np.clip(_ROUGH_WORK // network.n, 100, _STEP)) if least is None else _STEP
    counts, draws = np.zeros((len(cells), len(members))), 0
    while True:
        for span in split(range(step), batch_width(network.n)):
            z = design.draw(rng.random((len(span), design.scheme.width(design))))
            wanted = iem is not None and any(t is not None for _, t in cells)
            exposure = iem(Draws(z, z, z), network)[members] if iem and wanted else z
            for k, (own, t) in enumerate(cells):
                inside = True if own is None else z[members] == own
                counts[k] += (inside if t is None else inside & equals(exposure, t)).sum(axis=1)  # type: ignore[union-attr]
        draws += step
        used = counts[:, (counts >= max(1, (least or 0) * draws)).all(axis=0)]
        if least is None or not used.size or draws >= _MOST_DRAWS:
            return CellPropensities(counts / draws, draws)
        # A rare cell's weight is large when it occurs, so it has the more to say.
        if np.sum(1 / used**2 - 1 / (used * draws)) <= _ERROR * np.sum(1 / used):
            return CellPropensities(counts / draws, draws)
