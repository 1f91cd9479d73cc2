"""A scenario of a study, and the source of simulated experiments that it shares with others."""

from dataclasses import dataclass, field, replace

import numpy as np

from simlate.core.arrays import Bools, Ints, Sparse, batch_width
from simlate.core.streams import Stream
from simlate.design.design import Design
from simlate.dgp import Population
from simlate.estimation import EstimandSpec, Sample
from simlate.estimation.estimators import Estimator, Paper
from simlate.estimation.sample import Arms
from simlate.exposure import IEM, Draws
from simlate.exposure.rows import exposures_of
from simlate.networks import Network
from simlate.study.iem_test import PlannedIEMTest


@dataclass(frozen=True, eq=False)
class DrawSource:
    """A population under a design, with the random stream from which assignments are drawn."""

    population: Population
    design: Design
    stream: Stream

    @property
    def n(self) -> int:
        """The number of units."""
        return self.population.network.n

    def draw(self, reps: Ints, *purpose: str | int) -> Draws:
        """Run repetitions `reps` of the stream that `purpose` names."""
        uniforms = self.stream.child(*purpose).uniforms(reps, self.design.scheme.width(self.design))
        assigned = self.design.draws(uniforms)
        return replace(self.population.realise(assigned.z), saturation=assigned.saturation)


@dataclass(frozen=True, eq=False)
class Scenario:
    """One point of the grid, ready to run.

    Attributes
    ----------
    bandwidths : tuple of int
        What each of the study's bandwidth rules comes to.
    kernels : dict of int to matrix, shape (m, m)
        The pairs that count as dependent at each bandwidth.
    whole : ndarray of int, optional
        Under ``target=global``, the subpopulation before anyone is dropped from it.
    iem_test : PlannedIEMTest, optional
        The IEM test, if the study asks for it.
    absent : ndarray of bool, shape (n,), optional
        The units whose outcomes are missing.
    on_true_network : Scenario, optional
        The same estimands on the true network with no one missing, if that differs from this.
    true_target : bool
        Whether estimates are judged against the true values of those, and not their own.
    """

    source: DrawSource
    iem: IEM
    spec: EstimandSpec
    bandwidths: tuple[int, ...]
    kernels: dict[int, Sparse]
    estimator: Estimator = field(default_factory=Paper)
    whole: Ints | None = None
    iem_test: PlannedIEMTest | None = None
    absent: Bools | None = None
    on_true_network: "Scenario | None" = None
    true_target: bool = False

    @property
    def network(self) -> Network:
        """The network that the analysis follows. Outcomes follow the population's."""
        return self.spec.network

    def view(self, effect: str | None, true_network: bool = False) -> "Scenario":
        """Give the scenario of one group of `EstimandSpec.split`, or that on the true network."""
        scenario = self.on_true_network if true_network and self.on_true_network else self
        return scenario if effect is None else replace(scenario, spec=scenario.spec.of(effect))

    @property
    def width(self) -> int:
        """The repetitions or draws in its fastest batch."""
        return batch_width(self.source.n, irregular=bool(np.ptp(self.network.degrees)))

    def observe(self, draws: Draws, arms: Arms | None = None) -> Sample:
        """Compute the exposures of a batch of draws; `arms` is passed to the `Sample`."""
        exposure = exposures_of(self.iem, draws, self.network, self.spec.members)
        return Sample(draws, exposure, self.spec, arms)

    def sample(self, purpose: str, span: range) -> Sample:
        """Draw and observe a batch from a stream that the repetitions never use."""
        return self.observe(self.source.draw(np.asarray(span), purpose))

    def choose(self, purpose: str, span: range) -> Ints:
        """Draw one position in the subpopulation for each number in `span`."""
        uniforms = self.source.stream.child(purpose, "member").uniforms(np.asarray(span), 1)
        return (uniforms[:, 0] * len(self.spec.members)).astype(int)
