"""A scenario, and the world of draws that it shares with others."""

from dataclasses import dataclass

import numpy as np

from simlate.arrays import Ints, Sparse
from simlate.dgp import Population
from simlate.estimation import Inquiry, Sample
from simlate.exposure import IEM, Draws
from simlate.study.streams import Stream


@dataclass(frozen=True, eq=False)
class World:
    """A population under Bernoulli(p) assignment, with its random stream."""

    population: Population
    p: float
    stream: Stream

    @property
    def n(self) -> int:
        """The number of units."""
        return self.population.network.n

    def draw(self, reps: Ints, *purpose: str | int) -> Draws:
        """Run repetitions `reps` of the stream that `purpose` names."""
        assigned = self.stream.child(*purpose).uniforms(reps, self.n) < self.p
        return self.population.realise(np.ascontiguousarray(assigned.T).astype(float))


@dataclass(frozen=True, eq=False)
class Scenario:
    """One point of the grid, ready to run.

    Attributes
    ----------
    label : str
        Its values on the axes, for messages.
    bandwidths : tuple of int
        What each of the study's bandwidth rules comes to.
    kernels : dict of int to scipy.sparse.csr_array, shape (m, m)
        The indicator of distance at most each bandwidth.
    """

    label: str
    world: World
    iem: IEM
    inquiry: Inquiry
    bandwidths: tuple[int, ...]
    kernels: dict[int, Sparse]

    def observe(self, draws: Draws) -> Sample:
        """Compute the exposures of a batch of draws."""
        return Sample(draws, self.iem(draws, self.world.population.network), self.inquiry)

    def sample(self, purpose: str, span: range) -> Sample:
        """Draw and observe a batch from a stream that the repetitions never use."""
        return self.observe(self.world.draw(np.asarray(span), purpose))
