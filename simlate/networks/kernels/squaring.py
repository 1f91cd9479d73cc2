"""Kernels of a large network, each built as the product of two kernels of half the radius."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from scipy import sparse

from simlate.core.arrays import Ints, Sparse, split
from simlate.core.threads import on_threads
from simlate.networks.kernels.renumbered import Renumbered, RowBlocks
from simlate.networks.search import as_booleans

# A sparse product beats a search if it needs at most this many multiplications for each pair.
_STEPS_PER_PAIR = 32
_PAIRS_PER_BLOCK = 2**21


def balls_by_squaring(
    links: Sparse, places: Ints, sizes: Mapping[int, float]
) -> dict[int, Renumbered]:
    """Do the work of `Network.balls`, for those radii at which a product is faster than a search.

    Two units are within distance ``a + b`` if some unit is within ``a`` of one and ``b`` of the
    other. Around a hub very many units are, which makes the product slow, so such radii are left
    out of the result.

    Parameters
    ----------
    links : sparse matrix, shape (n, n)
        The adjacency matrix, numbered so that neighbours lie close in memory.
    places : ndarray of int, shape (m,)
        Each member's row of `links`.
    sizes : mapping of int to float
        For each radius from 2, about how many members lie within it of a member.
    """
    n, order = links.shape[0], np.argsort(places)
    rows, found = places[order], {}
    balls = {1: as_booleans(links) + sparse.eye_array(n, dtype=bool, format="csr")}
    for radius, size in sizes.items():
        if factors := _ball_factors(balls, radius, _STEPS_PER_PAIR * size * n):
            left, right = factors[0], factors[1] if len(rows) == n else factors[1][:, rows]
            spans = split(range(len(rows)), max(1, int(_PAIRS_PER_BLOCK / size)))
            parts = [rows[span.start : span.stop] for span in spans]
            blocks = on_threads(partial(_product, left, right), parts)
            found[radius] = Renumbered(order, RowBlocks(blocks))
    return found


def _product(left: Sparse, right: Sparse, rows: Ints) -> Sparse:
    return left[rows] @ right


def _ball_factors(
    balls: dict[int, Sparse], radius: int, most: float
) -> tuple[Sparse, Sparse] | None:
    """Return two matrices whose product marks the pairs within `radius`.

    `balls` caches such matrices by radius, and gains those that are computed. The result is None if
    a product would take more than `most` multiplications.
    """
    parts = radius // 2, radius - radius // 2
    for part in parts:
        if part not in balls:
            if not (factors := _ball_factors(balls, part, most)):
                return None
            balls[part] = factors[0] @ factors[1]
    left, right = (balls[part] for part in parts)
    steps = np.sum(np.diff(left.indptr) * np.diff(right.indptr).astype(float))
    return (left, right) if steps <= most else None
