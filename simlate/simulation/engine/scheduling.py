"""Finding the repetitions that the result cache lacks, and running them as tasks.

Work is counted in units times draws.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from simlate.core.arrays import Bools, split
from simlate.estimation.function_estimator import FunctionEstimator
from simlate.simulation.budget import work_per_rep
from simlate.simulation.cache.result_cache import (
    Checkpoint,
    EarlierWork,
    ResultCache,
    checkpoint_of,
)
from simlate.simulation.engine.completion import complete_span
from simlate.simulation.parallel.dispatch import Dispatch, Failure, Task
from simlate.simulation.repetitions import run_span
from simlate.simulation.scenario import DrawSource, Scenario
from simlate.simulation.study import Simulation

Progress: TypeAlias = Callable[[float], None]
"""Called with the share of a study's work that is done."""


# The work, for each unit, of one draw of the integrator and of the diagnostics.
INTEGRATION_COST, DIAGNOSTIC_COST = 0.25, 0.6
# A guess at the integrator's draws for each repetition, under truth_draws=auto.
_USUAL_DRAWS_PER_REP = 20


# The least and the most work in a task, in units times draws: enough to be worth sending to a
# worker, and little enough that an interruption loses little.
_TASK_WORK = (2_000_000, 20_000_000)
_TASKS_PER_WORKER = 24


class ProgressTracker:
    """Adds up finished work, and reports it to `callback` as a share of the estimated total."""

    def __init__(self, simulation: Simulation, reps: int, callback: Progress | None) -> None:
        self.callback = callback
        self.done = 0.0
        self.total = sum(
            reps * work_per_rep(scenario) + _truth_work(simulation, k, reps)
            for k, scenario in simulation.live().items()
        )

    def advance(self, work: float) -> None:
        """Count more work as done. The total is only an estimate, so the share stops at 99%."""
        self.done += work
        if self.callback is not None:
            self.callback(min(0.99, self.done / self.total))

    def finish(self) -> None:
        """Report that all the work is done."""
        if self.callback is not None:
            self.callback(1.0)


def _truth_work(simulation: Simulation, k: int, reps: int) -> float:
    """Estimate the work of scenario `k`'s true values and diagnostics."""
    truth, entry = simulation.truth, simulation.entries[k]
    draws = truth.truth_draws if isinstance(truth.truth_draws, int) else _USUAL_DRAWS_PER_REP * reps
    per_unit = INTEGRATION_COST * draws if entry.exact is None else 0.0
    if truth.diagnostics:
        per_unit += DIAGNOSTIC_COST * truth.diagnostic_draws
    return per_unit * entry.scenario.source.n if entry.scenario else 0


@dataclass
class RunState:
    """One pass over a study, at a fixed number of repetitions.

    Throughout this package, ``k`` is a scenario's position in ``simulation.entries``.

    Attributes
    ----------
    dispatch : callable
        Runs tasks, on workers if there are any, and yields their results in order.
    facts : dict of str to ndarray
        The cached true values and diagnostics that this pass used. They are stored in the dataset,
        so that a later run can reuse them.
    """

    simulation: Simulation
    cache: ResultCache
    dispatch: Dispatch
    reps: int
    progress: ProgressTracker
    facts: Checkpoint = field(default_factory=dict)

    def fingerprint(self, k: int) -> str:
        """Return the fingerprint under which the results of scenario `k` are cached."""
        return self.simulation.entries[k].fingerprint

    def fail(self, k: int, cause: str) -> None:
        """Record that scenario `k` failed, so that later steps skip it. The first cause is kept."""
        entry = self.simulation.entries[k]
        entry.error = entry.error or cause


def complete_earlier_work(run: RunState) -> None:
    """Add the estimands and methods that the repetitions of earlier runs lack, and cache them."""
    # A scenario may have work from several runs. Each turn completes one of them, so that the next
    # turn skips the repetitions that are then done.
    for turn in range(max(map(len, run.cache.earlier.values()), default=0)):
        tasks = [
            task
            for k, scenario in run.simulation.live().items()
            for earlier in run.cache.earlier.get(run.fingerprint(k), [])[turn : turn + 1]
            for task in _completion_tasks(run, k, scenario, earlier)
        ]
        for task, result in zip(tasks, run.dispatch(tasks), strict=True):
            (k,), (*_, bandwidths, _, span, _) = task.positions, task.arguments
            if isinstance(result, Failure):
                run.fail(k, result.cause)
            else:
                run.cache.add(checkpoint_of(run.fingerprint(k), bandwidths, span.start, result))
                run.progress.advance(0)


