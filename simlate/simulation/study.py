"""From an outline to a study that is ready to run. Whatever can be refused is refused here."""

import math
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from simlate.config.display import Display
from simlate.config.parts import Function
from simlate.config.resolver import SHARED
from simlate.core.errors import InputError, Notice, UserCodeError
from simlate.core.usercode import is_builtin_class
from simlate.inputs.declared_design import CLUSTERS_NOT_ASSIGNED
from simlate.measures.own import KEYS as TABLE_KEYS
from simlate.measures.own import layout_of
from simlate.simulation.assumptions import assumptions
from simlate.simulation.budget import Budget, Resources
from simlate.simulation.build.builder import Builder, Built
from simlate.simulation.build.on_demand import Place, Scenarios
from simlate.simulation.build.probes import check_closed_forms
from simlate.simulation.cache.fingerprint import fingerprint, of_population
from simlate.simulation.description import Description, describe
from simlate.simulation.grid import Point
from simlate.simulation.outline import Outline, outline
from simlate.simulation.repetitions import Analysis
from simlate.simulation.resampled_truths import enough_draws
from simlate.simulation.scenario import Scenario
from simlate.simulation.settings import Machine, Study
from simlate.simulation.study_files import Data
from simlate.simulation.targets import closed_forms, in_rows
from simlate.truth.true_values import Truth


@dataclass(frozen=True)
class Prototype:
    """One point of the grid, built and validated on its first population.

    Attributes
    ----------
    label : str
        Its values on the axes, for messages.
    first : Built or None
        None if it could not be built; `error` then says why.
    description : Description or None
        That of its first population.
    warnings : list of Notice
        Those that hold for all its populations.
    unread : str
        What the fingerprint could not read in a user's code. If any, no stored work is reused.
    truth_draws : int or str
        As the key of that name.
    truths : float
        How many of its populations get true values.
    """

    label: str
    first: Built | None = None
    description: Description | None = None
    warnings: list[Notice] = field(default_factory=list)
    fingerprint: str = ""
    unread: str = ""
    error: str = ""
    truth_draws: int | str = 0
    truths: float = math.inf

    @property
    def scenario(self) -> Scenario:
        """Its first scenario, which stands for the others in its code, its size and its cost."""
        assert self.first is not None
        return self.first.scenario


@dataclass
class Entry:
    """One scenario of a run: a point of the grid, on one population.

    Attributes
    ----------
    description : Description or None
        None until its population has been built.
    error : str
        Why it failed, before or during the run; empty if it did not.
    shortfall : str
        Why some of its estimands have no estimate at all, though others have.
    """

    prototype: Prototype
    place: Place
    label: str
    fingerprint: str
    description: Description | None
    error: str
    shortfall: str = ""

    @property
    def warnings(self) -> list[Notice]:
        """Those of its point, and of its own population."""
        return [*self.prototype.warnings, *self.described.warnings]

    @property
    def described(self) -> Description:
        """Its description, once it has one."""
        assert self.description is not None
        return self.description


