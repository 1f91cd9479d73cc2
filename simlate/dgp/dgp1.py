"""Data generating process (DGP) 1, in which others' assignments affect a unit's take-up.

It is from Appendix G of Hoshino and Yanagi's paper. IEM is the instrumental exposure mapping.
"""

from functools import partial
from typing import Annotated, Any

import numpy as np

from simlate.config.keys import Key, number
from simlate.core.arrays import Floats
from simlate.dgp.population import Pair, Population
from simlate.dgp.terms import Gamma1, RangeDGP, binomial_mean, outcome, take_up_influence
from simlate.exposure import IEM
from simlate.networks import Network


class DGP1(RangeDGP):
    """``D = 1{gamma0 + gamma1 Z + gamma2 GZ >= 0}`` and ``Y = beta0 + beta1 D``.

    ``GZ`` counts the assigned units within distance `L`.
    """

    gamma1: Gamma1 = 1.0
    gamma2: Annotated[
        float,
        Key(number, "in the paper's models, the pull on take-up of each assigned unit within L"),
    ] = 1.0

    name = "dgp1"
    counted = "z"
    t = 2

    def coefficients(self, network: Network, rng: np.random.Generator) -> dict[str, Floats]:
        """Draw the paper's coefficients."""
        self.check(network)
        return {
            "beta0": rng.normal(1, 1, network.n),
            "beta1": self.effect_size * rng.uniform(1, 2, network.n),
            "gamma0": rng.normal(-1.5, 1, network.n),
        }

    def _take_up(self, population: Population, z: Any, count: Any) -> Floats:
        push = float(self.gamma2) * count
        push += self.gamma1 * z
        return np.asarray(push >= -population["gamma0"], float)

    def respond(self, population: Population, z: Floats) -> Pair:
        """Map assignments to D and Y."""
        d = self._take_up(population, z, population.network.compact_count(self.L, z))
        return Pair(d, outcome(population, d))

    def cell_means(self, population: Population, iem: IEM, z: int, t: Any, p: float) -> Pair | None:
        """Return ``E[X | Z=z, T=t]`` for D and Y; None for an IEM with no closed form.

        ``GZ`` is `t` plus the number of assigned units that the IEM does not count, which is
        binomial.
        """
        unseen = self.unseen(population.network, iem)
        if unseen is None:
            return None
        d = binomial_mean(lambda k: self._take_up(population, z, t + k), np.diff(unseen.indptr), p)
        return Pair(d, outcome(population, d))

    def influence(self, population: Population, p: float) -> Pair | None:
        """Give the effect of each assignment on each unit."""
        return take_up_influence(population, partial(self._take_up, population), self.L, p)
