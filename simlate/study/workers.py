"""Local worker processes: which may be reused, and that they end with their parent."""

import gc
import os
import pickle
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from types import FunctionType, SimpleNamespace
from typing import Any

from joblib import Parallel, delayed
from joblib.externals.loky import get_reusable_executor
from joblib.parallel import LokyBackend, get_active_backend

_LIBRARIES = {"simlate", "numpy", "scipy", "pandas", *sys.stdlib_module_names}
_WATCH_SECONDS = 0.25


def local_options(content: Any, jobs: int) -> dict[str, Any]:
    """Give the arguments of `joblib.Parallel` for `jobs` workers that will be sent `content`."""
    backend, _ = get_active_backend()
    # One that a caller chose with `parallel_config` serves, if it can yield results as they come.
    if jobs == 1 or (backend.supports_return_generator and not isinstance(backend, LokyBackend)):
        return {"n_jobs": jobs, "backend": "sequential" if jobs == 1 else None}
    # joblib keeps its workers, with the modules that they imported, until these arguments change.
    generation = uuid.uuid4().hex if _has_users_code(content) else ""
    return {
        "n_jobs": jobs,
        "backend": "loky",
        "initializer": end_with_parent,
        "initargs": (os.getpid(), generation),
    }


class _LibrariesOnly(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        owner = value if isinstance(value, type | FunctionType) else type(value)
        if getattr(value, "__wrapped__", None) is not None:
            owner = value
        if str(getattr(owner, "__module__", "")).partition(".")[0] not in _LIBRARIES:
            raise pickle.PicklingError
        return NotImplemented


def _has_users_code(content: Any) -> bool:
    """Tell whether `content` reaches, or may reach, any code but simlate's and its libraries'."""
    with suppress(Exception):
        nowhere = SimpleNamespace(write=lambda data: None)
        _LibrariesOnly(nowhere, protocol=5, buffer_callback=lambda array: None).dump(content)
        return False
    return True


def end_with_parent(parent: int, generation: str = "") -> None:
    """Set up a worker, so that it does not outlive its parent."""
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """End this worker once its parent is gone, as a parent that is killed can tell nobody."""
    import psutil

    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_WATCH_SECONDS)
    os._exit(1)


@contextmanager
def warming(content: Any, jobs: int, *, keep: bool) -> Iterator[None]:
    """Start the workers that will be sent `content`, so that they load while this process works.

    Unless they are to `keep`, they then end, and leave their memory to the report.
    """
    options = local_options(content, jobs)
    # Workers for users' code are never reused.
    if options["backend"] != "loky" or options["initargs"][1]:
        yield
        return
    started = Parallel(return_as="generator", **options)(delayed(_load)() for _ in range(jobs))
    try:
        yield
    finally:
        # The run has met, and reported, whatever went wrong with them.
        with suppress(Exception):
            list(started)
    if not keep:
        get_reusable_executor(reuse=True).shutdown(kill_workers=True)


def _load() -> None:
    # Searching the libraries' objects for garbage would only slow their import.
    gc.disable()
    import_module("simlate.study.runner")
    gc.freeze()
    gc.enable()
