"""The built-in instrumental exposure mappings (IEMs)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np

from simlate.core.arrays import Bools, Floats, Ints, Sparse, rows_of
from simlate.core.errors import InputError
from simlate.core.keys import Key
from simlate.core.keys.checks import number, whole
from simlate.exposure.base import IEM, Draws, Level, Radius
from simlate.networks import Network

Enough = Annotated[
    int, Key(whole(0), "how many assigned neighbours make a unit exposed, for iem=threshold")
]


@dataclass(frozen=True, kw_only=True)
class Constant(IEM):
    """The same for everyone, so that direct effects do not condition on anything."""

    t: Level = 0

    def __call__(self, draws: Draws, network: Network) -> Floats:
        """Compute each unit's exposure, shape (n, reps)."""
        return np.zeros(draws.z.shape)

    @property
    def reads(self) -> frozenset[str]:
        """Nothing."""
        return frozenset()


@dataclass(frozen=True, kw_only=True)
class Count(IEM):
    """The number of assigned (``of="z"``) or treated (``of="d"``) units around each unit.

    Those at distance `inner` to `radius` are counted.
    """

    of: Literal["z", "d"] = "z"
    inner: Annotated[
        int, Key(whole(1), "the nearest distance, in links, that an exposure counts; 1 if unset")
    ] = 1

    def __call__(self, draws: Draws, network: Network) -> Floats:
        """Compute each unit's exposure, shape (n, reps)."""
        return self.among(draws, network, np.arange(network.n))

    def among(self, draws: Draws, network: Network, units: Ints) -> Floats:
        """Compute the exposures of `units` alone, shape (m, reps)."""
        flags = getattr(draws, self.of)
        if self.by_weight(network):
            counts = self._weighted(rows_of(network.ties, units), flags)
        else:
            # Redraws come as booleans, and a plain count or threshold of them needs no floats.
            small = flags.dtype == bool and type(self) in (Count, Threshold)
            count = network.compact_count if small else network.count
            counts = self._unweighted(lambda radius: count(radius, flags, units))
        return self.level(counts, lambda: self.sizes(network)[units])

    def sizes(self, network: Network) -> Floats:
        """Give the count of which a share is taken, for each unit, shape (n, 1)."""
        return np.asarray(self.total(np.ones((network.n, 1)), network))

    def level_given(self, counts: Floats, sizes: Floats, own: Floats) -> Floats:
        """Turn counts into exposures, where a unit's `own` assignment is known too."""
        return self.level(counts, lambda: sizes)

    def level(self, counts: Floats, sizes: Callable[[], Floats]) -> Floats:
        """Turn counts into exposures. ``sizes()`` returns the largest count that each can have."""
        return counts

    def by_weight(self, network: Network) -> bool:
        """Tell whether ties count by their weights."""
        return network.weighted

    def total(self, values: Any, network: Network) -> Any:
        """Sum `values` over the units that are counted, by the weights of their ties."""
        if self.by_weight(network):
            return self._weighted(network.ties, values)
        return self._unweighted(lambda radius: network.within(radius) @ values)

    def _weighted(self, ties: Sparse, values: Any) -> Any:
        """Sum `values` over each unit's neighbours, weighted by `ties`."""
        if self.radius > 1:
            raise InputError("ties have weights only at distance 1; use radius=1, or no weights")
        # Weights that add up to a whole number must give it, in whatever order.
        return np.round(ties @ values, 9)

    def _unweighted(self, within: Callable[[int], Any]) -> Any:
        """Total over distances `inner` to `radius`, given ``within(r)``, the total over 1 to r."""
        total = within(self.radius)
        if self.inner > 1:
            total -= within(self.inner - 1)
        return total

    @property
    def reads(self) -> frozenset[str]:
        """The variable that is counted."""
        return frozenset(self.of)


@dataclass(frozen=True, kw_only=True)
class Threshold(Count):
    """One if the count is at least `threshold`, else zero."""

    threshold: Enough

    def level(self, counts: Floats, sizes: Callable[[], Floats]) -> Floats:
        """Turn counts into exposures."""
        return (counts >= self.threshold).astype(counts.dtype)

    def by_weight(self, network: Network) -> bool:
        """Tell whether ties count by their weights. Any tie at all meets a threshold of one."""
        return network.weighted and self.threshold != 1


@dataclass(frozen=True, kw_only=True)
class Share(Count):
    """The share of the surrounding units that are assigned (or treated), cut into equal bins.

    The exposure is the bin's number, from 0 to ``bins - 1``. It is 0 for a unit with no neighbours.
    """

    bins: Annotated[
        int, Key(whole(2), "the number of equal bins into which iem=share is cut; 2 if unset")
    ] = 2

    def level(self, counts: Floats, sizes: Callable[[], Floats]) -> Floats:
        """Turn counts into exposures."""
        size = sizes()
        # A share on a bin's edge must not round to the bin below.
        position = np.floor(counts * self.bins / np.where(size > 0, size, 1) + 1e-9)
        return np.asarray(np.minimum(position, self.bins - 1))


@dataclass(frozen=True, kw_only=True)
class Proportion(Count):
    """The share of the surrounding units that are assigned, as it is; 0 if there are none.

    It has too many values to define cells, and serves as a regressor for ``estimator=ols``.
    """

    def level(self, counts: Floats, sizes: Callable[[], Floats]) -> Floats:
        """Turn counts into exposures."""
        size = sizes()
        return np.asarray(counts / np.where(size > 0, size, 1))


