"""From a point of the grid to a scenario. Scenarios share every part that they can."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from simlate.core.arrays import Bools, Ints, Sparse
from simlate.core.errors import InputError
from simlate.core.keys import declared
from simlate.core.streams import Stream
from simlate.core.usercode import is_ours
from simlate.design.design import Assignment, Design
from simlate.dgp import DGP, Population
from simlate.dgp.base import Context, ContextDGP
from simlate.estimation import EstimandSpec, contrasts_of, resolve_bandwidth
from simlate.estimation.catalogue import PropensityModel
from simlate.estimation.variance.bandwidth import refuse_complete, resolve_step
from simlate.estimation.warnings import design_cautions
from simlate.exposure import IEM
from simlate.inputs.covariates import Covariates, read_covariates
from simlate.inputs.design import DesignKeys, make_design
from simlate.inputs.frame import UnitFrame
from simlate.inputs.groups import peer_frame
from simlate.inputs.subpopulation import degree_rule, select
from simlate.networks import GENERATORS, Network
from simlate.randomisation.refinement import AUTO
from simlate.randomisation.result import refuse_few_draws
from simlate.study.iem_test import PlannedIEMTest, plan_iem_test
from simlate.study.plan.grid import Point
from simlate.study.plan.validation import check_estimator, check_scenario, repeatable_population
from simlate.study.run.repetitions import Analysis
from simlate.study.scenario import DrawSource, Scenario

if TYPE_CHECKING:
    from simlate.readers.units import Units


@dataclass(frozen=True)
class Data:
    """A study's unit table, whether its missing values may be dropped, and warnings on its keys."""

    units: "Units | None" = None
    drop: bool = False
    hashes: tuple[tuple[str, str], ...] = ()
    warnings: tuple[str, ...] = ()


class Built(NamedTuple):
    """A scenario, with what it was built from and what its probes found."""

    scenario: Scenario
    model: PropensityModel
    covariates: Covariates | None
    warnings: list[str]


