"""Computing an instrumental exposure mapping (IEM) for only some of the units."""

from typing import Any

import numpy as np

from simlate.core.arrays import Floats, Ints, Sparse, rows_of
from simlate.exposure.base import IEM, Draws
from simlate.exposure.builtin import (
    ClusterSaturation,
    Constant,
    Count,
    Joint,
    Proportion,
    Share,
    Threshold,
)
from simlate.networks import Network


def is_built_in(iem: IEM) -> bool:
    """Tell whether an IEM is built in, and so reads only units that `Network.within` marks."""
    if type(iem) is Joint:
        return all(map(is_built_in, iem.parts))
    return type(iem) in (Constant, ClusterSaturation, Count, Threshold, Share, Proportion)


def support(iem: IEM, network: Network) -> Sparse:
    """Mark the units that each unit's exposure may depend on, shape (n, n)."""
    return network.within(iem.radius) if is_built_in(iem) else network.near(iem.radius)


def exposures_of(iem: IEM, draws: Draws, network: Network, units: Ints) -> Floats:
    """Compute the exposures of `units`, given in increasing order.

    A built-in IEM computes only their rows. Any other is computed for everyone first.
    """
    if type(iem) is Joint:
        parts = [np.atleast_3d(exposures_of(part, draws, network, units)) for part in iem.parts]
        # Each part stays contiguous in memory, as NumPy is slow along a short last axis.
        return np.concatenate([part.transpose(2, 0, 1) for part in parts]).transpose(1, 2, 0)
    if isinstance(iem, Count) and is_built_in(iem):
        return iem.among(draws, network, units)
    return rows_of(iem(draws, network), units)


class Exposures:
    """Maps assignments to the exposures of `units`, for an IEM that reads only assignments."""

    def __init__(self, iem: IEM, network: Network, units: Ints) -> None:
        self.iem, self.network, self.units = iem, network, units

    def __call__(self, z: Any) -> Floats:
        """Map assignments of shape (n, ...) to exposures of shape (units, ..., parts)."""
        # A user's IEM is promised floats. A built-in one only counts, which is faster on booleans.
        flat = np.ascontiguousarray(z, None if is_built_in(self.iem) else float).reshape(len(z), -1)
        found = exposures_of(self.iem, Draws(flat, flat, flat), self.network, self.units)
        return found.reshape(len(self.units), *z.shape[1:], -1)


def codes(exposure: Floats, z: Any = None) -> Floats:
    """Encode each exposure, shape (..., parts), as one number, together with `z` if it is given.

    Equal values get equal codes, and different values almost surely get different ones, unless one
    part is so large (about 1e15 times another) that it rounds the other away.
    """
    first, *others = [*np.moveaxis(exposure, -1, 0), *([] if z is None else [z])]
    # No two patterns of a few small numbers have the same sum under random weights.
    for part, weight in zip(others, np.random.default_rng(0).random(len(others)), strict=True):
        first = first + (1 + weight) * part
    return np.asarray(first)