def _fraction(key: str, value: Any) -> float:
    if not 0.5 < number(key, value) <= 1:
        raise InputError(f"{key}={value!r} is not allowed; give a number over 0.5, and at most 1")
    return number(key, value)


@dataclass(frozen=True, kw_only=True)
class Neighbourhood(Count):
    """Whether a unit's eligible neighbours are nearly all assigned (1), or nearly none are (0).

    "Nearly all" is at least `fraction` of them. A unit that is neither has exposure 0.5, and one
    with no eligible neighbour takes its own assignment, so that it counts in a total effect.

    Attributes
    ----------
    eligible : bytes, optional
        One byte for each unit, which `with_eligible` sets; by default, everyone is eligible.
    """

    fraction: Annotated[
        float, Key(_fraction, "the share of neighbours who must agree, for iem=neighbourhood")
    ] = 1
    eligible: bytes | None = field(default=None, repr=False)

    def with_eligible(self, eligible: Bools) -> "Neighbourhood":
        """Count only these units."""
        return replace(self, eligible=None if eligible.all() else eligible.tobytes())

    def among(self, draws: Draws, network: Network, units: Ints) -> Floats:
        """Compute the exposures of `units` alone, shape (m, reps)."""
        counts, sizes = super().among(draws, network, units), self.sizes(network)[units]
        return self.level_given(counts, sizes, rows_of(draws.z, units))

    def sizes(self, network: Network) -> Floats:
        """Count each unit's eligible neighbours, shape (n, 1)."""
        if self.eligible is None:
            return super().sizes(network)
        return np.asarray(self.total(np.frombuffer(self.eligible, bool)[:, None] * 1.0, network))

    def level_given(self, counts: Floats, sizes: Floats, own: Floats) -> Floats:
        """Turn counts into exposures."""
        needed = self.fraction * sizes - 1e-9
        agreed = 0.5 + 0.5 * (counts >= needed) - 0.5 * (sizes - counts >= needed)
        return np.where(sizes > 0, agreed, own)


@dataclass(frozen=True, kw_only=True)
class ClusterSaturation(IEM):
    """The share of assigned units that a unit's cluster drew, under a saturation design.

    Unless they are set, `t` and `t0` become the design's highest and lowest saturations.
    """

    t: Level = math.inf
    t0: Level = -math.inf

    def __call__(self, draws: Draws, network: Network) -> Floats:
        """Give each unit's exposure, shape (n, reps)."""
        if draws.saturation is None:
            raise InputError("iem=saturation needs assignment=saturation; set that")
        return draws.saturation

    @property
    def reads(self) -> frozenset[str]:
        """The first stage of the design, and nothing that happens after it."""
        return frozenset({"saturation"})

    def among(self, saturations: Sequence[float] | None) -> "ClusterSaturation":
        """Take the levels from a design's saturations, and refuse any that is not one of them."""
        if saturations is None:
            raise InputError("iem=saturation needs assignment=saturation and saturations; set them")
        t = max(saturations) if self.t == math.inf else self.t
        t0 = min(saturations) if self.t0 == -math.inf else self.t0
        for key, level in {"t": t, "t0": t0}.items():
            if level not in saturations:
                listed = ", ".join(f"{share:g}" for share in saturations)
                raise InputError(f"{key}={level} is not one of the saturations; use {listed}")
        return replace(self, t=t, t0=t0)


@dataclass(frozen=True, kw_only=True)
class Joint(IEM):
    """A tuple of IEMs. Build it with `Joint.of`."""

    parts: tuple[IEM, ...]

    @classmethod
    def of(cls, *parts: IEM) -> "Joint":
        """Join IEMs; the radius is the largest of theirs, and `t` and `t0` the tuples of theirs."""
        if any(isinstance(part, ClusterSaturation) for part in parts):
            raise InputError("iem=saturation cannot be part of a tuple; give it alone")
        t, t0 = (tuple(np.hstack([getattr(p, key) for p in parts]).tolist()) for key in ("t", "t0"))
        return cls(parts=parts, radius=max(part.radius for part in parts), t=t, t0=t0)

    def __call__(self, draws: Draws, network: Network) -> Floats:
        """Compute each unit's exposure, shape (n, reps, parts)."""
        return np.dstack([part(draws, network) for part in self.parts])

    @property
    def reads(self) -> frozenset[str]:
        """What any part reads."""
        return frozenset().union(*(part.reads for part in self.parts))


def _rings(of: Any, radius: Radius = 2) -> IEM:
    """Make the IEM that is a tuple of counts, one for each distance from 1 to `radius`."""
    return Joint.of(*(Count(of=of, inner=k, radius=k) for k in range(1, radius + 1)))


_COUNTING: dict[str, Callable[..., IEM]] = {
    "count": Count,
    "any": partial(Threshold, threshold=1),
    "threshold": Threshold,
    "share": Share,
    "rings": _rings,
}
BUILT_IN: dict[str, Callable[..., IEM]] = {
    "constant": Constant,
    "saturation": ClusterSaturation,
    "neighbourhood": Neighbourhood,
    "proportion": Proportion,
} | {
    prefix + name: partial(make, of=of)
    for prefix, of in (("", "z"), ("treated_", "d"))
    for name, make in _COUNTING.items()
}
