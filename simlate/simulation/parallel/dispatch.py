"""Sending tasks through joblib, to local processes or to a Dask cluster.

A worker checks its code against this process's, by a `CodeCheck`. It imports a user's modules for
itself, so it may have an older copy, or an edit that this process has not loaded. Its results would
then be cached under the fingerprint of different code.
"""

import logging
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from typing import Any, NamedTuple, TypeAlias, TypeVar

from joblib import Parallel, delayed

from simlate.core.arrays import keep_freed_memory
from simlate.core.errors import InputError, RunError
from simlate.simulation.budget import Resources
from simlate.simulation.build.on_demand import Place, Scenarios
from simlate.simulation.cache.code_text import instructions
from simlate.simulation.cache.fingerprint import coded_parts, estimates_digest, reader_of
from simlate.simulation.parallel.pickling import Packer, Pickled, TransportError
from simlate.simulation.parallel.spare_workers import spare_count, taking_turns
from simlate.simulation.parallel.workers import local_options, usable_jobs
from simlate.simulation.scenario import Scenario
from simlate.version import __version__

_DRAWS = 2

Result = TypeVar("Result")
_confirmed: set[str] = set()

_log = logging.getLogger(__name__)


class CodeCheck(NamedTuple):
    """A hash of a scenario's code and of a few draws, which a worker compares with its own.

    Attributes
    ----------
    name : str
        Unique to this check, so that each worker makes it only once.
    packages : set of str
        The packages whose code went into the digest.
    """

    name: str
    estimands: Sequence[str]
    digest: str
    packages: set[str]

    @classmethod
    def of(cls, scenario: Scenario, estimands: Sequence[str] = ("ADEY",)) -> "CodeCheck":
        """Compute the check from this process's copy of the scenario."""
        return cls(uuid.uuid4().hex, estimands, *_digest(scenario, estimands, ()))

    def confirms(self, scenario: Scenario) -> bool:
        """Tell, in a worker, whether its copy of the scenario has the same hash."""
        if self.name not in _confirmed:
            if _digest(scenario, self.estimands, self.packages)[0] != self.digest:
                return False
            _confirmed.add(self.name)
        return True


def _digest(
    scenario: Scenario, estimands: Sequence[str], packages: Iterable[str]
) -> tuple[str, set[str]]:
    """Hash a scenario's code and its first draws, and name the packages whose code was read."""
    sample = scenario.sample("pilot", range(_DRAWS))
    results = [sample.draws.arrays, sample.exposure, estimates_digest(scenario, estimands)]
    # Hash the bytecode, since code that was sent to a worker has no source there.
    read = reader_of(scenario, instructions, packages)
    return read([coded_parts(scenario), results]), read.packages


class Failure(NamedTuple):
    """Returned in place of a result by a task that raised. `cause` is the error's message."""

    cause: str


class Task(NamedTuple):
    """The call ``function(scenarios, *arguments)``, with the scenarios given by their places."""

    function: Callable[..., Any]
    places: tuple[Place, ...]
    arguments: tuple[Any, ...]


Dispatch: TypeAlias = Callable[[Iterable[Task]], Iterator[Any]]
"""Runs tasks, and yields their results in order."""


def or_failure(call: Callable[[], Result]) -> Result | Failure:
    """Make a call, and return a `Failure` if it raises, so that other scenarios can go on."""
    try:
        return call()
    except MemoryError:
        raise
    except InputError as error:
        return Failure(str(error))
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")


def attempt(scenarios: Scenarios, task: Task, code_checks: Mapping[int, CodeCheck]) -> Any:
    """Run a task, and give its result or its `Failure`.

    Raises `TransportError` if one of the `code_checks` shows that this worker has different code.
    """
    keep_freed_memory()
    checks = (check.confirms(scenarios.first[k].scenario) for k, check in code_checks.items())
    if not (confirmed := or_failure(lambda: all(checks))):
        raise TransportError(
            "a worker's copy of your code, or of a value that it reads, is not this process's "
            "(reload any module that you edited, or restart a cluster's workers)"
        )
    if isinstance(confirmed, Failure):
        return confirmed
    return or_failure(lambda: task.function(scenarios.at(task.places), *task.arguments))


def _open_and_attempt(
    first: Pickled, builder: Pickled | None, task: Task, code_checks: Mapping[int, CodeCheck]
) -> Any:
    return attempt(Scenarios(first.open(), builder and builder.open()), task, code_checks)


