"""Pieces that the paper's data generating processes (DGPs) share.

IEM is the instrumental exposure mapping.
"""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from scipy import sparse
from scipy.special import bdtr

from simlate.config.keys import Key, number, whole
from simlate.core.arrays import Floats, Ints, Sparse
from simlate.core.errors import InputError
from simlate.dgp.population import DGP, Pair, Population
from simlate.exposure import IEM, Count
from simlate.networks import Network

Gamma1 = Annotated[
    float, Key(number, "in the paper's models, the pull of a unit's own assignment on its take-up")
]
EffectSize = Annotated[float, Key(number, "multiplies every effect of take-up on an outcome")]


class RangeDGP(DGP):
    """A DGP in which a unit is affected equally by all units within distance `L`.

    A subclass sets `counted`, to say whether their assignments (``"z"``) or their take-up (``"d"``)
    matter, and `t`, the exposure at which its IEMs evaluate effects.
    """

    L: Annotated[
        int, Key(whole(1), "the number of links within which units interact, in the paper's models")
    ]
    effect_size: EffectSize = 1.0

    counted: ClassVar[Literal["z", "d"]]
    t: ClassVar[int]

    def iems(self) -> dict[str, IEM]:
        """Count within `L` (correct), or among direct neighbours only (incorrect)."""
        radii = {"correct": self.L, "incorrect": 1}
        return {name: Count(radius=k, t=self.t, of=self.counted) for name, k in radii.items()}

    def check(self, network: Network) -> None:
        """Refuse an `L` so large that a neighbourhood would wrap around a ring of this size."""
        if 2 * self.L >= network.n:
            raise InputError(
                f"L={self.L} is too large for n={network.n}; n must exceed 2L, "
                "so lower L or raise n"
            )

    def unseen(self, network: Network, iem: IEM) -> Sparse | None:
        """Mark the units within `L` that `iem` does not count, shape (n, n).

        It is None unless `iem` is a plain count of the right variable, with a radius of at most
        `L`.
        """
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
