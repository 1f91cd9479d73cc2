"""Running a study: compute what the result cache lacks, and build the dataset."""

import math
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

from simlate.simulation.cache.result_cache import ResultCache
from simlate.simulation.engine.scheduling import (
    Progress,
    ProgressTracker,
    RunState,
    complete_earlier_work,
    flag_failed_estimators,
    run_missing_repetitions,
)
from simlate.simulation.engine.truths import scenario_diagnostics, true_values
from simlate.simulation.parallel.dispatch import dispatcher
from simlate.simulation.parallel.workers import preloading
from simlate.simulation.study import Simulation

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["Progress", "run_simulation"]

# Given by name, so that the workers can start before this process has imported it.
_RUNNER = "simlate.simulation.engine.runner"


def run_simulation(
    simulation: Simulation,
    cache: ResultCache,
    progress: Progress | None = None,
    reps: int = 0,
    least: int = 0,
) -> "xr.Dataset":
    """Run a study and return its dataset.

    If the study asks for a precision, it is run again with more repetitions until it has that
    precision. Each pass reuses the results of those before it.

    Parameters
    ----------
    simulation : Simulation
    cache : ResultCache
        Results that are in it are reused, and new ones are added to it as they finish.
    progress : callable, optional
        Called with the share of the current pass that is done.
    reps : int
        The repetitions of the first pass, if more than the study's own.
    least : int
        The fewest repetitions to end with.
    """
    from simlate.simulation.engine.dataset import build_dataset

    reps = max(reps, simulation.study.reps)
    with dispatcher(simulation.live(), simulation.analysis.estimands, simulation.resources) as (
        dispatch,
        workers,
    ):
        while True:
            run = RunState(
                simulation, cache, dispatch, reps, ProgressTracker(simulation, reps, progress)
            )
            complete_earlier_work(run)
            run_missing_repetitions(run, workers)
            flag_failed_estimators(run)
            truths, diagnostics = true_values(run), scenario_diagnostics(run)
            dataset = build_dataset(simulation, cache, reps, truths, diagnostics, run.facts)
            run.progress.finish()
            reps = _more_reps(simulation, dataset, reps) or (least if least > reps else 0)
            if not reps:
                return dataset


def _more_reps(simulation: Simulation, dataset: "xr.Dataset", reps: int) -> int:
    """Return how many repetitions the wanted precision should need, or 0 to stop.

    A Monte Carlo standard error falls as ``1 / sqrt(reps)``, so that is
    ``reps * (largest error / wanted error)**2``, plus 5%.
    """
    precision = simulation.study.precision
    if precision is None or reps >= precision.max_reps:
        return 0
    worst: float = dataset[f"{precision.measure}_mcse"].fillna(0).max().item()
    if worst <= precision.mcse:
        return 0
    # The error of a few repetitions is itself noisy, so no step is more than tenfold.
    return min(precision.max_reps, math.ceil(reps * min(10, 1.05 * (worst / precision.mcse) ** 2)))


def warming(jobs: int) -> AbstractContextManager[None]:
    """Start `jobs` workers, which import the code of a run while the ``with`` block runs."""
    return preloading(jobs, [_RUNNER])
