"""Workers that a command starts before it knows its work, and that get ready while it reads.

They draw its figures, and can share a small study with it. That saves importing the libraries in
further processes, which takes as long as such a study. They come from joblib's own pool, since
`joblib.Parallel` cannot start a single worker.
"""

import os
import signal
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

from joblib import Parallel, delayed
from joblib.externals.loky import ProcessPoolExecutor

from simlate.simulation.parallel.workers import end_with_parent

Result = TypeVar("Result")

_pools: list[Any] = []
_ready: list[Any] = []
_ended: list[Any] = []


@contextmanager
def spare_workers(count: int, get_ready: Callable[[], None]) -> Iterator[None]:
    """Keep `count` workers, each of which calls `get_ready`, for as long as the ``with`` block."""
    # A pool for each, so that the worker which imports is the one which draws.
    _pools[:] = [
        ProcessPoolExecutor(1, initializer=end_with_parent, initargs=(os.getpid(),))
        for _ in range(count)
    ]
    try:
        _ready[:] = [_start(pool, get_ready) for pool in _pools]
        yield
    finally:
        end_spare_workers()


def end_spare_workers() -> None:
    """End the workers at once, whatever they are doing."""
    _ready.clear()
    while _pools:
        # Were its queues freed by their own thread, that could race with the program's end.
        _ended.append(dict(vars(_pools[-1])))
        _pools.pop().shutdown(kill_workers=True)


def _start(pool: Any, get_ready: Callable[[], None]) -> Any:
    """Start a worker that leaves Ctrl-C to this process, and so prints nothing on it."""
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        return pool.submit(get_ready)
    finally:
        signal.signal(signal.SIGINT, handler)


def spare_count() -> int:
    """Give the number of workers that were started."""
    return len(_pools)


@contextmanager
def taking_turns(
    here: Callable[[Any], Result], there: Callable[[Any], Result]
) -> Iterator[Callable[[Iterable[Any]], Iterator[Result]]]:
    """Yield a map that gives each item to this process or to a ready worker, whichever is free."""
    free = SimpleQueue[Callable[[Any], Result]]()
    free.put(here)
    for pool, ready in zip(_pools, _ready, strict=True):
        ready.add_done_callback(partial(_offer, free, pool, there))

    def call(item: Any) -> Result:
        turn = free.get()
        try:
            return turn(item)
        finally:
            free.put(turn)

    options = {"backend": "threading", "return_as": "generator", "batch_size": 1}
    with Parallel(1 + len(_pools), **options) as parallel:
        yield lambda items: parallel(map(delayed(call), items))


def _offer(free: SimpleQueue[Any], pool: Any, function: Callable[[Any], Any], ready: Any) -> None:
    if ready.exception() is None:
        free.put(lambda item: pool.submit(function, item).result())


def start_calls(calls: Sequence[Callable[[], Result]]) -> Callable[[], list[Result]]:
    """Start a call on each worker, and give a function that finishes the calls.

    That function makes, in this process, those that had no worker or that failed in one.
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
            found.append(call() if future.exception() else future.result())
        return found

    return finish
