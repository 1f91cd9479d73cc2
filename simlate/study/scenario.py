"""A scenario, and the world of draws that it shares with others."""

from dataclasses import dataclass

import numpy as np

from simlate.arrays import Ints, Sparse
from simlate.design.assignment import Assignment
from simlate.dgp import Population
from simlate.estimation import Inquiry, Sample
from simlate.estimation.sample import Arms
from simlate.exposure import IEM, Draws
from simlate.networks import Network
from simlate.study.streams import Stream


@dataclass(frozen=True, eq=False)
class World:
    """A population under an assignment scheme, with its random stream."""

    population: Population
    assignment: Assignment
    stream: Stream

    @property
    def n(self) -> int:
        """The number of units."""
        return self.population.network.n

    def draw(self, reps: Ints, *purpose: str | int) -> Draws:
        """Run repetitions `reps` of the stream that `purpose` names."""
        uniforms = self.stream.child(*purpose).uniforms(reps, self.assignment.width)
        assigned = self.assignment.assign(uniforms)
        return self.population.realise(np.ascontiguousarray(assigned.T).astype(float))


@dataclass(frozen=True, eq=False)
class Scenario:
    """One point of the grid, ready to run.

    Attributes
    ----------
    bandwidths : tuple of int
        What each of the study's bandwidth rules comes to.
    kernels : dict of int to matrix, shape (m, m)
        The indicator of distance at most each bandwidth.
    """

    world: World
    iem: IEM
    inquiry: Inquiry
    bandwidths: tuple[int, ...]
    kernels: dict[int, Sparse]

    @property
    def network(self) -> Network:
        """The units' network."""
        return self.world.population.network

    def observe(self, draws: Draws, arms: Arms | None = None) -> Sample:
        """Compute the exposures of a batch of draws; `arms` is passed to the `Sample`."""
        return Sample(draws, self.iem(draws, self.network), self.inquiry, arms)

    def sample(self, purpose: str, span: range) -> Sample:
        """Draw and observe a batch from a stream that the repetitions never use."""
        return self.observe(self.world.draw(np.asarray(span), purpose))

    def choose(self, purpose: str, span: range) -> Ints:
        """Draw one position in the subpopulation for each number in `span`."""
        uniforms = self.world.stream.child(purpose, "member").uniforms(np.asarray(span), 1)
        return (uniforms[:, 0] * len(self.inquiry.members)).astype(int)
