"""``simlate estimate``."""

from collections.abc import Sequence

from simlate.cli.compose import compose
from simlate.errors import InputError


def main(arguments: Sequence[str]) -> None:
    """Estimate effects in a real experiment."""
    for job in compose("estimate", arguments):
        if job.keys.get("units") is None:
            raise InputError("there is no unit table; set units=FILE")

        from simlate.api.estimate import analyse
        from simlate.cli.output import show

        _, tables = analyse(
            job.keys
            | {"experiment": job.experiment, "out": job.folder.path, "overwrite": job.overwrite}
        )
        for table in tables:
            show(table)
        print(f"Results are in {job.folder.path}")
