"""Running a study: compute what the result cache lacks, and build the dataset."""

import math
from typing import TYPE_CHECKING

from simlate.measures.performance import measure
from simlate.simulation.cache.result_cache import ResultCache
from simlate.simulation.engine.population_tasks import run_whole_populations
from simlate.simulation.engine.scheduling import (
    Progress,
    ProgressTracker,
    RunState,
    complete_earlier_work,
    describe_the_rest,
    flag_failed_estimators,
    run_missing_repetitions,
)
from simlate.simulation.engine.truths import scenario_diagnostics, true_values
from simlate.simulation.parallel.dispatch import dispatcher
from simlate.simulation.study import Simulation

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["Progress", "run_simulation"]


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
    reps, estimands = max(reps, simulation.study.reps), simulation.analysis.estimands
    with dispatcher(simulation.scenarios, estimands, simulation.resources) as (dispatch, workers):
        while True:
            tracker = ProgressTracker(simulation, reps, progress)
            dataset = _one_pass(RunState(simulation, cache, dispatch, reps, tracker), workers)
            reps = _more_reps(simulation, dataset, reps) or (least if least > reps else 0)
            if not reps:
                return dataset


def _one_pass(run: RunState, workers: int) -> "xr.Dataset":
    run_whole_populations(run, workers)
    describe_the_rest(run)
    complete_earlier_work(run)
    run_missing_repetitions(run, workers)
    if not run.simulation.averaged:
        # In a mean over populations, a few failures in a row are only failed repetitions.
        flag_failed_estimators(run)
    truths, diagnostics = true_values(run), scenario_diagnostics(run)
    # Late, since workers import this module and need no xarray.
    from simlate.simulation.engine.dataset import build_dataset

    dataset = build_dataset(run.simulation, run.cache, run.reps, truths, diagnostics, run.facts)
    run.progress.finish()
    return dataset


def _more_reps(simulation: Simulation, dataset: "xr.Dataset", reps: int) -> int:
    """Return how many repetitions the wanted precision should need, or 0 to stop.

    A Monte Carlo standard error falls as ``1 / sqrt(reps)``, so that is
    ``reps * (largest error / wanted error)**2``, plus 5%.
    """
    precision = simulation.study.precision
    if precision is None or reps >= precision.max_reps:
        return 0
    errors = measure(dataset, [precision.measure])[f"{precision.measure}_mcse"]
    worst: float = errors.fillna(0).max().item()
    if worst <= precision.mcse:
        return 0
    # The error of a few repetitions is itself noisy, so no step is more than tenfold.
    return min(precision.max_reps, math.ceil(reps * min(10, 1.05 * (worst / precision.mcse) ** 2)))
