"""The exact propensity of an exposure that is a function of the number of assigned neighbours."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from simlate.core.arrays import Bools, Floats, Ints, Sparse, split
from simlate.design.design import Design
from simlate.design.laws import CountLaw
from simlate.exposure import Count
from simlate.networks.kernels.factored import distinct_rows, indicator

_ENTRIES = 2**22
_MOST_STATES = 20_000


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
        exposed = iem.level_given(np.arange(width, dtype=float), sizes[rows, None], own) == t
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
