"""From a point of the grid to a scenario and its warnings. Scenarios share all that they can."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from simlate.core.arrays import Bools, Ints, batch_width
from simlate.core.errors import InputError, Notice
from simlate.core.memo import Memo
from simlate.core.usercode import is_builtin_class
from simlate.design.design import Design
from simlate.design.propensities import PropensityModel
from simlate.dgp import Population
from simlate.dgp.field import Field
from simlate.estimation import EstimandSpec, contrasts_of
from simlate.estimation.contents import CONTAINS_DIRECT, CONTAINS_SPILLOVER, TOTAL_EFFECT, Analysed
from simlate.estimation.estimands import by_effect
from simlate.estimation.estimator_warnings import ABOUT_CELLS, estimator_warnings
from simlate.estimation.estimators import OLS, Estimator, Paper
from simlate.exposure import IEM, Draws
from simlate.inputs.assembly import (
    Assembly,
    KernelCache,
    for_design,
    level_with_all_assigned,
    members_for,
    require_links,
)
from simlate.inputs.covariates import Covariates, read_covariates
from simlate.inputs.declared_design import declaration_warnings
from simlate.inputs.frame import UnitFrame
from simlate.inputs.gaps import Gaps
from simlate.inputs.groups import DesignKeys, grouped_members
from simlate.inputs.subpopulation import require_assignable
from simlate.networks import Network
from simlate.randomisation.p_values import refuse_few_draws
from simlate.randomisation.refinement import AUTO
from simlate.simulation.build.populations import Populated, Populations
from simlate.simulation.build.probes import check_estimator, check_scenario
from simlate.simulation.grid import Point
from simlate.simulation.repetitions import Analysis
from simlate.simulation.scenario import DrawSource, PlannedIEMTest, Scenario, plan_iem_test
from simlate.simulation.study_files import Data, Frames, design_keys

# Covariates and tests may depend on the population, so only so many are kept.
_MOST_KEPT = 32

_DRAWS = 32
_PAPERS_SMALLEST = 500


class Built(NamedTuple):
    """A scenario, with its keys, covariates and warnings, and the network before any survey."""

    scenario: Scenario
    point: Point
    covariates: Covariates | None
    warnings: list[Notice]
    network: Network


class Builder:
    """Builds and validates the scenarios of one study; `typical` is passed to `Populations`.

    It can be pickled with all that it has read and built, so a worker needs none of the files.
    """

    def __init__(self, seed: int, analysis: Analysis, data: Data, *, typical: bool) -> None:
        self.analysis, self.data, self.frames = analysis, data, Frames(data)
        self.populations = Populations(seed, typical=typical)
        self.kernels, self._model = KernelCache(analysis.inference), Memo(PropensityModel)
        self._covariates = Memo(_covariates, _MOST_KEPT)
        self._read: dict[tuple[Notice, ...], list[Notice]] = {}
        self._validated: dict[tuple[Any, ...], list[Notice]] = {}
        self._iem_tests = Memo(_iem_test, _MOST_KEPT)

    def forget(self) -> None:
        """Free the populations built so far, and any designs and kernels that depend on them."""
        self.populations.forget()
        self._validated.clear()
        if self.populations.designs_vary:
            self._iem_tests.clear()
            self.kernels.forget()
            self._model.clear()

    def build(self, parts: Point, population: int = 0, *, checked: bool = True) -> Built:
        """Build a scenario on one population. Unless `checked`, it gets no probes or warnings."""
        point, estimands = parts[""], self.analysis.estimands
        keys = design_keys(point)
        given = self.frames.at(point, keys)
        self.kernels.lasting.add(given.network)
        units = self.populations.at(parts, population, given, keys)
        (source, design), frame = units[:2], units.observation.seen
        inside, ungrouped = grouped_members(keys, frame, _marked(units.members, source.n))
        whole = np.flatnonzero(inside) if ungrouped else units.members
        require_links(design, estimands)
        require_assignable(whole, design.eligible, estimands, point["at_z"])
        estimator, covariates = point["estimator"].build(parts["estimator"]), None
        as_given = for_design(
            point["iem"].build(parts["iem"], source.population.dgp.iems()), design
        )
        iem = _with_level(as_given, design, whole, estimator, point["target"])
        if (names := point.get("covariates")) and (estimator.adjusts or "against" in point):
            # Columns of the table are read once, whatever the design and the population.
            others = None if all(map(frame.has, names)) else (design, source.population)
            covariates = self._covariates(names, frame, keys, others)
        observed = self.data.missing == "observed"
        members, warnings = members_for(
            estimator, covariates, frame, whole, iem.radius, estimands, observed=observed
        )
        scenario = self._unweighted(source, iem, members, point["at_z"])
        if checked:
            # Validation comes before propensities, which need an exposure mapping that works.
            warnings = [
                *self._validate(scenario, levels=iem is as_given),
                *declaration_warnings(design, frame, keys),
                *ungrouped,
                *(self._warnings_of(covariates) if covariates and frame.units else ()),
                *warnings,
            ]
        assembly = Assembly(estimator, self._model(design, iem), covariates)
        scenario, lost = self._weighted(scenario, assembly, units.observation.absent)
        scenario = _with_target(scenario, units, whole, point["target"])
        if "against" in point:
            tested = whole if scenario.absent is None else whole[~scenario.absent[whole]]
            planned = self._iem_test(source, iem, parts, tested, covariates)
            scenario = replace(scenario, iem_test=planned)
            if not planned.test:
                warnings.append(Notice("untested", f"There is no IEM test, as {planned.obstacle}."))
        if not checked:
            return Built(scenario, parts, assembly.covariates, [], given.network)
        check_estimator(scenario, estimands)
        warnings += [*lost, *scenario_warnings(scenario, assembly, self.analysis)]
        if iem is not as_given:
            warnings = [notice for notice in warnings if notice.code not in ABOUT_CELLS]
        warnings = without_the_papers(warnings, scenario)
        return Built(scenario, parts, assembly.covariates, warnings, given.network)

    def _weighted(
        self, scenario: Scenario, assembly: Assembly, absent: Bools | None
    ) -> tuple[Scenario, list[Notice]]:
        """Give a scenario its estimator, and leave out the units that missing outcomes affect."""
        estimands, iem, estimator = self.analysis.estimands, scenario.iem, assembly.estimator
        if absent is None:
            spec = assembly.prepare(scenario.spec, estimands)
            return replace(scenario, spec=spec, estimator=estimator), []
        gaps = Gaps({"y": absent}, scenario.network, iem, iem.radius, self.data.missing != "drop")
        spec, notices = assembly.prepare_with(gaps, scenario.spec, estimands), []
        for names in by_effect(estimands).values():
            inside = _marked(spec.members, len(absent))
            if remedy := gaps.remedy(contrasts_of(names), inside, estimator.sums):
                text = f"missing=drop leaves units out of {names[0]}. {remedy}"
                notices.append(Notice("missing_values", text))
        return replace(scenario, spec=spec, estimator=estimator, absent=absent), notices

    def _warnings_of(self, covariates: Covariates) -> list[Notice]:
        """Give the warnings about some covariates; how they were read is logged once."""
        key = tuple(covariates.notices)
        if key not in self._read:
            self._read[key] = covariates.log_reading()
        return self._read[key]

    def _unweighted(self, source: DrawSource, iem: IEM, members: Ints, at_z: int | str) -> Scenario:
        """Make the scenario as the paper's estimator would have it."""
        spec = EstimandSpec.on(source.design.network, members, iem.radius, iem.t, iem.t0, at_z)
        where = source.design, members, iem.radius, getattr(source.population.dgp, "L", None)
        bandwidths, kernels = self.kernels.bandwidths(*where), self.kernels.kernels(*where)
        return Scenario(source, iem, spec, bandwidths, kernels)

    def _validate(self, scenario: Scenario, *, levels: bool) -> list[Notice]:
        key = (scenario.source, scenario.iem, scenario.spec.members.tobytes(), scenario.spec.at_z)
        if key not in self._validated:
            self._validated[key] = check_scenario(scenario, self.analysis.estimands, levels=levels)
        return self._validated[key]

    def _iem_test(
        self,
        source: DrawSource,
        iem: IEM,
        parts: Point,
        members: Ints,
        covariates: Covariates | None,
    ) -> PlannedIEMTest:
        recipe, draws, against = parts[""]["against"], parts[""]["test_draws"], None
        refuse_few_draws(draws, self.analysis.inference.level)
        if recipe.kind != AUTO:
            against = recipe.label, recipe.build(parts["iem"], source.population.dgp.iems())
        return self._iem_tests(
            source.design, iem, against, members.astype(np.intp).tobytes(), covariates, draws
        )


