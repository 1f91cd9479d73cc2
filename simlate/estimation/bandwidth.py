"""Bandwidth rules, and the automatic choice of Leung (2022)."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from simlate.config.keys import whole
from simlate.core.arrays import Ints
from simlate.core.errors import InputError
from simlate.networks import Network
from simlate.networks.distances import Distances
from simlate.networks.kernels import Kernel
from simlate.networks.peers import PeerNetwork

_RULE = re.compile(r"(?:(?P<times>\d+)\*?)?(?P<symbol>[LK])(?P<plus>[+-]\d+)?")

# Below this many link visits, every source is searched.
_EXACT_WORK = 100_000_000
_FIRST_SOURCES = 16
_SETTLED_AT_SES = 6


def check_rule(key: str, value: Any) -> int | str:
    """Accept a bandwidth: a whole number, ``auto``, or a rule such as ``L+1`` or ``2K``."""
    if not isinstance(value, str) or value.isdecimal():
        return int(whole(0)(key, int(value) if isinstance(value, str) else value))
    if value.lower() != "auto" and not _RULE.fullmatch(value.replace(" ", "").upper()):
        raise InputError(
            f"{key} '{value}' is not understood; use a whole number from 0, L+1, 2K or auto"
        )
    return "auto" if value.lower() == "auto" else str(value)


def symbol_of(rule: int | str) -> str | None:
    """Give ``L`` for a rule that needs the simulated model's range of interaction."""
    return "L" if "L" in str(rule).upper() else None


def resolve_step(step: int | str, L: int | None = None) -> int:
    """Give the links in one step of a bandwidth: a whole number, or the DGP's range ``L``."""
    if step == "L" and L is None:
        raise InputError("bandwidth_step=L needs a DGP that has L, and there is none; use a number")
    return int(whole(1)("bandwidth_step", L if step == "L" else step))


def refuse_complete(kernels: Mapping[int, Kernel], clustered: bool) -> None:
    """Refuse a bandwidth that joins all pairs: scores sum to zero, and so would the variance."""
    for bandwidth, kernel in kernels.items():
        if kernel.nnz == kernel.shape[0] ** 2:
            remedy = "more clusters, that follow the network" if clustered else "more units"
            together = ", with the clusters," if clustered else ""
            raise InputError(
                f"bandwidth {bandwidth}{together} joins every pair of "
                "units in the subpopulation, so every variance would be zero; use a smaller "
                f"bandwidth or {remedy}"
            )


def resolve_bandwidth(
    rule: int | str,
    network: Network,
    members: Ints,
    radius: int,
    L: int | None = None,
    distances: Distances | None = None,
) -> int:
    """Turn an integer, ``auto``, or a rule such as ``L+1`` or ``2K`` into a distance.

    Parameters
    ----------
    rule : int or str
    network : Network
    members : ndarray of int, shape (m,)
        The subpopulation.
    radius : int
        The IEM's radius, K.
    L : int, optional
        The DGP's range of interaction, where it has one.
    distances : Distances, optional
        Those of `network`, if other subpopulations are to share the search for ``auto``.
    """
    match = _RULE.fullmatch(str(rule).replace(" ", "").upper())
    if match is None:
        if (checked := check_rule("bandwidth", rule)) == "auto":
            return automatic_bandwidth(network, members, radius, distances)
        return int(checked)
    base = radius if match["symbol"] == "K" else L
    if base is None:
        raise InputError(f"bandwidth '{rule}' uses L, and there is none here; use 2K or a number")
    bandwidth = int(match["times"] or 1) * base + int(match["plus"] or 0)
    if bandwidth < 0:
        raise InputError(f"bandwidth '{rule}' comes to {bandwidth}; use a rule that is 0 or more")
    return bandwidth


def automatic_bandwidth(
    network: Network, members: Ints, radius: int, distances: Distances | None = None
) -> int:
    """Choose the bandwidth from the mean degree and mean distance in the subpopulation.

    The mean distance is over the largest component of the subgraph on S (the first, in a tie),
    with paths through the whole network. On a large network the search starts from a fixed random
    sample of units, which grows until the rounded bandwidth is the same six standard errors either
    side, or 200 million links have been visited.

    Parameters
    ----------
    network : Network
    members : ndarray of int, shape (m,)
    radius : int
        The IEM's radius K; the result is at least 2K.
    distances : Distances, optional
        Those of `network`, if other subpopulations are to share the search.
    """
    if isinstance(network, PeerNetwork):
        return 2 * radius
    distances = distances or Distances(network)
    component, degree = distances.largest_component(members)
    if degree <= 1:
        return 2 * radius
    small_world = 2 * math.log(len(members)) / math.log(degree)

    def choose(distance: float) -> int:
        proposal = distance / 2 if distance < small_world else math.cbrt(distance)
        return round(max(proposal, 2 * radius))

    if len(component) * network.adjacency.nnz <= _EXACT_WORK:
        return choose(distances.means(component, component).mean())
    most = max(2 * _FIRST_SOURCES, 2 * _EXACT_WORK // network.adjacency.nnz + 1)
    sources = np.random.default_rng(0).permutation(component)[:most]
    means = np.empty(0)
    while len(means) < len(sources):
        more = sources[len(means) : max(_FIRST_SOURCES, 2 * len(means))]
        means = np.append(means, distances.means(more, component))
        margin = _SETTLED_AT_SES * means.std(ddof=1) / math.sqrt(len(means))
        if choose(means.mean() - margin) == choose(means.mean() + margin):
            break
    return choose(means.mean())
