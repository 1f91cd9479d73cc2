"""A study's dataset in long form, which every table and figure reads."""

import json
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
import yaml

from simlate.performance import COUNTS, MEASURES
from simlate.report.published import add_published

SUMMARY_COLUMNS = [
    "dgp",
    "n",
    "L",
    "iem",
    "estimand",
    "method",
    "bandwidth",
    "measure",
    "value",
    "mcse",
]
_COMPARISON_COLUMNS = ["published", "tolerance", "verdict"]
_INNER = ("estimand", "method", "bandwidth")


class Results:
    """The measures of one study, with the published figures where the scenario is the paper's.

    Parameters
    ----------
    dataset : xarray.Dataset
        As `simlate.simulate` returns it, or a selection from it.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        # A selection turns dimensions into scalars; turn them back.
        scalars = [name for name, coord in dataset.coords.items() if coord.ndim == 0]
        self.dataset = dataset.drop_dims("rep", errors="ignore").expand_dims(scalars)
        self.name: str = dataset.attrs["study"]
        self.config: dict[str, Any] = yaml.safe_load(dataset.attrs["config"])
        self.axes = [key for key in self.config if key in self.dataset.dims and key not in _INNER]
        networks = json.loads(dataset.attrs["networks"])
        self.synthetic = any(network["synthetic"] for network in networks)

    @property
    def caveat(self) -> str:
        """What every table and figure must say of the network, if anything."""
        if not self.synthetic:
            return ""
        return "The school network is a synthetic stand-in, not the paper's data."

    def values(self, key: str) -> list[Any]:
        """List the values along a dimension."""
        return list(self.dataset[key].values.tolist())

    def varying(self) -> list[str]:
        """List the axes that have more than one value."""
        return [key for key in self.axes if len(self.values(key)) > 1]

    @cached_property
    def frame(self) -> pd.DataFrame:
        """One row a figure: the axes, ``estimand``, ``method``, ``bandwidth`` and ``measure``."""
        names = ["truth", "truth_excluded_share", *MEASURES, *COUNTS]
        frame = pd.concat([self._rows(name) for name in names], ignore_index=True)
        return add_published(frame, self.config)

    def _rows(self, name: str) -> pd.DataFrame:
        data = self.dataset
        part = xr.Dataset({"value": data[name], "mcse": data.get(f"{name}_mcse", np.nan)})
        part["population_size"] = data["population_size"]
        if "bandwidth" in part.dims:
            part["bandwidth_used"] = data["bandwidth_used"]
        inner = [key for key in _INNER if key in part.dims]
        rows = part.to_dataframe([*self.axes, *inner]).reset_index()
        return rows.astype(dict.fromkeys(inner, object)).assign(measure=name)

    @cached_property
    def _index(self) -> dict[tuple[Any, ...], dict[str, Any]]:
        keys = ["measure", *self.axes, *_INNER]
        rows = self.frame.to_dict("records")
        return {tuple(row[key] for key in keys if not pd.isna(row[key])): row for row in rows}

    def at(self, measure: str, point: Mapping[str, Any]) -> dict[str, Any]:
        """Find a row of `frame`; dimensions with one value may be left out of `point`."""
        keys = [key for key in (*self.axes, *_INNER) if key in self.dataset.variables[measure].dims]
        labels = (point[key] if key in point else self.values(key)[0] for key in keys)
        return self._index[(measure, *labels)]


def summary(studies: Sequence[Results], *, compared: bool = False) -> pd.DataFrame:
    """Join studies into the table ``summary.csv`` or, if `compared`, ``comparison.csv``."""
    extra = [k for study in studies for k in study.axes if k not in SUMMARY_COLUMNS]
    if any(study.synthetic for study in studies):
        extra.append("network")
    columns = [*SUMMARY_COLUMNS, *dict.fromkeys(extra), *(_COMPARISON_COLUMNS if compared else [])]
    frames = []
    for study in studies:
        frame = study.frame.assign(
            n=study.frame["population_size"], bandwidth=study.frame["bandwidth_used"]
        )
        fixed = {key: study.config.get(key) for key in extra if key not in study.axes}
        frame = frame.assign(**fixed).reindex(columns=columns)
        if "network" in extra:
            frame["network"] = frame["network"].replace("schools", "synthetic stand-in schools")
        frames.append(frame)
    table = pd.concat(frames, ignore_index=True)
    table = table.astype({"n": "Int64", "L": "Int64", "bandwidth": "Int64"})
    # Two rules that come to one bandwidth give the same rows.
    table = table.drop_duplicates()
    return table[table["published"].notna()] if compared else table
