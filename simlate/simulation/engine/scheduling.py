"""Finding the repetitions that the result cache lacks, and running them as tasks.

Work is counted in units times draws.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from typing import NamedTuple, TypeAlias

import numpy as np

from simlate.core.arrays import Bools, split
from simlate.estimation.function_estimator import FunctionEstimator
from simlate.simulation.budget import DIAGNOSTIC_COST, INTEGRATION_COST, work_per_rep
from simlate.simulation.build.on_demand import Place
from simlate.simulation.cache.result_cache import (
    Checkpoint,
    EarlierWork,
    ResultCache,
    checkpoint_of,
)
from simlate.simulation.engine.completion import complete_span
from simlate.simulation.parallel.dispatch import Dispatch, Failure, Task, or_failure
from simlate.simulation.repetitions import run_span
from simlate.simulation.scenario import DrawSource
from simlate.simulation.study import Entry, Simulation

Progress: TypeAlias = Callable[[float], None]
"""Called with the share of a study's work that is done."""


# A guess at the integrator's draws for each repetition, under truth_draws=auto.
_USUAL_DRAWS_PER_REP = 20


# The least and the most work in a task, in units times draws: enough to be worth sending to a
# worker, and little enough that an interruption loses little.
TASK_WORK = (2_000_000, 20_000_000)
_TASKS_PER_WORKER = 24


class ProgressTracker:
    """Adds up finished work, and reports it to `callback` as a share of the estimated total."""

    def __init__(self, simulation: Simulation, reps: int, callback: Progress | None) -> None:
        self.callback, self.done = callback, 0.0
        self._per_rep = {k: work_per_rep(x.scenario) for k, x in simulation.scenarios.first.items()}
        self.total = sum(
            reps * self.per_rep(entry) + truth_work(simulation, entry, reps, diagnostics=True)
            for entry in simulation.live().values()
        )

    def per_rep(self, entry: Entry) -> float:
        """Give the work of one repetition of a scenario."""
        return self._per_rep[entry.place.point]

    def advance(self, work: float) -> None:
        """Count more work as done. The total is only an estimate, so the share stops at 99%."""
        self.done += work
        if self.callback is not None:
            self.callback(min(0.99, self.done / self.total))

    def finish(self) -> None:
        """Report that all the work is done."""
        if self.callback is not None:
            self.callback(1.0)


def truth_work(
    simulation: Simulation, entry: Entry, reps: int, *, diagnostics: bool = False
) -> float:
    """Estimate the work of a scenario's true values, and of its `diagnostics` if it has any."""
    prototype, truth, per_unit = entry.prototype, simulation.truth, 0.0
    assert prototype.description is not None
    # Under resampling, true values are part of the repetitions' work.
    apart = simulation.way_of_truth(entry) and not prototype.scenario.resampling
    if apart and prototype.description.exact.get(False) is None:
        draws = prototype.truth_draws
        per_unit = INTEGRATION_COST * (
            draws if isinstance(draws, int) else _USUAL_DRAWS_PER_REP * reps
        )
    if diagnostics and truth.diagnostics:
        per_unit += DIAGNOSTIC_COST * truth.diagnostic_draws
    return per_unit * prototype.scenario.source.n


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
    whole : set of int
        The scenarios that this pass ran with their whole population.
    """

    simulation: Simulation
    cache: ResultCache
    dispatch: Dispatch
    reps: int
    progress: ProgressTracker
    facts: Checkpoint = field(default_factory=dict)
    whole: set[int] = field(default_factory=set)

    def by_population(self) -> Iterator[dict[int, Entry]]:
        """Give the entries that have not failed, by position, for one population at a time."""
        live = self.simulation.live().items()
        return (dict(x) for _, x in groupby(live, lambda item: item[1].place.population))

    def places(self, positions: Iterable[int]) -> tuple[Place, ...]:
        """Say where some scenarios are, for a task."""
        return tuple(self.simulation.entries[k].place for k in positions)

    def fingerprint(self, k: int) -> str:
        """Return the fingerprint under which the results of scenario `k` are cached."""
        return self.simulation.entries[k].fingerprint

    def fail(self, k: int, cause: str) -> None:
        """Record that scenario `k` failed, so that later steps skip it. The first cause is kept."""
        entry = self.simulation.entries[k]
        entry.error = entry.error or cause


def describe_the_rest(run: RunState) -> None:
    """Build here, and describe, the scenarios that no task has described."""
    for k, entry in run.simulation.live().items():
        if entry.description is None:
            found = or_failure(partial(run.simulation.describe, k))
            if isinstance(found, Failure):
                run.fail(k, found.cause)


def complete_earlier_work(run: RunState) -> None:
    """Add the estimands and methods that the repetitions of earlier runs lack, and cache them."""
    # A scenario may have work from several runs. Each turn completes one of them, so that the next
    # turn skips the repetitions that are then done.
    for turn in range(max(map(len, run.cache.earlier.values()), default=0)):
        tasks = [
            (k, task)
            for k, entry in run.simulation.live().items()
            for earlier in run.cache.earlier.get(entry.fingerprint, [])[turn : turn + 1]
            for task in _completion_tasks(run, entry, earlier)
        ]
        for (k, task), result in zip(tasks, run.dispatch(x for _, x in tasks), strict=True):
            *_, bandwidths, _, span, _ = task.arguments
            if isinstance(result, Failure):
                run.fail(k, result.cause)
            else:
                run.cache.add(checkpoint_of(run.fingerprint(k), bandwidths, span.start, result))
                run.progress.advance(0)


def _completion_tasks(run: RunState, entry: Entry, earlier: EarlierWork) -> Iterator[Task]:
    """Yield tasks for the repetitions that `earlier` has and a scenario still lacks."""
    if not earlier.valid_methods:
        return
    cache, reps, analysis = run.cache, run.reps, run.simulation.analysis
    width = run.simulation.resources.width(entry.prototype.scenario, analysis)
    bandwidths = entry.described.distinct_bandwidths
    todo = np.array(
        [
            cache.missing(entry.fingerprint, b, reps) & ~cache.missing(earlier.fingerprint, b, reps)
            for b in bandwidths
        ]
    )
    size = width * max(1, round(TASK_WORK[0] / (run.progress.per_rep(entry) * width)))
    for span, rows in _constant_spans(todo):
        used = tuple(bandwidths[row] for row in rows)
        for piece in split(span, size):
            stored = cache.record(earlier.fingerprint, used, piece.stop, piece.start)
            arguments = earlier, stored, used, analysis, piece, width
            yield Task(complete_span, (entry.place,), arguments)


class _Span(NamedTuple):
    """Some repetitions of scenarios that share their draws, with the bandwidths that each lacks."""

    bandwidths: dict[int, tuple[int, ...]]
    reps: range
    width: int


def run_missing_repetitions(run: RunState, workers: int) -> None:
    """Run the repetitions that the cache lacks, and add each task's results as they arrive."""
    spans, analysis = _missing_repetitions(run, workers), run.simulation.analysis
    while spans:
        retry = []
        tasks = (
            Task(run_span, run.places(wanted), (list(wanted.values()), analysis, reps, width))
            for wanted, reps, width in spans
        )
        for (wanted, reps, width), result in zip(spans, run.dispatch(tasks), strict=True):
            if not isinstance(result, Failure):
                checkpoint: Checkpoint = {}
                for (k, used), record in zip(wanted.items(), result, strict=True):
                    checkpoint |= checkpoint_of(run.fingerprint(k), used, reps.start, record)
                run.cache.add(checkpoint)
                run.progress.advance(len(reps) * _per_rep(run, wanted))
            elif len(wanted) > 1:
                # Run the task's scenarios one by one, to find which of them failed.
                retry += [_Span({k: used}, reps, width) for k, used in wanted.items()]
            else:
                run.fail(next(iter(wanted)), result.cause)
        spans = retry


