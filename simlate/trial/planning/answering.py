"""Answering a plan: each case's power as the mean over populations, and what it could detect.

A planner does not yet know the population, and no one population is typical for every estimator. So
populations are many and repetitions in each few, and the Monte Carlo standard error (MCSE) of a
power is the standard deviation of the populations' powers over the root of their number.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from simlate.core.arrays import Floats
from simlate.core.errors import InputError, Notice, UserCodeError
from simlate.dgp.field import Field
from simlate.estimation import ESTIMANDS
from simlate.estimation.estimator_warnings import ABOUT_CELLS
from simlate.estimation.estimators import Hajek
from simlate.inputs.declared_design import CLUSTERS_NOT_ASSIGNED
from simlate.inputs.frame import has_no_links
from simlate.measures.paired import ranks
from simlate.simulation.assumptions import assumptions, meanings
from simlate.simulation.build.builder import Built
from simlate.simulation.outline import DESIGN_AXES, EFFECTS_DIFFER
from simlate.simulation.scenario import Scenario
from simlate.trial.planning.plan_request import Case, Planning
from simlate.trial.planning.power import Answer, PowerCurve, Row, mean_and_error, rejection_rates
from simlate.trial.planning.simulator import USUAL_REPS, Simulated, Simulator
from simlate.truth.true_values import captured_share

_FEWEST_POPULATIONS, _MOST_POPULATIONS = 32, 20_000
# With this share over the square of the wanted error, a power of a half is that precise.
_FIRST_PASS = 0.3

_MULTIPLES = (0, 0.75, 1.5)
_FEW, _MORE = 4, 16

_NOTICEABLE = 0.01
# A test is too liberal if it rejects this much more often than its level, beyond chance.
_EXCESS = 0.04
# What these warn of is bias, which a ranking against the global effect measures.
_MEASURED = (*ABOUT_CELLS, "conservative")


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


class OtherSizes(NamedTuple):
    """Versions of a case in which one key, which drives some estimands, has other values."""

    estimands: list[str]
    cases: list[Case]


def follows_truth(scenario: Scenario) -> bool:
    """Tell whether the estimates are known to move one for one with their target."""
    return (
        isinstance(scenario.estimator, Hajek)
        and scenario.whole is None
        and not scenario.true_target
    )


def populations_needed(scenarios: Sequence[Scenario]) -> int:
    """Give the number of populations for other sizes: more, if a slope must be measured too."""
    return _FEW if all(map(follows_truth, scenarios)) else _MORE


def other_sizes(
    case: Case, scenario: Scenario, guesses: dict[str, tuple[float, float, bool]]
) -> list[OtherSizes]:
    """Choose values of the effects' keys that put the true values around the detectable ones.

    `guesses` gives each estimand's mean true value, a first guess at its detectable one, and
    whether the former is distinct from zero.
    """
    driven: dict[str, list[str]] = {}
    for name in (name for name in guesses if np.isfinite(guesses[name][1])):
        if key := _driving_key(scenario, name, guesses[name][2]):
            driven.setdefault(key, []).append(name)
    found = []
    for key, names in driven.items():
        (effect, guess, distinct), now = (
            guesses[names[0]],
            getattr(scenario.source.population.dgp, key),
        )
        if key == "effect_size" and not (now and distinct):
            continue
        rate = effect / now if key == "effect_size" else _rate(scenario, key, names[0])
        values = (
            [now + (multiple * guess - effect) / rate for multiple in _MULTIPLES] if rate else []
        )
        found.append(OtherSizes(names, [case.changed("dgp", **{key: float(x)}) for x in values]))
    return found


def _driving_key(scenario: Scenario, name: str, distinct: bool) -> str | None:
    """Name the key whose change is meant by a larger effect; `distinct` says that there is one."""
    dgp, top = scenario.source.population.dgp, ESTIMANDS[name].numerator
    kind = top.kind
    if top.variable == "d":
        return None
    if not isinstance(dgp, Field):
        return "effect_size" if hasattr(dgp, "effect_size") else None
    if distinct and (scenario.whole is not None or (kind.has_direct and kind.has_spillover)):
        return "effect_size"
    spills = not kind.has_direct and not has_no_links(scenario.network)
    return "spillover" if spills else "direct"


def _rate(scenario: Scenario, key: str, name: str) -> float:
    """Guess how much an estimand of the field experiment moves for each unit of a key."""
    dgp, (top, bottom) = scenario.source.population.dgp, ESTIMANDS[name]
    assert isinstance(dgp, Field)
    rate = dgp.effect_size * (1 if bottom else dgp.takeup - dgp.always_takers)
    if (
        key == "spillover"
        and dgp.spillover_from == "each"
        and (top.sums or scenario.whole is not None)
    ):
        rate *= scenario.network.degrees.mean()
    return float(rate)


def fit_curve(
    curve: PowerCurve,
    base: Simulated,
    others: Sequence[Simulated],
    at: tuple[int, int, int],
    follows: bool,
) -> PowerCurve:
    """Fit a curve to the results at other sizes. `at` is its estimand, method and bandwidth."""
    count, row = others[0].truth.shape[-1], at[0]
    changes = [_mean(x.truth[0, row] - base.truth[0, row, :count]) for x in others]
    with np.errstate(divide="ignore", invalid="ignore"):
        widths = [_median(x.se[at] / base.se[at][:count]) for x in others]
    moves = [_median(x.estimate[row] - base.estimate[row, :count]) for x in others]
    return curve.fitted(np.array(changes), np.array(widths), None if follows else np.array(moves))


def _mean(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else np.nan


def _median(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan


def case_warnings(built: Built, planning: Planning) -> list[Notice]:
    """Give a case's warnings, less those that a comparison of designs answers."""
    scenario, notices, idle = built.scenario, built.warnings, set[str]()
    if len(planning.outline.grid["assignment"]) > 1:
        idle.add(CLUSTERS_NOT_ASSIGNED)
    if planning.offered and scenario.iem.reads:
        idle.update(_MEASURED)
    return [notice for notice in notices if notice.code not in idle]


