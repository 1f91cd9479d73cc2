"""Local joblib workers: how they are started, started early, and ended."""

import gc
import logging
import multiprocessing
import os
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

from joblib import Parallel, delayed
from joblib.parallel import LokyBackend, get_active_backend

_WATCH_SECONDS = 0.25


_log = logging.getLogger(__name__)


def end_with_parent(parent: int, generation: str = "") -> None:
    """Start a thread that ends this process once the process with id `parent` is gone.

    A parent that is killed cannot stop its children, so they have to watch it. `generation` is
    ignored here: joblib starts new workers whenever the arguments of their initialiser change, so
    a caller passes a new value to get new workers.
    """
    threading.Thread(target=_watch_parent, args=(parent,), daemon=True).start()


def _watch_parent(parent: int) -> None:
    """Poll the parent until it is gone, then exit at once."""
    import psutil

    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_WATCH_SECONDS)
    os._exit(1)


def usable_jobs(jobs: int, *, asked: bool = False) -> int:
    """Give 1 in a process that may start no others, such as a worker of a pool or of Dask."""
    if jobs == 1 or not multiprocessing.current_process().daemon:
        return jobs
    if asked:
        _log.warning(f"jobs={jobs} has no effect, as this process is itself a worker")
    return 1


def local_options(jobs: int, generation: str = "") -> dict[str, Any]:
    """Return the arguments of `joblib.Parallel` for `jobs` workers of one `generation`."""
    backend, _ = get_active_backend()
    # Use a backend that the caller chose with `parallel_config`, if it can stream results.
    if backend.supports_return_generator and not isinstance(backend, LokyBackend):
        return {"n_jobs": jobs, "backend": None}
    # joblib keeps its workers, with the modules that they imported, until these arguments change.
    return {
        "n_jobs": jobs,
        "backend": "loky",
        "initializer": end_with_parent,
        "initargs": (os.getpid(), generation),
    }


@contextmanager
def preloading(jobs: int, modules: Sequence[str]) -> Iterator[None]:
    """Start `jobs` workers now, so that they import `modules` while the ``with`` block runs."""
    options = local_options(jobs)
    if usable_jobs(jobs) == 1 or options["backend"] != "loky":
        yield
        return
    started = Parallel(return_as="generator", **options)(
        delayed(_import_modules)(modules) for _ in range(jobs)
    )
    try:
        yield
    finally:
        # If the workers failed, the run itself has already reported that.
        with suppress(Exception):
            list(started)


def _import_modules(modules: Sequence[str]) -> None:
    # Searching the libraries' objects for garbage would only slow their import.
    gc.disable()
    for module in modules:
        import_module(module)
    gc.freeze()
    gc.enable()
