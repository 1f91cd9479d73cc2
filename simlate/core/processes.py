"""Making a child process exit when its parent does."""

import os
import threading
import time
from contextlib import suppress

_WATCH_SECONDS = 0.25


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
