"""A joblib backend for a Dask cluster.

joblib's own Dask backend runs locally when there is one worker thread, waits for ever on a task
that keeps killing its worker, and loses scattered data with the workers that hold it. Here the
scheduler hands the scenarios to each worker as it joins.
"""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from typing import Any

from joblib.parallel import ParallelBackendBase

from simlate.core.errors import InputError, RunError
from simlate.simulation.build.on_demand import Scenarios
from simlate.simulation.parallel.pickling import Pickled, TransportError
from simlate.version import __version__

try:
    import distributed
except ImportError:
    raise InputError("backend=dask needs distributed; run: pip install distributed") from None

IN_FLIGHT = 4096
"""The most tasks submitted at once. By default joblib would count only the initial workers."""

_CONNECT_SECONDS = 4
_log = logging.getLogger(__name__)


class _Delivery(distributed.WorkerPlugin):
    """Carries the scenarios, with their networks, to each worker once."""

    def __init__(self, first: Pickled, builder: Pickled | None) -> None:
        self.pickled = first, builder

    def setup(self, worker: Any) -> None:
        # Dask only logs what is raised on a worker that joins late, so the tasks must report it.
        try:
            first, builder = self.pickled
            self.scenarios, self.fault = Scenarios(first.open(), builder and builder.open()), None
        except TransportError as error:
            self.fault = f"{error}; install the same modules on the Dask workers"
        del self.pickled


def on_worker(name: str, version: str, attempt: Callable[..., Any], task: Any, *more: Any) -> Any:
    """On a Dask worker, run a task on the scenarios that the plugin `name` delivered."""
    if version != __version__:
        raise RunError(f"a Dask worker has simlate {__version__}; install {version} there")
    plugin: Any = distributed.get_worker().plugins[name]
    if plugin.fault:
        raise InputError(plugin.fault)
    return attempt(plugin.scenarios, task, *more)


class _Backend(ParallelBackendBase):  # type: ignore[misc]
    """Submits joblib's calls to a Dask client, and raises `RunError` if the cluster loses one."""

    supports_retrieve_callback = True

    def __init__(self, client: Any) -> None:
        super().__init__(nesting_level=0)
        self.client = client
        self.executor = client.get_executor(pure=False)

    def effective_n_jobs(self, n_jobs: int) -> int:
        # Never 1, which joblib would take to mean running in this process.
        return max(2, int(sum(self.client.nthreads().values())))

    def submit(self, func: Callable[[], Any], callback: Callable[[Any], None]) -> Any:
        future = self.executor.submit(func)
        future.add_done_callback(callback)
        return future

    def retrieve_result_callback(self, future: "Future[Any]") -> Any:
        try:
            return future.result()
        except (distributed.KilledWorker, CancelledError, OSError) as error:
            raise RunError(f"the cluster lost a task ({type(error).__name__})") from error


@contextmanager
def connect(address: str, name: str, first: Pickled, builder: Pickled | None) -> Iterator[_Backend]:
    """Connect to a scheduler, send the scenarios as worker plugin `name`, and yield a backend."""
    try:
        client: Any = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address}; start one, or check scheduler"
        ) from error
    with client:
        plugin = _Delivery(first, builder)
        try:
            try:
                client.register_plugin(plugin, name=name)
            except (ImportError, AttributeError) as error:
                raise InputError(
                    f"a Dask worker cannot load simlate ({error}); install {__version__} there"
                ) from error
            if not client.nthreads():
                _log.info(f"The scheduler at {address} has no workers yet; waiting for them")
            yield _Backend(client)
        finally:
            # The scheduler may be what failed.
            with suppress(Exception):
                client.unregister_worker_plugin(name)
