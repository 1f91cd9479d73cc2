"""Generated networks, which are functions of `n` and, if they are random, of `rng`.

Without `rng`, as in any study that does not resample them, each is fixed by its parameters.
"""

import math
from collections.abc import Callable, Iterable
from typing import Annotated, Any

import numpy as np
from numpy.random import Generator

from simlate.config.keys import Key, between, choice, declared, whole
from simlate.config.parts import Function
from simlate.core.arrays import Floats, Ints
from simlate.core.errors import InputError
from simlate.core.usercode import is_reference
from simlate.networks.graph import Network

Size = Annotated[int, Key(whole(3), "the number of units, where no file gives it")]

_MEAN_SCHOOL, _SMALLEST_SCHOOL = 644, 501
_MAX_NOMINATIONS = 10
# Set so that degree 11 is the most common, with the paper's share of 1,372 in 13,523.
_FULL_LIST_SHARE = 0.33
_POPULARITY_SPREAD = 0.85
_CLIQUE_WIDTH = 4.6
_DISTANCE_DECAY = 2.5

EARTH_RADIUS = 6371.0088
"""The mean radius of the earth, in km."""


_MOST_LINKS, _LARGE, _MOST_OF_PAIRS = 25_000_000, 2000, 0.5
_SAMPLED_UNITS = 200

MeanDegree = Annotated[
    float, Key(between(1, 1e4), "the mean number of neighbours in a generated network")
]
DISTANCE = "distance"
"""The kind of network that links units by their coordinates."""

NO_NETWORK = "none"
"""The kind that has no links but those within any peer groups. Its older name is ``blocks``."""


