"""Estimating how much work a run needs, and reporting how much of it is done.

Work is counted in units times draws.
"""

from collections.abc import Callable
from typing import TypeAlias

from simlate.study.plan.memory import work_per_rep
from simlate.study.plan.plan import Plan

Progress: TypeAlias = Callable[[float], None]
"""Called with the share of a study's work that is done."""

# The work, for each unit, of one draw of the integrator and of the diagnostics.
INTEGRATION_COST, DIAGNOSTIC_COST = 0.25, 0.6
# A guess at the integrator's draws for each repetition, under truth_draws=auto.
_USUAL_DRAWS_PER_REP = 20


class ProgressTracker:
    """Adds up finished work, and reports it to `callback` as a share of the estimated total."""

    def __init__(self, plan: Plan, reps: int, callback: Progress | None) -> None:
        self.callback = callback
        self.done = 0.0
        self.total = sum(
            reps * work_per_rep(scenario) + _truth_work(plan, k, reps)
            for k, scenario in plan.live().items()
        )

    def advance(self, work: float) -> None:
        """Count more work as done. The total is only an estimate, so the share stops at 99%."""
        self.done += work
        if self.callback is not None:
            self.callback(min(0.99, self.done / self.total))

    def finish(self) -> None:
        """Report that all the work is done."""
        if self.callback is not None:
            self.callback(1.0)


def _truth_work(plan: Plan, k: int, reps: int) -> float:
    """Estimate the work of scenario `k`'s true values and diagnostics."""
    truth, entry = plan.truth, plan.entries[k]
    draws = truth.truth_draws if isinstance(truth.truth_draws, int) else _USUAL_DRAWS_PER_REP * reps
    per_unit = INTEGRATION_COST * draws if entry.exact is None else 0.0
    if truth.diagnostics:
        per_unit += DIAGNOSTIC_COST * truth.diagnostic_draws
    return per_unit * entry.scenario.source.n if entry.scenario else 0
