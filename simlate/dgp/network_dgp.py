"""The network data generating process (DGP): take-up jumps once enough neighbours are assigned.

It is from Appendix G of Hoshino and Yanagi's paper. IEM is the instrumental exposure mapping.
"""

from typing import Any

import numpy as np

from simlate.core.arrays import Floats
from simlate.dgp.population import DGP, Pair, Population
from simlate.dgp.terms import EffectSize, Gamma1, outcome, take_up_influence
from simlate.exposure import IEM, Threshold
from simlate.exposure.builtin import Enough
from simlate.networks import Network


class NetworkDGP(DGP):
    """``D = 1{gamma0 + gamma1 Z + gamma2 T >= 0}`` and ``Y = beta0 + beta1 D``.

    ``T`` is one if at least `threshold` neighbours are assigned.
    """

    threshold: Enough
    gamma1: Gamma1 = 0.7
    effect_size: EffectSize = 1.0

    name = "network"

    def coefficients(self, network: Network, rng: np.random.Generator) -> dict[str, Floats]:
        """Draw the paper's coefficients."""
        return {
            "beta0": rng.normal(0, 1, network.n),
            "beta1": self.effect_size * rng.normal(1, 1, network.n),
            "gamma0": rng.normal(-1, 1, network.n),
            "gamma2": rng.uniform(1, 2, network.n),
        }

    def iems(self) -> dict[str, IEM]:
        """Name the one IEM, which is the T of the take-up equation."""
        return {"correct": Threshold(radius=1, t=1, threshold=self.threshold)}

    def _take_up(self, population: Population, z: Any, exposed: Any) -> Floats:
        push: Floats = population["gamma2"] * exposed
        push += self.gamma1 * z
        return (push >= -population["gamma0"]).astype(float)

    def respond(self, population: Population, z: Floats) -> Pair:
        """Map assignments to D and Y."""
        assigned = z == 1
        exposed = population.network.compact_count(1, assigned) >= self.threshold
        # A unit's take-up has four cases, so it is looked up: one bit a case, in a byte a unit.
        bits = sum(self._take_up(population, k % 2, k // 2) * 2**k for k in range(4))
        case = exposed * np.uint8(2) + assigned
        d = (np.asarray(bits, np.uint8) >> case & 1).astype(float)
        return Pair(d, outcome(population, d))

    def cell_means(self, population: Population, iem: IEM, z: int, t: Any, p: float) -> Pair | None:
        """Return ``E[X | Z=z, T=t]`` under the correct IEM, where Z and T determine D and Y."""
        if iem != Threshold(radius=1, t=iem.t, threshold=self.threshold):
            return None
        d = self._take_up(population, z, t)
        return Pair(d, outcome(population, d))

    def influence(self, population: Population, p: float) -> Pair:
        """Give the effect of each assignment on each unit, through binomial tails."""
        return take_up_influence(
            population, lambda z, count: self._take_up(population, z, count >= self.threshold), 1, p
        )
