"""Short jobs in copies of this process, which need import nothing and be sent nothing."""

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

from simlate.errors import RunError
from simlate.study.workers import end_with_parent

Result = TypeVar("Result")
_inherited: list[Callable[[], Any]] = []


@contextmanager
def forked(calls: Sequence[Callable[[], Result]], copies: int) -> Iterator[Iterator[Result]]:
    """Start the calls, and give their results in order; the caller may work meanwhile.

    With no `copies`, or anywhere but on Linux, which alone forks safely, this process makes each
    call when its result is wanted.
    """
    copies = min(copies, len(calls))
    if not copies or sys.platform != "linux":
        yield (call() for call in calls)
        return
    context = multiprocessing.get_context("fork")
    pool = ProcessPoolExecutor(copies, context, _start, (os.getpid(), calls))
    try:
        with warnings.catch_warnings():
            # The other threads are joblib's and NumPy's, which are idle by now.
            warnings.filterwarnings("ignore", ".*multi-threaded.*fork", DeprecationWarning)
            futures = [pool.submit(_call, position) for position in range(len(calls))]
        yield (future.result() for future in futures)
    except BrokenProcessPool as error:
        raise RunError("a process died while it wrote the results; use jobs=1") from error
    finally:
        pool.shutdown(cancel_futures=True)


def _start(parent: int, calls: Sequence[Callable[[], Any]]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # A search of the inherited objects would copy all their memory.
    gc.freeze()
    end_with_parent(parent)
    _inherited.extend(calls)


def _call(position: int) -> Any:
    return _inherited[position]()