@dataclass(frozen=True)
class Simulation:
    """A study that is ready to run.

    Attributes
    ----------
    points : dict of str to list
        The axes of the grid, in whose C order the `prototypes` are.
    populations : range or None
        The numbers of the populations, if they are an axis too.
    config : dict
        The settings in plain values, from which the study can be run again.
    averaged : bool
        Whether only its means over populations matter, as in planning a trial. The first population
        is then a plain draw like the others, and nothing is done for storing the results.
    along_cases : dict of str to list
        The keys that the cases set, with each case's value.
    measures : dict of str to Function
        The users' performance measures.
    analysis_keys : list of str
        The keys that change no data: those of tables, and of users' methods and true values.
    layout : dict of str to list
        What the main table shows.
    """

    points: dict[str, list[Any]]
    prototypes: list[Prototype]
    populations: range | None
    builder: Builder
    study: Study
    truth: Truth
    resources: Resources
    config: dict[str, Any]
    ranked: list[str]
    display: Display
    averaged: bool
    along_cases: dict[str, list[Any]]
    measures: dict[str, Function]
    analysis_keys: list[str]
    layout: dict[str, list[str]]

    @property
    def analysis(self) -> Analysis:
        """What is computed in each repetition."""
        return self.builder.analysis

    @property
    def data(self) -> Data:
        """What was read from the files and the keys."""
        return self.builder.data

    @property
    def axes(self) -> dict[str, list[Any]]:
        """The dimensions of its dataset, in whose C order the `entries` are."""
        return self.points | ({"population": list(self.populations)} if self.populations else {})

    @cached_property
    def entries(self) -> list[Entry]:
        """Every scenario."""
        return [
            self._entry(Place(k, number), prototype)
            for k, prototype in enumerate(self.prototypes)
            for number in self.populations or [0]
        ]

    def _entry(self, place: Place, prototype: Prototype) -> Entry:
        label = prototype.label + (f" population={place.population}" if self.populations else "")
        own = prototype.fingerprint and of_population(prototype.fingerprint, place.population)
        known = None if place.population else prototype.description
        return Entry(prototype, place, label.strip(), own, known, prototype.error)

    @cached_property
    def scenarios(self) -> Scenarios:
        """Builds the entries' scenarios."""
        first = {k: x.first for k, x in enumerate(self.prototypes) if x.first}
        further = self.populations and self.populations.stop > 1
        return Scenarios(first, self.builder if further else None)

    @property
    def assumed(self) -> list[str]:
        """What the settings come to, in words."""
        built = [(x.first.point, x.first.scenario) for x in self.prototypes if x.first]
        return assumptions(built, self.analysis, [x.label for x in self.prototypes if x.first])

    def live(self) -> dict[int, Entry]:
        """Give the entries that have not failed, by their position, population by population."""
        found = [(k, entry) for k, entry in enumerate(self.entries) if not entry.error]
        return dict(sorted(found, key=lambda item: item[1].place.population))

    def scenario(self, k: int) -> Scenario:
        """Give the scenario of entry `k`, which is built now unless it is a first population."""
        return self.scenarios.built(self.entries[k].place).scenario

    def variant(self, like: Prototype, point: Point) -> Prototype:
        """Build, without validating it again, a point that differs little from another."""
        built = self.builder.build(point, checked=False)
        described = describe(built.scenario, self.analysis, self.truth.truth, calibrated=False)
        return replace(like, first=built, description=described)

    def way_of_truth(self, entry: Entry) -> str | None:
        """Give the key ``truth``, or None if this entry is to have no true values."""
        return self.truth.truth if entry.place.population < entry.prototype.truths else None

    def describe(self, k: int) -> Description:
        """Give the description of entry `k`, building its scenario if it has none yet."""
        if (entry := self.entries[k]).description is None:
            way, calibrated = self.way_of_truth(entry), not self.averaged
            entry.description = describe(
                self.scenario(k), self.analysis, way, calibrated=calibrated
            )
        return entry.description


def prepare(
    experiment: str | None,
    settings: Mapping[str, Any],
    fixed: Mapping[str, Any] | None = None,
    only: Mapping[str, Any] | None = None,
) -> Simulation:
    """Lay settings over an experiment's, and build the study.

    `fixed` are simlate's keys whatever the parts' parameters are; `only` narrows axes to one label.
    """
    outlined, only = outline(experiment, settings, fixed), only or {}
    grid, count = outlined.grid.only(only), outlined.study.populations
    populations = range(count) if count > 1 else None
    if populations and "population" in only:
        populations = populations[only["population"] :][:1]
    simulation = build_study(outlined._replace(grid=grid), grid.axes, list(grid), populations)
    if all(prototype.error for prototype in simulation.prototypes):
        raise UserCodeError(simulation.prototypes[0].error)
    return simulation


