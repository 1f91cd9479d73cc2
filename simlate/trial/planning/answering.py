"""Answering a plan: each case's power as the mean over populations, and what it could detect.

A planner does not yet know the population, and no one population is typical for every estimator. So
populations are many and repetitions in each few, and the Monte Carlo standard error (MCSE) of a
power is the standard deviation of the populations' powers over the root of their number.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from simlate.core.arrays import Floats
from simlate.core.errors import Notice, label_of, merged, scope
from simlate.estimation.estimator_warnings import ABOUT_CELLS
from simlate.measures.paired import ranks
from simlate.measures.performance import LIMITS
from simlate.measures.pooling import mean_over_populations, pooled_errors, rejection_rate
from simlate.simulation.assumptions import meanings
from simlate.simulation.engine.scheduling import Progress
from simlate.simulation.outline import DESIGN_AXES, EFFECTS_DIFFER
from simlate.simulation.scenario import Scenario
from simlate.simulation.study import Prototype, Simulation
from simlate.simulation.targets import Integrator
from simlate.trial.planning.averaged import (
    USUAL_REPS,
    averaged_warnings,
    build_averaged,
    run_averaged,
    with_prototypes,
)
from simlate.trial.planning.detectable import with_simulated_sizes
from simlate.trial.planning.plan_request import Case, Planning, by_saturation
from simlate.trial.planning.power import Answer, PowerCurve, Row
from simlate.trial.planning.sizes import (
    binary_widening,
    driving_key,
    follows_truth,
    is_binary,
    rate_of,
    values_at,
)
from simlate.truth.true_values import captured_share

_FEWEST_POPULATIONS, _MOST_POPULATIONS = 32, 20_000
# With this share over the square of the wanted error, a power of a half is that precise.
_FIRST_PASS = 0.3
_TRUTH_DRAWS = (16, 64, 256, 1024)
_ALL_TRUTH_DRAWS, _FEWEST_TRUTHS = 2048, 12
_LEFT_OUT = 0.01

_MULTIPLES = (0, 0.75, 1.5)
_FEW, _MORE = 4, 16

_NOTICEABLE = 0.01
# A test is too liberal if it rejects this much more often than its level, beyond chance.
_EXCESS = 0.04
# What these warn of is bias, which a ranking against the global effect measures.
_MEASURED = (*ABOUT_CELLS, "conservative")


def answer(planning: Planning, progress: Progress | None = None) -> Answer:
    """Simulate every case of a plan. `progress` is called with the share of the work done."""
    report = progress or (lambda share: None)
    if (identified := by_saturation(planning)) is None:
        return _answer(planning, report)
    found = _answer(planning, lambda share: report(0.3 * share))
    return replace(
        found, by_saturation=_answer(identified, lambda share: report(0.3 + 0.7 * share))
    )


def _answer(planning: Planning, report: Progress) -> Answer:
    simulation, cases, unsuited = _build(planning)
    found = run_averaged(simulation, lambda share: report(0.7 * share))
    while not planning.effort.populations and (more := _more_populations(found, planning.mcse)):
        further = run_averaged(replace(simulation, populations=more))
        found = xr.concat([found, further], "population")
    report(0.8)
    rows = _with_curves(simulation, cases, found, list(_rows(simulation, cases, found)))
    rows = with_simulated_sizes(simulation, cases, rows, found.sizes["population"])
    rows = _ranked(rows, found, simulation.ranked) if simulation.ranked else rows
    level, labels = simulation.analysis.inference.level, [case.describe() for case in cases]
    notices = [_case_warnings(prototype, planning) for prototype in simulation.prototypes]
    warnings = [*simulation.data.warnings, *unsuited, *merged(notices, labels)]
    warnings += result_warnings(rows, level, "raised" in found and bool(found["raised"].any()))
    report(1)
    sizes = found.sizes["population"], found.sizes["rep"]
    said = simulation.assumed, planning.notes, warnings
    return Answer(rows, *said, simulation.ranked, *sizes, level, simulation.study.seed)


def _build(planning: Planning) -> tuple[Simulation, list[Case], list[Notice]]:
    """Build and validate the cases, and keep those whose analysis suits their design."""
    effort, wanted = planning.effort, math.ceil(_FIRST_PASS / planning.mcse**2)
    reps = effort.reps or max(USUAL_REPS, wanted // (effort.populations or wanted))
    count = effort.populations or max(_FEWEST_POPULATIONS, wanted // reps)
    cases = planning.cases
    offered = [k for k, x in enumerate(cases) if planning.offered and x.labels["iem"] != "constant"]
    points = [(case.describe(), case.point) for case in cases]
    simulation = build_averaged(planning.outline, points, count, reps, optional=offered)
    suited = {k: x for k, x in enumerate(simulation.prototypes) if not x.error}
    unsuited = [
        Notice("analysis_left_out", f"An analysis is left out, as {x.error} (at {x.label}).")
        for x in simulation.prototypes
        if x.error
    ]
    prototypes = [_with_few_truths(x, simulation.analysis.estimands) for x in suited.values()]
    return with_prototypes(simulation, prototypes), [cases[k] for k in suited], unsuited


def _with_few_truths(prototype: Prototype, estimands: tuple[str, ...]) -> Prototype:
    """Take the fewest draws that see nearly every unit in both cells, in a few populations.

    Power needs no true value, and their mean needs little precision in each. Only a ranking
    against the global effect needs them all.
    """
    scenario, draws = prototype.scenario, _TRUTH_DRAWS[0]
    assert prototype.description is not None
    for draws in _TRUTH_DRAWS if prototype.description.exact[False] is None else ():
        found = Integrator()(scenario, scenario.derived(estimands), draws)
        if not any(x[2] > _LEFT_OUT for x in found.values()):
            break
    few = max(_FEWEST_TRUTHS, _ALL_TRUTH_DRAWS // draws)
    return replace(prototype, truth_draws=draws, truths=few if scenario.whole is None else math.inf)


def _more_populations(found: xr.Dataset, wanted: float) -> range:
    """Give the further populations that should bring every MCSE down to that `wanted`."""
    count, worst = found.sizes["population"], rejection_rate(found).mcse.values.max()
    if worst <= wanted or count >= _MOST_POPULATIONS:
        return range(0)
    return range(count, min(_MOST_POPULATIONS, math.ceil(1.1 * count * (worst / wanted) ** 2)))


def _rows(simulation: Simulation, cases: list[Case], found: xr.Dataset) -> Iterator[Row]:
    """Give a row for each case, estimand, method and bandwidth."""
    analysis, data, errors = simulation.analysis, found.variables, pooled_errors(found)
    lists = {"method": analysis.inference.methods, "bandwidth": analysis.inference.bandwidth}
    power, mcse = (x.values for x in rejection_rate(found))
    effect, effect_mcse = (x.values for x in mean_over_populations(data["truth"]))
    bias, rmse = (errors.of(name).value.values for name in ("bias", "rmse"))
    captured = _captured(found)
    words = [meanings(x.scenario, analysis.estimands) for x in simulation.prototypes]
    for at in np.ndindex(power.shape):
        (k, j), scenario = at[:2], simulation.prototypes[at[0]].scenario
        if (name := analysis.estimands[j]) not in words[k]:
            continue
        labels = {
            key: x[i] for (key, x), i in zip(lists.items(), at[2:], strict=True) if len(x) > 1
        }
        lower = values_at(found, "lower", at)
        sets = np.array([values_at(found, x, at) if x in found else lower * np.nan for x in LIMITS])
        row = Row(
            labels=cases[k].labels | labels,
            estimand=name,
            meaning=words[k][name],
            is_global=scenario.whole is not None,
            at=at,
            effect_mcse=float(effect_mcse[k, j]),
            curve=PowerCurve(values_at(found, "estimate", at), sets, float(effect[k, j])),
            power=(float(power[at]), float(mcse[at])),
            failed=float(np.isnan(lower).mean()),
            bias=float(bias[k, j]),
            rmse=float(rmse[k, j]),
            captured=float(captured[k, j]) if scenario.on_true_network else None,
        )
        key = driving_key(scenario, name, row.has_effect)
        assumed = getattr(scenario.source.population.dgp, key) if key else 0
        yield replace(row, sign=-1 if (row.effect if row.has_effect else assumed) < 0 else 1)


def _captured(found: xr.Dataset) -> Floats:
    """Give the share of each mean effect on the true network that the seen one has."""
    if "truth_seen" not in found:
        return np.empty(0)
    seen, true = (
        mean_over_populations(found.variables[x]) for x in ("truth_seen", "truth_true_network")
    )
    return captured_share(seen.value.values, true.value.values, true.mcse.values)


def _with_curves(
    simulation: Simulation, cases: list[Case], found: xr.Dataset, rows: list[Row]
) -> list[Row]:
    """Fit each row's power curve to a few populations at other sizes of the effect."""
    prototypes, positions = list[Prototype](), dict[tuple[int, str], range]()
    rows = [_with_known_widening(row, simulation.prototypes[row.at[0]].scenario) for row in rows]
    for k, (case, like) in enumerate(zip(cases, simulation.prototypes, strict=True)):
        if is_binary(like.scenario) and follows_truth(like.scenario):
            continue
        guesses = {x.estimand: (x.effect, x.detectable, x.has_effect) for x in rows if x.at[0] == k}
        for names, versions in other_sizes(case, like.scenario, guesses):
            start = len(prototypes)
            prototypes += [simulation.variant(like, version.point) for version in versions]
            positions |= {(k, name): range(start, len(prototypes)) for name in names if versions}
    if not prototypes:
        return rows
    scenarios = [prototype.scenario for prototype in simulation.prototypes]
    count = min(populations_needed(scenarios), found.sizes["population"])
    others = run_averaged(
        replace(with_prototypes(simulation, prototypes), populations=range(count))
    )
    base = found.isel(population=slice(count))

    def fitted(row: Row) -> PowerCurve:
        places = [(k, *row.at[1:]) for k in positions[row.at[0], row.estimand]]
        truth, se, estimate = (
            (
                np.array([values_at(others, name, at) for at in places]),
                values_at(base, name, row.at),
            )
            for name in ("truth", "se", "estimate")
        )
        changes = _each(np.mean, np.subtract(*truth))
        with np.errstate(divide="ignore", invalid="ignore"):
            widths = _each(np.median, np.divide(*se))
        follows = follows_truth(scenarios[row.at[0]])
        moves = None if follows else _each(np.median, np.subtract(*estimate))
        return row.curve.fitted(changes, widths, moves)

    return [replace(x, curve=fitted(x)) if (x.at[0], x.estimand) in positions else x for x in rows]


