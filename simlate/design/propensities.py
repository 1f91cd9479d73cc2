"""Propensities: each unit's probability of a cell, which is a value of its Z and its exposure.

They are exact where the design and the instrumental exposure mapping (IEM) allow, and are otherwise
estimated by redrawing the assignment.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from simlate.core.arrays import Bools, Floats, Ints, Sparse, batch_width, split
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
from simlate.exposure.base import is_level, reads_responses
from simlate.networks.kernels import distinct_rows, indicator

_ENTRIES = 2**22
_MOST_STATES = 20_000

Condition: TypeAlias = tuple[int | None, Level | None]
"""The values of Z and of the exposure in a cell; None where any will do."""


# Redrawing stops when the weights' mean squared relative error is this small.
_ERROR = 1e-3
_STEP, _MOST_DRAWS = 4000, 200_000
_ROUGH_WORK = 10_000_000


def count_propensities(
    design: Design, law: CountLaw, iem: Count, members: Ints, t: float
) -> Floats | None:
    """Give ``P(Z = 0, T = t)`` and ``P(Z = 1, T = t)`` for each member, shape (2, m).

    A member's count is a sum with one term for each class among its neighbours, so its distribution
    is a convolution. The term of its own class is joint with its own assignment. The result is None
    if so many clusters and saturations meet around one unit that redrawing is quicker.
    """
    network = design.network
    member = sparse.diags_array(design.eligible.astype(float)) @ indicator(law.classes)
    # Twice the eligible neighbours in each class, plus one in the member's own.
    terms = sparse.csr_array(
        2 * iem.total(sparse.csr_array(member), network)[members] + member[members]
    )
    terms.sum_duplicates()
    terms.eliminate_zeros()
    sizes = iem.sizes(network)[members, 0]
    first, which = _distinct_members(terms, sizes, network.n)
    terms, sizes = terms[first], sizes[first]
    example = np.zeros(law.classes.max() + 1, int)
    example[law.classes[design.eligible]] = np.flatnonzero(design.eligible)
    states = (np.diff(terms.indptr) + 1.0) ** (len(law.given_level) - 1)
    if states.max() > _MOST_STATES:
        return None
    found = np.empty((2, len(first)))
    for rows, width in _similar_rows(sizes, states):
        joint = _convolve(law, _in_order(law, example, terms[rows]), len(rows), width)
        own = np.arange(2.0)[:, None, None]
        exposed = is_level(
            iem.level_given(np.arange(width, dtype=float), sizes[rows, None], own), t
        )
        found[:, rows] = (joint * exposed).sum(axis=2)
    return found[:, which]


def _distinct_members(terms: Sparse, sizes: Floats, n: int) -> tuple[Ints, Ints]:
    """Group the members with the same terms and number of neighbours, as `distinct_rows` does."""
    codes = terms.indices.astype(np.int64) * (2 * n + 2) + terms.data.astype(np.int64)
    kinds = np.unique(codes, return_inverse=True)[1]
    shape = len(sizes), kinds.max(initial=0) + 1
    coded = sparse.csr_array((np.ones(len(kinds)), kinds, terms.indptr), shape)
    return distinct_rows(sparse.hstack([coded, indicator(sizes.astype(int))], format="csr"))


def _similar_rows(sizes: Floats, states: Floats) -> Iterator[tuple[Ints, int]]:
    """Group rows of about one size, so that a hub does not widen every row."""
    order = np.frexp(sizes)[1] + 64 * np.frexp(states)[1]
    for power in np.unique(order):
        rows = np.flatnonzero(order == power)
        width = int(sizes[rows].max()) + 1
        for span in split(range(len(rows)), max(1, int(_ENTRIES / width / states[rows].max()))):
            yield rows[span.start : span.stop], width


class _Terms(NamedTuple):
    """The terms of some members' counts: each member's own class first, and then by stratum.

    Attributes
    ----------
    row, step : ndarray of int
        The member that a term belongs to, and its position among that member's terms.
    unit, size : ndarray of int
        A unit of its class, and the number of the member's neighbours in that class.
    seen : ndarray of int
        How many of the member's terms so far, this one included, lie in its stratum.
    own, last : ndarray of bool
        Whether it is of an eligible member's own class, and its last term in that stratum.
    """

    row: Ints
    step: Ints
    unit: Ints
    size: Ints
    seen: Ints
    own: Bools
    last: Bools


def _in_order(law: CountLaw, example: Ints, terms: Sparse) -> _Terms:
    row = np.repeat(np.arange(terms.shape[0]), np.diff(terms.indptr))
    size, own = np.divmod(terms.data.astype(int), 2)
    unit = example[terms.indices]
    stratum = terms.indices if law.strata is None else law.strata[unit]
    home = np.full(terms.shape[0], -1)
    home[row[own == 1]] = stratum[own == 1]
    order = np.lexsort((terms.indices, 1 - own, stratum, stratum != home[row], row))
    unit, size, stratum, position = unit[order], size[order], stratum[order], np.arange(len(row))
    starts = (np.diff(row, prepend=-1) != 0) | (np.diff(stratum, prepend=-1) != 0)
    seen = position - np.maximum.accumulate(position * starts) + 1
    step = position - terms.indptr[row]
    return _Terms(row, step, unit, size, seen, own[order] == 1, np.roll(starts, -1))


def _convolve(law: CountLaw, terms: _Terms, members: int, width: int) -> Floats:
    """Give ``P(Z = z, count = k)`` for each member, shape (2, members, width).

    While a stratum's terms are added, a state records how many of them have each level above the
    first, as the digits of one number. The states are weighted and summed at the stratum's end.
    """
    base, levels = int(terms.seen.max(initial=1)) + 1, len(law.given_level)
    shifts, states = [0, *(base**k for k in range(levels - 1))], base ** (levels - 1)
    count, joint = np.arange(width), np.zeros((2, members, states, width))
    # A member who is not eligible has Z = 0, and its count starts from nothing.
    joint[0, np.bincount(terms.row[terms.own], minlength=members) == 0, 0, 0] = 1
    # By exchangeability, any other is one of `among` units of its class.
    unit, among = terms.unit[terms.own, None], terms.size[terms.own, None] + 1
    for shift, probability in zip(shifts, law.given_level, strict=True):
        for z, ways in ((0, among - count), (1, count + 1)):
            joint[z, terms.row[terms.own], shift] = (
                probability(unit, among, count + z) * ways / among
            )
    for step in range(terms.step.max(initial=-1) + 1):
        now = np.flatnonzero(terms.step == step)
        if len(others := now[~terms.own[now]]):
            unit, size, rows = terms.unit[others, None], terms.size[others, None], terms.row[others]
            added = [f(unit, size, count[: size.max() + 1]) for f in law.given_level]
            joint[:, rows] = _add_term(joint[:, rows], added, shifts)
        if law.of_levels and len(ends := now[terms.last[now]]):
            digits = np.array([np.arange(states) // shift % base for shift in shifts[1:]], int)
            digits = digits.reshape(levels - 1, 1, states) + np.zeros((len(ends), 1), int)
            lowest = terms.seen[ends, None] - digits.sum(axis=0)
            counts = np.concatenate([lowest[None], digits]) * (lowest >= 0)
            weights = law.of_levels(terms.unit[ends, None], counts)
            summed = np.einsum("zrsk,rs->zrk", joint[:, terms.row[ends]], weights)
            joint[:, terms.row[ends]] = 0
            joint[:, terms.row[ends], 0] = summed
    return joint[:, :, 0]


def _add_term(before: Floats, by_level: list[Floats], shifts: list[int]) -> Floats:
    """Convolve with one more class, whose count at each level has shape (members, values)."""
    after, (states, width) = np.zeros_like(before), before.shape[2:]
    for shift, term in zip(shifts, by_level, strict=True):
        for k in np.flatnonzero(term.any(axis=0)):
            earlier = before[:, :, : states - shift, : width - k]
            after[:, :, shift:, k:] += term[:, k, None, None] * earlier
    return after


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
            np.mean(equals(np.array([design.saturations], float), t)),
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
