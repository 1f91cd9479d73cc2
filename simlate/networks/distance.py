"""A network that links the units whose coordinates lie within a distance of each other."""

import math

import numpy as np

from simlate.core.arrays import Floats
from simlate.core.errors import InputError
from simlate.networks.graph import Network

EARTH_RADIUS = 6371.0088
"""The mean radius of the earth, in km."""

_MOST_LINKS, _LARGE, _MOST_OF_PAIRS = 25_000_000, 2000, 0.5
_SAMPLED_UNITS = 200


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
