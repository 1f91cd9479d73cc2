"""The time and memory of whole commands, here or at another commit, for `benchmark.py`."""

import compileall
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import psutil

SIMLATE = [sys.executable, "-m", "simlate"]


class Checkout(NamedTuple):
    """A commit, and the environment in which Python imports its simlate."""

    commit: str
    environment: dict[str, str]


class Usage(NamedTuple):
    """A command's wall time, and the peak resident bytes of all its processes."""

    seconds: float
    peak: int

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.peak / 1e9:.2f} GB"


@contextmanager
def checked_out(commit: str | None) -> Iterator[Checkout | None]:
    """Unpack a commit of this repository, if one is given, into a temporary folder."""
    if commit is None:
        yield None
        return
    with tempfile.TemporaryDirectory() as folder:
        root, code = Path(__file__).resolve().parents[1], Path(folder, "code")
        archive = subprocess.run(["git", "archive", commit], cwd=root, stdout=subprocess.PIPE)
        if archive.returncode:
            sys.exit(f"git cannot unpack {commit}")
        code.mkdir()
        subprocess.run(["tar", "-x"], cwd=code, input=archive.stdout, check=True)
        # Neither is to pay for compiling, which an install does once.
        for side in (root, code):
            compileall.compile_dir(side / "simlate", quiet=1)
        environment = os.environ | {"PYTHONPATH": str(code)}
        ask = [sys.executable, "-c", "import simlate; print(simlate.__file__)"]
        found = subprocess.check_output(ask, cwd=folder, env=environment, text=True).strip()
        if not Path(found).is_relative_to(code):
            sys.exit(f"Python imports {found} in place of the simlate of {commit}")
        yield Checkout(commit, environment)


def command(*arguments: str, at: Checkout | None = None) -> Usage:
    """Run simlate in an empty folder."""
    with tempfile.TemporaryDirectory() as folder:
        start, peak, environment = time.perf_counter(), 0, at and at.environment
        process = psutil.Popen(
            [*SIMLATE, *arguments], cwd=folder, env=environment, stdout=subprocess.DEVNULL
        )
        while process.poll() is None:
            try:
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            except psutil.NoSuchProcess:
                continue
            # Seldom, since each look takes time from a command that uses every core.
            with suppress(psutil.TimeoutExpired):
                process.wait(0.25)
        usage = Usage(time.perf_counter() - start, peak)
    if process.returncode:
        sys.exit(f"simlate {' '.join(arguments)} failed")
    return usage


def compared(arguments: Sequence[str], old: Checkout | None, tries: int) -> str:
    """Describe a command beside that of a commit, by the turn with the median ratio of times.

    The two take turns, so that a machine whose speed drifts treats them alike.
    """
    if old is None:
        return str(min(command(*arguments) for _ in range(tries)))
    turns = [(command(*arguments), command(*arguments, at=old)) for _ in range(tries)]
    ratios = [theirs.seconds / ours.seconds for ours, theirs in turns]
    ours, theirs = turns[ratios.index(median := statistics.median_low(ratios))]
    spread = f"from {min(ratios):.2f}x to {max(ratios):.2f}x"
    return f"{ours}; at {old.commit}, {theirs}; {median:.2f}x as fast, {spread}"
