"""Pieces that the paper's DGPs share."""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from scipy import sparse
from scipy.special import bdtr

from simlate.core.arrays import Floats, Ints, Sparse
from simlate.core.errors import InputError
from simlate.core.keys import Key
from simlate.core.keys.checks import number, whole
from simlate.dgp.base import DGP, Pair, Population
from simlate.exposure import IEM, Count
from simlate.networks import Network

Gamma1 = Annotated[float, Key(number, "the pull of a unit's own assignment on its take-up")]
EffectSize = Annotated[float, Key(number, "multiplies every effect of take-up on an outcome")]


class RangeDGP(DGP):
    """A DGP in which the units within distance `L` matter, all alike."""

    L: Annotated[int, Key(whole(1), "the distance within which units interact")]
    effect_size: EffectSize = 1.0

    counted: ClassVar[Literal["z", "d"]]
    t: ClassVar[int]

    def iems(self) -> dict[str, IEM]:
        """Count within `L` (correct), or among direct neighbours only (incorrect)."""
        radii = {"correct": self.L, "incorrect": 1}
        return {name: Count(radius=k, t=self.t, of=self.counted) for name, k in radii.items()}

    def check(self, network: Network) -> None:
        """Refuse a range that would wrap around the ring."""
        if 2 * self.L >= network.n:
            raise InputError(
                f"L={self.L} is too large for n={network.n}; n must exceed 2L, "
                "so lower L or raise n"
            )

    def unseen(self, network: Network, iem: IEM) -> Sparse | None:
        """Mark the units that matter but that `iem` does not count; None for other IEMs."""
        if type(iem) is not Count or (iem.of, iem.inner) != (self.counted, 1):
            return None
        if iem.radius > self.L:
            return None
        return network.within(self.L) - network.within(iem.radius)


def outcome(population: Population, d: Floats) -> Floats:
    """Compute ``beta0 + beta1 * d``, for D itself or for its mean."""
    y = population["beta1"] * d
    y += population["beta0"]
    return y


def binomial_mean(function: Callable[[int], Floats], trials: Ints, p: float) -> Floats:
    """Average ``function(k)`` over k ~ Binomial(trials_i, p), unit by unit, shape (n, 1)."""
    size = trials[:, None]
    mean, below = np.zeros(size.shape), 0.0
    for k in range(size.max() + 1):
        up_to = bdtr(np.minimum(k, size), size, p)
        mean += (up_to - below) * function(k)
        below = up_to
    return mean


def take_up_influence(
    population: Population, take_up: Callable[[Any, Any], Floats], radius: int, p: float
) -> Pair:
    """Give `DGP.influence` where Y follows `outcome` and D is ``take_up(z, count)``.

    `count` is the number of assigned units within `radius`.
    """
    network = population.network
    sizes = network.sizes(radius)

    def one_more(k: int) -> Floats:
        step = [take_up(z, k + 1) - take_up(z, k) for z in (0, 1)]
        return (1 - p) * step[0] + p * step[1]

    own = binomial_mean(lambda k: take_up(1, k) - take_up(0, k), sizes, p)
    other = binomial_mean(one_more, np.maximum(sizes - 1, 0), p)
    d = diagonal(own) + diagonal(other) @ network.within(radius)
    return Pair(d, diagonal(population["beta1"]) @ d)


def diagonal(column: Floats) -> Sparse:
    """Put an array of shape (n, 1) on the diagonal of a sparse matrix."""
    return sparse.diags_array(column.ravel(), format="csr")