def _with_known_widening(row: Row, scenario: Scenario) -> Row:
    if not (is_binary(scenario) and (key := driving_key(scenario, row.estimand, row.has_effect))):
        return row
    value = getattr(scenario.source.population.dgp, key)
    widening = binary_widening(scenario, key, row.estimand, value)
    return replace(row, curve=replace(row.curve, widening=widening))


def _each(summary: Callable[[Floats], Any], values: Floats) -> Floats:
    """Summarise the finite values at each position of the first axis; NaN if there are none."""
    known = (x[np.isfinite(x)] for x in values)
    return np.array([summary(x) if len(x) else np.nan for x in known])


def _ranked(rows: list[Row], found: xr.Dataset, competing: list[str]) -> list[Row]:
    """Rank by mean squared error the rows that differ only in their design or their analysis."""
    rivals: dict[tuple[Any, ...], list[int]] = {}
    for k, row in enumerate(rows):
        held = (x for key, x in row.labels.items() if key not in competing)
        rivals.setdefault((row.estimand, *held), []).append(k)
    rows = list(rows)
    for positions in (x for x in rivals.values() if len(x) > 1):
        places = (rows[k].at for k in positions)
        errors = [
            values_at(found, "estimate", at) - values_at(found, "truth", at)[:, None]
            for at in places
        ]
        for k, rank in zip(positions, ranks(np.array(errors)), strict=True):
            rows[k] = replace(rows[k], rank=int(rank))
    return rows


