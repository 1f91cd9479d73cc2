"""`StudyView`: read access to a study's dataset, or to a selection from it, for tables and figures.

A point is a mapping from dimension names to labels, such as ``{"n": 500, "estimand": "LADE"}``. A
population is one draw of the coefficients of the data generating process (DGP).
"""

import copy
import itertools
import json
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
import yaml
from scipy.special import stdtrit

from simlate.core.errors import InputError, counted
from simlate.estimation.meanings import Meaning
from simlate.estimation.methods import Own
from simlate.measures.failures import COUNTS, FAILURES, FURTHER_FAILURES, count_failures
from simlate.measures.own import own_measures
from simlate.measures.performance import MEASURES, measure
from simlate.measures.pooling import (
    across_populations,
    error_within,
    mean_across,
    pooled_names,
    terms_of,
)
from simlate.networks.generators import NO_NETWORK
from simlate.report.published import COMPARED, add_published
from simlate.report.wording import study_title
from simlate.truth.diagnostics import DIAGNOSTIC_DIMS

INNER = ("estimand", "method", "bandwidth", "distance")
_UNNAMED = "unnamed"

_DEPEND_ON_TRUTH = ("truth", "bias", "rmse", "coverage")


def restore_study(dataset: xr.Dataset) -> xr.Dataset:
    """Return the dataset with every dimension present, and its summaries up to date.

    Dimensions that a selection reduced to scalars come back with length one. Measures are
    recomputed if repetitions were dropped, and added if the run is older than they are. Means over
    populations are always recomputed.
    """
    if not isinstance(dataset, xr.Dataset) or "axes" not in dataset.attrs:
        raise InputError("this is not a study; pass the dataset that simulate or open_run gives")
    if empty := [dim for dim, size in dataset.sizes.items() if not size]:
        raise InputError(f"this selection from a study has no {empty[0]}; keep at least one")
    dataset = _without_stale_measures(_with_all_dims(_with_labels(dataset)))
    if "rep" not in dataset.dims:
        raise InputError("this selection from a study has no repetitions; keep the dimension rep")
    before = {name: variable.attrs for name, variable in dataset.data_vars.items()}
    if _lost_repetitions(dataset):
        dataset = dataset.assign(measure(dataset)).assign(count_failures(dataset))
    if lacking := [k for k, x in MEASURES.items() if k not in dataset and x.applies(dataset)]:
        dataset = dataset.assign(measure(dataset, lacking))
    # The stored means may cover dropped populations, or use an earlier release's formulas.
    stale = [name + end for name in pooled_names(dataset) for end in ("", "_mcse")]
    dataset = dataset.drop_vars(stale, errors="ignore")
    if dataset.sizes.get("population", 1) > 1 and "truth" in dataset:
        dataset = dataset.assign(across_populations(dataset))
    for name in before.keys() & dataset.data_vars.keys():
        dataset.variables[name].attrs = before[name]
    return dataset


def _without_stale_measures(dataset: xr.Dataset) -> xr.Dataset:
    """Drop users' measures if repetitions or populations were dropped, since their code is gone."""
    sizes = f"{dataset.sizes.get('rep')} {dataset.sizes.get('population', 1)}"
    names = [x for x in own_measures(dataset) if dataset[x].attrs.get("repetitions") != sizes]
    ends = ("", "_mcse", "_population_mean", "_population_mean_mcse")
    return dataset.drop_vars([name + end for name in names for end in ends], errors="ignore")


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
    labels, lists = dict[str, Any](), json.loads(dataset.attrs.get("lists", "{}"))
    unknown = []
    for key in (*axes, *(dim for dim in INNER if dim in inner)):
        if key in dataset.coords:
            continue
        given = lists.get(key) or config.get(
            f"{key}s" if key in ("estimand", "method", "case") else key
        )
        given = next(iter(given)) if isinstance(given, list | dict) and len(given) == 1 else given
        used = dataset.get({"n": "population_size", "bandwidth": "bandwidth_used"}.get(key, ""))
        if isinstance(given, str | int | float):
            labels[key] = given
        elif used is not None and len(np.unique(used)) == 1:
            labels[key] = used.values.flat[0]
        elif key == "estimand":
            raise InputError(f"this selection does not say its {key}; select without drop=True")
        else:
            unknown.append(key)
            labels |= (
                {key: _UNNAMED} if key in ("case", "dgp", "iem", "method", "bandwidth") else {}
            )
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
    coords = {
        key: (key if key in order else "case", np.atleast_1d(coord.values))
        for key, coord in dataset.coords.items()
        if key in order or "case" in axes
    }
    return xr.Dataset(variables, coords, dataset.attrs)