def _completion_tasks(
    run: RunState, k: int, scenario: Scenario, earlier: EarlierWork
) -> Iterator[Task]:
    """Yield tasks for the repetitions that `earlier` has and scenario `k` still lacks."""
    if not earlier.valid_methods:
        return
    fingerprint, cache, reps, analysis = (
        run.fingerprint(k),
        run.cache,
        run.reps,
        run.simulation.analysis,
    )
    width, bandwidths = run.simulation.resources.width(scenario, analysis), list(scenario.kernels)
    todo = np.array(
        [
            cache.missing(fingerprint, b, reps) & ~cache.missing(earlier.fingerprint, b, reps)
            for b in bandwidths
        ]
    )
    size = width * max(1, round(_TASK_WORK[0] / (work_per_rep(scenario) * width)))
    for span, rows in _constant_spans(todo):
        used = tuple(bandwidths[row] for row in rows)
        for piece in split(span, size):
            stored = cache.record(earlier.fingerprint, used, piece.stop, piece.start)
            yield Task(complete_span, (k,), (earlier, stored, used, analysis, piece, width))


def run_missing_repetitions(run: RunState, workers: int) -> None:
    """Run the repetitions that the cache lacks, and add each task's results as they arrive."""
    scenarios = run.simulation.live()
    tasks = _repetition_tasks(run, scenarios, workers)
    while tasks:
        retry = []
        for task, result in zip(tasks, run.dispatch(tasks), strict=True):
            bandwidths, analysis, span, width = task.arguments
            parts = list(zip(task.positions, bandwidths, strict=True))
            if not isinstance(result, Failure):
                checkpoint: Checkpoint = {}
                for (k, used), record in zip(parts, result, strict=True):
                    checkpoint |= checkpoint_of(run.fingerprint(k), used, span.start, record)
                run.cache.add(checkpoint)
                run.progress.advance(len(span) * sum(work_per_rep(scenarios[k]) for k, _ in parts))
            elif len(parts) > 1:
                # Run the task's scenarios one by one, to find which of them failed.
                retry += [Task(run_span, (k,), ([b], analysis, span, width)) for k, b in parts]
            else:
                run.fail(task.positions[0], result.cause)
        tasks = retry


def _repetition_tasks(run: RunState, scenarios: dict[int, Scenario], workers: int) -> list[Task]:
    """Divide the missing repetitions into tasks, and count the cached ones as progress.

    Scenarios with the same draw source go in the same task, so that their data are drawn once.
    """
    analysis = run.simulation.analysis
    work = run.reps * sum(map(work_per_rep, scenarios.values()))
    task_work = np.clip(work / (_TASKS_PER_WORKER * workers), *_TASK_WORK)
    sources: dict[DrawSource, list[int]] = {}
    for k, scenario in scenarios.items():
        sources.setdefault(scenario.source, []).append(k)
    tasks = []
    for positions in sources.values():
        width = min(run.simulation.resources.width(scenarios[k], analysis) for k in positions)
        for span, wanted in _missing_spans(run, scenarios, positions):
            per_rep = sum(work_per_rep(scenarios[k]) for k in wanted)
            work -= len(span) * per_rep
            for piece in split(span, width * max(1, round(task_work / (per_rep * width)))):
                arguments = (list(wanted.values()), analysis, piece, width)
                tasks.append(Task(run_span, tuple(wanted), arguments))
    run.progress.advance(work)
    return tasks


def _missing_spans(
    run: RunState, scenarios: dict[int, Scenario], positions: list[int]
) -> Iterator[tuple[range, dict[int, tuple[int, ...]]]]:
    """Yield spans of repetitions, each with the bandwidths that each scenario lacks in it."""
    pairs = [(k, bandwidth) for k in positions for bandwidth in scenarios[k].kernels]
    todo = np.array([run.cache.missing(run.fingerprint(k), b, run.reps) for k, b in pairs])
    for span, rows in _constant_spans(todo):
        wanted: dict[int, tuple[int, ...]] = {}
        for k, bandwidth in (pairs[row] for row in rows):
            wanted[k] = (*wanted.get(k, ()), bandwidth)
        yield span, wanted


def _constant_spans(todo: Bools) -> Iterator[tuple[range, list[int]]]:
    """Yield each span of equal, adjacent columns with its true rows, if it has any."""
    starts = [0, *(np.flatnonzero((todo[:, 1:] != todo[:, :-1]).any(axis=0)) + 1).tolist()]
    for start, stop in zip(starts, [*starts[1:], todo.shape[1]], strict=True):
        if rows := np.flatnonzero(todo[:, start]).tolist():
            yield range(start, stop), rows


def flag_failed_estimators(run: RunState) -> None:
    """Record where a user's estimator gave no estimate of an estimand in any repetition.

    If it gave none for any estimand, the scenario has failed. Otherwise the cause is kept as the
    entry's ``shortfall``, and the other estimands are reported.
    """
    names = np.array(run.simulation.analysis.estimands)
    for k, scenario in run.simulation.live().items():
        if not isinstance(scenario.estimator, FunctionEstimator):
            continue
        entry = run.simulation.entries[k]
        record = run.cache.record(entry.fingerprint, scenario.bandwidths[:1], run.reps)
        empty = np.isnan(record["estimate"]).all(axis=1)
        entry.shortfall = ""
        if len(failed := names[empty & record["raised"].any(axis=1)]):
            cause = (
                f"the estimator {scenario.estimator.name} raised, or gave no number, in every "
                f"repetition of {', '.join(failed)}"
            )
            entry.error, entry.shortfall = (cause, "") if empty.all() else ("", cause)
