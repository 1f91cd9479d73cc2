"""``simlate assign``."""

from collections.abc import Sequence

from simlate.cli.commands.estimate import data_jobs
from simlate.core.errors import InputError


def main(arguments: Sequence[str]) -> None:
    """Draw the assignment of a real trial."""
    jobs = list(data_jobs("assign", arguments))
    if len(jobs) > 1:
        raise InputError("a trial has one assignment; leave out --multirun, and choose one design")
    for keys in jobs:
        # A seed in a file is likely a simulation's, and may have been seen or used before.
        if not any(argument.lstrip("+").startswith("seed=") for argument in arguments):
            raise InputError("an assignment needs a seed on the command line, as in seed=20270301")
        from simlate.api.assign import run_assignment
        from simlate.cli.output import print_result

        print_result(keys["out"], run_assignment(keys)[1])
