"""The exact chance of each count of assigned neighbours, where classes are independent."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from simlate.core.arrays import Floats, Ints, Sparse, split
from simlate.design.design import Design
from simlate.exposure import Count
from simlate.networks.kernels.factored import distinct_rows, indicator

_ENTRIES = 2**22


def count_propensities(
    design: Design, classes: Ints, iem: Count, members: Ints, t: float
) -> Floats:
    """Give ``P(Z = 0, T = t)`` and ``P(Z = 1, T = t)`` for eligible members, shape (2, m).

    A member's count adds one independent term for each class among its neighbours, and the term
    of its own class is joint with its own assignment.
    """
    network = design.network
    member = sparse.diags_array(design.eligible.astype(float)) @ indicator(classes)
    # Twice the eligible neighbours in each class, plus one in the member's own.
    terms = sparse.csr_array(
        2 * iem.total(sparse.csr_array(member), network)[members] + member[members]
    )
    terms.sum_duplicates()
    terms.eliminate_zeros()
    sizes = iem.total(np.ones(network.n), network)[members]

    # Members with the same terms and the same number of neighbours are done once.
    codes = terms.indices.astype(np.int64) * (2 * network.n + 2) + terms.data.astype(np.int64)
    kinds = np.unique(codes, return_inverse=True)[1]
    coded = sparse.csr_array((np.ones(len(kinds)), kinds, terms.indptr))
    first, which = distinct_rows(sparse.hstack([coded, indicator(sizes.astype(int))], format="csr"))

    example = np.zeros(classes.max() + 1, int)
    example[classes[design.eligible]] = np.flatnonzero(design.eligible)
    chances = np.empty((2, len(first)))
    for rows, width in _alike(sizes[first]):
        law = _law(design, example, terms[first[rows]], width)
        size = sizes[first[rows], None]
        exposed = iem.level(np.arange(width, dtype=float), lambda size=size: size) == t  # type: ignore[misc]
        chances[:, rows] = (law * exposed).sum(axis=2)
    return chances[:, which]


def _alike(sizes: Floats) -> Iterator[tuple[Ints, int]]:
    """Group rows of about one size, so that a hub does not widen every row."""
    order = np.frexp(sizes)[1]
    for power in np.unique(order):
        rows = np.flatnonzero(order == power)
        width = int(sizes[rows].max()) + 1
        for span in split(range(len(rows)), max(1, _ENTRIES // width)):
            yield rows[span.start : span.stop], width


def _law(design: Design, example: Ints, terms: Sparse, width: int) -> Floats:
    """Convolve each row's terms into ``P(Z = z, count = k)``, shape (2, rows, width)."""
    row = np.repeat(np.arange(terms.shape[0]), np.diff(terms.indptr))
    size, own = np.divmod(terms.data.astype(int), 2)
    unit, count = example[terms.indices, None], np.arange(width)

    # By exchangeability, the member is any one of its class's `size` + 1 units.
    among = size[own == 1, None] + 1
    law = np.array(
        [
            design.scheme.chance(design, unit[own == 1], among, count + z) * ways / among
            for z, ways in ((0, among - count), (1, count + 1))
        ]
    )
    others = np.flatnonzero(own == 0)
    place = np.arange(len(others)) - np.searchsorted(row[others], row[others])
    for step in range(place.max(initial=-1) + 1):
        now = others[place == step]
        term = design.scheme.chance(
            design, unit[now], size[now, None], count[: size[now].max() + 1]
        )
        before = law[:, row[now]]
        after = np.zeros_like(before)
        for k in range(term.shape[1]):
            after[..., k:] += term[:, k, None] * before[..., : width - k]
        law[:, row[now]] = after
    return law