def _case_warnings(prototype: Prototype, planning: Planning) -> list[Notice]:
    """Give a case's warnings, less those that a comparison of analyses answers."""
    measured = _MEASURED if planning.offered and prototype.scenario.iem.reads else ()
    return [notice for notice in averaged_warnings(prototype) if notice.code not in measured]


class OtherSizes(NamedTuple):
    """Versions of a case in which one key, which drives some estimands, has other values."""

    estimands: list[str]
    cases: list[Case]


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
        if key := driving_key(scenario, name, guesses[name][2]):
            driven.setdefault(key, []).append(name)
    found = []
    for key, names in driven.items():
        (effect, guess, distinct), now = (
            guesses[names[0]],
            getattr(scenario.source.population.dgp, key),
        )
        if key == "effect_size" and not (now and distinct):
            continue
        rate = effect / now if key == "effect_size" else rate_of(scenario, key, names[0])
        values = (
            [now + (multiple * guess - effect) / rate for multiple in _MULTIPLES] if rate else []
        )
        found.append(OtherSizes(names, [case.changed("dgp", **{key: float(x)}) for x in values]))
    return found


def result_warnings(rows: Sequence[Row], level: float, raised: bool) -> Iterator[Notice]:
    """Warn of missing intervals, of tests that reject too often, and of unlike designs.

    `raised` says that a user's estimator failed in some repetitions.
    """
    labels = [label_of({"estimand": row.estimand} | row.labels) for row in rows]
    cause = "your estimator raised, or a cell" if raised else "a cell"
    if failing := [k for k, row in enumerate(rows) if row.failed > _NOTICEABLE]:
        most = max(rows[k].failed for k in failing)
        yield Notice(
            "failed_repetitions",
            f"Up to {most:.0%} of the repetitions give no interval, as {cause} is empty or too "
            "small, and count as not detecting the "
            f"effect{scope(labels, failing, noun='row')}.",
        )
    sizes = {k: row.curve(np.zeros(1))[0] for k, row in enumerate(rows) if row.rank is None}
    if liberal := [k for k, x in sizes.items() if x > 1 - level + _EXCESS + 2 * rows[k].power[1]]:
        yield Notice(
            "liberal_test",
            f"With no effect, a test would reject up to {max(sizes[k] for k in liberal):.0%} of "
            "the "
            f"time, so its power is overstated{scope(labels, liberal, noun='row')}.",
        )
    if _effects_differ(rows):
        yield EFFECTS_DIFFER


def _effects_differ(rows: Sequence[Row]) -> bool:
    """Tell whether rows that differ only in their design have different true values."""
    first: dict[tuple[Any, ...], Row] = {}
    for row in rows:
        held = (x for key, x in row.labels.items() if key not in (*DESIGN_AXES, "case"))
        other = first.setdefault((row.estimand, *held), row)
        if abs(row.effect - other.effect) > 4 * np.hypot(row.effect_mcse, other.effect_mcse) + 1e-9:
            return True
    return False
