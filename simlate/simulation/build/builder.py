"""From a point of the grid to a scenario and its warnings. Scenarios share all that they can."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from simlate.config.parts import Function
from simlate.core.arrays import Bools, Ints, batch_width
from simlate.core.errors import InputError, Notice, quietly
from simlate.core.memo import Memo
from simlate.core.usercode import is_builtin_class
from simlate.design.design import Design
from simlate.design.propensities import PropensityModel
from simlate.dgp import Population
from simlate.dgp.field import Field
from simlate.estimation import EstimandSpec, contrasts_of
from simlate.estimation.contents import CONTAINS_DIRECT, CONTAINS_SPILLOVER, TOTAL_EFFECT, Analysed
from simlate.estimation.estimands import GivenTruth, built_in, by_effect
from simlate.estimation.estimator_warnings import ABOUT_CELLS, POOLED, estimator_warnings
from simlate.estimation.estimators import OLS, Estimator, Paper
from simlate.exposure import IEM, Draws
from simlate.inputs.assembly import (
    Assembly,
    KernelCache,
    Rules,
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
from simlate.networks.generators import is_random
from simlate.networks.kernels import Kernel
from simlate.randomisation.p_values import refuse_few_draws
from simlate.randomisation.refinement import AUTO
from simlate.simulation.build.populations import Populated, Populations
from simlate.simulation.build.probes import check_analysis, check_scenario, check_truths
from simlate.simulation.grid import Point
from simlate.simulation.repetitions import Analysis
from simlate.simulation.scenario import (
    VARYING,
    DrawSource,
    PlannedIEMTest,
    Resampling,
    Scenario,
    plan_iem_test,
)
from simlate.simulation.study_files import PILOT, Data, Frames, design_keys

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
        self.seed, self.analysis, self.data, self.frames = seed, analysis, data, Frames(data, seed)
        resampled = analysis.resample != "assignment"
        self.populations = Populations(seed, typical=typical, resampled=resampled)
        self.kernels, self._model = KernelCache(analysis.inference), Memo(PropensityModel)
        self._covariates = Memo(_covariates, _MOST_KEPT)
        self._read: dict[tuple[Notice, ...], list[Notice]] = {}
        self._validated: dict[tuple[Any, ...], list[Notice]] = {}
        self._iem_tests = Memo(_iem_test, _MOST_KEPT)

    def forget(self) -> None:
        """Free the populations built so far, and any designs and kernels that depend on them."""
        self.populations.forget()
        self.frames.forget()
        self._validated.clear()
        if self.populations.designs_vary:
            self._iem_tests.clear()
            self.kernels.forget()
            self._model.clear()

    def build(
        self,
        parts: Point,
        population: int = 0,
        *,
        checked: bool = True,
        repetition: int | None = None,
    ) -> Built:
        """Build a scenario on one population, or as it is in one `repetition`.

        Unless `checked`, it gets no probes or warnings.
        """
        point, truths = parts[""], _truths(parts, self.analysis)
        estimands, keys = built_in(truths), design_keys(point)
        units = self._units(parts, keys, population, repetition)
        (source, design), frame = units[:2], units.observation.seen
        inside, ungrouped = grouped_members(keys, frame, _marked(units.members, source.n))
        whole = np.flatnonzero(inside) if ungrouped else units.members
        require_links(design, estimands)
        require_assignable(whole, design.eligible, estimands, point["at_z"])
        estimator = point["estimator"].build(parts["estimator"])
        as_given = for_design(
            point["iem"].build(parts["iem"], source.population.dgp.iems()), design
        )
        iem = _with_level(as_given, design, whole, estimator, point["target"])
        covariates, drawn = self._covariates_of(point, estimator, units, keys)
        observed = self.data.missing == "observed"
        members, warnings = members_for(
            estimator, covariates, frame, whole, iem.radius, estimands, observed=observed
        )
        methods = {k: x.build(parts["methods"]) for k, x in self.analysis.inference.own.items()}
        spec = EstimandSpec.on(design.network, members, iem.radius, iem.t, iem.t0, point["at_z"])
        scenario = Scenario(source, iem, spec, (), {}, estimator, estimands=truths, methods=methods)
        if checked:
            # Validation comes before propensities, which need an exposure mapping that works.
            warnings = [
                *self._validate(scenario, estimands, levels=iem is as_given),
                *declaration_warnings(design, frame, keys),
                *ungrouped,
                *(self._warnings_of(covariates) if covariates and frame.units else ()),
                *warnings,
            ]
        absent = {} if units.observation.absent is None else {"y": units.observation.absent}
        # Only a method that corrects its variance looks at the weights of a user's estimator.
        lazily = not self.analysis.inference.corrects
        model = self._model(design, iem)
        assembly = Assembly(estimator, model, covariates, bool(methods), absent, lazily=lazily)
        scenario, lost = self._weighted(scenario, assembly, estimands)
        scenario = _with_target(scenario, units, whole, point["target"])
        if self.analysis.resample != "assignment" and repetition is None:
            scenario = self._resampled(scenario, parts, population, units.varies or drawn)
        scenario = self._with_kernels(scenario, point, lazily=repetition is not None)
        if "against" in point:
            tested = whole if scenario.absent is None else whole[~scenario.absent[whole]]
            planned = self._iem_test(source, iem, parts, tested, covariates)
            scenario = replace(scenario, iem_test=planned)
            if not planned.test:
                warnings.append(Notice("untested", f"There is no IEM test, as {planned.obstacle}."))
        if not checked:
            return Built(scenario, parts, assembly.covariates, [], units.network)
        warnings += check_analysis(scenario, self.analysis)
        warnings += [*check_truths(scenario, list(truths)), *lost]
        warnings += scenario_warnings(scenario, assembly, self.analysis)
        if iem is not as_given:
            warnings = [notice for notice in warnings if notice.code not in ABOUT_CELLS]
        warnings = without_the_papers(warnings, scenario)
        return Built(scenario, parts, assembly.covariates, warnings, units.network)

    def _draws_network(self, point: Mapping[str, Any]) -> bool:
        return self.analysis.resample == "network" and is_random(point["network"])

    def _units(
        self, parts: Point, keys: DesignKeys, population: int, repetition: int | None
    ) -> Populated:
        """Make or draw the network, and lay a population and a design on it."""
        drawn = self._draws_network(parts[""])
        number = (PILOT if repetition is None else repetition) if drawn else None
        given = self.frames.at(parts[""], keys, parts["network"], number)
        if drawn:
            self.populations.designs_vary = True
        else:
            self.kernels.lasting.add(given.network)
        units = self.populations.at(parts, population, given, keys, repetition)
        return units._replace(varies=units.varies or drawn)

    def _covariates_of(
        self, point: Mapping[str, Any], estimator: Estimator, units: Populated, keys: DesignKeys
    ) -> tuple[Covariates | None, bool]:
        """Read the covariates that anything uses, and tell whether any is the population's."""
        names, frame = point.get("covariates"), units.observation.seen
        if not (names and (estimator.adjusts or "against" in point)):
            return None, False
        # Columns of the table are read once, whatever the design and the population.
        population, rest = units.source.population, [x for x in names if not frame.has(x)]
        found = self._covariates(names, frame, keys, (units.design, population) if rest else None)
        return found, any(name in population.coefficients for name in rest)

    def _resampled(self, scenario: Scenario, parts: Point, population: int, anew: bool) -> Scenario:
        """Say how its repetitions are run; `anew` if more than the coefficients change."""
        study, network = (self.seed, self.analysis, self.data, self.frames), parts[""]["network"]
        recipe = Rebuilding(*study, parts, population) if anew else None
        drawn = isinstance(network, Function) and self._draws_network(parts[""])
        made_by = network.build(parts["network"]) if drawn else None
        return replace(scenario, resampling=Resampling(recipe), made_by=made_by)

    def _with_kernels(
        self, scenario: Scenario, point: Mapping[str, Any], *, lazily: bool
    ) -> Scenario:
        """Give a scenario its bandwidths, and its kernels over the units that have scores."""
        source, estimator = scenario.source, scenario.estimator
        units = np.arange(source.n) if estimator.whole else scenario.spec.members
        where = source.design, units, scenario.iem.radius, getattr(source.population.dgp, "L", None)
        if lazily:
            return replace(scenario, kernels=_Kernels(partial(self.kernels.kernels, *where)))
        rules = [point["bandwidth"]] if "bandwidth" in point else self.analysis.inference.bandwidth
        found, kernels = self.kernels.bandwidths(*where, rules), self.kernels.kernels(*where, rules)
        varying = [bool(scenario.recipe) and rule == "auto" for rule in rules]
        labels = tuple(VARYING if x else b for x, b in zip(varying, found, strict=True))
        kernels = {label: kernels[b] for label, b in zip(labels, found, strict=True)}
        return replace(scenario, bandwidths=labels, kernels=kernels)

    def _weighted(
        self, scenario: Scenario, assembly: Assembly, estimands: Sequence[str]
    ) -> tuple[Scenario, list[Notice]]:
        """Prepare a scenario's estimator, and leave out the units that missing outcomes affect."""
        iem, estimator, absent = scenario.iem, assembly.estimator, assembly.absent.get("y")
        if absent is None:
            return replace(scenario, spec=assembly.prepare(scenario.spec, estimands)), []
        gaps = Gaps({"y": absent}, scenario.network, iem, iem.radius, self.data.missing != "drop")
        spec, notices = assembly.prepare_with(gaps, scenario.spec, estimands), []
        for names in by_effect(estimands).values():
            inside = _marked(spec.members, len(absent))
            if remedy := gaps.remedy(contrasts_of(names), inside, estimator.sums):
                text = f"missing=drop leaves units out of {names[0]}. {remedy}"
                notices.append(Notice("missing_values", text))
        return replace(scenario, spec=spec, absent=absent), notices

    def _warnings_of(self, covariates: Covariates) -> list[Notice]:
        """Give the warnings about some covariates; how they were read is logged once."""
        key = tuple(covariates.notices)
        if key not in self._read:
            self._read[key] = covariates.log_reading()
        return self._read[key]

    def _validate(
        self, scenario: Scenario, estimands: tuple[str, ...], *, levels: bool
    ) -> list[Notice]:
        spec = scenario.spec
        key = (scenario.source, scenario.iem, spec.members.tobytes(), spec.at_z, estimands)
        if key not in self._validated:
            self._validated[key] = check_scenario(scenario, estimands, levels=levels)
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


