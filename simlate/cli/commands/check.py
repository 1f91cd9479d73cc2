"""``simlate check``."""

from collections.abc import Sequence

from simlate.cli.commands.estimate import data_jobs


def main(arguments: Sequence[str]) -> None:
    """Test an instrumental exposure mapping and related assumptions in a real experiment."""
    for keys in data_jobs("check", arguments):
        from simlate.api.check import run_checks
        from simlate.cli.output import print_result

        print_result(keys["out"], run_checks(keys)[1])
