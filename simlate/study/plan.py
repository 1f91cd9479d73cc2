"""From settings to scenarios. Whatever can be refused is refused here, before any long work."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from simlate.arrays import Sparse
from simlate.design.assignment import make_assignment
from simlate.design.roll import Roll
from simlate.design.subpopulation import degree_rule, select
from simlate.dgp import DGP, Population
from simlate.errors import InputError, UserCodeError
from simlate.estimation import Inquiry, contrasts_of, resolve_bandwidth
from simlate.estimation.bandwidth import refuse_complete
from simlate.keys import declared
from simlate.networks import GENERATORS, Network
from simlate.study.fingerprint import fingerprint
from simlate.study.grid import Grid, Point
from simlate.study.memory import Budget, Resources
from simlate.study.pilot import check_scenario
from simlate.study.repetitions import Analysis
from simlate.study.scenario import Scenario, World
from simlate.study.settings import Machine, Study
from simlate.study.streams import Stream
from simlate.truth import TrueValue, exact_truth
from simlate.truth.settings import Truth


@dataclass
class Entry:
    """One point of the grid.

    Attributes
    ----------
    label : str
        Its values on the axes, for messages.
    scenario : Scenario or None
        None if a user's code failed while it was built.
    exact : dict or None
        The true values, if they have closed forms.
    error : str
        Why it failed, before or during the run; empty if it did not.
    """

    label: str
    scenario: Scenario | None = None
    fingerprint: str = ""
    exact: dict[str, TrueValue] | None = None
    warnings: list[str] = field(default_factory=list)
    error: str = ""


@dataclass(frozen=True)
class Plan:
    """A study that is ready to run. `entries` follow the C order of `axes`.

    `config` is the settings in plain values, from which the study can be run again.
    """

    axes: dict[str, list[Any]]
    entries: list[Entry]
    study: Study
    analysis: Analysis
    truth: Truth
    resources: Resources
    config: dict[str, Any]

    def live(self) -> dict[int, Scenario]:
        """Give the scenarios that have not failed, by their position."""
        return {k: e.scenario for k, e in enumerate(self.entries) if e.scenario and not e.error}


def plan_study(
    grid: Grid,
    study: Study,
    analysis: Analysis,
    truth: Truth,
    machine: Machine,
    config: dict[str, Any],
) -> Plan:
    """Build every scenario of the grid, sharing networks, populations and neighbourhoods."""
    budget = Budget(machine, analysis, len(grid) * study.most_reps)
    budget.refuse_early(sum(grid["n"]))
    builder, entries, first_failure = _Builder(study.seed, analysis.inference.bandwidth), [], None
    for label, point in grid:
        try:
            entries.append(_entry(label, builder.scenario(point), analysis, truth))
        except UserCodeError as error:
            entries.append(Entry(label, error=str(error)))
            first_failure = first_failure or error
        except InputError as error:
            raise InputError(f"{error} (at {label})") from None
    scenarios = [entry.scenario for entry in entries if entry.scenario]
    if first_failure and not scenarios:
        raise first_failure
    resources = budget.allot(scenarios, study.reps, truth)
    return Plan(grid.axes, entries, study, analysis, truth, resources, config)


def _entry(label: str, scenario: Scenario, analysis: Analysis, truth: Truth) -> Entry:
    estimands, world, exact = analysis.estimands, scenario.world, None
    warnings = [*check_scenario(scenario, estimands), *_cautions(scenario, estimands)]
    if truth.truth != "integrate" and world.assignment.name == "bernoulli":
        p = world.assignment.p
        exact = exact_truth(world.population, scenario.iem, scenario.inquiry, p, estimands)
    if exact is None and truth.truth == "exact":
        raise InputError("there is no closed form for this DGP, IEM and assignment; use truth=auto")
    return Entry(label, scenario, fingerprint(scenario, analysis, truth), exact, warnings)


def _cautions(scenario: Scenario, estimands: Sequence[str]) -> Iterator[str]:
    conditional = any(contrast.uses_exposure for contrast in contrasts_of(estimands))
    if conditional and scenario.iem.reads and np.ptp(np.diff(scenario.inquiry.interference.indptr)):
        yield (
            "Units in the subpopulation differ in how many others their IEM looks at, so "
            "estimators that condition on exposure can stay biased however large n is."
        )
    if scenario.world.assignment.name != "bernoulli":
        yield (
            f"Assignment '{scenario.world.assignment.name}' lies outside the paper's theory, which "
            "needs independent assignments. True values are contrasts of conditional means under "
            "it, and take in the effect of others' assignments that move with a unit's own."
        )


class _Builder:
    """Builds scenarios, and each part of them only once."""

    def __init__(self, seed: int, rules: Sequence[int | str]) -> None:
        self.seed, self.rules = seed, rules
        self.generate = cache(lambda kind, keys: GENERATORS[kind](**dict(keys)))
        self.members = cache(lambda net, scope: np.flatnonzero(select(scope, Roll(net), None)))
        self.assignment = cache(make_assignment)
        self.population = cache(self._population)
        self.world = cache(World)
        self.bandwidth = cache(self._bandwidth)
        self.balls: dict[tuple[Network, Any], dict[int, Sparse]] = {}

    def scenario(self, parts: Point) -> Scenario:
        point = parts[""]
        network = self._network(point)
        scope = degree_rule(point["degree"]) if "degree" in point else point.get("subpopulation")
        dgp = point["dgp"].build(parts["dgp"])
        population, stream = self.population(dgp, network, point.get("population", 0))
        assignment = self.assignment(point["assignment"], point["p"], point.get("blocks"), network)
        iem = point["iem"].build(parts["iem"], dgp.iems())
        members = self.members(network, scope)
        inquiry = Inquiry.on(network, members, iem.radius, iem.t, iem.t0, point["at_z"])
        bandwidths = tuple(
            self.bandwidth(rule, network, scope, iem.radius, getattr(dgp, "L", None))
            for rule in self.rules
        )
        kernels = self._kernels(network, scope, bandwidths)
        return Scenario(
            self.world(population, assignment, stream), iem, inquiry, bandwidths, kernels
        )

    def _network(self, point: Mapping[str, Any]) -> Network:
        kind = point["network"]
        if isinstance(kind, Network):
            return kind
        if "n" not in point:
            raise InputError(f"network.kind={kind} needs a size; set n")
        keys = tuple((key, point[key]) for key in declared(GENERATORS[kind]) if key in point)
        return self.generate(kind, keys)

    def _population(self, dgp: DGP, network: Network, number: int) -> tuple[Population, Stream]:
        # Other parameters share their random numbers, so a sweep of one changes nothing else.
        stream = Stream(self.seed, dgp.name, network.n, getattr(dgp, "L", None))
        stream = stream.child(number) if number else stream
        return Population(dgp, network, stream.child("population").generator()), stream

    def _bandwidth(
        self, rule: int | str, network: Network, scope: Any, radius: int, L: int | None
    ) -> int:
        return resolve_bandwidth(rule, network, self.members(network, scope), radius, L)

    def _kernels(
        self, network: Network, scope: Any, bandwidths: tuple[int, ...]
    ) -> dict[int, Sparse]:
        known = self.balls.setdefault((network, scope), {})
        if missing := set(bandwidths) - set(known):
            known |= network.kernels(self.members(network, scope), missing)
        kernels = {bandwidth: known[bandwidth] for bandwidth in bandwidths}
        refuse_complete(kernels)
        return kernels
