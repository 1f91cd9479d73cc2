"""From settings to scenarios. Whatever can be refused is refused here, before any long work."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from simlate.arrays import Ints, Sparse
from simlate.dgp import DGP, Population
from simlate.dgp.assignment import make_assignment
from simlate.errors import InputError, UserCodeError
from simlate.estimation import Inquiry, contrasts_of, resolve_bandwidth
from simlate.estimation.bandwidth import refuse_complete
from simlate.networks import GENERATORS, Network
from simlate.study.fingerprint import fingerprint
from simlate.study.memory import Resources, allot, refuse_early
from simlate.study.pilot import check_scenario
from simlate.study.scenario import Scenario, World
from simlate.study.settings import Settings, axis_label, generator_parameters
from simlate.study.streams import Stream
from simlate.truth import TrueValue, exact_truth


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
    """A study that is ready to run. `entries` follow the C order of the grid.

    `config` is the settings in plain values, from which the study can be run again.
    """

    settings: Settings
    config: dict[str, Any]
    entries: list[Entry]
    resources: Resources

    def live(self) -> dict[int, Scenario]:
        """Give the scenarios that have not failed, by their position."""
        return {k: e.scenario for k, e in enumerate(self.entries) if e.scenario and not e.error}


def plan_study(settings: Settings, config: dict[str, Any]) -> Plan:
    """Build every scenario of the grid, sharing networks, populations and neighbourhoods."""
    refuse_early(settings)
    builder, entries, first_failure = _Builder(settings), [], None
    for values in itertools.product(*settings.grid.values()):
        point = dict(zip(settings.grid, values, strict=True))
        label = " ".join(f"{key}={axis_label(point[key])}" for key in settings.axes)
        try:
            entries.append(_entry(label, builder.scenario(point), settings))
        except UserCodeError as error:
            entries.append(Entry(label, error=str(error)))
            first_failure = first_failure or error
        except InputError as error:
            raise InputError(f"{error} (at {label})") from None
    scenarios = [entry.scenario for entry in entries if entry.scenario]
    if first_failure and not scenarios:
        raise first_failure
    return Plan(settings, config, entries, allot(settings, scenarios))


def _entry(label: str, scenario: Scenario, settings: Settings) -> Entry:
    warnings = [*check_scenario(scenario, settings.estimands), *_cautions(scenario, settings)]
    world, exact = scenario.world, None
    if settings.truth != "integrate" and world.assignment.name == "bernoulli":
        exact = exact_truth(
            world.population, scenario.iem, scenario.inquiry, world.assignment.p, settings.estimands
        )
    if exact is None and settings.truth == "exact":
        raise InputError("there is no closed form for this DGP, IEM and assignment; use truth=auto")
    return Entry(label, scenario, fingerprint(scenario, settings), exact, warnings)


def _cautions(scenario: Scenario, settings: Settings) -> Iterator[str]:
    conditional = any(contrast.uses_exposure for contrast in contrasts_of(settings.estimands))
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

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.generate = cache(lambda kind, keys: GENERATORS[kind](**dict(keys)))
        self.members = cache(_members)
        self.assignment = cache(make_assignment)
        self.population = cache(self._population)
        self.world = cache(World)
        self.bandwidth = cache(self._bandwidth)
        self.balls: dict[tuple[Network, int | None], dict[int, Sparse]] = {}

    def scenario(self, point: Mapping[str, Any]) -> Scenario:
        network, degree = self._network(point), point.get("degree")
        dgp = point["dgp"].build(point)
        population, stream = self.population(dgp, network, point.get("population", 0))
        assignment = self.assignment(point["assignment"], point["p"], point.get("blocks"), network)
        iem = point["iem"].build(point, dgp.iems())
        members = self.members(network, degree)
        inquiry = Inquiry.on(network, members, iem.radius, iem.t, iem.t0, point["at_z"])
        bandwidths = tuple(
            self.bandwidth(rule, network, degree, iem.radius, getattr(dgp, "L", None))
            for rule in self.settings.bandwidth
        )
        kernels = self._kernels(network, degree, bandwidths)
        return Scenario(
            self.world(population, assignment, stream), iem, inquiry, bandwidths, kernels
        )

    def _network(self, point: Mapping[str, Any]) -> Network:
        kind = point["network"]
        if isinstance(kind, Network):
            return kind
        if "n" not in point:
            raise InputError(f"network.kind={kind} needs a size; set n")
        keys = tuple((key, point[key]) for key in generator_parameters(kind) if key in point)
        return self.generate(kind, keys)

    def _population(self, dgp: DGP, network: Network, number: int) -> tuple[Population, Stream]:
        # Other parameters share their random numbers, so a sweep of one changes nothing else.
        stream = Stream(self.settings.seed, dgp.name, network.n, getattr(dgp, "L", None))
        stream = stream.child(number) if number else stream
        return Population(dgp, network, stream.child("population").generator()), stream

    def _bandwidth(
        self, rule: int | str, network: Network, degree: int | None, radius: int, L: int | None
    ) -> int:
        return resolve_bandwidth(rule, network, self.members(network, degree), radius, L)

    def _kernels(
        self, network: Network, degree: int | None, bandwidths: tuple[int, ...]
    ) -> dict[int, Sparse]:
        known = self.balls.setdefault((network, degree), {})
        if missing := set(bandwidths) - set(known):
            known |= network.kernels(self.members(network, degree), missing)
        kernels = {bandwidth: known[bandwidth] for bandwidth in bandwidths}
        refuse_complete(kernels)
        return kernels


def _members(network: Network, degree: int | None) -> Ints:
    if degree is None:
        return np.arange(network.n)
    members = np.flatnonzero(network.degrees == degree)
    if len(members) < 2:
        counts = np.bincount(network.degrees)
        found = "has one unit" if len(members) else "is empty"
        raise InputError(
            f"the subpopulation of degree={degree} {found}; the most common degree is "
            f"{counts.argmax()} ({counts.max():,} units), and degree=null takes everyone"
        )
    return members
