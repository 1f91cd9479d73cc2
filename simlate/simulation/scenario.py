"""A study's scenario, its source of simulated experiments, and its exposure mapping's test."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from simlate.config.parts import Function
from simlate.core.arrays import Bools, Floats, Ints, Sparse, batch_width
from simlate.core.streams import Origin, Stream
from simlate.design.design import Design
from simlate.dgp import Population
from simlate.estimation import EstimandSpec, Sample
from simlate.estimation.estimands import GivenTruth, built_in
from simlate.estimation.estimators import Estimator, Paper
from simlate.estimation.methods import Method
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
    """A population under a design, with the random stream from which assignments are drawn.

    Attributes
    ----------
    others : callable, optional
        Gives the population of a repetition, if each has its own. `population` then serves only
        for validation.
    stacks : bool
        Whether the data generating process can be given several populations at once.
    """

    population: Population
    design: Design
    stream: Stream
    others: Callable[[int], Population] | None = None
    stacks: bool = False

    @property
    def n(self) -> int:
        """The number of units."""
        return self.population.network.n

    def populations(self, reps: Ints) -> list[Population]:
        """Give the population of each repetition."""
        if self.others is None:
            return [self.population] * len(reps)
        return list(map(self.others, reps.tolist()))

    def draw(self, reps: Ints, *purpose: str | int, among: Sequence[Population] = ()) -> Draws:
        """Run repetitions `reps` of the stream that `purpose` names, `among` their populations."""
        stream = self.stream.child(*purpose)
        assigned = self.design.draws(stream.uniforms(reps, self.design.scheme.width(self.design)))
        among = among or [self.population] * len(reps)
        if among[0] is among[-1]:
            draws = among[0].realise(assigned.z)
        elif self.stacks:
            draws = Population.stacked(among).realise(assigned.z)
        else:
            draws = one_by_one(among, assigned.z)
        origin = Origin(stream, reps, [x.coefficients for x in among])
        return Draws(draws.z, draws.d, draws.y, assigned.saturation, origin)


def one_by_one(populations: Sequence[Population], z: Floats) -> Draws:
    """Run each population's experiment on its own column of assignments."""
    rows = np.ascontiguousarray(z.T)
    rows.flags.writeable = False
    found = [x.realise(row[:, None]) for x, row in zip(populations, rows, strict=True)]
    d, y = (np.array([getattr(x, name)[:, 0] for x in found]).T.copy() for name in "dy")
    return Draws(z, d, y)


class Recipe(Protocol):
    """Builds a scenario anew for each repetition."""

    def each(self, recipes: Sequence[Any], reps: Iterable[int]) -> "Iterator[list[Scenario]]":
        """Yield, for each repetition, the scenarios of some recipes of this study."""


class Resampling(NamedTuple):
    """How a scenario whose repetitions have populations of their own is run.

    Attributes
    ----------
    recipe : Recipe or None
        None if only the coefficients change, so that the repetitions can be run in batches.
    way : str or None
        The key ``truth``; None for no true values.
    draws : int
        The integrator's draws in each population.
    """

    recipe: Recipe | None
    way: str | None = None
    draws: int = 0


VARYING = -1
"""Stands for the automatic bandwidth where each repetition chooses its own."""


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
    estimands : mapping, optional
        Those of the study's estimands that it has, each with the true value that the user gave.
    methods : mapping of str to Method
        The users' methods, with their keys set.
    resampling : Resampling, optional
    made_by : Function, optional
        The user's function that made its network.
    """

    source: DrawSource
    iem: IEM
    spec: EstimandSpec
    bandwidths: tuple[int, ...]
    kernels: Mapping[int, Kernel]
    estimator: Estimator = field(default_factory=Paper)
    whole: Ints | None = None
    iem_test: PlannedIEMTest | None = None
    absent: Bools | None = None
    on_true_network: "Scenario | None" = None
    true_target: bool = False
    estimands: Mapping[str, GivenTruth] | None = None
    methods: Mapping[str, Method] = field(default_factory=dict)
    resampling: Resampling | None = None
    made_by: Function | None = None

    def asked(self, estimands: Iterable[str]) -> tuple[str, ...]:
        """Keep those of a study's estimands that this scenario has."""
        return tuple(x for x in estimands if self.estimands is None or x in self.estimands)

    def given(self, estimands: Iterable[str]) -> dict[str, float | Function]:
        """Give the true values that the user gave, among those of some estimands."""
        truths = self.estimands or {}
        return {name: x for name in estimands if (x := truths.get(name)) is not None}

    def derived(self, estimands: Collection[str]) -> tuple[str, ...]:
        """Keep the estimands whose true values simlate is to find."""
        given = self.given(estimands)
        return tuple(name for name in built_in(self.asked(estimands)) if name not in given)

    @property
    def recipe(self) -> Recipe | None:
        """What builds it anew for each repetition, if that is needed."""
        return self.resampling.recipe if self.resampling else None

    def repetition(self, number: int) -> "Scenario":
        """Give it as it is in one repetition, with that one's population and network."""
        if self.recipe:
            return next(self.recipe.each([self.recipe], [number]))[0]
        return self.on(self.source.populations(np.array([number]))[0], self.source.stream)

    def on(self, population: Population, stream: Stream) -> "Scenario":
        """Give it on one population, with assignments from `stream`."""
        return replace(self, source=DrawSource(population, self.source.design, stream))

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
        return Sample(draws, partial(exposures_of, self.iem, draws, self.network), self.spec, arms)

    def sample(self, purpose: str, span: range) -> Sample:
        """Draw and observe a batch from a stream that the repetitions never use."""
        return self.observe(self.source.draw(np.asarray(span), purpose))

    def choose(self, purpose: str, span: range) -> Ints:
        """Draw one position in the subpopulation for each number in `span`."""
        uniforms = self.source.stream.child(purpose, "member").uniforms(np.asarray(span), 1)
        return (uniforms[:, 0] * len(self.spec.members)).astype(int)
