"""Running a planned study: compute what the result cache lacks, and build the dataset."""

import math
from typing import TYPE_CHECKING

from simlate.study.cache.results import ResultCache
from simlate.study.parallel.dispatch import dispatcher
from simlate.study.plan.plan import Plan
from simlate.study.run.diagnostics import scenario_diagnostics
from simlate.study.run.progress import Progress, ProgressTracker
from simlate.study.run.scheduling import (
    complete_earlier_work,
    flag_failed_estimators,
    run_missing_repetitions,
)
from simlate.study.run.state import RunState
from simlate.study.run.truths import true_values

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["Progress", "run_plan"]


def run_plan(
    plan: Plan, cache: ResultCache, progress: Progress | None = None, reps: int = 0, least: int = 0
) -> "xr.Dataset":
    """Run a study and return its dataset.

    If the study asks for a precision, it is run again with more repetitions until it has that
    precision. Each pass reuses the results of those before it.

    Parameters
    ----------
    plan : Plan
    cache : ResultCache
        Results that are in it are reused, and new ones are added to it as they finish.
    progress : callable, optional
        Called with the share of the current pass that is done.
    reps : int
        The repetitions of the first pass, if more than the study's own.
    least : int
        The fewest repetitions to end with.
    """
    from simlate.study.run.dataset import build_dataset

    reps = max(reps, plan.study.reps)
    with dispatcher(plan.live(), plan.analysis.estimands, plan.resources) as (dispatch, workers):
        while True:
            run = RunState(plan, cache, dispatch, reps, ProgressTracker(plan, reps, progress))
            complete_earlier_work(run)
            run_missing_repetitions(run, workers)
            flag_failed_estimators(run)
            truths, diagnostics = true_values(run), scenario_diagnostics(run)
            dataset = build_dataset(plan, cache, reps, truths, diagnostics, run.facts)
            run.progress.finish()
            reps = _more_reps(plan, dataset, reps) or (least if least > reps else 0)
            if not reps:
                return dataset


def _more_reps(plan: Plan, dataset: "xr.Dataset", reps: int) -> int:
    """Return how many repetitions the wanted precision should need, or 0 to stop.

    A Monte Carlo standard error falls as ``1 / sqrt(reps)``, so that is
    ``reps * (largest error / wanted error)**2``, plus 5%.
    """
    precision = plan.study.precision
    if precision is None or reps >= precision.max_reps:
        return 0
    worst: float = dataset[f"{precision.measure}_mcse"].fillna(0).max().item()
    if worst <= precision.mcse:
        return 0
    # The error of a few repetitions is itself noisy, so no step is more than tenfold.
    return min(precision.max_reps, math.ceil(reps * min(10, 1.05 * (worst / precision.mcse) ** 2)))
