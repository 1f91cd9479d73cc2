"""Simulating cases on many populations, with a few repetitions in each."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from simlate.core.arrays import Floats, split
from simlate.core.errors import InputError
from simlate.core.forks import forked
from simlate.dgp.population import ONE_POPULATION, ContextDGP
from simlate.simulation.budget import automatic_jobs
from simlate.simulation.build.builder import Builder, Built, validation_draws
from simlate.simulation.outline import Outline
from simlate.simulation.repetitions import Record, run_span
from simlate.simulation.scenario import Scenario
from simlate.simulation.settings import Machine
from simlate.simulation.targets import closed_forms, integrated
from simlate.trial.planning.plan_request import Case
from simlate.truth.integration import Sampler

USUAL_REPS = 16
"""The repetitions in a population: few, but enough to repay drawing it."""

_SETS = ("lower", "upper", "gap_lower", "gap_upper")
_TRUTH_DRAWS = (16, 64, 256, 1024)
_ALL_TRUTH_DRAWS, _FEWEST_TRUTHS = 2048, 12
_LEFT_OUT = 0.01


@dataclass(frozen=True)
class Simulated:
    """One case's results. The last dimensions are the population and, if any, the repetition.

    Attributes
    ----------
    estimate : ndarray, shape (estimand, population, rep)
    se : ndarray, shape (estimand, method, bandwidth, population, rep)
    sets : ndarray, shape (4, estimand, method, bandwidth, population, rep)
        The lower and upper limits of each confidence set, and those of any gap in it.
    truth : ndarray, shape (3, estimand, population)
        The target, the true value on the seen network, and that on the true network. They are NaN
        in the populations for which they were not worked out.
    """

    estimate: Floats
    se: Floats
    sets: Floats
    truth: Floats

    @classmethod
    def of(cls, record: Record, truth: Floats) -> "Simulated":
        """Take the results of one population."""
        sets = np.array([record.get(name, record["lower"] * np.nan) for name in _SETS])
        estimate, se, sets = (x[..., None, :] for x in (record["estimate"], record["se"], sets))
        return cls(estimate, se, sets, truth[..., None])

    @classmethod
    def joined(cls, parts: Sequence["Simulated"]) -> "Simulated":
        """Put together the results of different populations."""
        arrays = [
            np.concatenate([getattr(x, k) for x in parts], -2) for k in ("estimate", "se", "sets")
        ]
        return cls(arrays[0], arrays[1], arrays[2], np.concatenate([x.truth for x in parts], -1))


@dataclass(frozen=True)
class Simulator:
    """Runs cases, with `reps` repetitions in each population, in up to `jobs` processes."""

    builder: Builder
    reps: int
    jobs: int

    @classmethod
    def of(cls, study: Outline, reps: int) -> "Simulator":
        """Set up for a study's keys, with every population a plain draw."""
        builder = Builder(study.study.seed, study.analysis, study.data, typical=False)
        jobs = Machine.of(study.keys).jobs
        return cls(builder, reps, jobs if isinstance(jobs, int) and jobs > 0 else automatic_jobs())

    def first(self, case: Case) -> Built:
        """Build and validate a case's first population, with the warnings that hold for all."""
        built = self._build(case, 0, checked=True)
        population, notices = built.scenario.source.population, list(built.warnings)
        if isinstance(population.dgp, ContextDGP):
            notices += population.dgp.calibration(
                population, validation_draws(built.scenario).z
            ).warnings
        return built._replace(warnings=[x for x in notices if x.code != ONE_POPULATION])

    def _build(self, case: Case, population: int, *, checked: bool = False) -> Built:
        try:
            return self.builder.build(
                case.changed("", population=population).point, checked=checked
            )
        except InputError as error:
            if not case.labels:
                raise
            raise type(error)(f"{error} (at {case.describe()})") from None

    def truth_draws(self, scenario: Scenario) -> int:
        """Find how few draws see nearly every unit in both cells of each contrast."""
        estimands = self.builder.analysis.estimands
        for draws in _TRUTH_DRAWS:
            if not (_true_values(scenario, estimands, draws)[:, 2] > _LEFT_OUT).any():
                break
        return draws

    def run(
        self, cases: Sequence[tuple[Case, int]], populations: range, per_task: int = 4
    ) -> list[Simulated]:
        """Simulate cases, each with its `truth_draws`, or 0 for no true values."""
        spans = split(populations, per_task)
        with forked([partial(self._run_span, cases, x) for x in spans], self.jobs - 1) as results:
            found = [one for span in results() for one in span]
        return [Simulated.joined(parts) for parts in zip(*found, strict=True)]

    def _run_span(self, cases: Sequence[tuple[Case, int]], span: range) -> list[list[Simulated]]:
        return [self._run_one(cases, population) for population in span]

    def _run_one(self, cases: Sequence[tuple[Case, int]], population: int) -> list[Simulated]:
        analysis, found = self.builder.analysis, dict[int, Simulated]()
        scenarios, sharing = (
            [self._build(case, population).scenario for case, _ in cases],
            dict[Any, list[int]](),
        )
        for k, scenario in enumerate(scenarios):
            sharing.setdefault(scenario.source, []).append(k)
        for positions in sharing.values():
            group = [scenarios[k] for k in positions]
            bandwidths, width = [x.bandwidths for x in group], group[0].width
            records = run_span(group, bandwidths, analysis, range(self.reps), width)
            for k, record in zip(positions, records, strict=True):
                truth = _truths(scenarios[k], analysis.estimands, cases[k][1], population)
                found[k] = Simulated.of(record, truth)
        self.builder.forget()
        return [found[k] for k in range(len(cases))]


def _truths(scenario: Scenario, estimands: Sequence[str], draws: int, population: int) -> Floats:
    """Give `Simulated.truth` for one population, shape (3, estimand).

    Power needs no true value, and their mean needs little precision in each, so the draws are few.
    """
    if not draws or (
        scenario.whole is None and population >= max(_FEWEST_TRUTHS, _ALL_TRUTH_DRAWS // draws)
    ):
        return np.full((3, len(estimands)), np.nan)
    own = true = _true_values(scenario, estimands, draws)[:, 0]
    if scenario.on_true_network:
        true = _true_values(scenario.on_true_network, estimands, draws)[:, 0]
    return np.array([true if scenario.true_target else own, own, true])


def _true_values(scenario: Scenario, estimands: Sequence[str], draws: int) -> Floats:
    """Give the fields of each `TrueValue`, shape (estimand, 3)."""

    def mapper(
        effect: str | None, function: Callable[[Sampler, range], Any], spans: list[range]
    ) -> Iterator[Any]:
        return (function(partial(scenario.view(effect).sample, "truth"), span) for span in spans)

    found = closed_forms(scenario, estimands, "auto")
    found = found or integrated(scenario, estimands, draws, lambda x: partial(mapper, x))
    return np.array([found[name] for name in estimands])
