"""The commands other than ``run``. Each imports its work late, to find mistakes quickly."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simlate.cli.arguments import typed_value
from simlate.cli.compose import Job, compose
from simlate.cli.start_up import STUDY_FIGURES, TRIAL_FIGURES, drawing_ahead, import_xarray
from simlate.config.display import Display
from simlate.config.keys import flag
from simlate.core.errors import InputError, ResultWarning
from simlate.store.folder import find_run

if TYPE_CHECKING:
    from simlate.report.summary import CommandOutput

_REPORT_USAGE = "simlate report FOLDER [KEY=VALUE ...]"
_REPORT_HELP = f"""\
usage: {_REPORT_USAGE}

Rebuild report.html, summary.csv, the tables and the figures of a stored run from its
datasets alone.

  measures=FILE.py:NAME   adds your own measure to the stored run
  rows=, columns=         the axes of the main table
  compare=true|false      whether to show the published figures
  figures=png|false, verbose=true

  simlate report outputs/RUN 'rows=[n,L]' columns=method"""

_EXAMPLE_HELP = """\
usage: simlate example [out=FOLDER] [z=FILE]

Write a small invented survey, on which the manual's commands run, to this folder or to `out`:
baseline.csv, endline.csv and edges.csv. No file of yours is replaced. With `z`, an assignment.csv
that simlate assign drew for baseline.csv, the endline is that of this assignment."""


def _arguments(job: Job) -> dict[str, Any]:
    """Give a job's keys, with its experiment and its folder, as the Python functions take them."""
    where = {"experiment": job.experiment, "out": job.folder.path, "overwrite": job.overwrite}
    return job.keys | where


def plan_command(arguments: Sequence[str]) -> None:
    """Find the power of a planned trial."""
    for job in compose("plan", arguments):
        with drawing_ahead(job.keys, TRIAL_FIGURES, 1):
            _plan(job)


def _plan(job: Job) -> None:
    import_xarray()
    from simlate.api.plan import run_planning
    from simlate.cli.output import announce, print_folder, progress_bar

    with ExitStack() as stack:
        progress = stack.enter_context(progress_bar("Simulating populations", logged=False))

        def after_the_bar(shown: "CommandOutput") -> None:
            stack.close()
            announce(shown)

        run_planning(_arguments(job), progress, after_the_bar)
    print_folder(job.folder.path)


def solve_command(arguments: Sequence[str]) -> None:
    """Answer a design question, and write the answer with the studies behind it."""
    for job in compose("solve", arguments):
        if job.studies:
            raise InputError("solve needs one scenario; use experiment=design")

        import_xarray()
        from simlate.api.solve import solve
        from simlate.cli.output import status_line

        with warnings.catch_warnings(), status_line(bool(job.keys.get("verbose"))) as progress:
            warnings.simplefilter("ignore", ResultWarning)
            solve(progress=progress, **_arguments(job))
        for name in ("assumptions.txt", "solution.txt"):
            print((job.folder.path / name).read_text(encoding="utf-8"), end="")
        print(f"Results are in {job.folder.path}")


def estimate_command(arguments: Sequence[str]) -> None:
    """Estimate effects in a real experiment."""
    for keys in data_jobs("estimate", arguments):
        from simlate.api.estimate import analyse
        from simlate.cli.output import announce, print_folder

        analyse(dict(keys), announce)
        print_folder(keys["out"])


def data_jobs(command: str, arguments: Sequence[str]) -> Iterator[dict[str, Any]]:
    """Give the keys of each job of a command that reads a real experiment."""
    for job in compose(command, arguments):
        if job.keys.get("units") is None:
            raise InputError("there is no unit table; set units=FILE")
        yield _arguments(job)


def assign_command(arguments: Sequence[str]) -> None:
    """Draw the assignment of a real trial."""
    jobs = list(data_jobs("assign", arguments))
    if len(jobs) > 1:
        raise InputError("a trial has one assignment; leave out --multirun, and choose one design")
    for keys in jobs:
        # A seed in a file is likely a simulation's, and may have been seen or used before.
        if not any(argument.lstrip("+").startswith("seed=") for argument in arguments):
            raise InputError("an assignment needs a seed on the command line, as in seed=20270301")
        from simlate.api.assign import run_assignment
        from simlate.cli.output import announce, print_folder

        run_assignment(dict(keys), announce)
        print_folder(keys["out"])


def check_command(arguments: Sequence[str]) -> None:
    """Test an instrumental exposure mapping and related assumptions in a real experiment."""
    for keys in data_jobs("check", arguments):
        from simlate.api.check import run_checks
        from simlate.cli.output import announce, print_folder

        run_checks(dict(keys), announce)
        print_folder(keys["out"])


def report_command(arguments: Sequence[str]) -> None:
    """Rebuild a stored run's report."""
    if "-h" in arguments or "--help" in arguments:
        print(_REPORT_HELP)
        return
    keys, others, paths = {"compare": None, **vars(Display())}, dict[str, Any](), []
    for argument in arguments:
        key, _, value = argument.partition("=")
        if key in keys and value:
            keys[key] = {"true": True, "false": False}.get(value, value)
        elif key.isidentifier() and value and not Path(argument).exists():
            others[key] = typed_value(value)
        else:
            paths.append(argument)
    if len(paths) != 1:
        raise InputError(f"report takes one folder; write {_REPORT_USAGE}")
    compare = None if keys["compare"] is None else flag("compare", keys["compare"])
    display, folder = Display.of(keys), find_run(paths[0])

    with drawing_ahead(keys, STUDY_FIGURES):
        import_xarray()
        from simlate.api.report import rebuild
        from simlate.cli.output import announce, print_folder

        rebuild(folder, compare, display, announce, others)
    print_folder(folder.path)


def example_command(arguments: Sequence[str]) -> None:
    """Write the invented survey."""
    if {"-h", "--help"} & set(arguments):
        print(_EXAMPLE_HELP)
        return
    keys = dict(x.split("=", 1) for x in arguments if x.startswith(("out=", "z=")))
    if len(keys) < len(arguments):
        raise InputError("example takes only out and z; write simlate example out=FOLDER")

    from simlate.api.example import example

    example(keys.get("out", "."), keys.get("z"))
    files = "baseline.csv, endline.csv and edges.csv" + (
        f" to {keys['out']}" if "out" in keys else ""
    )
    print(f"Wrote {files}: 1,200 invented households in 40 villages.")
