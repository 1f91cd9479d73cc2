"""``simlate run``."""

import shlex
from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any

from simlate.cli.compose import Job, compose
from simlate.cli.folders import Subfolder
from simlate.errors import RunError, counted
from simlate.store.folder import Folder
from simlate.store.jobs import record_order

if TYPE_CHECKING:
    from simlate.report.summary import Shown
    from simlate.study.plan import Plan


def main(arguments: Sequence[str]) -> None:
    """Check every job, then run, store and report each."""
    jobs = compose("run", arguments)
    if not jobs:
        return
    for job in jobs:
        job.folder.check(overwrite=job.overwrite, resumable=True)

    from simlate.study.prepare import prepare

    plans = [[prepare(name, keys) for name, keys in _studies(job)] for job in jobs]
    shared = [job.folder.path for job in jobs if isinstance(job.folder, Subfolder)]
    for parent in {path.parent for path in shared}:
        record_order(parent, [path.name for path in shared if path.parent == parent])
    for (*_, folder, overwrite), studies in zip(jobs, plans, strict=True):
        try:
            with folder.locked(overwrite=overwrite, resumable=True):
                _run(studies, folder, overwrite)
        except (KeyboardInterrupt, MemoryError, OSError, RunError) as error:
            if folder.used():
                given = folder.path.parent if isinstance(folder, Subfolder) else folder.path
                out = shlex.quote(f"out={given}")
                error.add_note(f"finished work is kept, and the same command with {out} carries on")
            raise
    failed = [
        entry for studies in plans for plan in studies for entry in plan.entries if entry.error
    ]
    if failed:
        raise RunError(
            f"{counted(len(failed), 'scenario')} failed and the rest finished; "
            f"at {failed[0].label}, {failed[0].error}"
        )


def _run(plans: "Sequence[Plan]", folder: Folder, overwrite: bool) -> None:
    from simlate.study.workers import warming

    widest = max(plans, key=lambda plan: plan.resources.jobs)
    with warming(widest.live(), widest.resources.jobs):
        shown = _simulate(plans, folder, overwrite)

    from simlate.cli.output import conclude

    conclude(folder.path, shown)


def _simulate(plans: "Sequence[Plan]", folder: Folder, overwrite: bool) -> "Shown":
    from simlate.cli.output import progress_bar
    from simlate.store.resume import open_studies

    display, jobs = plans[0].display, min(plan.resources.painters for plan in plans)

    def preload() -> None:
        import_module("simlate.report.files").preload(display.formats)

    datasets, opened = [], open_studies(plans, folder, overwrite=overwrite)
    print(f"Writing to {folder.path}", flush=True)
    for study in opened:
        settings, entries = study.plan.study, study.plan.entries
        for cause in dict.fromkeys(entry.error for entry in entries if entry.error):
            print(f"Some scenarios are left out, because {cause}")
        size = f"{counted(len(entries), 'scenario')}, {settings.reps:,} repetitions"
        resumed = ", carrying on from stored work" if study.ledger.spans and not study.loss else ""
        with progress_bar(f"{settings.name}: {size}{resumed}") as progress:
            datasets.append(study.run(progress, preload if jobs > 1 else None))
    stored = [f"{plan.study.name}.nc" for plan in plans]
    folder.prune(keep=lambda name: name in stored or not name.endswith(".nc"))

    from simlate.api.report import write_files
    from simlate.report.view import StudyView

    return write_files(folder, list(map(StudyView, datasets)), display, jobs)


def _studies(job: Job) -> list[tuple[str, dict[str, Any]]]:
    """Split a job into its studies, each with the keys that are meant for it."""
    reserved = {key for keys in job.studies.values() for key in keys}
    return [
        (name, {k: v for k, v in job.keys.items() if k.split(".")[0] not in reserved - set(own)})
        for name, own in job.studies.items()
    ] or [(job.experiment, job.keys)]
