"""A data generating process (DGP) with spillovers in both take-up and outcome."""

import numpy as np

from simlate.core.arrays import Floats
from simlate.dgp.dgp1 import DGP1
from simlate.dgp.population import Pair, Population
from simlate.exposure import IEM
from simlate.networks import Network


class Both(DGP1):
    """DGP 1's take-up with DGP 2's outcome, ``Y = beta0 + beta1 D + beta2 GD``.

    ``GD`` counts the treated units within distance `L`. An outcome depends on assignments out to
    distance 2L, and no count of them is a correct instrumental exposure mapping (IEM).
    """

    name = "both"

    def coefficients(self, network: Network, rng: np.random.Generator) -> dict[str, Floats]:
        """Draw DGP 1's coefficients, and DGP 2's ``beta2``."""
        drawn = super().coefficients(network, rng)
        return drawn | {"beta2": self.effect_size * rng.normal(1, 1, network.n)}

    def respond(self, population: Population, z: Floats) -> Pair:
        """Map assignments to D and Y."""
        d, y = super().respond(population, z)
        return Pair(d, y + population["beta2"] * population.network.count(self.L, d))

    def iems(self) -> dict[str, IEM]:
        """Return no IEMs, since DGP 1's correct one is not correct here."""
        return {}

    def cell_means(self, population: Population, iem: IEM, z: int, t: object, p: float) -> None:
        """Return None: there is no closed form, so true values are integrated."""

    def influence(self, population: Population, p: float) -> None:
        """Return None: there is no closed form, so true values are integrated."""
