"""Workers that draw a command's figures, and import Matplotlib while the command simulates.

They come from joblib's own pool, since `joblib.Parallel` cannot start a single worker.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any, TypeVar

from joblib.externals.loky import ProcessPoolExecutor

from simlate.simulation.parallel.workers import end_with_parent

Result = TypeVar("Result")

_pools: list[Any] = []


@contextmanager
def figure_workers(count: int, get_ready: Callable[[], None]) -> Iterator[None]:
    """Keep `count` workers, each of which calls `get_ready`, for as long as the ``with`` block."""
    # A pool for each, so that the worker which imports is the one which draws.
    _pools[:] = [
        ProcessPoolExecutor(1, initializer=end_with_parent, initargs=(os.getpid(),))
        for _ in range(count)
    ]
    try:
        for pool in _pools:
            pool.submit(get_ready)
        yield
    finally:
        while _pools:
            _pools.pop().shutdown(kill_workers=True)


def worker_count() -> int:
    """Give the number of workers that stand ready."""
    return len(_pools)


def start_drawing(calls: Sequence[Callable[[], Result]]) -> Callable[[], list[Result]]:
    """Start a call on each worker, and give a function that finishes the calls.

    That function makes, in this process, those that had no worker or whose worker died.
    """
    futures = []
    for pool, call in zip(_pools, calls, strict=False):
        try:
            futures.append(pool.submit(call))
        except BrokenProcessPool:
            break

    def finish() -> list[Result]:
        found = [call() for call in calls[len(futures) :]]
        for future, call in zip(futures, calls, strict=False):
            died = isinstance(future.exception(), BrokenProcessPool)
            found.append(call() if died else future.result())
        return found

    return finish
