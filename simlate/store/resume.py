"""Running a study in a folder, and carrying on from what the folder already holds."""

import json
import logging
import secrets
import shutil
import zipfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import yaml

from simlate.core.errors import InputError, counted
from simlate.measures.own import own_measures
from simlate.simulation.cache.result_cache import Checkpoint, ResultCache
from simlate.simulation.engine.runner import Progress, run_simulation
from simlate.simulation.records import RECORD_DIMS
from simlate.simulation.settings import KEYS
from simlate.simulation.study import Simulation
from simlate.store.compat.earlier_work import AnyReleaseMatcher
from simlate.store.folder import Folder, is_junk_file, write_atomically
from simlate.store.runs import load_study, store_study
from simlate.store.stored_work import Match

_log = logging.getLogger(__name__)


class Checkpoints:
    """A study's checkpoints, one ``.npz`` file each, kept until its dataset is stored."""

    def __init__(self, folder: Folder, study: str) -> None:
        self.path = folder.inside(Path(folder.work.name, study))

    def keep(self, checkpoint: Checkpoint) -> None:
        """Write a checkpoint to a new file."""
        buffer = BytesIO()
        np.savez(buffer, **checkpoint)  # type: ignore[arg-type]
        write_atomically(self.path / f"{secrets.token_hex(8)}.npz", buffer.getvalue())

    def checkpoints(self) -> Iterator[Checkpoint]:
        """Read the checkpoints back. A damaged one is skipped, so its work is done again."""
        for path in sorted(self.path.glob("[!.]*.npz")):
            try:
                with path.open("rb") as file, np.load(file, allow_pickle=False) as content:
                    checkpoint = dict(content)
            except (zipfile.BadZipFile, ValueError, EOFError):
                _log.info(f"{path} is damaged, so its work is done again")
            else:
                yield checkpoint

    def clear(self) -> None:
        """Delete the checkpoints, and the work folder if no other study has any."""
        shutil.rmtree(self.path, ignore_errors=True)
        if self.path.parent.exists() and all(map(is_junk_file, self.path.parent.iterdir())):
            shutil.rmtree(self.path.parent, ignore_errors=True)


def changed_variables(old: xr.Dataset, new: xr.Dataset, positions: Mapping[str, int]) -> list[str]:
    """Name the numeric variables of `old` that have different values in `new`.

    `positions` maps each fingerprint in `old` to its scenario's flat position in `new`. Summaries
    over repetitions are compared only if the numbers of repetitions and populations are unchanged.
    """
    fingerprints, grid = old["fingerprint"], new["fingerprint"]
    alike = all(old.sizes.get(dim) == new.sizes.get(dim) for dim in ("rep", "population"))
    names = [
        str(name)
        for name, variable in old.data_vars.items()
        if name in new
        and variable.dtype.kind in "biuf"
        and (alike or "rep" in variable.dims or str(name).startswith("truth"))
    ]
    found: set[str] = set()
    for at in map(tuple, np.argwhere(fingerprints.values != "")):
        there = np.unravel_index(positions[fingerprints.values[at]], grid.shape)
        places = [dict(zip(x.dims, k, strict=True)) for x, k in ((fingerprints, at), (grid, there))]
        labels = [_labels(*pair) for pair in zip((old, new), places, strict=True)]
        order = {
            dim: [labels[1][dim].index(x) for x in values] for dim, values in labels[0].items()
        }
        order["rep"] = slice(old.sizes["rep"])  # type: ignore[assignment]
        for name in (name for name in names if name not in found):
            before = old.variables[name].isel(places[0], missing_dims="ignore")
            after = new.variables[name].isel(places[1] | order, missing_dims="ignore")
            if not np.array_equal(before.values, after.values, equal_nan=True):
                found.add(name)
    return [name for name in names if name in found]


def _labels(dataset: xr.Dataset, place: Mapping[Any, Any]) -> dict[Any, list[Any]]:
    """Return the estimands, methods and bandwidths of the scenario at `place`."""
    bandwidths = dataset.variables["bandwidth_used"].isel(place).values.tolist()
    lists = {dim: dataset[dim].values.tolist() for dim in ("estimand", "method")}
    return lists | {"bandwidth": bandwidths}


