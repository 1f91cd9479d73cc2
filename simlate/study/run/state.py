"""The state that the steps of a run share."""

from dataclasses import dataclass, field

from simlate.study.cache.results import Checkpoint, ResultCache
from simlate.study.parallel.dispatch import Dispatch
from simlate.study.plan.plan import Plan
from simlate.study.run.progress import ProgressTracker


@dataclass
class RunState:
    """One pass over a study, at a fixed number of repetitions.

    Throughout this package, ``k`` is a scenario's position in ``plan.entries``.

    Attributes
    ----------
    dispatch : callable
        Runs tasks, on workers if there are any, and yields their results in order.
    facts : dict of str to ndarray
        The cached true values and diagnostics that this pass used. They are stored in the dataset,
        so that a later run can reuse them.
    """

    plan: Plan
    cache: ResultCache
    dispatch: Dispatch
    reps: int
    progress: ProgressTracker
    facts: Checkpoint = field(default_factory=dict)

    def fingerprint(self, k: int) -> str:
        """Return the fingerprint under which the results of scenario `k` are cached."""
        return self.plan.entries[k].fingerprint

    def fail(self, k: int, cause: str) -> None:
        """Record that scenario `k` failed, so that later steps skip it. The first cause is kept."""
        entry = self.plan.entries[k]
        entry.error = entry.error or cause
