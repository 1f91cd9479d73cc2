"""Diagnostics that depend only on the network and on the subpopulation's members."""

from collections.abc import Sequence

import numpy as np

from simlate.core.arrays import Floats, Ints, Sparse
from simlate.networks import Network

DISTANCES = range(1, 7)
STRUCTURE: dict[str, tuple[str, ...]] = {
    "degree_min": (),
    "degree_mean": (),
    "degree_max": (),
    "components": (),
    "largest_component_share": (),
    "neighbourhood_size": ("distance",),
    "bandwidth_reach": ("bandwidth",),
}
"""Each diagnostic's dimensions within a scenario."""

_SAMPLED_MEMBERS = 256


def describe_network(
    network: Network, members: Ints, kernels: Sequence[Sparse]
) -> dict[str, Floats]:
    """Compute `STRUCTURE`, each of shape (2, ...): the values, then their sampling errors.

    ``neighbourhood_size`` is the mean number of other units within each distance of a member, over
    at most 256 members. ``bandwidth_reach`` is the mean share of the members in its own component
    that lie within the bandwidth of a member.
    """
    component = network.components()
    peers = np.bincount(component[members])[component[members], None]
    degrees = network.degrees
    exact = {
        "degree_min": degrees.min(),
        "degree_mean": degrees.mean(),
        "degree_max": degrees.max(),
        "components": component.max() + 1,
        "largest_component_share": np.bincount(component).max() / network.n,
        "bandwidth_reach": [np.mean(kernel @ np.ones(peers.shape) / peers) for kernel in kernels],
    }
    sizes = network.ball_sizes(members, DISTANCES, np.arange(network.n), _SAMPLED_MEMBERS) - 1
    error = sizes.std(axis=1, ddof=1) * np.sqrt(1 / sizes.shape[1] - 1 / len(members))
    found = {name: np.array([value, np.zeros_like(value)], float) for name, value in exact.items()}
    return found | {"neighbourhood_size": np.array([sizes.mean(axis=1), error])}