class StoredStudy:
    """A planned study, with the results that its folder already holds.

    Unless `overwrite`, it must cover everything that is stored, so that nothing is lost and
    no result of other settings is mixed in.

    Attributes
    ----------
    stored : xarray.Dataset or None
        The dataset of an earlier run.
    matches : dict of str to Match
        By stored fingerprint, the scenario that its results belong to.
    loss : str or None
        A description of stored results that this simulation would discard, if there are any.
    """

    def __init__(self, simulation: Simulation, folder: Folder, *, overwrite: bool) -> None:
        self.simulation, self.folder = simulation, folder
        self.checkpoints = Checkpoints(folder, simulation.study.name)
        self.cache = ResultCache(self.checkpoints.keep)
        self.stored = self._load(folder.path / f"{simulation.study.name}.nc", overwrite)
        if self.stored is not None:
            self.cache.restore_dataset(self.stored)
        for checkpoint in self.checkpoints.checkpoints():
            self.cache.restore(checkpoint)
        lists = [] if self.stored is None else [self.stored[x] for x in ("estimand", "method")]
        matcher = AnyReleaseMatcher(
            simulation, self.cache, [tuple(x.values.tolist()) for x in lists]
        )
        fingerprints = dict.fromkeys(fingerprint for fingerprint, _ in self.cache.spans)
        outcomes = {fingerprint: matcher.match(fingerprint) for fingerprint in fingerprints}
        self.matches = {
            fingerprint: x for fingerprint, x in outcomes.items() if isinstance(x, Match)
        }
        self.loss = (
            next((x for x in outcomes.values() if isinstance(x, str)), None) or self._would_lose()
        )
        if self.loss and not overwrite:
            raise _refusal(folder, self.loss)
        self._link_earlier_work()

    def _link_earlier_work(self) -> None:
        """Drop cached results that cannot be trusted, and link reusable ones to their scenarios."""
        cache, entries = self.cache, self.simulation.entries
        cache.forget({entry.fingerprint for entry in entries if entry.prototype.unread})
        for fingerprint, (position, earlier, _) in self.matches.items():
            entry = entries[position]
            if earlier is None or fingerprint == entry.fingerprint:
                continue
            cache.earlier.setdefault(entry.fingerprint, []).append(earlier)
            kinds = ["exception", *(["diagnostic"] if earlier.valid_diagnostics else [])]
            own = (
                x for x in cache.facts if x.startswith(tuple(f"{k} {fingerprint} " for k in kinds))
            )
            cache.restore({x.replace(fingerprint, entry.fingerprint): cache.facts[x] for x in own})

    @staticmethod
    def _load(path: Path, overwrite: bool) -> xr.Dataset | None:
        """Load the stored dataset, if any. Under `overwrite`, one that is unusable is ignored."""
        try:
            return _require_whole_study(load_study(path), path) if path.exists() else None
        except InputError:
            if overwrite:
                return None
            raise

    def _would_lose(self) -> str | None:
        """Describe stored bandwidths, repetitions or diagnostics that this run would discard."""
        truth = self.simulation.truth
        for fingerprint, bandwidth in self.cache.spans:
            if (
                bandwidth
                not in self.simulation.describe(self.matches[fingerprint].position).bandwidths
            ):
                return f"results for bandwidth {bandwidth}, which this run leaves out"
        if self.stored is None:
            return None
        if self.stored.sizes["rep"] > self.simulation.study.most_reps:
            return f"{self.stored.sizes['rep']:,} repetitions, more than this run's"
        before = _config(self.stored)
        same = truth.diagnostics and truth.diagnostic_draws >= before["diagnostic_draws"]
        return "diagnostics that this run lacks" if before["diagnostics"] and not same else None

    def compute(self, progress: Progress | None) -> xr.Dataset:
        """Compute what is missing, and return the dataset without storing it."""
        reps = 0 if self.stored is None or self.loss else self.stored.sizes["rep"]
        notes = Counter(
            note for note, _ in {(x.note, x.position): 0 for x in self.matches.values()}
        )
        for note, count in (item for item in notes.items() if item[0]):
            _log.warning(f"{self.simulation.study.name}, {counted(count, 'scenario')}: {note}")
        # Start from the stored number of repetitions only if nothing has changed. Otherwise a
        # wanted precision must be reached by the same steps as in a fresh run.
        unchanged = self.stored is not None and not any(x.note for x in self.matches.values())
        unchanged = unchanged and _config(self.stored) == self.simulation.config
        return run_simulation(self.simulation, self.cache, progress, reps if unchanged else 0, reps)

    def keep(self, dataset: xr.Dataset) -> None:
        """Store the dataset if it is new, and then delete the checkpoints."""
        before = {} if self.stored is None else own_measures(self.stored)
        if lost := [name for name in before if name not in own_measures(dataset)]:
            _log.warning(
                f"The stored measure {lost[0]} is not among this run's; simlate report "
                "measures=FILE.py:NAME adds it again"
            )
        if self.stored is None or not dataset.identical(self.stored):
            self._keep_superseded(dataset)
            store_study(self.folder, dataset)
        self.checkpoints.clear()

    def run(self, progress: Progress | None) -> xr.Dataset:
        """Compute what is missing, and store the dataset."""
        self.keep(dataset := self.compute(progress))
        return dataset

    def _keep_superseded(self, dataset: xr.Dataset) -> None:
        """Keep a copy of the stored dataset, if computing it again has changed any number."""
        if self.stored is None or self.loss or not any(x.note for x in self.matches.values()):
            return
        positions = {fingerprint: match.position for fingerprint, match in self.matches.items()}
        if names := changed_variables(self.stored, dataset, positions):
            name = f"{self.simulation.study.name}.nc"
            copy = self.folder.set_aside(name) / name
            listed = ", ".join(names[:8]) + (", ..." if len(names) > 8 else "")
            _log.warning(f"Numbers changed in {listed}; the dataset as it was is kept as {copy}")