def build_study(
    outlined: Outline,
    axes: dict[str, list[Any]],
    points: Sequence[tuple[str, Point]],
    populations: range | None,
    *,
    averaged: bool = False,
    optional: Iterable[int] = (),
    studies: int = 1,
    sized_by: str = "",
) -> Simulation:
    """Build each labelled point on its first population, sharing networks and neighbourhoods.

    Parameters
    ----------
    outlined : Outline
    axes, points, populations, averaged
        As in `Simulation`.
    optional : iterable of int
        The positions of the points that are left out, and not refused, if their keys do not suit.
    studies : int
        How many such studies are expected, since workers that are started once serve them all.
    sized_by : str
        As in `Budget`.
    """
    grid, study, analysis, data, keys, record, measures = outlined
    truth, optional = Truth.of(keys), set(optional)
    count = populations.stop - populations.start if populations else 1
    budget = Budget(Machine.of(keys), analysis, len(points), count, study.most_reps, sized_by)
    budget.refuse_early(sum({point[""].get("n", 0) for _, point in points}))
    builder, prototypes = Builder(study.seed, analysis, data, typical=not averaged), []
    for k, (label, point) in enumerate(points):
        try:
            prototype = _prototype(label, builder.build(point), analysis, truth, averaged)
            built = prototype.first
            assert built is not None
            digest = ("", "") if averaged else fingerprint(label, built, analysis, truth)
            prototype = replace(prototype, fingerprint=digest[0] or str(k), unread=digest[1])
        except InputError as error:
            excused = not averaged if isinstance(error, UserCodeError) else k in optional
            if not excused:
                raise type(error)(f"{error} (at {label})" if label else str(error)) from None
            prototype = Prototype(label, error=str(error))
        prototypes.append(prototype)
    # A study that compares ways of assigning has not mistaken one for another.
    needless = {CLUSTERS_NOT_ASSIGNED} if len(grid["assignment"]) > 1 else set()
    for prototype in prototypes:
        prototype.warnings[:] = [x for x in prototype.warnings if x.code not in needless]
    builder.forget()
    scenarios = [prototype.scenario for prototype in prototypes if prototype.first]
    resources = budget.allot(scenarios, study.reps * studies, truth, averaged=averaged)
    of_analysis = {"methods", "estimands", "measures"}
    idle = [k for k, x in keys.theirs.items() if set(x.parts) <= of_analysis and k not in SHARED]
    of_tables = {key: keys[key] for key in TABLE_KEYS if keys[key] is not None}
    own = grid.along_cases, measures, [*idle, *of_tables], layout_of(of_tables)
    settings = study, truth, resources, record, grid.ranked, Display.of(keys), averaged
    return Simulation(axes, prototypes, populations, builder, *settings, *own)


def _prototype(
    label: str, built: Built, analysis: Analysis, truth: Truth, averaged: bool
) -> Prototype:
    """Describe a point's first population, and check its closed forms."""
    scenario, estimands, warnings = built.scenario, analysis.estimands, list(built.warnings)
    description = describe(scenario, analysis, truth.truth, calibrated=True)
    source, dgp, exact = scenario.source, scenario.source.population.dgp, description.exact[False]
    if exact is not None and not is_builtin_class(type(dgp)):
        # A copy of a population has forgotten its closed forms.
        afresh = replace(scenario, source=replace(source, population=copy(source.population)))
        again = closed_forms(afresh, scenario.derived(estimands), truth.truth)
        check_closed_forms(dgp, exact, None if again is None else in_rows(again, estimands))
    if exact is None and truth.truth == "exact":
        raise InputError("there is no closed form for this DGP, IEM and assignment; use truth=auto")
    if scenario.resampling and not averaged:
        draws = truth.truth_draws
        if isinstance(draws, str):
            draws = enough_draws(scenario, estimands, integrated=exact is None)
        resampling = scenario.resampling._replace(way=truth.truth, draws=draws)
        built = built._replace(scenario=replace(scenario, resampling=resampling))
    if truth.diagnostics and scenario.absent is not None:
        text = "The diagnostics describe this study as it would be with no outcome missing."
        warnings.append(Notice("diagnostics_complete", text))
    return Prototype(label, built, description, warnings, truth_draws=truth.truth_draws)
