"""The built-in instrumental exposure mappings (IEMs), and their levels in words."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np

from simlate.config.keys import Key, number, whole
from simlate.core.arrays import Bools, Floats, Ints, Sparse, rows_of
from simlate.core.errors import InputError
from simlate.exposure.base import ALL, IEM, Draws, Level, Radius, is_level, rounding_of, show_level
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
            if (
                not isinstance(level, int | float)
                or not is_level(np.array(saturations), level).any()
            ):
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


def describe_exposure(iem: IEM) -> str:
    """Say what a unit's exposure is, with its bins or levels; nothing if it is constant."""
    if isinstance(iem, Constant):
        return ""
    if isinstance(iem, ClusterSaturation):
        return "the saturation that its cluster drew"
    if isinstance(iem, Joint):
        return ", together with ".join(filter(None, map(describe_exposure, iem.parts)))
    if not isinstance(iem, Count):
        return f"your mapping {getattr(iem, 'name', type(iem).__name__)}"
    around, counted = _around(iem), _counted(iem)
    if isinstance(iem, Neighbourhood | Threshold):
        return f"1 with {describe_level(iem, 1)}, and 0 with {describe_level(iem, 0)}"
    if isinstance(iem, Share):
        bins = f"in {iem.bins} equal bins from 0 ({_bin(iem, 0)}) to {iem.bins - 1}"
        return f"the share of its {around} who are {counted}, {bins} ({_bin(iem, iem.bins - 1)})"
    amount = "share" if isinstance(iem, Proportion) else "number"
    return f"the {amount} of its {around} who are {counted}"


def describe_level(iem: IEM | None, t: Any) -> str:
    """Put an exposure as what a unit has, such as ``2 assigned neighbours``.

    `iem` is None for an exposure that is a column. The result is empty if it is constant.
    """
    if isinstance(iem, Constant):
        return ""
    if isinstance(t, str):
        return "every eligible neighbour assigned" if iem and t == ALL else f"exposure {t}"
    if isinstance(iem, ClusterSaturation):
        return f"a saturation of {100 * t:g}%"
    if isinstance(iem, Count) and np.ndim(t) == 0:
        return _of_count(iem, t)
    return f"exposure {show_level(t)}"


def _of_count(iem: Count, t: float) -> str:
    around, counted = _around(iem), _counted(iem)
    if isinstance(iem, Neighbourhood):
        share = "all" if iem.fraction == 1 else f"at least {iem.fraction:.0%}"
        state = {1: "assigned", 0: "unassigned"}.get(int(t) if t % 1 == 0 else -1)
        return f"{share} of its eligible {around} {state}" if state else f"mixed {around}"
    if isinstance(iem, Share):
        return f"{_bin(iem, t)} of its {around} {counted}"
    if isinstance(iem, Proportion):
        return f"{t:.0%} of its {around} {counted}"
    number, amount = t, f"{t:.3g}" if t else "no"
    if isinstance(iem, Threshold):
        number = iem.threshold
        amount = f"at least {number}" if t else "no" if number == 1 else f"fewer than {number}"
    noun = around.replace("neighbours", "neighbour") if number == 1 else around
    return f"{amount} {counted} {noun}"


def _bin(iem: Share, t: float) -> str:
    low, high = (f"{100 * edge / iem.bins:.3g}%" for edge in (t, t + 1))
    if t == iem.bins - 1:
        return f"{low} or more"
    return f"under {high}" if t == 0 else f"{low} to under {high}"


def _around(iem: Count) -> str:
    if iem.radius == 1:
        return "neighbours"
    if iem.inner == 1:
        return f"neighbours within {iem.radius} links"
    span = f"{iem.inner} to {iem.radius}" if iem.inner < iem.radius else iem.radius
    return f"neighbours at {span} links"


def _counted(iem: Count) -> str:
    return "assigned" if iem.of == "z" else "treated"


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


def codes(exposure: Floats, z: Any = None) -> Ints:
    """Encode each exposure, shape (..., parts), as one number, together with `z` if it is given.

    Two get the same code exactly if they differ by no more than rounding.
    """
    found = np.zeros(exposure.shape[:-1], np.int64)
    for part in [*np.moveaxis(exposure, -1, 0), *([] if z is None else [z])]:
        if found.max(initial=0) >= 2**31:
            found = np.unique(found, return_inverse=True)[1].reshape(found.shape)
        ranks = _ranks(part)
        found = found * (ranks.max(initial=0) + 1) + ranks
    return found


def _ranks(values: Any) -> Ints:
    """Number some values in order, with one number for those that differ only by rounding."""
    if 0 <= values.min(initial=0) <= values.max(initial=0) < 2**16:
        whole = values.astype(np.int64)
        if values.dtype.kind != "f" or (whole == values).all():
            return np.asarray(whole)
    distinct, which = np.unique(values.astype(float), return_inverse=True)
    apart = np.diff(distinct, prepend=distinct[0]) > rounding_of(distinct)
    return np.asarray(apart.cumsum()[which].reshape(values.shape))
