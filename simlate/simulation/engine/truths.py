"""The true values and diagnostics of a run's scenarios: exact, cached, or computed in tasks."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from simlate.core.arrays import Floats, batch_width
from simlate.estimation import Sample, contrasts_of
from simlate.estimation.estimators import Paper
from simlate.simulation.budget import DIAGNOSED_AT_ONCE
from simlate.simulation.engine.scheduling import DIAGNOSTIC_COST, INTEGRATION_COST, RunState
from simlate.simulation.parallel.dispatch import Failure, Task
from simlate.simulation.scenario import Scenario
from simlate.simulation.targets import closed_forms, integrated
from simlate.truth.diagnostics import DIAGNOSTIC_DIMS, describe_network, diagnose
from simlate.truth.integration import ERROR_SHARE, Sampler

_OF_PAPER_ESTIMATOR = ("limit", "sampling_variance", "hac_bias")

_FIRST_DRAWS = 2000
_MOST_DRAWS_PER_REP = 300

_Integrals: TypeAlias = dict[tuple[Any, ...], dict[str, Floats]]
"""The true values integrated so far, by `_integral_key` and then by estimand."""


def sampling_task(
    scenarios: Sequence[Scenario],
    view: tuple[str | None, bool],
    function: Callable[[Sampler, range], Any],
    span: range,
) -> Any:
    """Call ``function(sampler, span)``, with a sampler for the true values of a `Scenario.view`."""
    return function(partial(scenarios[0].view(*view).sample, "truth"), span)


def diagnostics_task(
    scenarios: Sequence[Scenario], estimands: Sequence[str], draws: int
) -> list[dict[str, Floats]]:
    """Compute all of the diagnostics of scenarios with the same draw source, members and radius."""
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
    integrals: _Integrals = {}
    for k, scenario in run.simulation.live().items():
        try:
            own = true = _values(run, k, scenario, False, integrals)
            if scenario.on_true_network:
                true = _values(run, k, scenario, True, integrals)
            found[k] = TrueValues(*(true if scenario.true_target else own), own[0], true[0])
        except _TaskError as error:
            run.fail(k, str(error))
    return found


def _values(
    run: RunState, k: int, scenario: Scenario, true_network: bool, integrals: _Integrals
) -> tuple[Floats, int]:
    exact, estimands = run.simulation.entries[k].exact, run.simulation.analysis.estimands
    if true_network:
        exact = closed_forms(scenario.view(None, True), estimands, run.simulation.truth.truth)
    if exact:
        return np.array(list(exact.values())), 0
    integral = partial(_cached_integral, run, k, scenario, true_network, integrals)
    return _integrate_until_precise(run, k, scenario, integral)


def _integrate_until_precise(
    run: RunState, k: int, scenario: Scenario, integral: Callable[[int], Floats]
) -> tuple[Floats, int]:
    """Integrate with ``truth_draws`` draws, or under ``auto`` with as many as are needed.

    Enough draws bring the MCSE of each true value down to `ERROR_SHARE` times that of the bias,
    which is ``sd(estimates) / sqrt(repetitions)``.
    """
    if isinstance(fixed := run.simulation.truth.truth_draws, int):
        return integral(fixed), fixed
    record = run.cache.record(run.fingerprint(k), scenario.bandwidths[:1], run.reps)
    estimates = np.ma.masked_invalid(record["estimate"])
    target = ERROR_SHARE * estimates.std(axis=1) / np.sqrt(estimates.count(axis=1))
    draws, most = _FIRST_DRAWS, _MOST_DRAWS_PER_REP * run.reps
    while True:
        values = integral(draws)
        factor = np.ma.masked_invalid(values[:, 1] / target).filled(0).max() ** 2
        if factor <= 1 or draws >= most:
            return values, draws
        draws = min(most, _FIRST_DRAWS * math.ceil(1.1 * factor * draws / _FIRST_DRAWS))


def _cached_integral(
    run: RunState, k: int, scenario: Scenario, true_network: bool, integrals: _Integrals, draws: int
) -> Floats:
    """Return the true values from `draws` draws, integrating only those that are not yet known."""
    fingerprint, facts = run.fingerprint(k), run.cache.facts
    kind, scenario = "true_network" if true_network else "truth", scenario.view(None, true_network)
    key, names = f"{kind} {fingerprint} {draws}", run.simulation.analysis.estimands
    if key not in facts:
        known = {
            name: row
            for earlier in run.cache.earlier.get(fingerprint, [])
            for name, row in zip(
                earlier.estimands,
                facts.get(f"{kind} {earlier.fingerprint} {draws}", ()),
                strict=False,
            )
        }
        estimands = tuple(name for name in names if name not in known)
        shared = _integral_key(scenario, estimands, draws)
        if shared not in integrals:
            found = integrated(
                scenario,
                estimands,
                draws,
                lambda effect: partial(_map_on_workers, run, k, scenario, (effect, true_network)),
            )
            integrals[shared] = {name: np.array(x) for name, x in found.items()}
        known |= integrals[shared]
        run.cache.add({key: np.array([known[name] for name in names])})
    run.facts[key] = run.cache.facts[key]
    return run.facts[key]


def _integral_key(scenario: Scenario, estimands: tuple[str, ...], draws: int) -> tuple[Any, ...]:
    """List what an integral depends on, so that scenarios with equal lists can share it.

    The estimator matters only through the units that it trims from the subpopulation.
    """
    spec = scenario.spec
    kept = [spec.members, scenario.absent]
    for effect, names in spec.split(estimands).items():
        kept += map(spec.of(effect).kept, contrasts_of(names))
    units = (x is None or x.tobytes() for x in kept)
    return (scenario.source, spec.network, scenario.iem, spec.at_z, draws, estimands, *units)


def _map_on_workers(
    run: RunState,
    k: int,
    scenario: Scenario,
    view: tuple[str | None, bool],
    function: Callable[[Sampler, range], Any],
    spans: list[range],
) -> Iterator[Any]:
    """Yield ``function(sampler, span)`` for each span; at the end, raise if any task failed."""
    results = run.dispatch(Task(sampling_task, (k,), (view, function, span)) for span in spans)
    failures = []
    for span, result in zip(spans, results, strict=True):
        run.progress.advance(INTEGRATION_COST * scenario.source.n * len(span))
        if isinstance(result, Failure):
            failures.append(result)
        else:
            yield result
    if failures:
        raise _TaskError(failures[0].cause)


def scenario_diagnostics(run: RunState) -> dict[int, dict[str, Floats]]:
    """Return each scenario's diagnostics by name; nothing unless the study asks for them."""
    truth, scenarios = run.simulation.truth, run.simulation.live()
    if not truth.diagnostics:
        return {}
    # A diagnostic is cached under its scenario's prefix, followed by its name.
    prefixes = {
        k: f"diagnostic {run.fingerprint(k)} {truth.diagnostic_draws} "
        + ",".join(map(str, scenario.bandwidths))
        for k, scenario in scenarios.items()
    }
    new = [
        k
        for k, prefix in prefixes.items()
        if any(f"{prefix} {name}" not in run.cache.facts for name in DIAGNOSTIC_DIMS)
    ]
    arguments = (run.simulation.analysis.estimands, truth.diagnostic_draws)
    groups = _sharing_draws({k: scenarios[k] for k in new}, run.simulation.resources.jobs)
    while groups:
        retry: list[tuple[int, ...]] = []
        results = run.dispatch(Task(diagnostics_task, group, arguments) for group in groups)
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
            units = sum(scenarios[k].source.n for k in group)
            run.progress.advance(DIAGNOSTIC_COST * truth.diagnostic_draws * units)
        groups = retry
    found = {
        k: {name: run.cache.facts[f"{prefix} {name}"] for name in DIAGNOSTIC_DIMS}
        for k, prefix in prefixes.items()
    }
    run.facts |= {f"{prefixes[k]} {name}": x for k, one in found.items() for name, x in one.items()}
    return found


def _sharing_draws(scenarios: dict[int, Scenario], jobs: int) -> list[tuple[int, ...]]:
    """Group the scenarios that can be diagnosed together, but leave a group for each job."""
    alike: dict[tuple[Any, ...], list[int]] = {}
    for k, scenario in scenarios.items():
        spec = scenario.spec
        alike.setdefault((scenario.source, spec.members.tobytes(), spec.radius), []).append(k)
    groups = []
    for (source, *_), positions in alike.items():
        most = max(1, min(math.ceil(len(scenarios) / jobs), DIAGNOSED_AT_ONCE // source.n))
        groups += [tuple(positions[i : i + most]) for i in range(0, len(positions), most)]
    return groups