def schools(n: Size, seed: int = 0, *, rng: Generator | None = None) -> Network:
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
    rng : numpy.random.Generator, optional
        Used in place of `seed`.
    """
    if n < _SMALLEST_SCHOOL:
        raise InputError(f"n={n} is less than one school; use n of {_SMALLEST_SCHOOL} or more")
    rng = rng or np.random.default_rng(seed)
    count = min(round(n / _MEAN_SCHOOL), n // _SMALLEST_SCHOOL)
    shares = rng.dirichlet(np.full(count, 2.0))
    sizes = _SMALLEST_SCHOOL + rng.multinomial(n - count * _SMALLEST_SCHOOL, shares)
    starts = np.cumsum(sizes) - sizes
    ties = np.hstack(
        [start + _nominations(size, rng) for start, size in zip(starts, sizes, strict=True)]
    )
    return Network.from_edges(ties[0], ties[1], n, name="schools", synthetic=True)


def _nominations(size: int, rng: Generator) -> Ints:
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


def on_globe(latitude: Floats, longitude: Floats, within: float) -> tuple[Floats, float]:
    """Place units in space, and give the straight distance of points `within` km on the surface."""
    north, east = np.radians(latitude), np.radians(longitude)
    points = np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    return points, 2 * math.sin(min(within / EARTH_RADIUS, math.pi) / 2)


def within_distance(points: Floats, reach: float) -> Network:
    """Link the `points`, of shape (n, dimensions), that are at most `reach` apart."""
    from scipy.spatial import KDTree

    # A pair at exactly that distance must not be lost to rounding.
    n, tree, reach = len(points), KDTree(points), reach * (1 + 1e-9)
    sample = np.random.default_rng(0).choice(n, min(n, _SAMPLED_UNITS), replace=False)
    degree = np.mean(tree.query_ball_point(points[sample], reach, return_length=True)) - 1
    if n * degree / 2 > _MOST_LINKS or degree >= (n - 1) * (_MOST_OF_PAIRS if n > _LARGE else 1):
        raise InputError(
            f"network.within would link each of {n:,} units to about {degree:,.0f} others; lower "
            "it, and check that it is in the unit of the coordinates"
        )
    pairs = tree.query_pairs(reach, output_type="ndarray")
    if not len(pairs):
        raise InputError(
            "network.within links no two units; raise it, and check that it is in the unit of the "
            "coordinates"
        )
    return Network.from_edges(pairs[:, 0], pairs[:, 1], n, name="distance")


def _or_fixed(rng: Generator | None) -> Generator:
    return rng or np.random.default_rng(0)


def _circulant(n: int, steps: list[int], name: str) -> Network:
    """Link each unit i to ``(i + step) % n``, for each of `steps`."""
    if n <= 2 * max(steps):
        raise InputError(f"n={n} is too small for a {name}; use n above {2 * max(steps)}")
    source = np.tile(np.arange(n), len(steps))
    return Network.from_edges(source, (source + np.repeat(steps, n)) % n, n, name=name)


def ring(n: Size) -> Network:
    """Make the cycle on `n` units, each linked to the one before and the one after."""
    return _circulant(n, [1], "ring")


def lattice(n: Size) -> Network:
    """Make a square grid on a torus. Each row runs on into the next, so any `n` fits."""
    return _circulant(n, [1, max(2, math.isqrt(n))], "lattice")


def small_world(
    n: Size,
    mean_degree: MeanDegree = 4,
    rewire: Annotated[
        float, Key(between(0, 1), "the share of links that network=small_world moves at random")
    ] = 0.1,
    *,
    rng: Generator | None = None,
) -> Network:
    """Link each unit to its nearest on a ring, then move a share `rewire` of links at random.

    This is Watts and Strogatz's model, but a moved link that lands on another is lost.
    """
    if mean_degree % 2:
        raise InputError(f"mean_degree={mean_degree} does not suit small_world; use an even number")
    rng, steps = _or_fixed(rng), list(range(1, int(mean_degree) // 2 + 1))
    source, target = _circulant(n, steps, "small_world").adjacency.nonzero()
    forward = (target - source) % n <= steps[-1]
    source, target = source[forward], target[forward]
    target = np.where(rng.random(len(target)) < rewire, rng.integers(n, size=len(target)), target)
    return Network.from_edges(source, target, n, name="small_world")


def geometric(n: Size, mean_degree: MeanDegree = 6, *, rng: Generator | None = None) -> Network:
    """Make a random geometric graph: scatter units on a torus, and link those that are near."""
    from scipy.spatial import KDTree

    points = _or_fixed(rng).random((n, 2))
    reach = math.sqrt(mean_degree / (math.pi * (n - 1)))
    pairs = KDTree(points, boxsize=1).query_pairs(reach, output_type="ndarray")
    return Network.from_edges(pairs[:, 0], pairs[:, 1], n, name="geometric")


def block_model(
    n: Size,
    mean_degree: MeanDegree = 6,
    community_size: Annotated[
        int, Key(whole(2), "the number of units in a community of network=block_model")
    ] = 50,
    mixing: Annotated[
        float,
        Key(between(0, 1), "the share of the links of network=block_model that ignore communities"),
    ] = 0.02,
    *,
    rng: Generator | None = None,
) -> Network:
    """Link at random within runs of `community_size` units; a share `mixing` go anywhere.

    Links are drawn with replacement, so the mean degree falls a little short of `mean_degree`.
    """
    rng = _or_fixed(rng)
    source = rng.integers(n, size=round(n * mean_degree / 2))
    start = source - source % community_size
    inside = rng.integers(start, np.minimum(start + community_size, n))
    target = np.where(rng.random(len(source)) < mixing, rng.integers(n, size=len(source)), inside)
    return Network.from_edges(source, target, n, name="block_model")


def erdos_renyi(n: Size, mean_degree: MeanDegree = 6, *, rng: Generator | None = None) -> Network:
    """Link each pair independently, with probability ``mean_degree / (n - 1)``."""
    if mean_degree > n - 1:
        raise InputError(f"mean_degree={mean_degree} is too large for n={n}; lower it")
    rng, pairs = _or_fixed(rng), n * (n - 1) // 2
    chosen = rng.choice(pairs, rng.binomial(pairs, mean_degree / (n - 1)), replace=False)
    # Pair k joins a unit to the one that lies 1 + k // n further round a circle.
    steps, source = np.divmod(chosen, n)
    return Network.from_edges(source, (source + steps + 1) % n, n, name="erdos_renyi")


def preferential_attachment(
    n: Size, mean_degree: MeanDegree = 6, *, rng: Generator | None = None
) -> Network:
    """Add units one by one, each linking to earlier ones in proportion to their degrees.

    This is Barabási and Albert's model. Each unit makes ``mean_degree / 2`` links, starting from a
    star. They are drawn with replacement, so the mean degree falls a little short.
    """
    each = int(mean_degree) // 2
    if mean_degree % 2 or each >= n:
        raise InputError(
            f"mean_degree={mean_degree} does not suit preferential_attachment; use an even number "
            "below 2n"
        )
    source = np.repeat(np.arange(each, n), each)
    # Choosing an end of an earlier link chooses a unit in proportion to its degree.
    earlier, is_target = np.divmod(
        (_or_fixed(rng).random(len(source)) * 2 * each * (source - each)).astype(int), 2
    )
    target = np.where(is_target, -1, source[earlier])
    target[:each] = np.arange(each)
    while len(unknown := np.flatnonzero(target < 0)):
        target[unknown] = target[earlier[unknown]]
    return Network.from_edges(source, target, n, name="preferential_attachment")


GENERATORS: dict[str, Callable[..., Network]] = {
    make.__name__: make
    for make in (
        *(ring, lattice, small_world, geometric, block_model),
        *(erdos_renyi, preferential_attachment, schools),
    )
}
_KINDS = (*GENERATORS, DISTANCE, "blocks")


def is_function(value: Any) -> bool:
    """Tell whether a network is given as a user's function. A view of a graph is callable too."""
    return is_reference(value) or (callable(value) and not isinstance(value, Iterable))


def is_random(kind: Any) -> bool:
    """Tell whether a value of the key ``network`` can be drawn anew."""
    if isinstance(kind, str) and kind in GENERATORS:
        return "rng" in (GENERATORS[kind].__kwdefaults__ or ())
    return isinstance(kind, Function)


def _check(key: str, value: Any) -> Network | Function | str:
    if is_function(value):
        return Function.of("network", value, "n", "rng")
    return value if isinstance(value, Network) else str(choice(_KINDS)(key, value))


KEYS = {
    "network": Key(_check, "short for network.kind or network.path; in a study, also FILE.py:NAME"),
    "network.kind": Key(
        _check, f"a network with no file: {DISTANCE}, {NO_NETWORK}, {', '.join(GENERATORS)}"
    ),
} | declared(*GENERATORS.values())