def _per_rep(run: RunState, positions: Iterable[int]) -> float:
    return sum(run.progress.per_rep(run.simulation.entries[k]) for k in positions)


def _missing_repetitions(run: RunState, workers: int) -> list[_Span]:
    """Divide the missing repetitions into tasks, and count the cached ones as progress.

    Scenarios with the same draw source go in the same task, so that their data are drawn once.
    """
    simulation = run.simulation
    entries = {k: entry for k, entry in simulation.live().items() if k not in run.whole}
    work = run.reps * _per_rep(run, entries)
    task_work = np.clip(work / (_TASKS_PER_WORKER * workers), *TASK_WORK)
    sources: dict[tuple[DrawSource, int], list[int]] = {}
    for k, entry in entries.items():
        sources.setdefault((entry.prototype.scenario.source, entry.place.population), []).append(k)
    spans = []
    for positions in sources.values():
        scenarios = (entries[k].prototype.scenario for k in positions)
        width = min(simulation.resources.width(x, simulation.analysis) for x in scenarios)
        for span, wanted in _missing_spans(run, positions):
            per_rep = _per_rep(run, wanted)
            work -= len(span) * per_rep
            pieces = split(span, width * max(1, round(task_work / (per_rep * width))))
            spans += [_Span(wanted, piece, width) for piece in pieces]
    run.progress.advance(work)
    return spans


def _missing_spans(
    run: RunState, positions: list[int]
) -> Iterator[tuple[range, dict[int, tuple[int, ...]]]]:
    """Yield spans of repetitions, each with the bandwidths that each scenario lacks in it."""
    entries = run.simulation.entries
    pairs = [(k, b) for k in positions for b in entries[k].described.distinct_bandwidths]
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
    for entry in run.simulation.live().values():
        if not isinstance(estimator := entry.prototype.scenario.estimator, FunctionEstimator):
            continue
        record = run.cache.record(entry.fingerprint, entry.described.bandwidths[:1], run.reps)
        answered = ~np.isnan(record["estimate"]) | record.get("own_test", False)
        empty, raised = ~answered.any(axis=1), record["raised"]
        entry.shortfall = ""
        # An exception in an estimator of the whole experiment marks even what it never returns.
        if len(failed := names[empty & (raised.all if estimator.whole else raised.any)(axis=1)]):
            cause = (
                f"the estimator {estimator.name} raised, or gave no number, in every "
                f"repetition of {', '.join(failed)}"
            )
            entry.error, entry.shortfall = (cause, "") if empty.all() else ("", cause)
