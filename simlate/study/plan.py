"""From settings to scenarios. Whatever can be refused is refused here, before any long work."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from simlate.arrays import Ints, Sparse, batch_width, split
from simlate.dgp import DGP, DGPS, Population
from simlate.errors import InputError, unknown
from simlate.estimation import Inquiry, contrasts_of, resolve_bandwidth
from simlate.estimation.bandwidth import refuse_complete
from simlate.networks import GENERATORS, Network
from simlate.study.scenario import Scenario, World
from simlate.study.settings import Settings
from simlate.study.streams import Stream
from simlate.truth import TrueValue, exact_truth

_PILOT_DRAWS = 1000


@dataclass(frozen=True)
class Plan:
    """A study that is ready to run.

    Attributes
    ----------
    scenarios : list of Scenario
        In the C order of the grid.
    exact : dict
        The true values of the scenarios that have closed forms; the others need integrating.
    """

    settings: Settings
    scenarios: list[Scenario]
    exact: dict[Scenario, dict[str, TrueValue]]


def plan_study(settings: Settings) -> Plan:
    """Build every scenario of the grid, sharing networks, populations and neighbourhoods."""
    builder = _Builder(settings)
    scenarios, exact = [], {}
    for values in itertools.product(*settings.grid.values()):
        point = dict(zip(settings.grid, values, strict=True))
        label = " ".join(f"{key}={axis_label(point[key])}" for key in settings.axes)
        try:
            scenario = builder.scenario(point, label)
            _check_cells(scenario, settings)
            truth = _exact(scenario, settings)
        except InputError as error:
            raise InputError(f"{error} (at {label})") from None
        scenarios.append(scenario)
        if truth is not None:
            exact[scenario] = truth
    return Plan(settings, scenarios, exact)


def axis_label(value: Any) -> Any:
    """Give the coordinate that stands for a setting's value."""
    return value.name if isinstance(value, Network) else value


class _Builder:
    """Builds scenarios, and each part of them only once."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.generate = cache(lambda kind, n: GENERATORS[kind](n))
        self.members = cache(_members)
        self.world = cache(self._world)
        self.bandwidth = cache(self._bandwidth)
        self.balls: dict[tuple[Network, int | None], dict[int, Sparse]] = {}

    def scenario(self, point: Mapping[str, Any], label: str) -> Scenario:
        network, degree = self._network(point), point.get("degree")
        dgp = _dgp(point)
        world = self.world(dgp, network, point["p"])
        iems = dgp.iems()
        if point["iem"] not in iems:
            raise unknown(f"IEM of dgp={dgp.name}:", point["iem"], iems)
        iem = iems[point["iem"]]
        iem = replace(iem, t=point.get("t", iem.t))
        members = self.members(network, degree)
        inquiry = Inquiry.on(network, members, iem.radius, iem.t, point["t0"], point["at_z"])
        bandwidths = tuple(
            self.bandwidth(rule, network, degree, iem.radius, getattr(dgp, "L", None))
            for rule in self.settings.bandwidth
        )
        return Scenario(
            label, world, iem, inquiry, bandwidths, self._kernels(network, degree, bandwidths)
        )

    def _network(self, point: Mapping[str, Any]) -> Network:
        if isinstance(point["network"], Network):
            return point["network"]
        if "n" not in point:
            raise InputError(f"network.kind={point['network']} needs a size; set n")
        return self.generate(point["network"], point["n"])

    def _world(self, dgp: DGP, network: Network, p: float) -> World:
        # Other parameters share their random numbers, so a sweep of one changes nothing else.
        stream = Stream(self.settings.seed, dgp.name, network.n, getattr(dgp, "L", None))
        return World(Population(dgp, network, stream.child("population").generator()), p, stream)

    def _bandwidth(
        self, rule: int | str, network: Network, degree: int | None, radius: int, L: int | None
    ) -> int:
        return resolve_bandwidth(rule, network, self.members(network, degree), radius, L)

    def _kernels(
        self, network: Network, degree: int | None, bandwidths: tuple[int, ...]
    ) -> dict[int, Sparse]:
        known = self.balls.setdefault((network, degree), {})
        members = self.members(network, degree)
        if missing := set(bandwidths) - set(known):
            known |= network.kernels(members, missing)
        kernels = {bandwidth: known[bandwidth] for bandwidth in bandwidths}
        refuse_complete(kernels)
        return kernels


def _dgp(point: Mapping[str, Any]) -> DGP:
    kind = DGPS[point["dgp"]]
    for key, required in kind.parameters().items():
        if required and key not in point:
            raise InputError(f"dgp={kind.name} needs {key}; give it a value")
    return kind(**{key: point[key] for key in kind.parameters() if key in point})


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


def _check_cells(scenario: Scenario, settings: Settings) -> None:
    """Refuse an exposure that never occurs. Pilot draws decide, so this works for any IEM."""
    inquiry = scenario.inquiry
    wanted = {}
    for contrast in contrasts_of(settings.estimands):
        if contrast.uses_exposure:
            wanted["t"] = inquiry.t
        if contrast.effect == "spillover":
            wanted["t0"] = inquiry.t0
    if "t0" in wanted and inquiry.t == inquiry.t0:
        raise InputError(f"t and t0 are both {inquiry.t}; a spillover effect needs them to differ")
    seen = np.empty(0)
    for span in split(range(_PILOT_DRAWS), min(8, batch_width(scenario.world.n))):
        seen = np.union1d(seen, np.asarray(scenario.sample("pilot", span).exposure))
        absent = [key for key, value in wanted.items() if value not in seen]
        if not absent:
            return
    key = absent[0]
    values = ", ".join(f"{value:g}" for value in seen)
    values = values if len(seen) <= 8 else f"{seen[0]:g} to {seen[-1]:g}"
    remedy = "threshold, degree or " if "threshold" in settings.grid else ""
    raise InputError(
        f"exposure {key}={wanted[key]} never occurs in the subpopulation, where "
        f"{_PILOT_DRAWS:,} draws gave only {values}; change {remedy}{key}"
    )


def _exact(scenario: Scenario, settings: Settings) -> dict[str, TrueValue] | None:
    if settings.truth == "integrate":
        return None
    world = scenario.world
    truth = exact_truth(
        world.population, scenario.iem, scenario.inquiry, world.p, settings.estimands
    )
    if truth is None and settings.truth == "exact":
        raise InputError("this DGP has no closed form under this IEM; use truth=integrate")
    return truth
