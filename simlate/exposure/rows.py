"""An IEM of assignments, computed for a few units over many redraws."""

from functools import cached_property
from typing import Any, cast

import numpy as np

from simlate.arrays import Floats, Ints, Sparse
from simlate.exposure.base import IEM, Draws
from simlate.exposure.builtin import Constant, Count, Joint, Share, Threshold
from simlate.networks import Network


def is_built_in(iem: IEM) -> bool:
    """Tell whether an IEM is simlate's own, and so keeps to the units that `within` marks."""
    if type(iem) is Joint:
        return all(map(is_built_in, iem.parts))
    return type(iem) in (Constant, Count, Threshold, Share)


def support(iem: IEM, network: Network) -> Sparse:
    """Mark the units that each unit's exposure may depend on, shape (n, n)."""
    return network.within(iem.radius) if is_built_in(iem) else network.near(iem.radius)


class Exposures:
    """The exposures of `units`. A built-in IEM skips the other units' rows."""

    def __init__(self, iem: IEM, network: Network, units: Ints) -> None:
        self.iem, self.network, self.units = iem, network, units
        self._rows = cast("Network", _Rows(network, units))

    def __call__(self, z: Any) -> Floats:
        """Map assignments of shape (n, ...) to exposures of shape (units, ..., parts)."""
        flat = np.ascontiguousarray(z, float).reshape(len(z), -1)
        found = self._of(self.iem, Draws(flat, flat, flat))
        return found.reshape(len(self.units), *z.shape[1:], -1)

    def _of(self, iem: IEM, draws: Draws) -> Floats:
        if type(iem) is Joint:
            return np.dstack([self._of(part, draws) for part in iem.parts])
        if isinstance(iem, Count) and is_built_in(iem):
            return iem(draws, self._rows)
        return iem(draws, self.network)[self.units]


class _Rows:
    """What a count reads of a network, cut to some rows."""

    def __init__(self, network: Network, units: Ints) -> None:
        self.network, self.units, self.n = network, units, network.n
        self.weighted = network.weighted
        self._within: dict[int, Sparse] = {}

    @cached_property
    def ties(self) -> Sparse:
        return self.network.ties[self.units]

    def within(self, radius: int) -> Sparse:
        if radius not in self._within:
            self._within[radius] = self.network.within(radius)[self.units]
        return self._within[radius]


def codes(exposure: Floats, z: Any = None) -> Floats:
    """Give one number for each value of an exposure, shape (..., parts), with that of `z`."""
    first, *others = [*np.moveaxis(exposure, -1, 0), *([] if z is None else [z])]
    # No two patterns of a few small numbers have the same sum under random weights.
    for part, weight in zip(others, np.random.default_rng(0).random(len(others)), strict=True):
        first = first + (1 + weight) * part
    return np.asarray(first)
