"""``simlate plan``."""

from collections.abc import Sequence

from simlate.cli.compose import compose


def main(arguments: Sequence[str]) -> None:
    """Find the power of a planned trial."""
    for job in compose("plan", arguments):
        from simlate.api.plan import run_planning
        from simlate.cli.output import print_result, progress_bar

        where = {"experiment": job.experiment, "out": job.folder.path, "overwrite": job.overwrite}
        with progress_bar("Simulating populations", logged=False) as progress:
            _, shown = run_planning(job.keys | where, progress)
        print_result(job.folder.path, shown)
