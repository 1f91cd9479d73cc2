"""Writing and loading the netCDF datasets of stored studies."""

import json
import os
from numbers import Integral
from pathlib import Path

import xarray as xr
import yaml

from simlate.core.errors import InputError
from simlate.store.folder import Folder, find_run, is_junk_file
from simlate.truth.true_values import basis
from simlate.version import FORMAT_VERSION

_ATTRIBUTES: dict[str, type] = {
    **dict.fromkeys(("config", "versions", "input_hashes", "facts"), dict),
    **dict.fromkeys(("axes", "networks", "warnings"), list),
}
_VARIABLES = (
    *("estimate", "se", "lower", "upper", "attempt", "empty_cell", "zero_denominator"),
    *("truth", "truth_mcse", "truth_excluded_share", "truth_draws_used"),
    *("bandwidth_used", "population_size", "fingerprint", "error"),
)


def store_study(folder: Folder, dataset: xr.Dataset) -> None:
    """Write a study's dataset to `folder` as netCDF."""
    # With the coordinates first, HDF5 need not attach each dimension twice.
    ordered = xr.Dataset(coords=dataset.coords, attrs=dataset.attrs).assign(dataset.data_vars)
    # In memory, since HDF5 cannot recover from a disk that fills while it writes.
    folder.write(f"{dataset.attrs['study']}.nc", ordered.to_netcdf(engine="h5netcdf"))


def open_run(folder: str | os.PathLike[str]) -> dict[str, xr.Dataset]:
    """Load the studies of a stored run.

    Parameters
    ----------
    folder : path
        The run's ``out`` folder.

    Returns
    -------
    dict of str to xarray.Dataset
        Each study by its name, such as ``"ring"``, in the order in which they were run.

    Raises
    ------
    InputError
        If the folder holds no study, or one that is damaged or from a newer release.

    Examples
    --------
    After ``simlate run experiment=design n=100 reps=20 out=results``:

    >>> studies = open_run("results")  # doctest: +SKIP
    >>> studies["design"].sizes["rep"]  # doctest: +SKIP
    20
    """
    written = find_run(folder)
    order = {name: position for position, name in enumerate(written.files())}
    found = (path for path in written.path.glob("*.nc") if not is_junk_file(path))
    paths = sorted(found, key=lambda p: (order.get(p.name, len(order)), p.name))
    if not paths:
        raise InputError(f"{folder} holds no stored study (*.nc); give the out folder of a run")
    return {path.stem: load_study(path).assign_attrs(study=path.stem) for path in paths}


def load_study(path: Path) -> xr.Dataset:
    """Load one stored study. It holds numbers and text only, and nothing in it is run."""
    try:
        dataset = xr.load_dataset(path, engine="h5netcdf")
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is damaged or is not netCDF-4; run the study again") from error
    version = dataset.attrs.get("format_version")
    if not isinstance(version, Integral):
        raise InputError(f"{path} was not written by simlate; move it out of the run's folder")
    if int(version) > FORMAT_VERSION:
        raise InputError(f"{path} has format {version}, newer than this release; upgrade simlate")
    if lost := _missing_part(dataset):
        raise InputError(f"{path} has lost its {lost}; keep all variables and attributes in a copy")
    return _from_format_1(dataset) if version == 1 else dataset


def _from_format_1(dataset: xr.Dataset) -> xr.Dataset:
    """Upgrade a dataset to format 2. Its fingerprints stay, since matching them needs a study."""
    share = dataset["truth_excluded_share"]
    return dataset.assign(truth_basis=share.copy(data=basis(share)).drop_encoding())


def _missing_part(dataset: xr.Dataset) -> str | None:
    """Name a required variable or attribute that is missing or damaged, if there is one."""
    for name, kind in _ATTRIBUTES.items():
        try:
            value = (yaml.safe_load if name == "config" else json.loads)(dataset.attrs[name])
        except (KeyError, TypeError, AttributeError, ValueError, yaml.YAMLError):
            value = None
        if not isinstance(value, kind):
            return f"attribute {name}"
    return next((f"variable {name}" for name in _VARIABLES if name not in dataset), None)
