"""Sending tasks through joblib, to local processes or to a Dask cluster."""

import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple, TypeAlias

from joblib import Parallel, delayed

from simlate.arrays import keep_freed_memory
from simlate.errors import InputError, RunError
from simlate.study.scenario import Scenario
from simlate.study.witness import Witness
from simlate.study.workers import local_options
from simlate.version import __version__


class Task(NamedTuple):
    """The call ``function(scenarios, *arguments)``, with the scenarios given by position."""

    function: Callable[..., Any]
    positions: tuple[int, ...]
    arguments: tuple[Any, ...]


class Failure(NamedTuple):
    """What a task gives in place of a result if it raised."""

    cause: str


Dispatch: TypeAlias = Callable[[Iterable[Task]], Iterator[Any]]
"""Runs tasks, and yields their results in order."""


def attempt(scenarios: Sequence[Scenario], task: Task, witnesses: Sequence[Witness] = ()) -> Any:
    """Run a task, so that one scenario's exception does not end the others'."""
    keep_freed_memory()
    try:
        if all(map(Witness.confirms, witnesses, scenarios)):
            return task.function(scenarios, *task.arguments)
    except MemoryError:
        raise
    except InputError as error:
        return Failure(str(error))
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")
    raise RunError(
        "a worker's copy of your code, or of a value that it reads, is not this process's; reload "
        "any module that you edited, restart a cluster's workers, or use jobs=1"
    )


@contextmanager
def dispatcher(
    scenarios: Mapping[int, Scenario], jobs: int, scheduler: str | None
) -> Iterator[tuple[Dispatch, int]]:
    """Open the workers, and give the function that sends them tasks, with their number."""
    elsewhere = jobs > 1 or scheduler is not None
    witnesses = {k: Witness.of(scenario) for k, scenario in scenarios.items() if elsewhere}

    def arguments(task: Task) -> tuple[Task, list[Witness]]:
        return task, [witnesses[k] for k in task.positions if elsewhere]

    with ExitStack() as stack:
        if scheduler is None:
            options = local_options(scenarios, jobs)

            def call(task: Task) -> Any:
                return delayed(attempt)([scenarios[k] for k in task.positions], *arguments(task))
        else:
            from simlate.study import cluster

            name = f"simlate-{uuid.uuid4().hex}"
            backend = stack.enter_context(cluster.connect(scheduler, name, scenarios))
            options = {"backend": backend, "n_jobs": -1, "pre_dispatch": cluster.IN_FLIGHT}
            jobs = backend.effective_n_jobs(-1)

            def call(task: Task) -> Any:
                return delayed(cluster.on_worker)(name, __version__, attempt, *arguments(task))

        parallel = stack.enter_context(Parallel(return_as="generator", batch_size=1, **options))
        try:
            yield (lambda tasks: parallel(map(call, tasks))), jobs
        except BrokenProcessPool as error:
            if "failed to un-serialize" in str(error):
                cause = str(error.__cause__).strip('"\n ').splitlines()[-1]
                raise RunError(f"a worker cannot load the study ({cause}); use jobs=1") from error
            raise RunError("a worker process died, perhaps for lack of memory") from error
