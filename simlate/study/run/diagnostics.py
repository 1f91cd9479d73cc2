"""The diagnostics of a run's scenarios: cached, or computed by the workers."""

import math
from typing import Any

from simlate.core.arrays import Floats
from simlate.study.parallel.dispatch import Failure, Task
from simlate.study.plan.memory import DIAGNOSED_AT_ONCE
from simlate.study.run.progress import DIAGNOSTIC_COST
from simlate.study.run.state import RunState
from simlate.study.run.tasks import diagnostics_task
from simlate.study.scenario import Scenario
from simlate.truth.diagnostics import DIAGNOSTIC_DIMS


def scenario_diagnostics(run: RunState) -> dict[int, dict[str, Floats]]:
    """Return each scenario's diagnostics by name; nothing unless the study asks for them."""
    truth, scenarios = run.plan.truth, run.plan.live()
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
    arguments = (run.plan.analysis.estimands, truth.diagnostic_draws)
    groups = _sharing_draws({k: scenarios[k] for k in new}, run.plan.resources.jobs)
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