def _iem_test(
    design: Design,
    iem: IEM,
    against: tuple[str, IEM] | None,
    members: bytes,
    covariates: Covariates | None,
    draws: int,
) -> PlannedIEMTest:
    columns = covariates.columns if covariates else {}
    return plan_iem_test(design, iem, against, np.frombuffer(members, np.intp), columns, draws)


def _marked(units: Ints, n: int) -> Bools:
    return np.asarray(np.bincount(units, minlength=n) > 0)


def _with_level(iem: IEM, design: Design, members: Ints, estimator: Estimator, target: str) -> IEM:
    """Give ``t=all`` its value, which a regression extrapolates to and no cell need have."""
    if iem.t != math.inf:
        return iem
    if not isinstance(estimator, OLS) or target != "global":
        raise InputError("t=all extrapolates a regression; set estimator=ols target=global")
    return replace(iem, t=level_with_all_assigned(iem, design, members))


def _with_target(scenario: Scenario, units: Populated, whole: Ints, target: str) -> Scenario:
    """Say what a scenario's estimates are judged against."""
    true, seen, absent = units.observation
    if target == "global":
        return replace(scenario, whole=whole if true is seen else units.true_members)
    if true is seen and absent is None:
        return scenario
    iem, at_z = scenario.iem, scenario.spec.at_z
    spec = EstimandSpec.on(true.network, units.true_members, iem.radius, iem.t, iem.t0, at_z)
    other = Scenario(scenario.source, iem, spec, (), {})
    return replace(scenario, on_true_network=other, true_target=target == "true_network")


