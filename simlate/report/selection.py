"""Restore the structure of a study's dataset after a user has selected from it with xarray."""

import json
from typing import Any

import numpy as np
import xarray as xr
import yaml

from simlate.core.errors import InputError
from simlate.measures.failures import count_failures
from simlate.measures.formulas import measure
from simlate.measures.names import MEASURES
from simlate.measures.populations import POOLED, across_populations

INNER = ("estimand", "method", "bandwidth", "distance")
_UNNAMED = "unnamed"


def restore_study(dataset: xr.Dataset) -> xr.Dataset:
    """Return the dataset with every dimension present, and its summaries up to date.

    Dimensions that a selection reduced to scalars come back with length one. Measures are
    recomputed if repetitions were dropped, and means over populations are always recomputed.
    """
    if not isinstance(dataset, xr.Dataset) or "axes" not in dataset.attrs:
        raise InputError("this is not a study; pass the dataset that simulate or open_run gives")
    if empty := [dim for dim, size in dataset.sizes.items() if not size]:
        raise InputError(f"this selection from a study has no {empty[0]}; keep at least one")
    dataset = _with_all_dims(_with_labels(dataset))
    if "rep" not in dataset.dims:
        raise InputError("this selection from a study has no repetitions; keep the dimension rep")
    before = {name: variable.attrs for name, variable in dataset.data_vars.items()}
    if _lost_repetitions(dataset):
        dataset = dataset.assign(measure(dataset)).assign(count_failures(dataset))
    # The stored means may cover dropped populations, or use an earlier release's formulas.
    dataset = dataset.drop_vars([*POOLED, *(f"{name}_mcse" for name in POOLED)], errors="ignore")
    if dataset.sizes.get("population", 1) > 1 and all(name in dataset for name in MEASURES):
        dataset = dataset.assign(across_populations(dataset))
    for name in before.keys() & dataset.data_vars.keys():
        dataset.variables[name].attrs = before[name]
    return dataset


def _lost_repetitions(dataset: xr.Dataset) -> bool:
    """Tell whether the stored counts no longer match the repetitions that are present."""
    if not all(name in dataset for name in ("estimate", "se", "attempt", "estimates_used")):
        return False
    counts = count_failures(dataset)
    return any(not counts.variables[k].equals(dataset.variables[k]) for k in counts if k in dataset)


def _with_labels(dataset: xr.Dataset) -> xr.Dataset:
    """Restore the coordinates that ``drop=True`` removed, where they can be inferred."""
    config, axes = yaml.safe_load(dataset.attrs["config"]), json.loads(dataset.attrs["axes"])
    inner = {dim for variable in dataset.data_vars.values() for dim in _inner(variable)}
    labels: dict[str, Any] = {}
    unknown = []
    for key in (*axes, *(dim for dim in INNER if dim in inner)):
        if key in dataset.coords:
            continue
        given = config.get(f"{key}s" if key in ("estimand", "method") else key)
        given = given[0] if isinstance(given, list) and len(given) == 1 else given
        used = dataset.get({"n": "population_size", "bandwidth": "bandwidth_used"}.get(key, ""))
        if isinstance(given, str | int | float):
            labels[key] = given
        elif used is not None and len(np.unique(used)) == 1:
            labels[key] = used.values.flat[0]
        elif key == "estimand":
            raise InputError(f"this selection does not say its {key}; select without drop=True")
        else:
            unknown.append(key)
            labels |= {key: _UNNAMED} if key in ("dgp", "iem", "method", "bandwidth") else {}
    dataset = dataset.assign_coords(labels)
    note = f"This is a selection that does not say its {', '.join(unknown)}."
    if unknown and note not in (warnings := json.loads(dataset.attrs["warnings"])):
        return dataset.assign_attrs(warnings=json.dumps([*warnings, note]))
    return dataset


def _inner(variable: xr.DataArray) -> list[str]:
    """List the dimensions that a variable had when stored, other than the sweep's axes."""
    return str(variable.attrs.get("inner", "")).split()


def _with_all_dims(dataset: xr.Dataset) -> xr.Dataset:
    """Undo a selection's turning of dimensions into scalars, for the variables that had them."""
    axes: list[str] = json.loads(dataset.attrs["axes"])
    order = [*axes, *INNER, "rep"]
    scalars = [key for key in order if key in dataset.coords and dataset[key].ndim == 0]
    if not scalars:
        return dataset
    variables = {}
    for name, variable in dataset.data_vars.items():
        lost = [key for key in scalars if key in axes or key in _inner(variable)]
        variables[name] = variable.expand_dims(lost).variable.transpose(
            *order, missing_dims="ignore"
        )
    coords = {key: np.atleast_1d(coord.values) for key, coord in dataset.coords.items()}
    return xr.Dataset(variables, coords, dataset.attrs)
