"""Starting the workers of a run before it has any tasks for them."""

from contextlib import AbstractContextManager

from simlate.study.parallel.workers import preloading

# Given by name, so that the workers can start before this process has imported it.
_RUNNER = "simlate.study.run.runner"


def warming(jobs: int) -> AbstractContextManager[None]:
    """Start `jobs` workers, which import the code of a run while the ``with`` block runs."""
    return preloading(jobs, [_RUNNER])
