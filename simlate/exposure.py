"""Instrumental exposure mappings (IEMs): a radius, and a function of a batch of draws."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal

from simlate.arrays import Floats
from simlate.networks import Network


@dataclass(frozen=True)
class Draws:
    """A batch of experiments on one network.

    Attributes
    ----------
    z, d, y : ndarray, shape (n, reps)
        The assignment (0 or 1), the treatment taken (0 or 1) and the outcome.
    """

    z: Floats
    d: Floats
    y: Floats


@dataclass(frozen=True, kw_only=True)
class IEM(ABC):
    """A summary of what happens around each unit.

    Attributes
    ----------
    radius : int
        The distance K that it looks at, which also sets each unit's interference set.
    t : float
        The exposure at which effects are evaluated, unless a study says otherwise.
    """

    radius: int
    t: float

    @abstractmethod
    def __call__(self, draws: Draws, network: Network) -> Floats:
        """Compute each unit's exposure, shape (n, reps)."""


@dataclass(frozen=True, kw_only=True)
class Count(IEM):
    """The number of assigned (``of="z"``) or treated (``of="d"``) units within the radius."""

    of: Literal["z", "d"] = "z"

    def __call__(self, draws: Draws, network: Network) -> Floats:
        """Compute each unit's exposure, shape (n, reps)."""
        count: Floats = network.within(self.radius) @ getattr(draws, self.of)
        return count


@dataclass(frozen=True, kw_only=True)
class Threshold(Count):
    """One if the count is at least `threshold`, else zero."""

    threshold: int

    def __call__(self, draws: Draws, network: Network) -> Floats:
        """Compute each unit's exposure, shape (n, reps)."""
        return (super().__call__(draws, network) >= self.threshold).astype(float)
