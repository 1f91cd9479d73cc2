"""Running whole populations as tasks, so that each is built once and by the process that runs it.

That suits populations with few repetitions. One that has many, or some of whose results are cached,
is left to the tasks that share its repetitions among the workers. So is one that fails here, since
those tasks find which of its scenarios failed.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from simlate.core.arrays import Floats
from simlate.simulation.budget import POPULATION_COST
from simlate.simulation.cache.result_cache import Checkpoint, checkpoint_of, truth_key
from simlate.simulation.description import Description, describe
from simlate.simulation.engine.scheduling import TASK_WORK, RunState, truth_work
from simlate.simulation.parallel.dispatch import Failure, Task, or_failure
from simlate.simulation.records import Record
from simlate.simulation.repetitions import Analysis, run_span
from simlate.simulation.scenario import DrawSource, Scenario
from simlate.simulation.study import Entry
from simlate.simulation.targets import Integrator, in_rows, until_precise

# So few repetitions are not worth building their population twice, however large it is.
_FEW_REPS = 64
_TASKS_PER_WORKER = 4


class _Order(NamedTuple):
    """What to compute of one scenario: `truth` is None for no true values."""

    fingerprint: str
    truth: str | None
    truth_draws: int | str
    width: int


def run_whole_populations(run: RunState, workers: int) -> None:
    """Run the populations that suit it, and add their results and descriptions as they arrive."""
    simulation = run.simulation
    if len(simulation.populations or ()) < 2:
        return
    groups = [group for entries in run.by_population() for group in _groups(run, entries)]
    costs = [sum(_work(run, simulation.entries[k]) for k in group) for group in groups]
    share = sum(costs) / (_TASKS_PER_WORKER * workers)
    batches = _batches(groups, costs, min(share, TASK_WORK[1]))
    widths = {
        k: simulation.resources.width(built.scenario, simulation.analysis)
        for k, built in simulation.scenarios.first.items()
    }

    def task(batch: list[list[int]]) -> Task:
        entries = [[simulation.entries[k] for k in group] for group in batch]
        orders = [
            [
                _Order(
                    x.fingerprint,
                    simulation.way_of_truth(x),
                    x.prototype.truth_draws,
                    widths[x.place.point],
                )
                for x in group
            ]
            for group in entries
        ]
        arguments = orders, simulation.analysis, run.reps, not simulation.averaged
        return Task(populations_task, run.places([k for x in batch for k in x]), arguments)

    for batch, results in zip(batches, run.dispatch(map(task, batches)), strict=True):
        checkpoint: Checkpoint = {}
        for group, found in (
            () if isinstance(results, Failure) else zip(batch, results, strict=True)
        ):
            if not isinstance(found, Failure):
                checkpoint |= found[1]
                for k, description in zip(group, found[0], strict=True):
                    entry = simulation.entries[k]
                    entry.description = entry.description or description
                    run.progress.advance(_work(run, entry))
                    run.whole.add(k)
        if checkpoint:
            run.cache.add(checkpoint)


def _groups(run: RunState, entries: dict[int, Entry]) -> list[list[int]]:
    """Group by their draws those of a population's scenarios that suit a task of this kind."""
    sources: dict[DrawSource, list[int]] = {}
    for k, entry in entries.items():
        if not run.cache.knows(entry.fingerprint):
            sources.setdefault(entry.prototype.scenario.source, []).append(k)
    return [
        group
        for group in sources.values()
        if run.reps <= _FEW_REPS or sum(_work(run, entries[k]) for k in group) <= TASK_WORK[1]
    ]


def _work(run: RunState, entry: Entry) -> float:
    repetitions = (run.reps + POPULATION_COST) * run.progress.per_rep(entry)
    return repetitions + truth_work(run.simulation, entry, run.reps)


def _batches(groups: list[list[int]], costs: list[float], most: float) -> list[list[list[int]]]:
    """Join consecutive groups until each batch has about `most` work."""
    batches: list[list[list[int]]] = []
    held = np.inf
    for group, cost in zip(groups, costs, strict=True):
        if held >= most:
            batches.append([])
            held = 0
        batches[-1].append(group)
        held += cost
    return batches


def populations_task(
    scenarios: Sequence[Scenario],
    orders: list[list[_Order]],
    analysis: Analysis,
    reps: int,
    calibrated: bool,
) -> list[tuple[list[Description], Checkpoint] | Failure]:
    """Build, describe and run each group of scenarios that share their draws, one after another."""
    found, start = [], 0
    for group in orders:
        own = scenarios[start : (start := start + len(group))]
        found.append(or_failure(partial(_run_group, own, group, analysis, reps, calibrated)))
    return found


def _run_group(
    scenarios: Sequence[Scenario],
    orders: list[_Order],
    analysis: Analysis,
    reps: int,
    calibrated: bool,
) -> tuple[list[Description], Checkpoint]:
    scenarios, integrator = list(scenarios), Integrator()
    descriptions = [
        describe(scenario, analysis, order.truth, calibrated=calibrated)
        for scenario, order in zip(scenarios, orders, strict=True)
    ]
    bandwidths, width = [x.distinct_bandwidths for x in descriptions], min(x.width for x in orders)
    records = run_span(scenarios, bandwidths, analysis, range(reps), width)
    checkpoint: Checkpoint = {}
    for one in zip(scenarios, orders, descriptions, records, strict=True):
        _, order, description, record = one
        checkpoint |= checkpoint_of(order.fingerprint, description.distinct_bandwidths, 0, record)
        checkpoint |= _integrals(*one, analysis, integrator)
    return descriptions, checkpoint


def _integrals(
    scenario: Scenario,
    order: _Order,
    description: Description,
    record: Record,
    analysis: Analysis,
    integrator: Integrator,
) -> Checkpoint:
    """Integrate the true values that have no closed form."""
    found: Checkpoint = {}

    def integral(true_network: bool, draws: int) -> Floats:
        derived = scenario.derived(analysis.estimands)
        values = integrator(scenario.view(None, true_network), derived, draws)
        key = truth_key(order.fingerprint, true_network, draws)
        return found.setdefault(key, in_rows(values, analysis.estimands))

    for true_network in (view for view, exact in description.exact.items() if exact is None):
        until_precise(
            partial(integral, true_network), order.truth_draws, lambda: record["estimate"]
        )
    return found
