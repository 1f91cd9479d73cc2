"""Running a plan: whatever the ledger lacks is computed, and entered as it finishes."""

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from simlate.core.arrays import Bools, Floats, split
from simlate.estimation import contrasts_of
from simlate.estimation.custom import FunctionEstimator
from simlate.study.cache.results import Checkpoint, EarlierWork, ResultCache, checkpoint_of
from simlate.study.parallel.dispatch import Dispatch, Failure, Task, dispatcher
from simlate.study.plan.memory import work_per_rep
from simlate.study.plan.plan import Plan
from simlate.study.run.completion import complete_span
from simlate.study.run.repetitions import Analysis, run_span
from simlate.study.run.tasks import DIAGNOSED, diagnostics_task, sampling_task
from simlate.study.scenario import DrawSource, Scenario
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
    plan: Plan, cache: ResultCache, progress: Progress | None = None, reps: int = 0, least: int = 0
) -> "xr.Dataset":
    """Run a study from `reps` repetitions on, ending with `least` or more, and give its dataset."""
    from simlate.study.run.dataset import build_dataset

    reps = max(reps, plan.study.reps)
    with dispatcher(plan.live(), plan.analysis.estimands, plan.resources) as (dispatch, workers):
        while True:
            run = _Run(plan, cache, dispatch, reps, progress)
            run.complete()
            run.repeat(workers)
            run.find_failed_estimators()
            truths, diagnostics = run.truths(), run.diagnose()
            dataset = build_dataset(plan, cache, reps, truths, diagnostics, run.facts)
            run.finish()
            reps = _more_reps(plan, dataset, reps) or least * (least > reps)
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
        self,
        plan: Plan,
        cache: ResultCache,
        dispatch: Dispatch,
        reps: int,
        progress: Progress | None,
    ) -> None:
        self.plan, self.truth, self.cache = plan, plan.truth, cache
        self.dispatch, self.reps, self.progress = dispatch, reps, progress
        self.facts: Checkpoint = {}
        self.integrals: dict[tuple[Any, ...], dict[str, Floats]] = {}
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
        return per_unit * entry.scenario.source.n if entry.scenario else 0

    def _advance(self, work: float) -> None:
        self.done += work
        if self.progress is not None:
            self.progress(min(0.99, self.done / self.total))

    def finish(self) -> None:
        """Report the pass as done, whatever the estimate of its work was."""
        if self.progress is not None:
            self.progress(1.0)

    def complete(self) -> None:
        """Add what they lack to the repetitions of earlier runs."""
        entries, analysis = self.plan.entries, self.plan.analysis
        # In rounds, since a scenario may have work from several runs.
        for turn in range(max(map(len, self.cache.earlier.values()), default=0)):
            tasks = [
                task
                for k, scenario in self.plan.live().items()
                for earlier in self.cache.earlier.get(entries[k].fingerprint, [])[turn : turn + 1]
                for task in self._completions(k, scenario, earlier, analysis)
            ]
            for task, result in zip(tasks, self.dispatch(tasks), strict=True):
                (k,), (*_, bandwidths, _, span, _) = task.positions, task.arguments
                if isinstance(result, Failure):
                    self._fail(k, result)
                else:
                    self.cache.add(
                        checkpoint_of(entries[k].fingerprint, bandwidths, span.start, result)
                    )
                    self._advance(0)

    def _completions(
        self, k: int, scenario: Scenario, earlier: EarlierWork, analysis: Analysis
    ) -> Iterator[Task]:
        mark, cache, reps = self.plan.entries[k].fingerprint, self.cache, self.reps
        width, bandwidths = self.plan.resources.width(scenario, analysis), list(scenario.kernels)
        todo = np.array(
            [
                cache.missing(mark, b, reps) & ~cache.missing(earlier.mark, b, reps)
                for b in bandwidths
            ]
        )
        size = width * max(1, round(_TASK_WORK[0] / (work_per_rep(scenario) * width)))
        for span, rows in _stretches(todo) if earlier.valid else ():
            used = tuple(bandwidths[row] for row in rows)
            for piece in split(span, size):
                held = cache.record(earlier.mark, used, piece.stop, piece.start)
                yield Task(complete_span, (k,), (earlier, held, used, analysis, piece, width))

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
                    checkpoint: Checkpoint = {}
                    for (k, used), record in zip(parts, result, strict=True):
                        checkpoint |= checkpoint_of(
                            entries[k].fingerprint, used, span.start, record
                        )
                    self.cache.add(checkpoint)
                    self._advance(len(span) * sum(work_per_rep(scenarios[k]) for k, _ in parts))
                elif len(parts) > 1:
                    # Apart, to find which of them failed.
                    retry += [Task(run_span, (k,), ([b], analysis, span, width)) for k, b in parts]
                else:
                    self._fail(task.positions[0], result)
            tasks = retry

    def find_failed_estimators(self) -> None:
        """Count it as a failure if a user's estimator gave no estimate in any repetition."""
        names = np.array(self.plan.analysis.estimands)
        for k, scenario in self.plan.live().items():
            if not isinstance(scenario.estimator, FunctionEstimator):
                continue
            entry = self.plan.entries[k]
            record = self.cache.record(entry.fingerprint, scenario.bandwidths[:1], self.reps)
            empty = np.isnan(record["estimate"]).all(axis=1)
            entry.shortfall = ""
            if len(failed := names[empty & record["raised"].any(axis=1)]):
                cause = (
                    f"the estimator {scenario.estimator.name} raised, or gave no number, in every "
                    f"repetition of {', '.join(failed)}"
                )
                entry.error, entry.shortfall = (cause, "") if empty.all() else ("", cause)

    def _fail(self, k: int, failure: Failure) -> None:
        entry = self.plan.entries[k]
        entry.error = entry.error or failure.cause

    def _tasks(self, scenarios: dict[int, Scenario], workers: int) -> list[Task]:
        analysis = self.plan.analysis
        work = self.reps * sum(map(work_per_rep, scenarios.values()))
        task_work = np.clip(work / (_TASKS_PER_WORKER * workers), *_TASK_WORK)
        sources: dict[DrawSource, list[int]] = {}
        for k, scenario in scenarios.items():
            sources.setdefault(scenario.source, []).append(k)
        tasks = []
        for positions in sources.values():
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
        todo = np.array([self.cache.missing(marks[k], b, self.reps) for k, b in cells])
        for span, rows in _stretches(todo):
            wanted: dict[int, tuple[int, ...]] = {}
            for k, bandwidth in (cells[row] for row in rows):
                wanted[k] = (*wanted.get(k, ()), bandwidth)
            yield span, wanted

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
        record = self.cache.record(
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
                self._advance(_INTEGRATION_COST * scenario.source.n * len(span))
                if isinstance(result, Failure):
                    failures.append(result)
                else:
                    yield result
            if failures:
                raise _TaskError(failures[0].cause)

        mark, facts = self.plan.entries[k].fingerprint, self.cache.facts
        key, names = f"truth {mark} {draws}", self.plan.analysis.estimands
        if key not in facts:
            known = {
                name: row
                for earlier in self.cache.earlier.get(mark, [])
                for name, row in zip(
                    earlier.estimands, facts.get(f"truth {earlier.mark} {draws}", ()), strict=False
                )
            }
            # The width ignores `batch`, because it fixes the order in which draws are summed.
            width, spec = scenario.width, scenario.spec
            estimands = tuple(name for name in names if name not in known)
            # Estimators that keep the same members have the same truth.
            kept = [spec.members, *map(spec.kept, contrasts_of(estimands))]
            same = (
                scenario.source,
                scenario.iem,
                spec.at_z,
                draws,
                estimands,
                *(x is None or x.tobytes() for x in kept),
            )
            if same not in self.integrals:
                found = integrate(mapper, estimands, draws, width, spec) if estimands else {}
                self.integrals[same] = {name: np.array(x) for name, x in found.items()}
            known |= self.integrals[same]
            self.cache.add({key: np.array([known[name] for name in names])})
        self.facts[key] = self.cache.facts[key]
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
            if any(f"{stem} {name}" not in self.cache.facts for name in DIAGNOSED)
        ]
        arguments = (self.plan.analysis.estimands, truth.diagnostic_draws)
        results = self.dispatch(Task(diagnostics_task, (k,), arguments) for k in new) if new else []
        for k, result in zip(new, results, strict=True):
            self._advance(_DIAGNOSIS_COST * truth.diagnostic_draws * scenarios[k].source.n)
            if isinstance(result, Failure):
                self._fail(k, result)
                del stems[k]
            else:
                self.cache.add({f"{stems[k]} {name}": values for name, values in result.items()})
        found = {
            k: {name: self.cache.facts[f"{stem} {name}"] for name in DIAGNOSED}
            for k, stem in stems.items()
        }
        self.facts |= {
            f"{stems[k]} {name}": x for k, one in found.items() for name, x in one.items()
        }
        return found


def _stretches(todo: Bools) -> Iterator[tuple[range, list[int]]]:
    """Cut the columns into spans in which the same rows, and at least one, are marked."""
    starts = [0, *(np.flatnonzero((todo[:, 1:] != todo[:, :-1]).any(axis=0)) + 1).tolist()]
    for start, stop in zip(starts, [*starts[1:], todo.shape[1]], strict=True):
        if rows := np.flatnonzero(todo[:, start]).tolist():
            yield range(start, stop), rows


class _TaskError(Exception):
    """A task of the integrator failed."""
