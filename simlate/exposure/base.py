"""The base class of instrumental exposure mappings (IEMs), and the draws that they are given."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import reduce
from typing import Annotated, Any, TypeAlias

import numpy as np

from simlate.config.keys import Key, number, whole
from simlate.core.arrays import Bools, Floats, Ints
from simlate.core.streams import Origin
from simlate.networks import Network

Level: TypeAlias = float | tuple[float, ...]
"""A value of an exposure: a number, or one for each part of a tuple of IEMs."""
ALL = "all"
"""The value of `t` that stands for the mean exposure when every eligible unit is assigned."""
Radius = Annotated[
    int, Key(whole(1), "how many links an exposure, and an indirect effect, reach; 1 if unset")
]


def check_level(key: str, value: object) -> Level:
    """Accept a number, or a list of numbers for a tuple of IEMs."""
    if isinstance(value, list | tuple):
        return tuple(number(key, part) for part in value)
    return number(key, value)


def _level(key: str, value: Any) -> Any:
    """Accept what `check_level` does, and a boolean or text as a category of an exposure column."""
    value = int(value) if isinstance(value, bool) else value
    return value if isinstance(value, str) else check_level(key, value)


@dataclass(frozen=True)
class Draws:
    """A batch of experiments on one network.

    Attributes
    ----------
    z, d, y : ndarray of float, shape (n, reps)
        The assignment (0 or 1), the treatment taken (0 or 1) and the outcome.
    saturation : ndarray of float, shape (n, reps), or None
        Under a saturation design, the share that each unit's cluster drew.
    origin : Origin or None
        For simulated experiments, where they came from.
    """

    z: Floats
    d: Floats
    y: Floats
    saturation: Floats | None = None
    origin: Origin | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        # Scenarios share their draws, so none may change them.
        for array in self.arrays.values():
            array.flags.writeable = False

    @property
    def arrays(self) -> dict[str, Floats]:
        """Its arrays, by name."""
        return {name: x for name, x in vars(self).items() if x is not None and name != "origin"}

    def columns(self, reps: Ints | list[int]) -> "Draws":
        """Take some of the repetitions."""
        arrays = {name: np.take(x, reps, axis=1) for name, x in self.arrays.items()}
        return Draws(**arrays, origin=self.origin and self.origin.columns(reps))


@dataclass(frozen=True, kw_only=True)
class IEM(ABC):
    """An instrumental exposure mapping: a summary T of what happens around each unit.

    Attributes
    ----------
    radius : int
        The distance K that it looks at, which also sets each unit's interference set.
    t, t0 : float or tuple of float
        Effects are evaluated at exposure `t`; spillover effects compare it with `t0`.
    """

    radius: Radius = 1
    t: Annotated[Level, Key(_level, "the exposure at which effects are evaluated")] = 1
    t0: Annotated[
        Level, Key(_level, "the exposure with which a spillover or a total effect compares t")
    ] = 0

    @abstractmethod
    def __call__(self, draws: Draws, network: Network) -> Floats:
        """Compute each unit's exposure, shape (n, reps); for a tuple, (n, reps, parts)."""

    @property
    def reads(self) -> frozenset[str]:
        """Which of ``z``, ``d`` and ``y`` it may use."""
        return frozenset("zdy")


def rounding_of(level: Any) -> Any:
    """Give the distance within which a value is another's rounding error."""
    return np.clip(1e-12 * np.abs(level), 1e-14, 1e-4)


def is_level(values: Any, level: float) -> Bools:
    """Mark the values that are `level` but for rounding, in double or in single precision."""
    if values.dtype.kind != "f" or not np.isfinite(level):
        return np.asarray(values == level)
    same = values >= level - rounding_of(level)
    same &= values <= level + rounding_of(level)
    if level % 1 and abs(level) < 1e6:
        same |= values == float(np.float32(level))
    return np.asarray(same)


def tidied(values: Any) -> Floats:
    """Round exposures, so that those which differ only by rounding become equal."""
    distinct, which = np.unique(values, return_inverse=True)
    found = [x if x % 1 == 0 else float(f"{x:.14g}") * (abs(x) > 1e-14) for x in distinct.tolist()]
    return np.asarray(np.array(found, float)[which].reshape(np.shape(values)))


def equals(exposure: Floats, level: Level) -> Bools:
    """Mark where the exposure is `level`, shape (n, reps)."""
    parts = np.moveaxis(exposure, 2, 0) if exposure.ndim == 3 else exposure[None]
    levels = np.broadcast_to(level, len(parts)).tolist()
    return np.asarray(reduce(np.logical_and, map(is_level, parts, levels)))


def show_level(level: Level | Floats) -> str:
    """Format an exposure's value for display, as ``2`` or ``(1,0)``."""
    parts = ",".join(f"{part:g}" for part in np.atleast_1d(level))
    return f"({parts})" if np.size(level) > 1 else parts


def reads_responses(iem: IEM, network: Network) -> bool:
    """Tell whether an IEM depends on take-up or outcomes, and not on assignments alone.

    An IEM that does not declare what it reads is tried with fixed assignments and different D and
    Y.
    """
    if iem.reads != frozenset("zdy"):
        return bool(iem.reads & {"d", "y"})
    rng, shape = np.random.default_rng(0), (network.n, 3)
    z = (rng.random(shape) < [0.1, 0.5, 0.9]).astype(float)
    takers = (np.zeros(shape), np.ones(shape), rng.random(shape).round())
    first, *others = (iem(Draws(z, d, d * 10 * rng.normal(size=shape)), network) for d in takers)
    return not all(np.array_equal(first, other) for other in others)
