"""What the reports of `plan`, `assign`, `estimate` and `check` share."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

from simlate.report import page
from simlate.report.formats.table import Table
from simlate.report.summary import Summary
from simlate.version import __version__

Report: TypeAlias = tuple[Summary, list[Table], dict[str, bytes]]
"""The summary, every table, and each file by its path within the folder."""


def with_page(
    files: Mapping[str, bytes],
    title: str,
    summary: Summary,
    sections: Sequence[page.Section],
    command: str,
    config: str,
    name: str = "config.yaml",
) -> dict[str, bytes]:
    """Return `files` plus the settings as `name`, and ``report.html`` with them at its end."""
    settings = page.settings_item(command, name, config, f"simlate {__version__}.")
    html = page.page(title, summary, [*sections, page.Section("Settings", [settings])], files)
    return {**files, name: config.encode(), "report.html": html}
