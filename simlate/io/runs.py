"""Stored datasets."""

import os
from pathlib import Path

import xarray as xr

from simlate.errors import InputError
from simlate.io.folder import Folder
from simlate.version import FORMAT_VERSION


def store_study(folder: Folder, dataset: xr.Dataset) -> str:
    """Write a study as netCDF, and give the file's name."""
    name = f"{dataset.attrs['study']}.nc"
    folder.write(name, lambda path: dataset.to_netcdf(path, engine="h5netcdf"))
    return name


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
    """
    written = Folder(folder)
    order = {name: position for position, name in enumerate(written.files())}
    paths = sorted(written.path.glob("*.nc"), key=lambda p: (order.get(p.name, len(order)), p.name))
    if not paths:
        raise InputError(f"{folder} holds no stored study (*.nc); give the out folder of a run")
    return {path.stem: _load(path).assign_attrs(study=path.stem) for path in paths}


def _load(path: Path) -> xr.Dataset:
    try:
        dataset = xr.load_dataset(path, engine="h5netcdf")
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is damaged or is not netCDF-4; run the study again") from error
    version = dataset.attrs.get("format_version")
    if version is None:
        raise InputError(f"{path} was not written by simlate; move it out of the run's folder")
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format {version}, newer than this release; upgrade simlate")
    return dataset