def open_studies(
    simulations: Sequence[Simulation], folder: Folder, *, overwrite: bool
) -> list[StoredStudy]:
    """Match each study with the folder's results; unless `overwrite`, refuse to lose a study."""
    names = {simulation.study.name for simulation in simulations}
    held = {Path(name).stem for name in folder.files() if name.endswith(".nc")}
    held |= {path.name for path in folder.work.glob("*") if not is_junk_file(path)}
    if held - names and not overwrite:
        raise _refusal(folder, f"the study {min(held - names)}, which this run lacks")
    for name in held - names:
        Checkpoints(folder, name).clear()
    return [StoredStudy(simulation, folder, overwrite=overwrite) for simulation in simulations]


def stored_lists(dataset: xr.Dataset) -> dict[str, Sequence[str]]:
    """Give the estimands and the methods that a study was run with."""
    if "lists" in dataset.attrs:
        return dict(json.loads(dataset.attrs["lists"]))
    config = _config(dataset)
    return {x: KEYS[f"{x}s"](f"{x}s", config[f"{x}s"]) for x in ("estimand", "method")}


def _config(dataset: Any) -> Any:
    return yaml.safe_load(dataset.attrs["config"])


def _require_whole_study(dataset: xr.Dataset, path: Path) -> xr.Dataset:
    """Return a stored dataset, or refuse it if it is a selection saved from a larger one.

    The repetitions, estimands or methods of a selection would be mistaken for others.
    """
    dims = (*json.loads(dataset.attrs["axes"]), *RECORD_DIMS["se"])
    whole = {
        **stored_lists(dataset),
        "rep": range(dataset.sizes.get("rep", 0)),
    }
    if dataset["se"].dims != dims or any(
        dataset[dim].values.tolist() != list(labels) for dim, labels in whole.items()
    ):
        raise _refusal(Folder(path.parent), f"a selection from a study, in {path.name}")
    return dataset


def _refusal(folder: Folder, held: str) -> InputError:
    return InputError(f"{folder.path} holds {held}; choose another out, or add overwrite=true")
