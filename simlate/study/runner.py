"""Dispatch of a plan's work through joblib."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias

from joblib import Parallel, cpu_count, delayed

from simlate.arrays import batch_width, split
from simlate.study.plan import Plan
from simlate.study.repetitions import Analysis, Record, join, run_span
from simlate.study.scenario import Scenario, World
from simlate.truth import TrueValue, integrate

Progress: TypeAlias = Callable[[float], None]
"""Called with the share of a study's work that is done."""

# Work is counted in units times draws.
_WORK_PER_TASK = 2_000_000
_WORK_PER_WORKER = 20_000_000
_MOST_AUTOMATIC_JOBS = 8
_BOOTSTRAP_DRAWS_PER_BATCH = 2**22
# A draw of the integrator needs no scores or intervals.
_INTEGRATION_COST = 0.25


def run_plan(
    plan: Plan, progress: Progress | None = None
) -> tuple[list[Record], list[dict[str, TrueValue]]]:
    """Run the repetitions, and integrate the true values that have no closed form.

    Returns
    -------
    records, truths : list
        One entry for each of ``plan.scenarios``.
    """
    settings = plan.settings
    pending = [scenario for scenario in plan.scenarios if scenario not in plan.exact]
    total = settings.reps * sum(scenario.world.n for scenario in plan.scenarios)
    total += int(_INTEGRATION_COST * settings.truth_draws * sum(s.world.n for s in pending))
    done = 0.0

    def advance(work: float) -> None:
        nonlocal done
        done += work
        if progress is not None:
            progress(min(1.0, done / total))

    jobs = settings.jobs
    if jobs == "auto":
        jobs = max(1, min(cpu_count(), _MOST_AUTOMATIC_JOBS, total // _WORK_PER_WORKER))
    with Parallel(n_jobs=jobs, return_as="generator", batch_size=1) as parallel:
        records = _repeat(plan, parallel, advance)
        truths = plan.exact | {s: _integrate(plan, s, parallel, advance) for s in pending}
    return [records[s] for s in plan.scenarios], [truths[s] for s in plan.scenarios]


def _repeat(plan: Plan, parallel: Parallel, advance: Progress) -> dict[Scenario, Record]:
    settings = plan.settings
    analysis = Analysis(
        settings.estimands,
        settings.methods,
        settings.level,
        settings.bootstrap_draws,
        settings.max_redraws,
    )
    worlds: dict[World, list[Scenario]] = {}
    for scenario in plan.scenarios:
        worlds.setdefault(scenario.world, []).append(scenario)

    tasks = []
    for world, scenarios in worlds.items():
        width = settings.batch if isinstance(settings.batch, int) else _width(world, analysis)
        batches = max(1, _WORK_PER_TASK // (world.n * len(scenarios) * width))
        tasks += [(scenarios, span, width) for span in split(range(settings.reps), width * batches)]

    parts: dict[Scenario, list[Record]] = {scenario: [] for scenario in plan.scenarios}
    results = parallel(delayed(run_span)(group, analysis, span, w) for group, span, w in tasks)
    for (scenarios, span, _), records in zip(tasks, results, strict=True):
        for scenario, record in zip(scenarios, records, strict=True):
            parts[scenario].append(record)
            advance(scenario.world.n * len(span))
    return {scenario: join(records) for scenario, records in parts.items()}


def _width(world: World, analysis: Analysis) -> int:
    room = int(_BOOTSTRAP_DRAWS_PER_BATCH / analysis.bootstrap_draws)
    return min(batch_width(world.n), room or batch_width(world.n))


def _integrate(
    plan: Plan, scenario: Scenario, parallel: Parallel, advance: Progress
) -> dict[str, TrueValue]:
    def mapper(function: Callable[[range], Any], spans: list[range]) -> Iterator[Any]:
        results = parallel(delayed(function)(span) for span in spans)
        for span, result in zip(spans, results, strict=True):
            advance(_INTEGRATION_COST * scenario.world.n * len(span))
            yield result

    # The width ignores `batch`, because it fixes the order in which draws are summed.
    settings, width = plan.settings, batch_width(scenario.world.n)
    sampler = partial(scenario.sample, "truth")
    return integrate(sampler, settings.estimands, settings.truth_draws, width, mapper)
