"""A study's scenario, its source of simulated experiments, and its exposure mapping's test."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from simlate.core.arrays import Bools, Floats, Ints, Sparse, batch_width
from simlate.core.streams import Stream
from simlate.design.design import Design
from simlate.dgp import Population
from simlate.estimation import EstimandSpec, Sample
from simlate.estimation.estimators import Estimator, Paper
from simlate.estimation.sample import Arms
from simlate.exposure import IEM, Draws
from simlate.exposure.builtin import exposures_of
from simlate.networks import Network
from simlate.networks.kernels import Kernel
from simlate.randomisation.iem_test import IEMTest, UntestableError, refuse_responsive
from simlate.randomisation.p_values import alpha_of
from simlate.randomisation.redraws import spans
from simlate.randomisation.refinement import NO_REFINEMENT, adds_to, natural_refinement

IEM_TEST_RECORDS = ("iem_p_value", "iem_p_value_d", "iem_rejected", "iem_rejected_d")
# The units, times the repetitions, whose redraws are held at once.
_AT_ONCE = 8192
_SHARED_ARRAYS = 8


@dataclass(frozen=True, eq=False)
class PlannedIEMTest:
    """A scenario's test against the IEM named `against`; or, if there is none, why not."""

    against: str
    test: IEMTest | None
    obstacle: str = ""

    def marks(self, z: Floats) -> list[Any]:
        """List, for a fingerprint, what its numbers depend on and the finer exposure under `z`."""
        if (test := self.test) is None:
            return [self.obstacle]
        finer = test.against
        return [finer.iem, finer.units, finer(z), test.draws, test.regressors.matrix.data]


def run_iem_tests(
    planned: Sequence[PlannedIEMTest], draws: Draws, stream: Stream, reps: Ints, level: float
) -> list[dict[str, Floats]]:
    """Give each test's `IEM_TEST_RECORDS` for `reps`, which are NaN where there is no test."""
    p = np.full((len(planned), 2, len(reps)), np.nan)
    tests = {k: one.test for k, one in enumerate(planned) if one.test is not None}
    step = max(1, _AT_ONCE // len(draws.z))
    # Tests of IEMs with one radius often redraw the same units, and so use the same numbers.
    # Those are drawn once if the redraws fit in one batch, which bounds the memory that they take.
    few = all(len(spans(test.draws, len(draws.z))) == 1 for test in tests.values())
    for start in range(0, len(reps), step):
        some = slice(start, start + step)
        uniforms = lru_cache(_SHARED_ARRAYS if few else 0)(stream.labelled(reps[some]))
        variables = [draws.y[:, some], draws.d[:, some]]
        for k, test in tests.items():
            p[k, :, some] = test(draws.z[:, some], variables, uniforms).test.p_value
    rejected = np.where(np.isnan(p), np.nan, p <= alpha_of(level))
    return [dict(zip(IEM_TEST_RECORDS, x, strict=True)) for x in np.hstack([p, rejected])]


def plan_iem_test(
    design: Design,
    iem: IEM,
    against: tuple[str, IEM] | None,
    members: Ints,
    covariates: Mapping[str, Sparse],
    draws: int,
) -> PlannedIEMTest:
    """Plan the test against a named IEM, or the natural one; if there is none, say why."""
    network, inside = design.network, np.isin(np.arange(design.network.n), members)
    try:
        refuse_responsive(network, iem, against[1] if against else iem)
        against = against or natural_refinement(iem, network)
        if against is None:
            raise UntestableError(NO_REFINEMENT)
        if not adds_to(iem, against[1], network):
            raise UntestableError("against adds nothing to the IEM")
        return PlannedIEMTest(
            against[0], IEMTest.plan(design, iem, against[1], inside, covariates, draws)
        )
    except UntestableError as error:
        return PlannedIEMTest(against[0] if against else "none", None, str(error))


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
    kernels: dict[int, Kernel]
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
