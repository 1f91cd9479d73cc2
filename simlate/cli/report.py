"""``simlate report``, which is also how ``simlate run`` ends."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from simlate.errors import InputError
from simlate.io.folder import Folder

if TYPE_CHECKING:
    import xarray as xr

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

    from simlate.io.runs import open_run

    datasets = list(open_run(paths[0]).values())
    folder = Folder(paths[0])
    with folder.locked():
        report(folder, datasets, next((choices[a] for a in arguments if a in choices), None))


def report(folder: Folder, datasets: "Sequence[xr.Dataset]", compare: bool | None = None) -> None:
    """Write the report's files, then print its tables."""
    from simlate.cli.output import show
    from simlate.report.files import report_files, study_tables
    from simlate.report.published import agreement
    from simlate.report.results import Results
    from simlate.report.summary import comparison

    studies = [Results(dataset, compare) for dataset in datasets]
    written = set()
    for name, content in report_files(studies):
        folder.write(name, content)
        written.add(name)
    folder.prune(keep=lambda name: name in written or name.endswith(".nc"))
    for results in studies:
        for table in study_tables(results):
            show(table)
    if compared := [r for r in map(Results.pooled, studies) if r.compared]:
        print(agreement(comparison(compared)))
    print(f"Results are in {folder.path}; open report.html")
