"""Running a plan: whatever the ledger lacks is computed, and entered as it finishes."""

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from simlate.arrays import Floats, batch_width, split
from simlate.estimation import contrasts_of
from simlate.study.dispatch import Dispatch, Failure, Task, dispatcher
from simlate.study.ledger import Ledger, Page, page_of
from simlate.study.memory import work_per_rep
from simlate.study.plan import Plan
from simlate.study.repetitions import run_span
from simlate.study.scenario import Scenario, World
from simlate.study.tasks import DIAGNOSED, diagnostics_task, sampling_task
from simlate.truth import integrate
from simlate.truth.integration import ERROR_SHARE, Sampler

if TYPE_CHECKING:
    import xarray as xr

Progress: TypeAlias = Callable[[float], None]
"""Called with the share of a study's work that is done."""

# Work is counted in units times draws. Tasks are large enough to be worth sending, and small
# enough that little is lost with one.
_TASK_WORK = (2_000_000, 20_000_000)
_TASKS_PER_WORKER = 24
_INTEGRATION_COST, _DIAGNOSIS_COST = 0.25, 0.6

_FIRST_DRAWS = 2000
_USUAL_DRAWS_PER_REP, _MOST_DRAWS_PER_REP = 20, 300


def run_plan(
    plan: Plan, ledger: Ledger, progress: Progress | None = None, reps: int = 0
) -> "xr.Dataset":
    """Run a study, with at least `reps` repetitions, and give its dataset."""
    from simlate.study.dataset import build_dataset

    reps, resources = max(reps, plan.study.reps), plan.resources
    with dispatcher(plan.live(), resources.jobs, resources.scheduler) as (dispatch, workers):
        while True:
            run = _Run(plan, ledger, dispatch, reps, progress)
            run.repeat(workers)
            truths, diagnostics = run.truths(), run.diagnose()
            dataset = build_dataset(plan, ledger, reps, truths, diagnostics, run.facts)
            run.finish()
            reps = _more_reps(plan, dataset, reps)
            if not reps:
                return dataset


def _more_reps(plan: Plan, dataset: "xr.Dataset", reps: int) -> int:
    """Give the repetitions that the wanted precision should need; 0 to stop."""
    precision = plan.study.precision
    if precision is None or reps >= precision.max_reps:
        return 0
    worst: float = dataset[f"{precision.measure}_mcse"].fillna(0).max().item()
    if worst <= precision.mcse:
        return 0
    # The error of a few repetitions is itself noisy, so no step is more than tenfold.
    return min(precision.max_reps, math.ceil(reps * min(10, 1.05 * (worst / precision.mcse) ** 2)))


