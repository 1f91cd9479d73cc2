"""The true values and diagnostics of a run's scenarios: exact, cached, or computed in tasks."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from simlate.core.arrays import Floats, batch_width
from simlate.estimation import Sample
from simlate.estimation.estimators import Paper
from simlate.simulation.budget import DIAGNOSED_AT_ONCE, DIAGNOSTIC_COST, INTEGRATION_COST
from simlate.simulation.cache.result_cache import truth_key
from simlate.simulation.engine.scheduling import RunState
from simlate.simulation.parallel.dispatch import Failure, Task
from simlate.simulation.resampled_truths import OTHER_TERMS, TERMS, pooled_truths
from simlate.simulation.scenario import Scenario
from simlate.simulation.study import Entry, Simulation
from simlate.simulation.targets import Integrator, in_rows, sampling_task, until_precise
from simlate.truth.diagnostics import DIAGNOSTIC_DIMS, describe_network, diagnose
from simlate.truth.integration import Sampler

_OF_PAPER_ESTIMATOR = ("limit", "sampling_variance", "hac_bias")


def diagnostics_task(
    scenarios: Sequence[Scenario], estimands: Sequence[str], draws: int
) -> list[dict[str, Floats]]:
    """Compute all of the diagnostics of scenarios with the same draw source, members and radius."""
    scenarios = list(scenarios)
    source = scenarios[0].source

    def sampler(span: range) -> list[Sample]:
        drawn = source.draw(np.asarray(span), "diagnostics")
        return [scenario.observe(drawn) for scenario in scenarios]

    choose = partial(scenarios[0].choose, "diagnostics")
    kernels = [[scenario.kernels[b] for b in scenario.bandwidths] for scenario in scenarios]
    width, eligible = batch_width(source.n), source.design.eligible
    found = diagnose(sampler, choose, source.population, estimands, kernels, draws, width, eligible)
    for scenario, own, values in zip(scenarios, kernels, found, strict=True):
        if not isinstance(scenario.estimator, Paper):
            values |= {name: values[name] * np.nan for name in _OF_PAPER_ESTIMATOR}
        values |= describe_network(scenario.network, scenario.spec.members, own)
    return found


class _TaskError(Exception):
    """A task of the integrator failed."""


class TrueValues(NamedTuple):
    """A scenario's true values, and the number of draws behind them (0 if exact).

    Each array has shape (estimand, 3). The columns are the fields of `TrueValue`: the value, its
    Monte Carlo standard error (MCSE), and the share of the subpopulation that was left out.

    Attributes
    ----------
    target : ndarray
        Those that the estimates are judged against, which are one of the other two.
    own, on_true_network : ndarray
        Those on the network that is seen, and those on the true one with no one missing.
    """

    target: Floats
    draws: int
    own: Floats
    on_true_network: Floats


def true_values(run: RunState) -> dict[int, TrueValues]:
    """Return the true values of each scenario that has not failed, by its position."""
    found = {}
    for entries in run.by_population():
        integrator = Integrator()
        for k, entry in entries.items():
            try:
                found[k] = _of_entry(run, k, entry, integrator)
            except _TaskError as error:
                run.fail(k, str(error))
    return found


def _of_entry(run: RunState, k: int, entry: Entry, integrator: Integrator) -> TrueValues:
    scenario, names = entry.prototype.scenario, run.simulation.analysis.estimands
    record = partial(run.cache.record, entry.fingerprint, entry.described.bandwidths[:1], run.reps)
    views = {False: (np.full((len(names), 3), np.nan), 0)}
    wanted = entry.described.exact if run.simulation.way_of_truth(entry) else {}
    for true_network, exact in wanted.items():
        integral = partial(_cached_integral, run, k, true_network, integrator)
        draws = entry.prototype.truth_draws
        given = entry.described.given
        if scenario.resampling:
            terms = TERMS if true_network == scenario.true_target else OTHER_TERMS
            found = (
                pooled_truths(record(), names, terms),
                scenario.resampling.draws * (exact is None),
            )
            given = {k: x for k, x in scenario.given(names).items() if isinstance(x, float)}
        elif exact is None:
            found = until_precise(integral, draws, lambda: record()["estimate"])
        else:
            found = exact, 0
        rows = dict(zip(names, found[0], strict=True)) | {k: (x, 0, 0) for k, x in given.items()}
        views[true_network] = in_rows(rows, names), found[1]
    own, true = views[False], views.get(True, views[False])
    target = true if scenario.true_target else own
    return TrueValues(*target, own[0], true[0])


def _cached_integral(
    run: RunState, k: int, true_network: bool, integrator: Integrator, draws: int
) -> Floats:
    """Return the true values from `draws` draws, integrating only those that are not yet known."""
    fingerprint, facts, names = (
        run.fingerprint(k),
        run.cache.facts,
        run.simulation.analysis.estimands,
    )
    if (key := truth_key(fingerprint, true_network, draws)) not in facts:
        known: dict[str, Floats] = {}
        for earlier in run.cache.earlier.get(fingerprint, []):
            rows = facts.get(truth_key(earlier.fingerprint, true_network, draws), ())
            known.update(zip(earlier.estimands, rows, strict=False))
        derived = run.simulation.entries[k].prototype.scenario.derived(names)
        if lacking := tuple(name for name in derived if name not in known):
            known |= integrator(
                run.simulation.scenario(k).view(None, true_network),
                lacking,
                draws,
                lambda effect: partial(_map_on_workers, run, k, (effect, true_network)),
            )
        run.cache.add({key: in_rows(known, names)})
    run.facts[key] = facts[key]
    return facts[key]


def _map_on_workers(
    run: RunState,
    k: int,
    view: tuple[str | None, bool],
    function: Callable[[Sampler, range], Any],
    spans: list[range],
) -> Iterator[Any]:
    """Yield ``function(sampler, span)`` for each span; at the end, raise if any task failed."""
    entry = run.simulation.entries[k]
    results = run.dispatch(Task(sampling_task, (entry.place,), (view, function, x)) for x in spans)
    failures = []
    for span, result in zip(spans, results, strict=True):
        run.progress.advance(INTEGRATION_COST * entry.prototype.scenario.source.n * len(span))
        if isinstance(result, Failure):
            failures.append(result)
        else:
            yield result
    if failures:
        raise _TaskError(failures[0].cause)


def scenario_diagnostics(run: RunState) -> dict[int, dict[str, Floats]]:
    """Return each scenario's diagnostics by name; nothing unless the study asks for them."""
    truth, entries = run.simulation.truth, run.simulation.live()
    if not truth.diagnostics:
        return {}
    # A diagnostic is cached under its scenario's prefix, followed by its name.
    prefixes = {
        k: f"diagnostic {run.fingerprint(k)} {truth.diagnostic_draws} "
        + ",".join(map(str, entry.described.bandwidths))
        for k, entry in entries.items()
    }
    new = [
        k
        for k, prefix in prefixes.items()
        if any(f"{prefix} {name}" not in run.cache.facts for name in DIAGNOSTIC_DIMS)
    ]
    arguments = (run.simulation.analysis.estimands, truth.diagnostic_draws)
    groups = _sharing_draws(run.simulation, new)
    while groups:
        retry: list[tuple[int, ...]] = []
        results = run.dispatch(Task(diagnostics_task, run.places(x), arguments) for x in groups)
        for group, result in zip(groups, results, strict=True):
            if not isinstance(result, Failure):
                for k, values in zip(group, result, strict=True):
                    run.cache.add({f"{prefixes[k]} {name}": x for name, x in values.items()})
            elif len(group) > 1:
                # Run the task's scenarios one by one, to find which of them failed.
                retry += [(k,) for k in group]
                continue
            else:
                run.fail(group[0], result.cause)
                del prefixes[group[0]]
            units = sum(entries[k].prototype.scenario.source.n for k in group)
            run.progress.advance(DIAGNOSTIC_COST * truth.diagnostic_draws * units)
        groups = retry
    found = {
        k: {name: run.cache.facts[f"{prefix} {name}"] for name in DIAGNOSTIC_DIMS}
        for k, prefix in prefixes.items()
    }
    run.facts |= {f"{prefixes[k]} {name}": x for k, one in found.items() for name, x in one.items()}
    return found


def _sharing_draws(simulation: Simulation, positions: list[int]) -> list[tuple[int, ...]]:
    """Group the scenarios that can be diagnosed together, but leave a group for each job."""
    alike: dict[tuple[Any, ...], list[int]] = {}
    for k in positions:
        entry, spec = simulation.entries[k], simulation.scenario(k).spec
        source, members = entry.prototype.scenario.source, hash(spec.members.tobytes())
        alike.setdefault((source, entry.place.population, members, spec.radius), []).append(k)
    groups, each_job = [], math.ceil(len(positions) / simulation.resources.jobs)
    for (source, *_), found in alike.items():
        most = max(1, min(each_job, DIAGNOSED_AT_ONCE // source.n))
        groups += [tuple(found[i : i + most]) for i in range(0, len(found), most)]
    return groups
