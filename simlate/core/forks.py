"""Running short jobs in forked copies of this process, which need no imports and no pickling."""

import gc
import multiprocessing
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any, TypeVar

import psutil

from simlate.core.errors import RunError
from simlate.simulation.parallel.workers import end_with_parent

Result = TypeVar("Result")
_LARGEST = 500e6
_inherited: list[Callable[[], Any]] = []


def may_fork() -> bool:
    """Tell whether to fork: only on Linux, where it is safe, and while this process is small.

    Each copy may come to need as much memory as the original.
    """
    return sys.platform == "linux" and int(psutil.Process().memory_info().rss) < _LARGEST


@contextmanager
def forked(
    calls: Sequence[Callable[[], Result]], copies: int
) -> Iterator[Callable[[], list[Result]]]:
    """Start `calls` in up to `copies` forked processes, and yield a function that collects them.

    That function returns the results in order, so the caller can do other work first. While it
    waits, this process makes the calls that no copy has started. It makes them all if `copies` is 0
    or `may_fork` is false.
    """
    copies = min(copies, len(calls))
    if not copies or not may_fork():
        yield lambda: [call() for call in calls]
        return
    context = multiprocessing.get_context("fork")
    begun = context.Value("q", 0)

    def work() -> dict[int, Result]:
        done: dict[int, Result] = {}
        while True:
            with begun.get_lock():
                position, begun.value = begun.value, begun.value + 1
            if position >= len(calls):
                return done
            done[position] = calls[position]()

    def results() -> list[Result]:
        done = work()
        for future in futures:
            done |= future.result()
        return [done[position] for position in range(len(calls))]

    with ProcessPoolExecutor(copies, context, _start, (os.getpid(), work)) as pool:
        try:
            with warnings.catch_warnings():
                # The other threads are joblib's and NumPy's, which are idle by now.
                warnings.filterwarnings("ignore", ".*multi-threaded.*fork", DeprecationWarning)
                futures = [pool.submit(_work) for _ in range(copies)]
            yield results
        except BrokenProcessPool as error:
            raise RunError("a process died while it wrote the results; use jobs=1") from error
        finally:
            begun.get_obj().value = len(calls)


def _start(parent: int, work: Callable[[], Any]) -> None:
    """Set up a forked process. Only the parent handles Ctrl-C."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Garbage collection would touch the inherited objects, and so copy all their memory.
    gc.freeze()
    end_with_parent(parent)
    _inherited.append(work)


def _work() -> Any:
    """Run the function that this process inherited, which could not have been pickled."""
    return _inherited[-1]()
