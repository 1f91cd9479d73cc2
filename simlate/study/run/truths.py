"""The true values of a run's scenarios: exact, cached, or integrated by the workers."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from simlate.core.arrays import Floats
from simlate.estimation import contrasts_of
from simlate.study.parallel.dispatch import Failure, Task
from simlate.study.run.progress import INTEGRATION_COST
from simlate.study.run.state import RunState
from simlate.study.run.tasks import sampling_task
from simlate.study.scenario import Scenario
from simlate.truth import integrate
from simlate.truth.integration import ERROR_SHARE, Sampler

_FIRST_DRAWS = 2000
_MOST_DRAWS_PER_REP = 300

_Integrals: TypeAlias = dict[tuple[Any, ...], dict[str, Floats]]
"""The true values integrated so far, by `_integral_key` and then by estimand."""


class _TaskError(Exception):
    """A task of the integrator failed."""


def true_values(run: RunState) -> dict[int, tuple[Floats, int]]:
    """Return each scenario's true values and the number of draws behind them (0 if exact).

    The values have shape (estimand, 3). The columns are the fields of `TrueValue`: the value, its
    Monte Carlo standard error (MCSE), and the share of the subpopulation that was left out.
    """
    found = {}
    integrals: _Integrals = {}
    for k, scenario in run.plan.live().items():
        if exact := run.plan.entries[k].exact:
            found[k] = np.array(list(exact.values())), 0
            continue
        try:
            found[k] = _integrate_until_precise(run, k, scenario, integrals)
        except _TaskError as error:
            run.fail(k, str(error))
    return found


def _integrate_until_precise(
    run: RunState, k: int, scenario: Scenario, integrals: _Integrals
) -> tuple[Floats, int]:
    """Integrate with ``truth_draws`` draws, or under ``auto`` with as many as are needed.

    Enough draws bring the MCSE of each true value down to `ERROR_SHARE` times that of the bias,
    which is ``sd(estimates) / sqrt(repetitions)``.
    """
    if isinstance(fixed := run.plan.truth.truth_draws, int):
        return _cached_integral(run, k, scenario, fixed, integrals), fixed
    record = run.cache.record(run.fingerprint(k), scenario.bandwidths[:1], run.reps)
    estimates = np.ma.masked_invalid(record["estimate"])
    target = ERROR_SHARE * estimates.std(axis=1) / np.sqrt(estimates.count(axis=1))
    draws, most = _FIRST_DRAWS, _MOST_DRAWS_PER_REP * run.reps
    while True:
        values = _cached_integral(run, k, scenario, draws, integrals)
        factor = np.ma.masked_invalid(values[:, 1] / target).filled(0).max() ** 2
        if factor <= 1 or draws >= most:
            return values, draws
        draws = min(most, _FIRST_DRAWS * math.ceil(1.1 * factor * draws / _FIRST_DRAWS))


def _cached_integral(
    run: RunState, k: int, scenario: Scenario, draws: int, integrals: _Integrals
) -> Floats:
    """Return the true values from `draws` draws, integrating only those that are not yet known."""
    fingerprint, facts = run.fingerprint(k), run.cache.facts
    key, names = f"truth {fingerprint} {draws}", run.plan.analysis.estimands
    if key not in facts:
        known = {
            name: row
            for earlier in run.cache.earlier.get(fingerprint, [])
            for name, row in zip(
                earlier.estimands,
                facts.get(f"truth {earlier.fingerprint} {draws}", ()),
                strict=False,
            )
        }
        estimands = tuple(name for name in names if name not in known)
        shared = _integral_key(scenario, estimands, draws)
        if shared not in integrals:
            mapper = partial(_map_on_workers, run, k, scenario)
            # The width ignores the key `batch`, because it fixes the order of summation.
            width, spec = scenario.width, scenario.spec
            found = integrate(mapper, estimands, draws, width, spec) if estimands else {}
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
    kept = [spec.members, *map(spec.kept, contrasts_of(estimands))]
    units = (x is None or x.tobytes() for x in kept)
    return (scenario.source, scenario.iem, spec.at_z, draws, estimands, *units)


def _map_on_workers(
    run: RunState,
    k: int,
    scenario: Scenario,
    function: Callable[[Sampler, range], Any],
    spans: list[range],
) -> Iterator[Any]:
    """Yield ``function(sampler, span)`` for each span; at the end, raise if any task failed."""
    results = run.dispatch(Task(sampling_task, (k,), (function, span)) for span in spans)
    failures = []
    for span, result in zip(spans, results, strict=True):
        run.progress.advance(INTEGRATION_COST * scenario.source.n * len(span))
        if isinstance(result, Failure):
            failures.append(result)
        else:
            yield result
    if failures:
        raise _TaskError(failures[0].cause)
