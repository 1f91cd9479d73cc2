"""``simlate estimate``."""

from collections.abc import Iterator, Sequence
from typing import Any

from simlate.cli.compose import compose
from simlate.core.errors import InputError


def main(arguments: Sequence[str]) -> None:
    """Estimate effects in a real experiment."""
    for keys in data_jobs("estimate", arguments):
        from simlate.api.estimate import analyse
        from simlate.cli.output import print_result

        print_result(keys["out"], analyse(keys)[1])


def data_jobs(command: str, arguments: Sequence[str]) -> Iterator[dict[str, Any]]:
    """Give the keys of each job of a command that reads a real experiment."""
    for job in compose(command, arguments):
        if job.keys.get("units") is None:
            raise InputError("there is no unit table; set units=FILE")
        where = {"experiment": job.experiment, "out": job.folder.path, "overwrite": job.overwrite}
        yield job.keys | where
