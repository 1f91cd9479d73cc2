"""``simlate report``, which is also how ``simlate run`` ends."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from simlate.errors import InputError
from simlate.io.folder import Folder

if TYPE_CHECKING:
    import xarray as xr

_HELP = """\
usage: simlate report FOLDER [compare=false]

Rebuild report.html, summary.csv, the tables and the figures of a stored run from its
datasets alone.

  simlate report outputs/RUN"""


def main(arguments: Sequence[str]) -> None:
    """Rebuild a stored run's report."""
    if "-h" in arguments or "--help" in arguments:
        print(_HELP)
        return
    paths = [a for a in arguments if a not in ("compare=true", "compare=false")]
    if len(paths) != 1:
        raise InputError("report takes one folder; write simlate report FOLDER [compare=false]")

    from simlate.io.runs import open_run

    datasets = list(open_run(paths[0]).values())
    folder = Folder(paths[0])
    with folder.locked():
        report(folder, datasets, compare="compare=false" not in arguments)


def report(folder: Folder, datasets: "Sequence[xr.Dataset]", *, compare: bool) -> None:
    """Write the report's files, then print its tables."""
    from simlate.cli.output import show
    from simlate.report.files import report_files, study_tables
    from simlate.report.published import agreement
    from simlate.report.results import Results
    from simlate.report.summary import comparison

    studies = [Results(dataset) for dataset in datasets]
    written = set()
    for name, content in report_files(studies, compare=compare):
        folder.write(name, content)
        written.add(name)
    folder.prune(keep=lambda name: name in written or name.endswith(".nc"))
    for results in studies:
        for table in study_tables(results, compare=compare):
            show(table)
    if compared := [r for r in map(Results.pooled, studies) if compare and r.has_published]:
        print(agreement(comparison(compared)))
    print(f"Results are in {folder.path}; open report.html")
