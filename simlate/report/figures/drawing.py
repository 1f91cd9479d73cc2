"""Drawing many figures at once."""

import multiprocessing
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager

from matplotlib.figure import Figure

from simlate.errors import RunError
from simlate.report.figures.style import render
from simlate.study.workers import end_with_parent

_inherited: dict[str, Callable[[], Figure]] = {}


@contextmanager
def drawing(
    figures: Mapping[str, Callable[[], Figure]], formats: Sequence[str], jobs: int
) -> Iterator[Iterator[dict[str, bytes]]]:
    """Start on the figures, and give each one's files in turn; the caller may work meanwhile.

    The workers are forks, since a new process would take longer to import Matplotlib than to
    draw. Only Linux forks safely, so elsewhere this process draws them.
    """
    jobs = min(jobs, len(figures))
    if jobs < 2 or sys.platform != "linux":
        yield (render(name, draw(), formats) for name, draw in figures.items())
        return
    context = multiprocessing.get_context("fork")
    pool = ProcessPoolExecutor(jobs, context, _start, (os.getpid(), figures))
    try:
        with warnings.catch_warnings():
            # The other threads are joblib's and NumPy's, which are idle by now.
            warnings.filterwarnings("ignore", ".*multi-threaded.*fork", DeprecationWarning)
            futures = [pool.submit(_draw, name, formats) for name in figures]
        yield (future.result() for future in futures)
    except BrokenProcessPool as error:
        raise RunError("a process that drew figures died; use jobs=1 or figures=false") from error
    finally:
        pool.shutdown(cancel_futures=True)


def _start(parent: int, figures: Mapping[str, Callable[[], Figure]]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    end_with_parent(parent)
    _inherited.update(figures)


def _draw(name: str, formats: Sequence[str]) -> dict[str, bytes]:
    return render(name, _inherited[name](), formats)