def _has_only_own_intervals(dataset: xr.Dataset) -> bool:
    if "own_interval" not in dataset or "estimate" not in dataset or "method" not in dataset.dims:
        return False
    data = dataset.variables
    scored = data["estimate"].notnull() & ~data["own_interval"] & ~data["estimate_only"]
    return not scored.any()


def _what_is_given(dataset: xr.Dataset) -> dict[str, xr.Variable]:
    """Mark the estimands that a scenario lacks, and those with the estimator's own inference."""
    data, found = dataset.variables, {}
    if "own_interval" in data:
        found = {f"gives_{x}": data[f"own_{x}"].any("rep") for x in ("interval", "test")}
        alone = data["own_test"] & data["estimate"].isnull() & ~data["own_interval"]
        plain = data["estimate_only"] | alone
        others = data["estimate"].notnull() & ~plain
        found["gives_test_alone"] = alone.any("rep") & data["estimate"].isnull().all("rep")
        found["gives_no_interval"] = plain.any("rep") & ~(others | data["own_interval"]).any("rep")
    flags = ("empty_cell", "zero_denominator", "raised", "undefined", "own_interval", "own_test")
    if not all(name in data for name in ("estimate", "error", flags[0])):
        return found | {"absent": xr.Variable((), False)}
    tried = data["estimate"].notnull()
    for name in (name for name in flags if name in data):
        tried = tried | data[name]
    return found | {"absent": ~tried.any("rep") & (data["error"] == "")}


class Value(NamedTuple):
    """A measure's value and its Monte Carlo standard error."""

    value: float
    mcse: float


