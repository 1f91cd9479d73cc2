"""Answering a plan: each case's power as the mean over populations, and what it could detect.

A planner does not yet know the population, and no one population is typical for every estimator. So
populations are many and repetitions in each few, and the Monte Carlo standard error (MCSE) of a
power is the standard deviation of the populations' powers over the root of their number.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from simlate.core.arrays import Floats
from simlate.core.errors import InputError, UserCodeError
from simlate.core.notices import Notice
from simlate.measures.planned import Answer, Row, mean_and_error
from simlate.measures.power_curve import PowerCurve, rejection_rates
from simlate.measures.ranking import ranks
from simlate.study.assumptions import assumptions, meanings
from simlate.study.plan.build.builder import Built
from simlate.study.power.cases import Case, Planning
from simlate.study.power.populations import USUAL_REPS, Simulated, Simulator
from simlate.study.power.sizes import fit_curve, follows_truth, other_sizes, populations_needed
from simlate.study.power.warnings import case_warnings, merged, result_warnings
from simlate.truth.values import captured_share

_FEWEST_POPULATIONS, _MOST_POPULATIONS = 32, 20_000
# With this share over the square of the wanted error, a power of a half is that precise.
_FIRST_PASS = 0.3


def answer(planning: Planning, progress: Callable[[float], None] | None = None) -> Answer:
    """Simulate every case of a plan. `progress` is called with the share of the work done."""
    study, effort, report = planning.outline, planning.effort, progress or (lambda share: None)
    wanted = math.ceil(_FIRST_PASS / planning.mcse**2)
    reps = effort.reps or max(USUAL_REPS, wanted // (effort.populations or wanted))
    simulator = Simulator.of(study, reps)
    built, unsuited = _first_population(planning, simulator)
    cases = [(case, simulator.truth_draws(one.scenario)) for case, one in built]
    notices = [case_warnings(one, planning) for _, one in built]
    assumed = assumptions([(case.point, one.scenario) for case, one in built], study.analysis)
    report(0.05)
    count = effort.populations or max(_FEWEST_POPULATIONS, wanted // reps)
    results = simulator.run(cases, range(count))
    while not effort.populations and (more := _more_populations(results, planning.mcse)):
        report(0.8 * more.start / more.stop)
        results = list(map(Simulated.joined, zip(results, simulator.run(cases, more), strict=True)))
    report(0.8)
    rows = [list(_rows(planning, *one, found)) for one, found in zip(built, results, strict=True)]
    rows = _with_curves(simulator, cases, [one for _, one in built], results, rows)
    flat = _ranked([row for own in rows for row in own], study.grid.ranked)
    warnings = [*study.data.warnings, *unsuited, *merged(notices, [case for case, _ in built])]
    level, count = study.analysis.inference.level, results[0].estimate.shape[1]
    warnings += result_warnings(flat, level)
    report(1)
    return Answer(
        flat,
        assumed,
        planning.notes,
        warnings,
        study.grid.ranked,
        count,
        reps,
        level,
        study.study.seed,
    )


def _first_population(
    planning: Planning, simulator: Simulator
) -> tuple[list[tuple[Case, Built]], list[Notice]]:
    """Build and validate each case. An analysis that was only offered may not suit a design."""
    built, unsuited = [], []
    for case in planning.cases:
        try:
            built.append((case, simulator.first(case)))
        except InputError as error:
            optional = planning.offered and case.labels["iem"] != "constant"
            if not optional or isinstance(error, UserCodeError):
                raise
            unsuited.append(Notice("analysis_left_out", f"An analysis is left out, as {error}."))
    return built, unsuited


def _more_populations(results: list[Simulated], wanted: float) -> range:
    """Give the further populations that should bring every MCSE down to that `wanted`."""
    powers = [rejection_rates(found.sets) for found in results]
    count = powers[0].shape[-1]
    worst = max(x.std(axis=-1, ddof=1).max() for x in powers) / math.sqrt(count)
    if worst <= wanted or count >= _MOST_POPULATIONS:
        return range(0)
    return range(count, min(_MOST_POPULATIONS, math.ceil(1.1 * count * (worst / wanted) ** 2)))


def _rows(planning: Planning, case: Case, built: Built, found: Simulated) -> Iterator[Row]:
    analysis = planning.outline.analysis
    words = meanings(built.scenario, analysis.estimands)
    lists = {"method": analysis.inference.methods, "bandwidth": analysis.inference.bandwidth}
    for at in np.ndindex(found.se.shape[:3]):
        name, sets = analysis.estimands[at[0]], found.sets[(slice(None), *at)]
        labels = {k: x[j] for (k, x), j in zip(lists.items(), at[1:], strict=True) if len(x) > 1}
        (effect, error), (seen, _), (true, true_error) = map(mean_and_error, found.truth[:, at[0]])
        surveyed = built.scenario.on_true_network is not None
        yield Row(
            case.labels | labels,
            name,
            words[name],
            built.scenario.whole is not None,
            (at[0], at[1], at[2]),
            error,
            PowerCurve(found.estimate[at[0]], sets, effect),
            found.estimate[at[0]] - found.truth[0, at[0], :, None],
            float(captured_share(seen, true, true_error)) if surveyed else None,
        )


def _with_curves(
    simulator: Simulator,
    cases: list[tuple[Case, int]],
    built: list[Built],
    results: list[Simulated],
    rows: list[list[Row]],
) -> list[list[Row]]:
    """Fit each row's power curve to a few populations at other sizes of the effect."""
    scenarios, sizes = [one.scenario for one in built], []
    for k, ((case, _), own) in enumerate(zip(cases, rows, strict=True)):
        guesses = {x.estimand: (x.effect, x.detectable, x.has_effect) for x in own}
        sizes += [(k, other) for other in other_sizes(case, scenarios[k], guesses) if other.cases]
    if not sizes:
        return rows
    count = min(populations_needed(scenarios), results[0].estimate.shape[1])
    versions = [(case, cases[k][1]) for k, other in sizes for case in other.cases]
    found = iter(simulator.run(versions, range(count), per_task=1))
    for k, other in sizes:
        others = list(itertools.islice(found, len(other.cases)))
        for j, row in enumerate(rows[k]):
            if row.estimand in other.estimands:
                curve = fit_curve(
                    row.curve, results[k], others, row.at, follows_truth(scenarios[k])
                )
                rows[k][j] = replace(row, curve=curve)
    return rows


def _ranked(rows: list[Row], competing: list[str]) -> list[Row]:
    """Rank by mean squared error the rows that differ only in their design or their analysis."""
    rivals: dict[tuple[Any, ...], list[int]] = {}
    for k, row in enumerate(rows):
        held = (x for key, x in row.labels.items() if key not in competing)
        rivals.setdefault((row.estimand, *held), []).append(k)
    rows = list(rows)
    for positions in (x for x in rivals.values() if len(x) > 1):
        errors: Floats = np.array([rows[k].errors for k in positions])
        for k, rank in zip(positions, ranks(errors), strict=True):
            rows[k] = replace(rows[k], rank=int(rank))
    return rows
