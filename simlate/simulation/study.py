"""From settings to scenarios. Whatever can be refused is refused here, before any long work."""

from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any

from simlate.config.display import Display
from simlate.core.errors import InputError, Notice, UserCodeError
from simlate.core.usercode import is_builtin_class
from simlate.dgp.population import ONE_POPULATION, ContextDGP
from simlate.inputs.covariates import Covariates
from simlate.inputs.declared_design import CLUSTERS_NOT_ASSIGNED
from simlate.networks import Network
from simlate.simulation.assumptions import assumptions
from simlate.simulation.budget import Budget, Resources
from simlate.simulation.build.builder import Builder, Built, validation_draws
from simlate.simulation.build.probes import check_closed_forms
from simlate.simulation.cache.fingerprint import fingerprint
from simlate.simulation.grid import Grid
from simlate.simulation.repetitions import Analysis
from simlate.simulation.scenario import Scenario
from simlate.simulation.settings import Machine, Study
from simlate.simulation.study_files import Data
from simlate.simulation.targets import closed_forms
from simlate.truth import TrueValue
from simlate.truth.true_values import Truth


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
    calibration : dict
        The DGP's parameters as they were asked for, and as the population has them.
    unread : str
        What the fingerprint could not read in a user's code. If any, no stored work is reused.
    covariates : Covariates or None
        Those that its estimator adjusts for.
    shortfall : str
        Why some of its estimands have no estimate at all, though others have.
    network : Network or None
        The network as it was given, before any survey.
    """

    label: str
    scenario: Scenario | None = None
    fingerprint: str = ""
    exact: dict[str, TrueValue] | None = None
    warnings: list[Notice] = field(default_factory=list)
    error: str = ""
    calibration: dict[str, tuple[float, float]] = field(default_factory=dict)
    unread: str = ""
    covariates: Covariates | None = None
    shortfall: str = ""
    network: Network | None = None


@dataclass(frozen=True)
class Simulation:
    """A study that is ready to run. `entries` follow the C order of `axes`.

    `config` is the settings in plain values, from which the study can be run again, and
    `assumed` is what they come to, in words.
    """

    axes: dict[str, list[Any]]
    entries: list[Entry]
    study: Study
    analysis: Analysis
    truth: Truth
    resources: Resources
    config: dict[str, Any]
    data: Data
    ranked: list[str]
    display: Display = field(default_factory=Display)
    assumed: list[str] = field(default_factory=list)

    def live(self) -> dict[int, Scenario]:
        """Give the scenarios that have not failed, by their position."""
        return {k: e.scenario for k, e in enumerate(self.entries) if e.scenario and not e.error}


def plan_study(
    grid: Grid,
    study: Study,
    builder: Builder,
    truth: Truth,
    machine: Machine,
    config: dict[str, Any],
) -> Simulation:
    """Build every scenario of the grid, sharing networks, populations and neighbourhoods."""
    analysis, data = builder.analysis, builder.data
    budget = Budget(machine, analysis, len(grid) * study.most_reps)
    budget.refuse_early(sum(grid["n"]))
    entries, first_failure = [], None
    for label, point in grid:
        try:
            entries.append(
                _entry(label, builder.build(point), analysis, truth, study.populations == 1)
            )
        except UserCodeError as error:
            entries.append(Entry(label, error=str(error)))
            first_failure = first_failure or error
        except InputError as error:
            raise InputError(f"{error} (at {label})") from None
    if len(grid["assignment"]) > 1:
        # A study that compares ways of assigning has not mistaken one for another.
        for entry in entries:
            entry.warnings = [x for x in entry.warnings if x.code != CLUSTERS_NOT_ASSIGNED]
    scenarios = [entry.scenario for entry in entries if entry.scenario]
    if first_failure and not scenarios:
        raise first_failure
    resources = budget.allot(scenarios, study.reps, truth)
    built = [(point, x.scenario) for (_, point), x in zip(grid, entries, strict=True) if x.scenario]
    simulation = Simulation(
        grid.axes, entries, study, analysis, truth, resources, config, data, grid.ranked
    )
    return replace(simulation, assumed=assumptions(built, analysis))


def _entry(label: str, built: Built, analysis: Analysis, truth: Truth, alone: bool) -> Entry:
    """Add a scenario's closed forms and fingerprint; `alone` says that it has one population."""
    scenario, estimands, warnings = built.scenario, analysis.estimands, list(built.warnings)
    calibration: dict[str, tuple[float, float]] = {}
    source, dgp = scenario.source, scenario.source.population.dgp
    if isinstance(dgp, ContextDGP):
        calibration, more = dgp.calibration(source.population, validation_draws(scenario).z)
        warnings += [notice for notice in more if alone or notice.code != ONE_POPULATION]
    exact = closed_forms(scenario, estimands, truth.truth)
    if exact and not is_builtin_class(type(dgp)):
        # A copy of a population has forgotten its closed forms.
        afresh = replace(scenario, source=replace(source, population=copy(source.population)))
        check_closed_forms(dgp, exact, closed_forms(afresh, estimands, truth.truth))
    if exact is None and truth.truth == "exact":
        raise InputError("there is no closed form for this DGP, IEM and assignment; use truth=auto")
    digest, unread = fingerprint(label, scenario, built.covariates, analysis, truth)
    if truth.diagnostics and scenario.absent is not None:
        text = "The diagnostics describe this study as it would be with no outcome missing."
        warnings.append(Notice("diagnostics_complete", text))
    entry = Entry(label, scenario, digest, exact, warnings, "", calibration, unread)
    return replace(entry, covariates=built.covariates, network=built.network)
