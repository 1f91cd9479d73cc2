"""``simlate check``."""

import shutil
import textwrap
from collections.abc import Sequence

from simlate.cli.estimate import data_jobs

_WIDEST = 110


def main(arguments: Sequence[str]) -> None:
    """Check an IEM, and the assumptions beside it, in a real experiment."""
    for keys in data_jobs("check", arguments):
        from simlate.api.check import run_checks

        folder = keys["out"]
        findings, table, _ = run_checks(keys)
        for finding in findings:
            _say(f"{finding.title}. {finding.verdict}")
            if finding.advice:
                _say(f"Next: {finding.advice}", "  ")
        for message in table.attrs["warnings"]:
            _say(f"Warning: {message}")
        print(f"Results are in {folder}; see report.html")


def _say(text: str, indent: str = "") -> None:
    width = min(_WIDEST, shutil.get_terminal_size((_WIDEST, 24)).columns)
    wrapper = textwrap.TextWrapper(width, indent, "  ", break_long_words=False)
    print(wrapper.fill(text))