@contextmanager
def dispatcher(
    scenarios: Scenarios, estimands: Sequence[str], resources: Resources
) -> Iterator[tuple[Dispatch, int]]:
    """Start the workers, and yield a `Dispatch` function and the number of workers.

    If a user's code cannot be sent to workers, the tasks run in this process with a warning. That
    is an error instead if the user asked for workers explicitly.
    """
    here = (lambda tasks: (attempt(scenarios, task, {}) for task in tasks)), 1
    try:
        with ExitStack() as stack:
            try:
                jobs = usable_jobs(resources.jobs, asked=resources.asked)
                alone = jobs == 1 and resources.scheduler is None
                opened = _with_spare_workers(stack, scenarios, resources) or (
                    here if alone else _open(stack, scenarios, estimands, resources)
                )
            except TransportError as error:
                if resources.asked:
                    raise
                _log.warning(f"The study runs in this process alone, because {error}")
                opened = here
            yield opened
    except TransportError as error:
        remedy = "use jobs=1"
        if resources.scheduler:
            remedy = "give the workers the same modules, or use backend=local and jobs=1"
        raise RunError(f"{error}; {remedy}") from None
    except BrokenProcessPool as error:
        raise RunError("a worker process died, perhaps for lack of memory") from error


def _with_spare_workers(
    stack: ExitStack, scenarios: Scenarios, resources: Resources
) -> tuple[Dispatch, int] | None:
    """Share populations with the spare workers, if they are enough and no code is a user's."""
    count = 1 + spare_count()
    enough = 1 < count and resources.jobs <= count <= resources.most_jobs
    if resources.asked or not enough or scenarios.builder is None:
        return None
    pack = Packer()
    try:
        first, builder = pack(scenarios.first), pack(scenarios.builder)
    except TransportError:
        return None
    if first.users_code:
        return None
    here = partial(attempt, scenarios, code_checks={})
    there = partial(_open_and_attempt, first, builder, code_checks={})
    return stack.enter_context(taking_turns(here, there)), count


def _open(
    stack: ExitStack, scenarios: Scenarios, estimands: Sequence[str], resources: Resources
) -> tuple[Dispatch, int]:
    """Start the local workers or reach the cluster; `stack` closes them."""
    pack, jobs = Packer(), resources.jobs
    # The covariates that a scenario needs are in it, and the rest is only for a builder.
    first = {
        k: built._replace(covariates=None, point=built.point if scenarios.builder else {})
        for k, built in scenarios.first.items()
    }
    everything, builder = pack(first), pack(scenarios.builder) if scenarios.builder else None
    users_code = everything.users_code
    code_checks = {k: CodeCheck.of(built.scenario, estimands) for k, built in first.items()}

    @cache
    def pickled(points: frozenset[int]) -> Pickled:
        return pack({k: first[k] for k in points})

    if resources.scheduler is None:
        options = local_options(jobs, resources.generation if users_code else "")

        def call(task: Task, checks: dict[int, CodeCheck]) -> Any:
            needed = builder if any(place.population for place in task.places) else None
            return delayed(_open_and_attempt)(pickled(frozenset(checks)), needed, task, checks)

    else:
        from simlate.simulation.parallel import dask_backend

        name = f"simlate-{uuid.uuid4().hex}"
        connection = dask_backend.connect(resources.scheduler, name, everything, builder)
        backend = stack.enter_context(connection)
        options = {"backend": backend, "n_jobs": -1, "pre_dispatch": dask_backend.IN_FLIGHT}
        jobs = backend.effective_n_jobs(-1)

        def call(task: Task, checks: dict[int, CodeCheck]) -> Any:
            return delayed(dask_backend.on_worker)(name, __version__, attempt, task, checks)

    parallel = stack.enter_context(Parallel(return_as="generator", batch_size=1, **options))

    def dispatch(tasks: Iterable[Task]) -> Any:
        return parallel(call(x, {k: code_checks[k] for k, _ in x.places}) for x in tasks)

    if users_code and not resources.asked:
        # Try an empty task now, while the study can still fall back to this process.
        (result,) = dispatch([Task(len, tuple(Place(k, 0) for k in first), ())])
        if isinstance(result, Failure):
            raise TransportError(f"your code fails in a worker ({result.cause})")
    return dispatch, jobs
