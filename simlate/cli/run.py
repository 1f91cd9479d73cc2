"""``simlate run``."""

import shlex
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from simlate.cli.compose import claim_folders, compose, without_nulls
from simlate.errors import RunError, counted
from simlate.io.folder import Folder

if TYPE_CHECKING:
    from simlate.study.plan import Plan


def main(arguments: Sequence[str]) -> None:
    """Check every job, then run, store and report each."""
    jobs = compose("run", "config", arguments)
    if not jobs:
        return
    claims = claim_folders(jobs)
    for folder, overwrite in claims:
        folder.check(overwrite=overwrite, resumable=True)

    from simlate.preparation import prepare

    plans = [[prepare(name, keys) for name, keys in _studies(job)] for job in jobs]
    for (folder, overwrite), studies in zip(claims, plans, strict=True):
        try:
            with folder.locked():
                _run(studies, folder, overwrite)
        except (KeyboardInterrupt, MemoryError, OSError, RunError) as error:
            if folder.work.exists() or folder.files():
                out = shlex.quote(f"out={folder.path}")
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
    from simlate.cli.output import progress_bar
    from simlate.cli.report import show_run
    from simlate.io.resume import open_studies

    datasets, opened = [], open_studies(plans, folder, overwrite=overwrite)
    print(f"Writing to {folder.path}", flush=True)
    for study in opened:
        settings, entries = study.plan.settings, study.plan.entries
        for cause in dict.fromkeys(entry.error for entry in entries if entry.error):
            print(f"Some scenarios are left out, because {cause}")
        size = f"{counted(len(entries), 'scenario')}, {settings.reps:,} repetitions"
        resumed = ", carrying on from stored work" if study.ledger.spans and not study.loss else ""
        with progress_bar(f"{settings.name}: {size}{resumed}") as progress:
            datasets.append(study.run(progress))
    stored = [f"{plan.settings.name}.nc" for plan in plans]
    folder.prune(keep=lambda name: name in stored or not name.endswith(".nc"))

    # Imported last, so that no work waits for Matplotlib.
    from simlate.report.results import Results
    from simlate.reporting import write_files

    studies = list(map(Results, datasets))
    write_files(folder, studies)
    show_run(folder, studies)


def _studies(job: dict[str, Any]) -> list[tuple[str | None, dict[str, Any]]]:
    """Split a job into its studies, each with the keys that are meant for it."""
    if "studies" not in job:
        return [(None, job)]
    studies = job.pop("studies")
    reserved = {key for keys in studies.values() for key in keys}
    given = without_nulls(job)
    return [
        (name, {key: value for key, value in given.items() if key in own or key not in reserved})
        for name, own in studies.items()
    ]