def _covariates(
    names: tuple[Any, ...],
    frame: UnitFrame,
    keys: DesignKeys,
    others: tuple[Design, Population] | None,
) -> Covariates:
    design, own = (others[0], others[1].coefficients) if others else (None, {})
    return read_covariates(names, frame, design, keys, own)


def validation_draws(scenario: Scenario) -> Draws:
    """Draw one small batch, on a stream that the repetitions never use."""
    count = min(_DRAWS, 4 * batch_width(scenario.source.n))
    return scenario.source.draw(np.arange(count), "pilot")


def scenario_warnings(
    scenario: Scenario, assembly: Assembly, analysis: Analysis
) -> Iterator[Notice]:
    """Give the estimator's warnings, and say what they mean for the true values."""
    draws, notices = validation_draws(scenario), list[Notice]()
    for effect, names in scenario.spec.split(analysis.estimands).items():
        case = Analysed(
            assembly.model,
            assembly.estimator,
            scenario.view(effect).observe(draws),
            {name: name for name in names},
            scenario.kernels[max(scenario.bandwidths)],
            analysis.inference.methods,
            assembly.columns,
        )
        notices += estimator_warnings(case)
    own_target, dgp = scenario.whole is None, scenario.source.population.dgp
    if isinstance(dgp, Field) and not (dgp.spillover or dgp.takeup_spillover):
        # There is no spillover for a direct effect to contain.
        notices = [x for x in notices if x.code not in (CONTAINS_SPILLOVER, TOTAL_EFFECT)]
    for notice in notices:
        if notice.code == "trimmed":
            more = "So do its true values." if own_target else "What that costs counts as bias."
            yield notice._replace(text=f"{notice.text} {more}")
        elif own_target or notice.code not in (
            "outside_theory",
            CONTAINS_SPILLOVER,
            CONTAINS_DIRECT,
            TOTAL_EFFECT,
        ):
            yield notice


def without_the_papers(notices: list[Notice], scenario: Scenario) -> list[Notice]:
    """Drop the warnings about choices that are the paper's own, in a study that reproduces it."""
    dgp = scenario.source.population.dgp
    own = is_builtin_class(type(dgp)) and scenario.iem in dgp.iems().values()
    if not (own and isinstance(scenario.estimator, Paper)):
        return notices
    published = scenario.network.name == "ring" and scenario.source.n >= _PAPERS_SMALLEST
    expected = ("iem_reads_take_up", "small_cells") if published else ("iem_reads_take_up",)
    return [notice for notice in notices if notice.code not in expected]
