"""A data generating process (DGP) whose interference decays with distance but has no limit."""

import math
from typing import Annotated

import numpy as np

from simlate.config.keys import Key, between
from simlate.core.arrays import Floats
from simlate.dgp.population import DGP, Pair, Population
from simlate.dgp.terms import EffectSize, Gamma1, diagonal, outcome
from simlate.networks import Network

_PRECISION = 1e-12


class LinearInMeans(DGP):
    """``D = 1{gamma0 + gamma1 Z >= 0}`` and ``Y = beta0 + beta1 D + rho * mean of neighbours' Y``.

    The coefficients are drawn as in DGP 2. An assignment's effect at distance k is of order
    ``rho**k``, which is the approximate neighbourhood interference that the theory assumes.
    """

    rho: Annotated[
        float,
        Key(
            between(-0.99, 0.99), "the weight of neighbours' mean outcome, for dgp=linear_in_means"
        ),
    ] = 0.5
    gamma1: Gamma1 = 1.0
    effect_size: EffectSize = 1.0

    name = "linear_in_means"

    def coefficients(self, network: Network, rng: np.random.Generator) -> dict[str, Floats]:
        """Draw the coefficients."""
        return {
            "beta0": rng.normal(1, 1, network.n),
            "beta1": self.effect_size * rng.uniform(1, 2, network.n),
            "gamma0": rng.normal(-1, 1, network.n),
        }

    def respond(self, population: Population, z: Floats) -> Pair:
        """Map assignments to D and the equilibrium Y."""
        network = population.network
        d = (self.gamma1 * z >= -population["gamma0"]).astype(float)
        feedback = diagonal(self.rho / np.maximum(network.degrees, 1)) @ network.within(1)
        y = own = outcome(population, d)
        # A fixed number of rounds, so that no digit depends on what else is in the batch.
        for _ in range(math.ceil(math.log(_PRECISION, abs(self.rho))) if self.rho else 0):
            y = feedback @ y
            y += own
        return Pair(d, y)
