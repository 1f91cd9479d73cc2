"""``simlate report``, which is also how ``simlate run`` ends."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from simlate.errors import InputError
from simlate.store.folder import Folder
from simlate.store.jobs import find_run

if TYPE_CHECKING:
    from simlate.report.view import StudyView

_HELP = """\
usage: simlate report FOLDER [compare=true|false]

Rebuild report.html, summary.csv, the tables and the figures of a stored run from its
datasets alone. `compare` overrides the run's choice to show the published figures.

  simlate report outputs/RUN"""


def main(arguments: Sequence[str]) -> None:
    """Rebuild a stored run's report."""
    if "-h" in arguments or "--help" in arguments:
        print(_HELP)
        return
    choices = {"compare=true": True, "compare=false": False}
    paths = [a for a in arguments if a not in choices]
    if len(paths) != 1:
        raise InputError("report takes one folder; write simlate report FOLDER [compare=false]")

    from simlate.api.report import rebuild

    folder = find_run(paths[0])
    show_run(folder, rebuild(folder, next((choices[a] for a in arguments if a in choices), None)))


def show_run(folder: Folder, studies: "Sequence[StudyView]") -> None:
    """Print a run's tables, and where its files are."""
    from simlate.cli.output import show
    from simlate.report.files import study_tables
    from simlate.report.published import agreement
    from simlate.report.tables.summary_csv import comparison

    for results in studies:
        for table in study_tables(results):
            show(table)
    if compared := [study.pooled for study in studies if study.pooled.compared]:
        print(agreement(comparison(compared)))
    print(f"Results are in {folder.path}; open report.html")
