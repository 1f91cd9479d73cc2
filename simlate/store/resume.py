"""Running a plan in a folder, and carrying on from what the folder already holds."""

import json
from collections.abc import Sequence
from pathlib import Path

import xarray as xr
import yaml

from simlate.errors import InputError
from simlate.store.checkpoints import Checkpoints
from simlate.store.folder import Folder, is_litter
from simlate.store.runs import load_study, store_study
from simlate.study.fingerprint import first_difference
from simlate.study.ledger import Ledger
from simlate.study.plan import Plan
from simlate.study.repetitions import RECORD_DIMS
from simlate.study.runner import Progress, run_plan
from simlate.study.settings import KEYS


class StoredStudy:
    """A planned study, with the work that its folder holds for it.

    Unless `overwrite`, the plan must take in everything that is stored, so that nothing is lost
    and no result of other settings is mixed in.
    """

    def __init__(self, plan: Plan, folder: Folder, *, overwrite: bool) -> None:
        self.plan, self.folder = plan, folder
        self.checkpoints = Checkpoints(folder, plan.study.name)
        self.ledger = Ledger(self.checkpoints.keep)
        self.stored = self._load(folder.path / f"{plan.study.name}.nc", overwrite)
        if self.stored is not None:
            self.ledger.restore_dataset(self.stored)
        for page in self.checkpoints.pages():
            self.ledger.restore(page)
        self.loss = self._loss()
        if self.loss and not overwrite:
            raise _refusal(folder, self.loss)

    @staticmethod
    def _load(path: Path, overwrite: bool) -> xr.Dataset | None:
        try:
            return _uncut(load_study(path), path) if path.exists() else None
        except InputError:
            if overwrite:
                return None
            raise

    def _loss(self) -> str | None:
        """Say what the folder holds that this plan would not reproduce."""
        truth, entries = self.plan.truth, self.plan.entries
        wanted = {e.fingerprint: e.scenario.kernels for e in entries if e.scenario}
        for mark, bandwidth in self.ledger.spans:
            if mark not in wanted:
                part = first_difference(mark, list(wanted))
                return (
                    f"results that differ from this run's in {part}, or that its sweep leaves out"
                )
            if bandwidth not in wanted[mark]:
                return f"results for bandwidth {bandwidth}, which this run leaves out"
        if self.stored is None:
            return None
        if self.stored.sizes["rep"] > self.plan.study.most_reps:
            return f"{self.stored.sizes['rep']:,} repetitions, more than this run's"
        before = yaml.safe_load(self.stored.attrs["config"])
        same = truth.diagnostics and truth.diagnostic_draws >= before["diagnostic_draws"]
        return "diagnostics that this run lacks" if before["diagnostics"] and not same else None

    def run(self, progress: Progress | None) -> xr.Dataset:
        """Compute what is missing, and store the dataset unless it is there already."""
        reps = 0 if self.stored is None or self.loss else self.stored.sizes["rep"]
        dataset = run_plan(self.plan, self.ledger, progress, reps)
        if self.stored is None or not dataset.identical(self.stored):
            store_study(self.folder, dataset)
        self.checkpoints.clear()
        return dataset


def open_studies(plans: Sequence[Plan], folder: Folder, *, overwrite: bool) -> list[StoredStudy]:
    """Match each plan with the folder's work, refusing to lose another study's."""
    names = {plan.study.name for plan in plans}
    held = {Path(name).stem for name in folder.files() if name.endswith(".nc")}
    held |= {path.name for path in folder.work.glob("*") if not is_litter(path)}
    if held - names and not overwrite:
        raise _refusal(folder, f"the study {min(held - names)}, which this run lacks")
    for name in held - names:
        Checkpoints(folder, name).clear()
    return [StoredStudy(plan, folder, overwrite=overwrite) for plan in plans]


def _uncut(dataset: xr.Dataset, path: Path) -> xr.Dataset:
    """Refuse a selection whose repetitions, estimands or methods would be taken for others."""
    config = yaml.safe_load(dataset.attrs["config"])
    dims = (*json.loads(dataset.attrs["axes"]), *RECORD_DIMS["se"])
    whole = {
        "estimand": KEYS["estimands"]("estimands", config["estimands"]),
        "method": KEYS["methods"]("methods", config["methods"]),
        "rep": range(dataset.sizes.get("rep", 0)),
    }
    if dataset["se"].dims != dims or any(
        dataset[dim].values.tolist() != list(labels) for dim, labels in whole.items()
    ):
        raise _refusal(Folder(path.parent), f"a selection from a study, in {path.name}")
    return dataset


def _refusal(folder: Folder, held: str) -> InputError:
    return InputError(f"{folder.path} holds {held}; choose another out, or add overwrite=true")
