"""What every DGP provides."""

from abc import ABC, abstractmethod
from dataclasses import MISSING, dataclass, fields
from typing import Any, ClassVar, NamedTuple

import numpy as np

from simlate.arrays import Floats
from simlate.exposure import IEM, Draws
from simlate.networks import Network


class Pair(NamedTuple):
    """One quantity for the treatment taken and one for the outcome."""

    d: Any
    y: Any


@dataclass(frozen=True)
class DGP(ABC):
    """A model of take-up and outcomes. Its dataclass fields are the parameters a study can sweep.

    The two closed forms are optional, and assume independent Bernoulli(p) assignment.
    """

    name: ClassVar[str]

    @classmethod
    def parameters(cls) -> dict[str, bool]:
        """Name the parameters, each with whether it is required."""
        return {field.name: field.default is MISSING for field in fields(cls)}

    @abstractmethod
    def coefficients(self, network: Network, rng: np.random.Generator) -> dict[str, Floats]:
        """Draw the per-unit coefficients, each of shape (n,)."""

    @abstractmethod
    def respond(self, population: "Population", z: Floats) -> Pair:
        """Map assignments of shape (n, reps) to D and Y of the same shape."""

    @abstractmethod
    def iems(self) -> dict[str, IEM]:
        """Name the IEMs that come with this DGP."""

    def cell_means(
        self, population: "Population", iem: IEM, z: int, t: Any, p: float
    ) -> Pair | None:
        """Give ``E[X_i | Z_i=z, T_i=t]``, shape (n, 1), or None if there is no closed form."""
        return None

    def influence(self, population: "Population", p: float) -> Pair | None:
        """Give ``E[X_j | Z_i=1] - E[X_j | Z_i=0]`` at ``[j, i]`` of a sparse matrix, or None."""
        return None


class Population:
    """A DGP's coefficients on a network, drawn once and held for all repetitions.

    ``population["beta0"]`` has shape (n, 1), so that it broadcasts over a batch.
    """

    def __init__(self, dgp: DGP, network: Network, rng: np.random.Generator) -> None:
        self.dgp = dgp
        self.network = network
        self._coefficients = dgp.coefficients(network, rng)

    def __getitem__(self, name: str) -> Floats:
        return self._coefficients[name][:, None]

    def realise(self, z: Floats) -> Draws:
        """Run the experiment for assignments of shape (n, reps)."""
        d, y = self.dgp.respond(self, z)
        return Draws(z, d, y)
