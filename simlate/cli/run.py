"""``simlate run``."""

from collections.abc import Sequence
from typing import Any

from simlate.checks import flag
from simlate.cli.compose import claim_folders, compose, without_nulls


def main(arguments: Sequence[str]) -> None:
    """Check every job, then run, store and report each."""
    jobs = compose("run", "config", arguments)
    if not jobs:
        return
    folders = []
    for folder, overwrite in claim_folders(jobs):
        folder.check(overwrite=overwrite)
        folders.append(folder)
    compare = [flag("compare", job.pop("compare")) for job in jobs]

    from simlate.simulation import prepare, run

    plans = [[prepare(name, keys) for name, keys in _studies(job)] for job in jobs]

    from simlate.cli.output import progress_bar
    from simlate.cli.report import report
    from simlate.io.runs import store_study

    for folder, studies, compared in zip(folders, plans, compare, strict=True):
        datasets, stored = [], []
        for plan in studies:
            count, settings = len(plan.scenarios), plan.settings
            what = f"{count} scenario{'s' * (count > 1)}, {settings.reps:,} repetitions"
            with progress_bar(f"{settings.name}: {what}") as progress:
                datasets.append(run(plan, progress))
            stored.append(store_study(folder, datasets[-1]))
        folder.prune(keep=stored.__contains__)
        report(folder, datasets, compare=compared)


def _studies(job: dict[str, Any]) -> list[tuple[str | None, dict[str, Any]]]:
    """Split a job into its studies, each with the keys that are meant for it."""
    if "studies" not in job:
        return [(job.get("name"), job)]
    studies = job.pop("studies")
    reserved = {key for keys in studies.values() for key in keys}
    given = without_nulls(job)
    return [
        (name, {key: value for key, value in given.items() if key in own or key not in reserved})
        for name, own in studies.items()
    ]
