"""Sharing work among threads. It pays only for calls that release the interpreter's lock."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
Other = TypeVar("Other")
_MOST_THREADS = 4


def on_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Call `function` on each item, on up to four threads, and give the results in order."""
    if len(items) < 2:
        return list(map(function, items))

    from joblib import cpu_count

    pool = ThreadPoolExecutor(min(cpu_count(), _MOST_THREADS))
    try:
        return list(pool.map(function, items))
    finally:
        # After an error or Ctrl-C, the calls that have not begun are not waited for.
        pool.shutdown(cancel_futures=True)


def alongside(call: Callable[[], Result], other: Callable[[], Other]) -> tuple[Result, Other]:
    """Make `call` here while a thread makes an independent `other`, and give both results."""
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(other)
        return call(), future.result()
