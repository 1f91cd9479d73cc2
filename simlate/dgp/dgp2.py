"""Data generating process (DGP) 2, in which others' take-up affects a unit's outcome.

It is from Appendix G of Hoshino and Yanagi's paper. IEM is the instrumental exposure mapping.
"""

from typing import Any

import numpy as np

from simlate.core.arrays import Floats
from simlate.dgp.population import Pair, Population
from simlate.dgp.terms import Gamma1, RangeDGP, diagonal, outcome
from simlate.exposure import IEM
from simlate.networks import Network


class DGP2(RangeDGP):
    """``D = 1{gamma0 + gamma1 Z >= 0}`` and ``Y = beta0 + beta1 D + beta2 GD``.

    ``GD`` counts the treated units within distance `L`.
    """

    gamma1: Gamma1 = 1.0

    name = "dgp2"
    counted = "d"
    t = 1

    def coefficients(self, network: Network, rng: np.random.Generator) -> dict[str, Floats]:
        """Draw the paper's coefficients."""
        self.check(network)
        return {
            "beta0": rng.normal(1, 1, network.n),
            "beta1": self.effect_size * rng.uniform(1, 2, network.n),
            "beta2": self.effect_size * rng.normal(1, 1, network.n),
            "gamma0": rng.normal(-1, 1, network.n),
        }

    def _take_up(self, population: Population, z: Any) -> Floats:
        takes: Floats = self.gamma1 * z >= -population["gamma0"]
        return takes.astype(float)

    def _pair(self, population: Population, d: Floats, treated: Floats) -> Pair:
        """Return D and Y, given D and the number of `treated` units within distance `L`."""
        return Pair(d, outcome(population, d) + population["beta2"] * treated)

    def respond(self, population: Population, z: Floats) -> Pair:
        """Map assignments to D and Y."""
        d = self._take_up(population, z)
        return self._pair(population, d, population.network.count(self.L, d))

    def cell_means(self, population: Population, iem: IEM, z: int, t: Any, p: float) -> Pair | None:
        """Return ``E[X | Z=z, T=t]`` for D and Y; None for an IEM with no closed form.

        The mean of ``GD`` is `t` plus the take-up probabilities of the units that the IEM does not
        count. As in the paper, this is used even for units whose exposure can never be `t`.
        """
        unseen = self.unseen(population.network, iem)
        if unseen is None:
            return None
        probability = p * self._take_up(population, 1) + (1 - p) * self._take_up(population, 0)
        return self._pair(population, self._take_up(population, z), t + unseen @ probability)

    def influence(self, population: Population, p: float) -> Pair:
        """Give the effect of each assignment on each unit. Only a complier's has any effect."""
        d = diagonal(self._take_up(population, 1) - self._take_up(population, 0))
        spillover = diagonal(population["beta2"]) @ population.network.within(self.L)
        return Pair(d, (diagonal(population["beta1"]) + spillover) @ d)