@dataclass(frozen=True, eq=False)
class Rebuilding:
    """The `Recipe` of a scenario: its study's inputs, its point and its population."""

    seed: int
    analysis: Analysis
    data: Data
    frames: Frames
    point: Point
    population: int

    def each(self, recipes: Sequence[Any], reps: Iterable[int]) -> Iterator[list[Scenario]]:
        """Yield, for each repetition, the scenarios of some recipes of this study."""
        builder = Builder(self.seed, self.analysis, self.data, typical=False)
        builder.frames = self.frames.for_repetitions()
        for rep in reps:
            builder.forget()
            # What the readers say of a network was said of the first.
            with quietly():
                build = partial(builder.build, checked=False, repetition=rep)
                found = [build(x.point, x.population).scenario for x in recipes]
            yield found


class _Kernels(dict[int, Kernel]):
    """One repetition's kernels, each built only if a method asks for it."""

    def __init__(self, build: Callable[[Rules], dict[int, Kernel]]) -> None:
        self._build = build

    def __missing__(self, bandwidth: int) -> Kernel:
        (self[bandwidth],) = self._build(["auto" if bandwidth == VARYING else bandwidth]).values()
        return self[bandwidth]


def _truths(parts: Point, analysis: Analysis) -> dict[str, GivenTruth]:
    """Give a scenario's estimands, each with any true value that the user gave."""
    found = parts[""].get("estimands") or {x: analysis.truths.get(x) for x in analysis.estimands}
    return {
        k: x.build(parts["estimands"]) if isinstance(x, Function) else x for k, x in found.items()
    }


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
    estimands = built_in(scenario.asked(analysis.estimands))
    if scenario.estimator.whole or not estimands:
        return
    draws, notices = validation_draws(scenario), list[Notice]()
    for effect, names in scenario.spec.split(estimands).items():
        case = Analysed(
            assembly.model,
            assembly.estimator,
            scenario.view(effect).observe(draws),
            {name: name for name in names},
            scenario.kernels[max(scenario.bandwidths)],
            analysis.inference.built_in,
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
            POOLED,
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
