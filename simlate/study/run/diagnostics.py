"""The diagnostics of a run's scenarios: cached, or computed by the workers."""

from simlate.core.arrays import Floats
from simlate.study.parallel.dispatch import Failure, Task
from simlate.study.run.progress import DIAGNOSTIC_COST
from simlate.study.run.state import RunState
from simlate.study.run.tasks import diagnostics_task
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
    results = run.dispatch(Task(diagnostics_task, (k,), arguments) for k in new) if new else []
    for k, result in zip(new, results, strict=True):
        run.progress.advance(DIAGNOSTIC_COST * truth.diagnostic_draws * scenarios[k].source.n)
        if isinstance(result, Failure):
            run.fail(k, result.cause)
            del prefixes[k]
        else:
            run.cache.add({f"{prefixes[k]} {name}": values for name, values in result.items()})
    found = {
        k: {name: run.cache.facts[f"{prefix} {name}"] for name in DIAGNOSTIC_DIMS}
        for k, prefix in prefixes.items()
    }
    run.facts |= {f"{prefixes[k]} {name}": x for k, one in found.items() for name, x in one.items()}
    return found