def merged(notices: Sequence[list[Notice]], cases: Sequence[Case]) -> Iterator[Notice]:
    """Give once each warning that differs only in its figures, with the cases that it concerns."""
    alike: dict[tuple[str, str], list[tuple[Notice, Case]]] = {}
    for own, case in zip(notices, cases, strict=True):
        for notice in own:
            alike.setdefault(notice.kind, []).append((notice, case))
    for found in alike.values():
        scope = _shared([case.labels for _, case in found], [case.labels for case in cases])
        yield found[0][0]._replace(text=found[0][0].text + scope)


def _shared(some: Sequence[dict[str, Any]], every: Sequence[dict[str, Any]]) -> str:
    """Name, in brackets, the labels that `some` rows share and the others do not."""
    common = [
        f"{key}={value}"
        for key, value in some[0].items()
        if all(x[key] == value for x in some) and not all(x[key] == value for x in every)
    ]
    return f" ({' '.join(common)})" if common else ""


def result_warnings(rows: Sequence[Row], level: float) -> Iterator[Notice]:
    """Warn of missing intervals, of tests that reject too often, and of unlike designs."""
    labels = [{"estimand": row.estimand} | row.labels for row in rows]
    if failing := [k for k, row in enumerate(rows) if row.failed > _NOTICEABLE]:
        most = max(rows[k].failed for k in failing)
        yield Notice(
            "failed_repetitions",
            f"Up to {most:.0%} of the repetitions give no interval, as a cell is empty or too "
            "small, and count as not detecting the "
            f"effect{_shared([labels[k] for k in failing], labels)}.",
        )
    sizes = {k: row.curve(np.zeros(1))[0] for k, row in enumerate(rows) if row.rank is None}
    if liberal := [k for k, x in sizes.items() if x > 1 - level + _EXCESS + 2 * rows[k].power[1]]:
        yield Notice(
            "liberal_test",
            f"With no effect, a test would reject up to {max(sizes[k] for k in liberal):.0%} of "
            "the "
            f"time, so its power is overstated{_shared([labels[k] for k in liberal], labels)}.",
        )
    if _effects_differ(rows):
        yield EFFECTS_DIFFER


def _effects_differ(rows: Sequence[Row]) -> bool:
    """Tell whether rows that differ only in their design have different true values."""
    first: dict[tuple[Any, ...], Row] = {}
    for row in rows:
        held = (x for key, x in row.labels.items() if key not in DESIGN_AXES)
        other = first.setdefault((row.estimand, *held), row)
        if abs(row.effect - other.effect) > 4 * np.hypot(row.effect_mcse, other.effect_mcse) + 1e-9:
            return True
    return False
