"""``simlate run``."""

import itertools
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from simlate.checks import flag
from simlate.cli.compose import compose, without_nulls
from simlate.errors import InputError
from simlate.io.folder import Folder


def main(arguments: Sequence[str]) -> None:
    """Check every job, then run, store and report each."""
    jobs = compose("run", "config", arguments)
    if not jobs:
        return
    folders = claim_folders(jobs)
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


def claim_folders(jobs: list[dict[str, Any]]) -> list[Folder]:
    """Take ``out`` and ``overwrite`` from each job; jobs that share an ``out`` get subfolders."""
    stamp = f"{datetime.now():%Y-%m-%d_%H-%M-%S}"
    names = (stamp + f"_{k}" * (k > 1) for k in itertools.count(1))
    fresh = next(path for name in names if not (path := Path("outputs", name)).exists())
    outs = [job.pop("out") for job in jobs]
    folders = []
    for number, (job, out) in enumerate(zip(jobs, outs, strict=True)):
        if isinstance(out, list | dict):
            raise InputError(f"out={out} is not a folder; give one path")
        path = fresh if out is None else Path(str(out))
        folders.append(Folder(path / str(number) if outs.count(out) > 1 else path))
        folders[-1].check(overwrite=flag("overwrite", job.pop("overwrite")))
    return folders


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