class _Run:
    """One pass over the study, at a given number of repetitions."""

    def __init__(
        self, plan: Plan, ledger: Ledger, dispatch: Dispatch, reps: int, progress: Progress | None
    ) -> None:
        self.plan, self.truth, self.ledger = plan, plan.truth, ledger
        self.dispatch, self.reps, self.progress = dispatch, reps, progress
        self.facts: Page = {}
        self.integrals: dict[tuple[Any, ...], Floats] = {}
        self.done = 0.0
        self.total = sum(
            reps * work_per_rep(s) + self._extra_work(k) for k, s in plan.live().items()
        )

    def _extra_work(self, k: int) -> float:
        truth, entry = self.truth, self.plan.entries[k]
        draws = (
            truth.truth_draws
            if isinstance(truth.truth_draws, int)
            else _USUAL_DRAWS_PER_REP * self.reps
        )
        per_unit = _INTEGRATION_COST * draws * (entry.exact is None)
        per_unit += _DIAGNOSIS_COST * truth.diagnostic_draws * truth.diagnostics
        return per_unit * entry.scenario.world.n if entry.scenario else 0

    def _advance(self, work: float) -> None:
        self.done += work
        if self.progress is not None:
            self.progress(min(0.99, self.done / self.total))

    def finish(self) -> None:
        """Report the pass as done, whatever the estimate of its work was."""
        if self.progress is not None:
            self.progress(1.0)

    def repeat(self, workers: int) -> None:
        """Run the repetitions that the ledger lacks."""
        scenarios, entries = self.plan.live(), self.plan.entries
        tasks = self._tasks(scenarios, workers)
        while tasks:
            retry = []
            for task, result in zip(tasks, self.dispatch(tasks), strict=True):
                bandwidths, analysis, span, width = task.arguments
                parts = list(zip(task.positions, bandwidths, strict=True))
                if not isinstance(result, Failure):
                    page: Page = {}
                    for (k, used), record in zip(parts, result, strict=True):
                        page |= page_of(entries[k].fingerprint, used, span.start, record)
                    self.ledger.add(page)
                    self._advance(len(span) * sum(work_per_rep(scenarios[k]) for k, _ in parts))
                elif len(parts) > 1:
                    # Apart, to find which of them failed.
                    retry += [Task(run_span, (k,), ([b], analysis, span, width)) for k, b in parts]
                else:
                    self._fail(task.positions[0], result)
            tasks = retry

    def _fail(self, k: int, failure: Failure) -> None:
        entry = self.plan.entries[k]
        entry.error = entry.error or failure.cause

    def _tasks(self, scenarios: dict[int, Scenario], workers: int) -> list[Task]:
        analysis = self.plan.analysis
        work = self.reps * sum(map(work_per_rep, scenarios.values()))
        task_work = np.clip(work / (_TASKS_PER_WORKER * workers), *_TASK_WORK)
        worlds: dict[World, list[int]] = {}
        for k, scenario in scenarios.items():
            worlds.setdefault(scenario.world, []).append(k)
        tasks = []
        for positions in worlds.values():
            width = min(self.plan.resources.width(scenarios[k], analysis) for k in positions)
            for span, wanted in self._gaps(scenarios, positions):
                per_rep = sum(work_per_rep(scenarios[k]) for k in wanted)
                work -= len(span) * per_rep
                for piece in split(span, width * max(1, round(task_work / (per_rep * width)))):
                    arguments = (list(wanted.values()), analysis, piece, width)
                    tasks.append(Task(run_span, tuple(wanted), arguments))
        self._advance(work)
        return tasks

    def _gaps(
        self, scenarios: dict[int, Scenario], positions: list[int]
    ) -> Iterator[tuple[range, dict[int, tuple[int, ...]]]]:
        """Cut the repetitions into spans in which the same scenarios lack the same bandwidths."""
        cells = [(k, bandwidth) for k in positions for bandwidth in scenarios[k].kernels]
        marks = {k: self.plan.entries[k].fingerprint for k in positions}
        todo = np.array([self.ledger.missing(marks[k], b, self.reps) for k, b in cells])
        starts = [0, *(np.flatnonzero((todo[:, 1:] != todo[:, :-1]).any(axis=0)) + 1).tolist()]
        for start, stop in zip(starts, [*starts[1:], self.reps], strict=True):
            wanted: dict[int, tuple[int, ...]] = {}
            for k, bandwidth in (cells[row] for row in np.flatnonzero(todo[:, start])):
                wanted[k] = (*wanted.get(k, ()), bandwidth)
            if wanted:
                yield range(start, stop), wanted

    def truths(self) -> dict[int, tuple[Floats, int]]:
        """Give each scenario's true values, shape (estimand, 3), and the draws behind them."""
        found = {}
        for k, scenario in self.plan.live().items():
            exact = self.plan.entries[k].exact
            try:
                found[k] = (
                    (np.array(list(exact.values())), 0) if exact else self._settle(k, scenario)
                )
            except _TaskError as error:
                self._fail(k, Failure(str(error)))
        return found

    def _settle(self, k: int, scenario: Scenario) -> tuple[Floats, int]:
        """Integrate with more and more draws, until the error is small beside that of the bias."""
        if isinstance(self.truth.truth_draws, int):
            return self._integrate(k, scenario, self.truth.truth_draws), self.truth.truth_draws
        record = self.ledger.record(
            self.plan.entries[k].fingerprint, scenario.bandwidths[:1], self.reps
        )
        estimates = np.ma.masked_invalid(record["estimate"])
        target = ERROR_SHARE * estimates.std(axis=1) / np.sqrt(estimates.count(axis=1))
        draws, most = _FIRST_DRAWS, _MOST_DRAWS_PER_REP * self.reps
        while True:
            values = self._integrate(k, scenario, draws)
            shortfall = np.ma.masked_invalid(values[:, 1] / target).filled(0).max() ** 2
            if shortfall <= 1 or draws >= most:
                return values, draws
            draws = min(most, _FIRST_DRAWS * math.ceil(1.1 * shortfall * draws / _FIRST_DRAWS))

    def _integrate(self, k: int, scenario: Scenario, draws: int) -> Floats:
        def mapper(function: Callable[[Sampler, range], Any], spans: list[range]) -> Iterator[Any]:
            results = self.dispatch(Task(sampling_task, (k,), (function, span)) for span in spans)
            failures = []
            for span, result in zip(spans, results, strict=True):
                self._advance(_INTEGRATION_COST * scenario.world.n * len(span))
                if isinstance(result, Failure):
                    failures.append(result)
                else:
                    yield result
            if failures:
                raise _TaskError(failures[0].cause)

        key = f"truth {self.plan.entries[k].fingerprint} {draws}"
        if key not in self.ledger.facts:
            # The width ignores `batch`, because it fixes the order in which draws are summed.
            width, inquiry = batch_width(scenario.world.n), scenario.inquiry
            estimands = self.plan.analysis.estimands
            # Estimators that keep the same members have the same truth.
            kept = [inquiry.members, *map(inquiry.kept, contrasts_of(estimands))]
            same = (
                scenario.world,
                scenario.iem,
                inquiry.at_z,
                draws,
                *(x is None or x.tobytes() for x in kept),
            )
            if same not in self.integrals:
                values = integrate(mapper, estimands, draws, width, inquiry)
                self.integrals[same] = np.array(list(values.values()))
            self.ledger.add({key: self.integrals[same]})
        self.facts[key] = self.ledger.facts[key]
        return self.facts[key]

    def diagnose(self) -> dict[int, dict[str, Floats]]:
        """Give each scenario's diagnostics, if they were asked for."""
        truth, scenarios = self.truth, self.plan.live()
        stems = {
            k: f"diagnostic {self.plan.entries[k].fingerprint} {truth.diagnostic_draws} "
            + ",".join(map(str, scenario.bandwidths))
            for k, scenario in scenarios.items()
            if truth.diagnostics
        }
        new = [
            k
            for k, stem in stems.items()
            if any(f"{stem} {name}" not in self.ledger.facts for name in DIAGNOSED)
        ]
        arguments = (self.plan.analysis.estimands, truth.diagnostic_draws)
        results = self.dispatch(Task(diagnostics_task, (k,), arguments) for k in new) if new else []
        for k, result in zip(new, results, strict=True):
            self._advance(_DIAGNOSIS_COST * truth.diagnostic_draws * scenarios[k].world.n)
            if isinstance(result, Failure):
                self._fail(k, result)
                del stems[k]
            else:
                self.ledger.add({f"{stems[k]} {name}": values for name, values in result.items()})
        found = {
            k: {name: self.ledger.facts[f"{stem} {name}"] for name in DIAGNOSED}
            for k, stem in stems.items()
        }
        self.facts |= {
            f"{stems[k]} {name}": x for k, one in found.items() for name, x in one.items()
        }
        return found


class _TaskError(Exception):
    """A task of the integrator failed."""
