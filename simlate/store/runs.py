"""Stored datasets."""

import os
from pathlib import Path

import xarray as xr

from simlate.errors import InputError
from simlate.store.folder import Folder
from simlate.version import FORMAT_VERSION


def store_study(folder: Folder, dataset: xr.Dataset) -> None:
    """Write a study as netCDF."""
    # Built in memory, since HDF5 cannot recover from a disk that fills while it writes.
    folder.write(f"{dataset.attrs['study']}.nc", dataset.to_netcdf(engine="h5netcdf"))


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
    return {path.stem: load_study(path).assign_attrs(study=path.stem) for path in paths}


def load_study(path: Path) -> xr.Dataset:
    """Load one stored study. It holds numbers and text only, and nothing in it is run."""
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
