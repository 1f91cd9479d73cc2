"""Keeping a copy of a dataset whose numbers a later run changes, as they may be published."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from simlate.store.folder import Folder, write_atomically

_FOLDER = "earlier"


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


def set_aside(folder: Folder, name: str) -> Path:
    """Copy a dataset to the first of ``earlier/1``, ``earlier/2``, ... with no different one.

    The copy is not listed in the folder's manifest, so no later command replaces or deletes it.
    """
    content = (folder.path / name).read_bytes()
    places = (folder.inside(Path(_FOLDER, str(k), name)) for k in itertools.count(1))
    target = next(path for path in places if not path.exists() or path.read_bytes() == content)
    write_atomically(target, content)
    return target
