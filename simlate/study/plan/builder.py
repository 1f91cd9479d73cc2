"""From a point of the grid to a scenario. Scenarios share every part that they can."""

from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from simlate.core.arrays import Ints
from simlate.core.keys import declared
from simlate.core.notices import Notice
from simlate.design.design import Design
from simlate.design.propensities import PropensityModel
from simlate.dgp import Population
from simlate.estimation import EstimandSpec
from simlate.exposure import IEM
from simlate.inputs.covariates import Covariates, read_covariates
from simlate.inputs.design import declaration_warnings
from simlate.inputs.estimator import Assembly, members_for
from simlate.inputs.exposure import for_design, require_links
from simlate.inputs.frame import UnitFrame
from simlate.inputs.kernels import KernelCache
from simlate.inputs.roles import DesignKeys, grouped_members
from simlate.inputs.subpopulation import require_assignable
from simlate.randomisation.refinement import AUTO
from simlate.randomisation.result import refuse_few_draws
from simlate.study.iem_test import PlannedIEMTest, plan_iem_test
from simlate.study.plan.frames import Data, Frames
from simlate.study.plan.grid import Point
from simlate.study.plan.populations import Populations
from simlate.study.plan.validation import check_estimator, check_scenario
from simlate.study.plan.warnings import scenario_warnings
from simlate.study.run.repetitions import Analysis
from simlate.study.scenario import DrawSource, Scenario


class Built(NamedTuple):
    """A scenario, with the covariates that its estimator adjusts for and its warnings."""

    scenario: Scenario
    covariates: Covariates | None
    warnings: list[Notice]


class Builder:
    """Builds and validates the scenarios of one study."""

    def __init__(self, seed: int, analysis: Analysis, data: Data) -> None:
        self.analysis, self.frames, self.populations = analysis, Frames(data), Populations(seed)
        self.kernels = KernelCache(analysis.inference)
        self._model, self._covariates = cache(PropensityModel), cache(_covariates)
        self._validated: dict[tuple[Any, ...], list[Notice]] = {}
        self._read: dict[tuple[Notice, ...], list[Notice]] = {}
        self._iem_tests: dict[tuple[Any, ...], PlannedIEMTest] = {}

    def build(self, parts: Point) -> Built:
        """Build one scenario."""
        point, estimands = parts[""], self.analysis.estimands
        keys = DesignKeys(**{key: point.get(key) for key in declared(DesignKeys)})
        frame = self.frames.at(point, keys)
        source, design, whole = self.populations.at(parts, frame, keys)
        inside = np.bincount(whole, minlength=frame.network.n) > 0
        inside, ungrouped = grouped_members(keys, frame, inside)
        whole = np.flatnonzero(inside) if ungrouped else whole
        iem = for_design(point["iem"].build(parts["iem"], source.population.dgp.iems()), design)
        require_links(design, estimands)
        require_assignable(whole, design.eligible, estimands, point["at_z"])
        estimator, covariates = point["estimator"].build(parts["estimator"]), None
        if (names := point.get("covariates")) and (estimator.adjusts or "against" in point):
            covariates = self._covariates(names, frame, design, keys, source.population)
        # Validation comes before propensities, which need an exposure mapping that works.
        members, warnings = members_for(estimator, covariates, frame, whole, iem.radius, estimands)
        scenario = self._unweighted(source, iem, members, point["at_z"])
        warnings = [
            *self._validate(scenario),
            *declaration_warnings(design, frame, keys),
            *ungrouped,
            *(self._warnings_of(covariates) if covariates and frame.units else ()),
            *warnings,
        ]
        assembly = Assembly(estimator, self._model(design, iem), covariates)
        scenario = replace(
            scenario,
            spec=assembly.prepare(scenario.spec, estimands),
            estimator=estimator,
            whole=whole if point["target"] == "global" else None,
        )
        if "against" in point:
            planned = self._iem_test(source, iem, parts, whole, covariates)
            scenario = replace(scenario, iem_test=planned)
            if not planned.test:
                warnings.append(Notice("untested", f"There is no IEM test, as {planned.obstacle}."))
        check_estimator(scenario, estimands)
        warnings += scenario_warnings(scenario, assembly, self.analysis)
        return Built(scenario, assembly.covariates, warnings)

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

    def _validate(self, scenario: Scenario) -> list[Notice]:
        key = (scenario.source, scenario.iem, scenario.spec.members.tobytes(), scenario.spec.at_z)
        if key not in self._validated:
            self._validated[key] = check_scenario(scenario, self.analysis.estimands)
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
        key = (source.design, iem, against, members.tobytes(), covariates, draws)
        if key not in self._iem_tests:
            columns = covariates.columns if covariates else {}
            planned = plan_iem_test(source.design, iem, against, members, columns, draws)
            self._iem_tests[key] = planned
        return self._iem_tests[key]


def _covariates(
    names: tuple[Any, ...],
    frame: UnitFrame,
    design: Design,
    keys: DesignKeys,
    population: Population,
) -> Covariates:
    return read_covariates(names, frame, design, keys, population.coefficients)
