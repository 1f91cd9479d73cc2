"""``simlate estimate``."""

from collections.abc import Sequence
from typing import Any

from simlate.cli.compose import claim_folders, compose
from simlate.errors import InputError
from simlate.io.folder import Folder


def main(arguments: Sequence[str]) -> None:
    """Estimate effects in a real experiment."""
    jobs = compose("estimate", "estimate", arguments)
    for job, (folder, overwrite) in zip(jobs, claim_folders(jobs), strict=True):
        if job["units"] is None:
            raise InputError("there is no unit table; set units=FILE")
        folder.check(overwrite=overwrite)
        _estimate(job, folder)


def _estimate(job: dict[str, Any], folder: Folder) -> None:
    import yaml

    from simlate.analysis.estimates import Estimation
    from simlate.analysis.experiment import load_experiment
    from simlate.analysis.implications import implications_table
    from simlate.analysis.request import check_request

    experiment = load_experiment(check_request(job))
    estimation = Estimation(experiment)
    estimates = estimation.table()

    from simlate.cli.output import show
    from simlate.report import estimates as report
    from simlate.report.markup import csv, table_files
    from simlate.report.style import render

    files = {"estimates.csv": csv(estimates.reset_index()).encode()}
    tables = [report.estimates_table(estimates, job["effect"])]
    if experiment.has_d:
        try:
            implications = implications_table(experiment)
        except InputError as error:
            tables[0].notes.append(f"The implications of Appendix F.2 were not tested: {error}.")
        else:
            files["implications.csv"] = csv(implications).encode()
            tables.append(report.implications_table(implications))
    for table in tables:
        files |= table_files(table)
    files |= render("forest", report.forest(estimates))
    files |= render("se_by_bandwidth", report.se_by_bandwidth(estimation.profile(estimates)))
    files["config.yaml"] = yaml.safe_dump(job, sort_keys=False, allow_unicode=True).encode()
    for name, content in files.items():
        folder.write(name, content)
    folder.prune(keep=files.__contains__)
    for table in tables:
        show(table)
    print(f"Results are in {folder.path}")
