"""Generated networks. Each is fixed by its parameters, whatever a study's seed."""

import math
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np

from simlate.core.errors import InputError
from simlate.core.keys import Key, declared
from simlate.core.keys.checks import between, choice, whole
from simlate.networks.graph import Network
from simlate.networks.schools import Size, schools

MeanDegree = Annotated[
    float, Key(between(1, 1e4), "the mean number of neighbours in a generated network")
]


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
) -> Network:
    """Link each unit to its nearest on a ring, then move a share `rewire` of links at random.

    This is Watts and Strogatz's model, but a moved link that lands on another is lost.
    """
    if mean_degree % 2:
        raise InputError(f"mean_degree={mean_degree} does not suit small_world; use an even number")
    rng, steps = np.random.default_rng(0), list(range(1, int(mean_degree) // 2 + 1))
    source, target = _circulant(n, steps, "small_world").adjacency.nonzero()
    forward = (target - source) % n <= steps[-1]
    source, target = source[forward], target[forward]
    target = np.where(rng.random(len(target)) < rewire, rng.integers(n, size=len(target)), target)
    return Network.from_edges(source, target, n, name="small_world")


def geometric(n: Size, mean_degree: MeanDegree = 6) -> Network:
    """Make a random geometric graph: scatter units on a torus, and link those that are near."""
    from scipy.spatial import KDTree

    points = np.random.default_rng(0).random((n, 2))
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
) -> Network:
    """Link at random within runs of `community_size` units; a share `mixing` go anywhere.

    Links are drawn with replacement, so the mean degree falls a little short of `mean_degree`.
    """
    rng = np.random.default_rng(0)
    source = rng.integers(n, size=round(n * mean_degree / 2))
    start = source - source % community_size
    inside = rng.integers(start, np.minimum(start + community_size, n))
    target = np.where(rng.random(len(source)) < mixing, rng.integers(n, size=len(source)), inside)
    return Network.from_edges(source, target, n, name="block_model")


GENERATORS: dict[str, Callable[..., Network]] = {
    make.__name__: make for make in (ring, lattice, small_world, geometric, block_model, schools)
}
DISTANCE = "distance"
"""The kind of network that links units by their coordinates."""
NO_NETWORK = "none"
"""The kind that has no links but those within any peer groups. Its older name is ``blocks``."""
_KINDS = (*GENERATORS, DISTANCE, "blocks")


def _check(key: str, value: Any) -> Network | str:
    return value if isinstance(value, Network) else str(choice(_KINDS)(key, value))


KEYS = {
    "network": Key(_check, "short for network.kind or network.path"),
    "network.kind": Key(
        _check, f"a network with no file: {DISTANCE}, {NO_NETWORK}, {', '.join(GENERATORS)}"
    ),
} | declared(*GENERATORS.values())
