"""A synthetic stand-in for the paper's school network."""

from typing import Annotated

import numpy as np

from simlate.core.arrays import Ints
from simlate.core.errors import InputError
from simlate.core.keys import Key
from simlate.core.keys.checks import whole
from simlate.networks.graph import Network

Size = Annotated[int, Key(whole(3), "the number of units, where no file gives it")]

_MEAN_SCHOOL, _SMALLEST_SCHOOL = 644, 501
_MAX_NOMINATIONS = 10
# Set so that degree 11 is the most common, with the paper's share of 1,372 in 13,523.
_FULL_LIST_SHARE = 0.33
_POPULARITY_SPREAD = 0.85
_CLIQUE_WIDTH = 4.6
_DISTANCE_DECAY = 2.5


def schools(n: Size, seed: int = 0) -> Network:
    """Make a synthetic stand-in for the paper's school friendship network.

    Schools have over 500 students and no links between them. Students sit on a circle and
    nominate up to ten schoolmates, preferring near and popular ones. Two students are linked
    if either named the other.

    Parameters
    ----------
    n : int
        Students in all; the paper has 13,523, which gives 21 schools.
    seed : int
        Which stand-in to make. Studies use 0 whatever their own seed, as real data is fixed.
    """
    if n < _SMALLEST_SCHOOL:
        raise InputError(f"n={n} is less than one school; use n of {_SMALLEST_SCHOOL} or more")
    rng = np.random.default_rng(seed)
    count = min(round(n / _MEAN_SCHOOL), n // _SMALLEST_SCHOOL)
    shares = rng.dirichlet(np.full(count, 2.0))
    sizes = _SMALLEST_SCHOOL + rng.multinomial(n - count * _SMALLEST_SCHOOL, shares)
    starts = np.cumsum(sizes) - sizes
    ties = np.hstack(
        [start + _nominations(size, rng) for start, size in zip(starts, sizes, strict=True)]
    )
    return Network.from_edges(ties[0], ties[1], n, name="schools", synthetic=True)


def _nominations(size: int, rng: np.random.Generator) -> Ints:
    """Draw one school's nominations, shape (2, ties)."""
    seats = np.arange(size)
    nearness = -_DISTANCE_DECAY * np.log1p(np.minimum(seats, size - seats) / _CLIQUE_WIDTH)
    appeal = nearness[seats[:, None] - seats]
    appeal += rng.normal(0, _POPULARITY_SPREAD, size)
    # The top k after adding Gumbel noise is a weighted sample without replacement.
    appeal += rng.gumbel(size=(size, size))
    np.fill_diagonal(appeal, -np.inf)
    best = np.argpartition(appeal, -_MAX_NOMINATIONS, axis=1)[:, -_MAX_NOMINATIONS:]
    order = np.argsort(-np.take_along_axis(appeal, best, axis=1), axis=1)
    ranked = np.take_along_axis(best, order, axis=1)
    listed = np.where(
        rng.random(size) < _FULL_LIST_SHARE,
        _MAX_NOMINATIONS,
        rng.integers(0, _MAX_NOMINATIONS, size),
    )
    student, rank = np.nonzero(np.arange(_MAX_NOMINATIONS) < listed[:, None])
    return np.stack([student, ranked[student, rank]])