class StudyView:
    """One study, or a selection from it.

    If every interval is the estimator's own, it has the one method ``own`` and a blank bandwidth,
    unless it is to be `as_stored`.

    Attributes
    ----------
    dataset : xarray.Dataset
        With every dimension present, even those selected down to one value.
    axes : list of str
        The sweep's dimensions.
    name, title : str
        The stem of its files, and what captions call it.
    stored_methods : list of str
        The labels of the methods in the dataset as it is stored.
    layout : dict of str to list
        Any ``rows``, ``columns`` and ``measures`` that were asked for in the main table.
    reps : int
        The repetitions behind each measure, if none failed.
    degrees_of_freedom : float
        The degrees of freedom of the Monte Carlo errors.
    """

    def __init__(
        self, dataset: xr.Dataset, compare: bool | None = None, *, as_stored: bool = False
    ) -> None:
        self.stored = dataset = restore_study(dataset)
        self.stored_methods: list[str] = np.ravel(dataset.coords.get("method", [])).tolist()
        if not as_stored and _has_only_own_intervals(dataset):
            first = dataset.isel({"method": [0], "bandwidth": [0]})
            dataset = first.assign_coords({"method": [Own.name], "bandwidth": [""]})
        self.name: str = dataset.attrs["study"]
        self.config: dict[str, Any] = yaml.safe_load(dataset.attrs["config"])
        self.layout: dict[str, list[str]] = json.loads(dataset.attrs.get("layout", "{}"))
        self._compare: bool = self.config["compare"] if compare is None else compare
        self.networks: list[dict[str, Any]] = json.loads(dataset.attrs["networks"])
        self.warnings: list[str] = json.loads(dataset.attrs["warnings"])
        # Releases up to 0.2.0 stored no words.
        self.assumed: list[str] = json.loads(dataset.attrs.get("assumed", "[]"))
        meanings = json.loads(dataset.attrs.get("meanings", "{}"))
        self.meanings = {name: Meaning(*parts) for name, parts in meanings.items()}
        self.synthetic = any(network["synthetic"] for network in self.networks)
        self.reps: int = dataset.sizes["rep"]
        self.populations = 1
        self.degrees_of_freedom = np.inf
        self._set_dataset(dataset)
        models = map(str, self.values("dgp") if self.has("dgp") else [])
        networks = dict.fromkeys(network["name"] for network in self.networks)
        self.title = study_title(self.name, dict.fromkeys(models), networks)

    def _set_dataset(self, dataset: xr.Dataset) -> None:
        self.dataset = dataset if "absent" in dataset else dataset.assign(_what_is_given(dataset))
        self.axes: list[str] = [k for k in json.loads(dataset.attrs["axes"]) if k in dataset.coords]
        self._positions = {
            str(key): {value: k for k, value in enumerate(self.values(str(key)))}
            for key in dataset.dims
            if key != "rep"
        }

    def derive(self, dataset: xr.Dataset) -> "StudyView":
        """Return a view of a dataset computed from this one, without checking or restoring it."""
        view = copy.copy(self)
        for name, member in vars(StudyView).items():
            if isinstance(member, cached_property):
                vars(view).pop(name, None)
        view._set_dataset(dataset)
        return view

    def critical_value(self, level: float) -> float:
        """Return the Student t critical value of a two-sided Monte Carlo interval at `level`."""
        return float(stdtrit(self.degrees_of_freedom, (1 + level) / 2))

    @property
    def caveat(self) -> str:
        """The note that tables and figures carry if the network is synthetic; otherwise empty."""
        if self.synthetic:
            return "The school network is a synthetic stand-in, not the paper's data."
        return ""

    @property
    def errors_note(self) -> str:
        """A note on the degrees of freedom of means over populations; empty for other views."""
        if self.degrees_of_freedom == np.inf:
            return ""
        return (
            f"The error of a mean over {self.populations} populations has "
            f"{counted(int(self.degrees_of_freedom), 'degree')} of freedom, so its 95% interval is "
            f"{self.critical_value(0.95):.3g} errors on each side."
        )

    @property
    def linked(self) -> bool:
        """Whether there is a network, without which a bandwidth means nothing."""
        return any(network["name"] != NO_NETWORK for network in self.networks)

    @property
    def level(self) -> float:
        """The nominal coverage."""
        return float(self.config["level"])

    @property
    def failures(self) -> dict[str, str]:
        """The kinds of failure that the study counts, each with its meaning."""
        return FAILURES | {name: text for name, text in FURTHER_FAILURES.items() if self.has(name)}

    @property
    def further_measures(self) -> list[str]:
        """The measures that get a table and a figure of their own."""
        built_in = (name for name, x in MEASURES.items() if x.own_table and self.has(name))
        return [*built_in, *own_measures(self.dataset)]

    @property
    def extras(self) -> list[str]:
        """The further numbers that a user's estimator returned."""
        return [
            x for x in json.loads(self.dataset.attrs.get("extras", "{}")).values() if self.has(x)
        ]

    @property
    def along_cases(self) -> list[str]:
        """The keys that the cases set."""
        coords = self.dataset.coords.items()
        return [str(key) for key, x in coords if x.dims == ("case",) and key != "case"]

    def lacks(self, name: str) -> bool:
        """Tell whether users' parts leave a measure with no value anywhere."""
        users = self.has("estimate_only") or self.has("method_raised")
        # An estimator of the released kind always gives intervals, even if none can be used.
        return users and not self.dataset[name].notnull().any()

    def is_absent(self, point: Mapping[str, Any]) -> bool:
        """Tell whether a scenario does not have an estimand, as it may not under users' parts."""
        return "estimand" in point and bool(self.get("absent", point))

    def is_own(self, name: str, point: Mapping[str, Any]) -> bool:
        """Tell whether a measure that is listed under a method is of the estimator's own."""
        if not (self.has("gives_interval") and self.has(name, "method")):
            return False
        tested = name == "power" and self.get("gives_test", point)
        listed = point.get("method", self.values("method")[0]) != Own.name
        return listed and bool(tested or self.get("gives_interval", point))

    @property
    def parameters(self) -> list[str]:
        """The DGP's calibrated parameters: those with a ``realised_`` value in the dataset."""
        names = map(str, self.dataset.data_vars)
        return [name.removeprefix("realised_") for name in names if name.startswith("realised_")]

    @property
    def ranked(self) -> list[str]:
        """The varying axes whose designs or estimators are ranked against a common target."""
        axes = json.loads(self.dataset.attrs.get("ranked", "[]"))
        return [key for key in self.varying() if key in axes]

    def values(self, key: str) -> list[Any]:
        """List the values along a dimension."""
        return list(self.dataset[key].values.tolist())

    def varying(self, *more: str) -> list[str]:
        """List the axes, and any `more` dimensions, that have several values."""
        return [key for key in (*self.axes, *more) if self.dataset.sizes[key] > 1]

    def points(self, keys: Sequence[str]) -> list[dict[str, Any]]:
        """List every combination of some dimensions' values."""
        product = itertools.product(*map(self.values, keys))
        return [dict(zip(keys, values, strict=True)) for values in product]

    def has(self, name: str, dim: str | None = None) -> bool:
        """Tell whether there is such a variable and, if `dim` is given, whether it has that."""
        return name in self.dataset and (dim is None or dim in self.dataset[name].dims)

    def get(self, name: str, point: Mapping[str, Any]) -> Any:
        """Index a variable by labels; a dimension that `point` lacks takes its first value."""
        variable = self.dataset.variables[name]
        at = [
            self._positions[str(k)][point[str(k)]] if k in point else 0
            for k in variable.dims
            if k != "rep"
        ]
        return variable.values[tuple(at)]

    def at(self, name: str, point: Mapping[str, Any]) -> Value:
        """Give a measure with its error."""
        return Value(float(self.get(name, point)), float(self.get(f"{name}_mcse", point)))

    def leaves_out(self, name: str, point: Mapping[str, Any]) -> bool:
        """Tell whether a measure leaves out repetitions that failed."""
        counted = "intervals_used" if self.has(name, "method") else "estimates_used"
        counted = "tests_used" if name == "power" and self.has("tests_used") else counted
        # What users' parts never give has not failed.
        none = self.is_absent(point) or (self.has("estimate_only") and not self.get(counted, point))
        return bool(self.get(counted, point) < self.reps and not (none or self.get("error", point)))

    def has_partial_truth(self, name: str, point: Mapping[str, Any]) -> bool:
        """Tell whether a measure uses a true value that averages over only some of the units."""
        return name in _DEPEND_ON_TRUTH and bool(0 < self.get("truth_excluded_share", point) < 1)

    def rows(self, name: str) -> pd.DataFrame:
        """Give a variable in long form, with ``value``, ``mcse`` and the resolved sizes."""
        variables = self.dataset.variables
        sizes = variables[name].sizes

        def flat(variable: xr.Variable) -> Any:
            """Flatten over the measure's dimensions, at the first value of any others."""
            held = variable.values[tuple(slice(None) if k in sizes else 0 for k in variable.dims)]
            kept = [dim for dim in variable.dims if dim in sizes]
            aligned = np.transpose(held, [kept.index(dim) for dim in sizes if dim in kept])
            shape = [size if dim in kept else 1 for dim, size in sizes.items()]
            return np.broadcast_to(aligned.reshape(shape), tuple(sizes.values())).ravel()

        columns: dict[str, Any] = {}
        for dim in map(str, sizes):
            labels = flat(variables[dim])
            columns[dim] = pd.Series(labels, dtype=object if dim in INNER else None)
        columns |= {key: flat(variables[key]) for key in self.along_cases if "case" in sizes}
        columns["value"] = flat(variables[name])
        columns["mcse"] = flat(variables[f"{name}_mcse"]) if self.has(f"{name}_mcse") else np.nan
        columns["population_size"] = flat(variables["population_size"])
        columns["bandwidth_used"] = (
            flat(variables["bandwidth_used"]) if "bandwidth" in sizes else np.nan
        )
        if "method" in sizes and self.has("gives_interval"):
            columns["own_interval"] = flat(variables["gives_interval"])
        return pd.DataFrame(columns | {"measure": name})

    @cached_property
    def comparison(self) -> pd.DataFrame:
        """Bias, RMSE and coverage in long form, with the published value where there is one."""
        rows = pd.concat(map(self.rows, COMPARED), ignore_index=True)
        theirs = "lists" in self.dataset.attrs or isinstance(self.config.get("estimands"), dict)
        held = {"network": self.networks[0]["name"], "own parts": theirs}
        return add_published(rows, self.config | held)

    @cached_property
    def has_published(self) -> bool:
        """Whether the paper reports any of these scenarios."""
        return bool(self.comparison["published"].notna().any())

    @property
    def compared(self) -> bool:
        """Whether the published values are to be shown beside the study's."""
        return self._compare and self.has_published

    def published(self, name: str, point: Mapping[str, Any]) -> tuple[float, str]:
        """Return the published value and the verdict on ours, or ``(nan, "")`` if there is none."""
        dims = self.dataset.variables[name].dims
        key = (name, *(point.get(str(dim), next(iter(self._positions[str(dim)]))) for dim in dims))
        return self._published.get(key, (np.nan, ""))

    @cached_property
    def _published(self) -> dict[tuple[Any, ...], tuple[float, str]]:
        found = self.comparison.dropna(subset="published").to_dict("records")
        dims = {name: self.dataset[name].dims for name in COMPARED}
        return {
            (row["measure"], *(row[dim] for dim in dims[row["measure"]])): (
                row["published"],
                row["verdict"],
            )
            for row in found
        }

    def can_pool(self, name: str) -> bool:
        """Tell whether `pooled` has a variable over all the populations, and not the first's."""
        if "population" not in self.varying() or "_population_" in name:
            return True
        known = (*MEASURES, *DIAGNOSTIC_DIMS, *COUNTS, *self.failures, *own_measures(self.dataset))
        same = (self.dataset[name] == self.dataset[name].isel(population=0, drop=True)).all()
        return name.removesuffix("_mcse") in ("truth", "captured_share", *known) or bool(same)

    @cached_property
    def pooled(self) -> "StudyView":
        """The mean over populations, if there are several; errors then include their spread."""
        if "population" not in self.varying():
            return self
        results = self._mean(mean_across)
        results.degrees_of_freedom = results.populations - 1
        return results

    @cached_property
    def pooled_conditional(self) -> "StudyView":
        """Like `pooled`, but with errors conditional on the populations that were drawn."""
        return self._mean(lambda x, mcse: (mean_across(x, mcse)[0], error_within(mcse)))

    def _mean(self, average: Callable[..., tuple[xr.DataArray, xr.DataArray]]) -> "StudyView":
        """Average over populations with ``average(values, mcse)``, and sum the counts."""
        data, count = self.dataset, self.dataset.sizes["population"]
        bare = data.drop_vars(list(data.coords))
        counts = (name for name in (*COUNTS, *self.failures, "tests_used") if name in data)
        means = {name: bare[name].sum("population") for name in counts}
        for name, end in itertools.product(own_measures(data), ("", "_mcse")):
            means[name + end] = bare[f"{name}_population_mean{end}"]
        for name in (name for name in ("truth", *MEASURES, *DIAGNOSTIC_DIMS) if name in data):
            means[name], means[f"{name}_mcse"] = average(terms_of(name, bare), bare[f"{name}_mcse"])
        means |= {
            f"realised_{k}": bare[f"realised_{k}"].mean("population") for k in self.parameters
        }
        if self.has("captured_share"):
            means["captured_share"] = terms_of("captured_share", bare).mean("population")
        means["truth_excluded_share"] = bare["truth_excluded_share"].mean("population")
        results = self.derive(data.isel(population=0, drop=True).assign(means))
        results.reps, results.populations = self.reps * count, count
        return results

    def first_population(self) -> "StudyView":
        """Return a view of the first population, for output that needs single repetitions."""
        if "population" not in self.varying():
            return self
        return self.derive(self.dataset.isel(population=0, drop=True))