class Builder:
    """Builds scenarios, and each part of them only once."""

    def __init__(self, seed: int, analysis: Analysis, data: Data) -> None:
        self.seed, self.analysis, self.data = seed, analysis, data
        self.frame, self.peer_frame = cache(self._frame), cache(peer_frame)
        self.stream, self.eligible = cache(self._stream), cache(self._eligible)
        self.design, self.members = cache(self._design), cache(self._members)
        self.population, self.source = cache(self._population), cache(_draw_source)
        self.model, self.covariates = cache(PropensityModel), cache(_covariates)
        self.probed: dict[tuple[Any, ...], list[str]] = {}
        self.iem_tests: dict[tuple[Any, ...], PlannedIEMTest] = {}
        self.bandwidths: dict[tuple[Any, ...], int] = {}
        self.kernels: dict[tuple[Any, ...], dict[int, Sparse]] = {}

    def build(self, parts: Point) -> Built:
        """Build and probe one scenario."""
        point, contrasts = parts[""], contrasts_of(self.analysis.estimands)
        keys = DesignKeys(**{key: point.get(key) for key in declared(DesignKeys)})
        frame, dgp = self._frame_at(point, keys), point["dgp"].build(parts["dgp"])
        stream = self.stream(
            dgp.name, frame.network.n, getattr(dgp, "L", None), point.get("population", 0)
        )
        # Only a share of eligible units depends on the population.
        who = frame, keys.eligible, stream if isinstance(keys.eligible, int | float) else None
        design = self.design(point["assignment"].build(parts["assignment"]), keys, who)
        scope = degree_rule(point["degree"]) if "degree" in point else point.get("subpopulation")
        members = whole = self.members(scope, who)
        names = point.get("covariates", ())
        place = (who, scope, keys.blocks, names) if isinstance(dgp, ContextDGP) else None
        population = self.population(dgp, frame.network, stream, place, not point.get("population"))
        source, iem = (
            self.source(population, design, stream),
            point["iem"].build(parts["iem"], dgp.iems()),
        )

        estimator, covariates = point["estimator"].build(parts["estimator"]), None
        warnings = list(design_cautions(design, keys.eligible is not None))
        if estimator.adjusts and names:
            covariates = self.covariates(names, design, population, keys)
            members = covariates.complete(
                frame, whole, iem.radius, estimator.sums and any(c.sums for c in contrasts)
            )
            warnings += covariates.dropped(len(whole), len(members))
        spec = EstimandSpec.on(frame.network, members, iem.radius, iem.t, iem.t0, point["at_z"])
        bandwidths = tuple(
            self._bandwidth(rule, spec, getattr(dgp, "L", None))
            for rule in self.analysis.inference.bandwidth
        )
        step = resolve_step(self.analysis.inference.bandwidth_step, getattr(dgp, "L", None))
        scenario = Scenario(
            source, iem, spec, bandwidths, self._kernels(design, spec, bandwidths, step)
        )
        if (probe := (source, iem, members.tobytes(), spec.at_z)) not in self.probed:
            self.probed[probe] = check_scenario(scenario, self.analysis.estimands)
        model = self.model(design, iem)
        scenario = replace(
            scenario,
            spec=model.equip(spec, estimator, contrasts, covariates),
            estimator=estimator,
            whole=whole if point["target"] == "global" else None,
        )
        if "against" in point:
            sharpening = self.covariates(names, design, population, keys) if names else None
            iem_test = self._iem_test(source, iem, parts, whole, sharpening)
            scenario = replace(scenario, iem_test=iem_test)
            warnings += [f"There is no IEM test, as {iem_test.obstacle}."] * (not iem_test.test)
        check_estimator(scenario, self.analysis.estimands)
        return Built(scenario, model, covariates, [*self.probed[probe], *warnings])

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
        if key not in self.iem_tests:
            columns = covariates.columns if covariates else {}
            self.iem_tests[key] = plan_iem_test(
                source.design, iem, against, members, columns, draws
            )
        return self.iem_tests[key]

    def _frame_at(self, point: Mapping[str, Any], keys: DesignKeys) -> UnitFrame:
        kind = point["network"]
        if isinstance(kind, Network):
            return self.frame(kind, ())
        if "n" not in point:
            raise InputError(f"network.kind={kind} needs a size; set n")
        if kind == "blocks":
            return self.peer_frame(
                self.frame(None, (("n", point["n"]),)), keys.blocks, keys.clusters
            )
        return self.frame(
            kind, tuple((k, point[k]) for k in declared(GENERATORS[kind]) if k in point)
        )

    def _frame(self, kind: Network | str | None, keys: tuple[tuple[str, Any], ...]) -> UnitFrame:
        units = self.data.units
        if not isinstance(kind, Network):
            n = dict(keys)["n"]
            kind = GENERATORS[kind](**dict(keys)) if kind else Network(sparse.csr_array((n, n)))
            kind.ids = units and units.roster.labels  # type: ignore[assignment]
        return UnitFrame(kind, units, self.data.drop)

    def _stream(self, name: str, n: int, L: int | None, number: int) -> Stream:
        # Other parameters share their random numbers, so a sweep of one changes nothing else.
        stream = Stream(self.seed, name, n, L)
        return stream.child(number) if number else stream

    @staticmethod
    def _eligible(frame: UnitFrame, value: Any, stream: Stream | None) -> Bools | None:
        if stream is None:
            return None if value is None else frame.flags("eligible", value, whole=True)
        n = frame.network.n
        return np.asarray(stream.child("eligible").generator().permutation(n) < round(value * n))

    def _design(self, scheme: Assignment, keys: DesignKeys, who: Any) -> Design:
        return make_design(scheme, keys, who[0], self.eligible(*who))

    def _members(self, scope: Any, who: Any) -> Ints:
        return np.flatnonzero(select(scope, who[0], self.eligible(*who)))

    def _population(
        self, dgp: DGP, network: Network, stream: Stream, place: Any, first: bool
    ) -> Population:
        context = None
        if place:
            who, scope, blocks, names = place
            eligible = self.eligible(*who)
            inside = select(scope, who[0], eligible)
            eligible = np.ones(network.n, bool) if eligible is None else eligible
            context = Context(who[0], eligible, inside, blocks, names, first)
        return repeatable_population(
            lambda: Population(dgp, network, stream.child("population").generator(), context)
        )

    def _bandwidth(self, rule: int | str, spec: EstimandSpec, L: int | None) -> int:
        key = (rule, spec.network, spec.members.tobytes(), spec.radius, L)
        if key not in self.bandwidths:
            self.bandwidths[key] = resolve_bandwidth(
                rule, spec.network, spec.members, spec.radius, L
            )
        return self.bandwidths[key]

    def _kernels(
        self, design: Design, spec: EstimandSpec, bandwidths: tuple[int, ...], step: int
    ) -> dict[int, Sparse]:
        through = None if design.clusters is None else (design.clusters.tobytes(), spec.radius)
        known = self.kernels.setdefault((design.network, spec.members.tobytes(), through), {})
        if missing := {step * bandwidth for bandwidth in bandwidths} - set(known):
            known |= design.kernels(spec.members, missing, spec.radius)
        kernels = {bandwidth: known[step * bandwidth] for bandwidth in bandwidths}
        refuse_complete(kernels, through is not None)
        return kernels


def _draw_source(population: Population, design: Design, stream: Stream) -> DrawSource:
    # Only a user's scheme reads the table, so it need not travel to the workers.
    light = (
        replace(design, frame=UnitFrame(design.network)) if is_ours(type(design.scheme)) else design
    )
    return DrawSource(population, light, stream)


def _covariates(
    names: tuple[Any, ...], design: Design, population: Population, keys: DesignKeys
) -> Covariates:
    return read_covariates(names, design, population.coefficients, keys)
