"""``simlate run``."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from simlate.cli.arguments import shell_quoted
from simlate.cli.compose import Job, Subfolder, compose
from simlate.cli.spelling import parameters
from simlate.cli.start_up import (
    STUDY_FIGURES,
    drawing_ahead,
    end_workers,
    import_xarray,
    without_dask,
)
from simlate.config.resolver import SHARED
from simlate.core.errors import RunError, counted
from simlate.store.folder import Folder, record_order

if TYPE_CHECKING:
    import xarray as xr

    from simlate.simulation.study import Simulation
    from simlate.store.resume import StoredStudy


# A larger study has more use for the spare workers' memory than for the second that they save.
_MANY_UNITS = 200_000


def run_command(arguments: Sequence[str]) -> None:
    """Check every job, then run, store and report each."""
    jobs = compose("run", arguments)
    if not jobs:
        return
    for job in jobs:
        job.folder.check(overwrite=job.overwrite, resumable=True)

    with drawing_ahead(jobs[0].keys, STUDY_FIGURES):
        _run_jobs(jobs)


def _run_jobs(jobs: Sequence[Job]) -> None:
    from simlate.simulation.parallel.spare_workers import end_spare_workers
    from simlate.simulation.study import prepare

    simulations = [_sharing_workers([prepare(*study) for study in _studies(job)]) for job in jobs]
    built = (x for job in simulations for study in job for x in study.scenarios.first.values())
    if any(x.scenario.source.n > _MANY_UNITS for x in built):
        end_spare_workers()
    _record_job_order(jobs)
    for (*_, folder, overwrite), studies in zip(jobs, simulations, strict=True):
        try:
            with folder.locked(overwrite=overwrite, resumable=True):
                _run(studies, folder, overwrite, last=studies is simulations[-1])
        except (KeyboardInterrupt, MemoryError, OSError, RunError) as error:
            if folder.used():
                given = folder.path.parent if isinstance(folder, Subfolder) else folder.path
                out = shell_quoted(f"out={given}")
                error.add_note(f"finished work is kept, and the same command with {out} carries on")
            raise
    _raise_if_failed([simulation for studies in simulations for simulation in studies])


def _sharing_workers(simulations: "Sequence[Simulation]") -> "list[Simulation]":
    """Let each of a job's studies use the workers that another one needs."""
    jobs = max(simulation.resources.jobs for simulation in simulations)
    return [replace(x, resources=x.resources.sharing(jobs)) for x in simulations]


def _record_job_order(jobs: Sequence[Job]) -> None:
    """Record the order of the subfolders in each ``out`` that several jobs share."""
    shared = [job.folder.path for job in jobs if isinstance(job.folder, Subfolder)]
    for parent in {path.parent for path in shared}:
        record_order(parent, [path.name for path in shared if path.parent == parent])


def _raise_if_failed(simulations: "Sequence[Simulation]") -> None:
    """Raise a `RunError` that names the first failed scenario, if any failed."""
    entries = [entry for simulation in simulations for entry in simulation.entries]
    if failed := [entry for entry in entries if entry.error or entry.shortfall]:
        raise RunError(
            f"{counted(len(failed), 'scenario')} failed and the rest finished; "
            f"at {failed[0].label}, {failed[0].error or failed[0].shortfall}"
        )


def _run(
    simulations: "Sequence[Simulation]", folder: Folder, overwrite: bool, *, last: bool
) -> None:
    """Simulate and store each study of a job, which may be the `last`, and report them all."""
    from simlate.simulation.cache.fingerprint import users_parts
    from simlate.simulation.parallel.workers import preloading

    jobs, datasets = max(x.resources.jobs for x in simulations), list["xr.Dataset"]()
    # A user's code gets new workers, so none are started early for it.
    if any(users_parts(x.scenario) for one in simulations for x in one.scenarios.first.values()):
        jobs = 1
    with preloading(jobs, ["simlate.simulation.engine.runner"]):
        import_xarray()
        from simlate.api.report import write_files
        from simlate.cli.output import announce, print_folder
        from simlate.store.resume import open_studies

        opened = open_studies(simulations, folder, overwrite=overwrite)
        print(f"Writing to {folder.path}", flush=True)
        for study in opened[:-1]:
            datasets.append(_simulate(study))
            _store(study, datasets[-1])
        datasets.append(_simulate(opened[-1]))
    if last and jobs > 1:
        end_workers()

    def store_the_last() -> None:
        _store(opened[-1], datasets[-1])
        stored = [f"{simulation.study.name}.nc" for simulation in simulations]
        folder.prune(keep=lambda name: name in stored or not name.endswith(".nc"))

    write_files(folder, datasets, simulations[0].display, announce, first=store_the_last)
    print_folder(folder.path)


def _store(study: "StoredStudy", dataset: "xr.Dataset") -> None:
    with without_dask():
        study.keep(dataset)


def _simulate(study: "StoredStudy") -> "xr.Dataset":
    """Run one study, with a progress bar."""
    from simlate.cli.output import progress_bar
    from simlate.report.wording import study_title

    settings, entries = study.simulation.study, study.simulation.entries
    for cause in dict.fromkeys(entry.error for entry in entries if entry.error):
        print(f"Some scenarios are left out, because {cause}")
    size = f"{counted(len(entries), 'scenario')}, {settings.reps:,} repetitions"
    models = dict.fromkeys(
        x.scenario.source.population.dgp.name for x in study.simulation.scenarios.first.values()
    )
    name = study_title(settings.name, models, ())
    resumed = ", carrying on from stored work" if study.cache.spans and not study.loss else ""
    with progress_bar(f"{name}: {size}{resumed}") as progress:
        return study.compute(progress)


def _studies(job: Job) -> list[tuple[str | None, dict[str, Any]]]:
    """Split a job into its studies, each with the keys that are meant for it.

    The parameters of a user's part go where that part goes.
    """
    reserved = {key for keys in job.studies.values() for key in keys}
    everyones = parameters([x for key, x in job.keys.items() if key not in reserved])
    theirs = {
        name: set(parameters([job.keys.get(key) for key in own])).union(everyones)
        for name, own in job.studies.items()
    }
    reserved |= set().union(*theirs.values()) - set(SHARED)
    others = {name: reserved - set(own) - theirs[name] for name, own in job.studies.items()}
    return [
        (name, {key: x for key, x in job.keys.items() if key.split(".")[0] not in others[name]})
        for name in job.studies
    ] or [(job.experiment, job.keys)]
