"""Users' performance measures, and the keys that choose what the main table shows.

A measure is a function of a study's dataset. Its Monte Carlo standard error (MCSE) is its standard
deviation over bootstrap samples of the repetitions.
"""

import json
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from simlate.config.keys import Key, anything, each, text
from simlate.config.parts import Function
from simlate.core.errors import InputError, UserCodeError, unknown
from simlate.core.usercode import is_reference, source_location
from simlate.measures.failures import COUNTS, FURTHER_FAILURES, count_failures
from simlate.measures.performance import MEASURES, measure

if TYPE_CHECKING:
    import xarray as xr

INNER = ("estimand", "method", "bandwidth")
"""The dimensions that every study has, beside the repetitions and the axes of its sweep."""
SHOWN = ("truth", *MEASURES, *COUNTS, "estimate", "se", "lower", "upper")
"""What a table can show of any study."""
_TAKEN = {*SHOWN, *FURTHER_FAILURES, *INNER, "rep", "level", "population", "case"}
_TAKEN |= {"error", "p_value", "attempt", "raised", "trimmed", "undefined", "measure"}
# The MCSE is then known to within 5%.
_SAMPLES = 200


def measures_in(value: Any) -> dict[str, Function | None]:
    """Read the key ``measures``: users' functions by name, and None for any other name."""
    if isinstance(value, Mapping):
        named = [(str(name), one) for name, one in value.items()]
    else:
        named = [("", one) for one in (() if value is None else each(anything, "measures", value))]
    found: dict[str, Function | None] = {}
    for name, one in named:
        if isinstance(one, str) and not (name or is_reference(one)):
            found[one] = None
            continue
        made = Function.of("measure", one, "ds", label=name or None)
        if not made.label.isidentifier() or made.label in (*_TAKEN, *found, "lambda"):
            raise InputError(
                f"a measure cannot be called {made.label}; rename it, or give measures as a "
                "mapping from names to functions"
            )
        found[made.label] = made
    return found


KEYS = {
    "measures": Key(
        lambda key, value: measures_in(value), "your own performance measures, as FILE.py:NAME"
    ),
    "rows": Key(text, "the axes that label the rows of the main table", many=True),
    "columns": Key(text, "the axes that label its columns", many=True),
}


def check_layout(rows: Any, columns: Any, axes: Iterable[str]) -> list[list[str]]:
    """Check the dimensions that label a table's rows and its columns."""
    known, given = [*axes, *INNER, "measure"], {"rows": rows, "columns": columns}
    found = [
        [] if x is None or (not isinstance(x, str) and x in ([], ())) else list(KEYS[key](key, x))
        for key, x in given.items()
    ]
    for name in (name for names in found for name in names if name not in known):
        raise unknown("axis of the table", name, known)
    for name in set(found[0]) & set(found[1]):
        raise InputError(f"{name} is in both rows and columns; leave it out of one")
    return found


def layout_of(keys: Mapping[str, Any]) -> dict[str, list[str]]:
    """Give what some keys say of the main table: its rows, its columns and its other measures."""
    found = {x: list(KEYS[x](x, keys[x])) for x in ("rows", "columns") if keys.get(x) is not None}
    named = [name for name, function in measures_in(keys.get("measures")).items() if not function]
    return found | ({"measures": named} if named else {})


def own_measures(dataset: "xr.Dataset") -> list[str]:
    """Name the users' measures that a dataset has."""
    return [name for name in json.loads(dataset.attrs.get("measures", "[]")) if name in dataset]


def with_measure(dataset: "xr.Dataset", function: Function) -> "xr.Dataset":
    """Add a user's measure and its MCSE; with several populations, their pooled ones too."""
    name, known = function.label, own_measures(dataset)
    if name in dataset.variables and name not in known:
        raise InputError(f"the results already have {name}; give your measure another name")
    # A key that is swept is given as its coordinate, and so broadcasts.
    swept = {key: dataset[key] for key in function.parameters() if key in dataset.coords}
    function = function.with_values(dict(function.values) | swept)
    value = _value(function, dataset, checked=True)
    evaluate, reps = _evaluator(function, dataset), dataset.sizes["rep"]
    found = {name: (value, _spread(lambda at: evaluate(dataset, "rep", at), reps))}
    if (count := dataset.sizes.get("population", 1)) > 1:

        def pooled(at: Any) -> "xr.DataArray":
            return evaluate(dataset, "population", at)

        found[f"{name}_population_mean"] = pooled(np.arange(count)), _spread(pooled, count)
    axes, added = json.loads(dataset.attrs["axes"]), {}
    for label, (values, mcse) in found.items():
        order = [dim for dim in dataset["se"].dims if dim in values.dims]
        attrs = {"inner": " ".join(str(x) for x in order if x not in axes), "long_name": name}
        attrs["repetitions"] = f"{reps} {count}"
        for key, array in ((label, values), (f"{label}_mcse", mcse)):
            added[key] = order, array.transpose(*order).values, attrs
    return dataset.assign(added).assign_attrs(
        measures=json.dumps(list(dict.fromkeys([*known, name])))
    )


def _value(function: Function, dataset: "xr.Dataset", *, checked: bool = False) -> "xr.DataArray":
    """Call a measure's function. The result has every axis of the sweep that the dataset has."""
    import xarray as xr

    with warnings.catch_warnings():
        # As of an estimand that an estimator lacks, whose measure is then missing.
        warnings.simplefilter("ignore", RuntimeWarning)
        found = function(dataset)
    if (
        not isinstance(found, xr.DataArray)
        or found.dtype.kind not in "biuf"
        or (checked and not all(_is_whole(found, dataset, dim) for dim in found.dims))
    ):
        raise UserCodeError(
            f"{function}{source_location(function.function)} must return an xarray.DataArray of "
            'numbers that is reduced over "rep", and keeps all of any other dimension'
        )
    if "rep" in found.dims:
        # Pooled populations have a true value for each repetition.
        found = found.mean("rep")
    lacking = [x for x in dataset["error"].dims if x not in found.dims and x != "rep"]
    if checked and (lost := [x for x in lacking if dataset.sizes[x] > 1]):
        raise UserCodeError(f'{function} loses the axis {lost[0]}; reduce over "rep" alone')
    return found.reset_coords(drop=True).astype(float).expand_dims(lacking)


def _is_whole(found: "xr.DataArray", dataset: "xr.Dataset", dim: Any) -> bool:
    known = dim != "rep" and dim in dataset["se"].dims
    return known and np.array_equal(found[dim].values, dataset[dim].values)


def _evaluator(
    function: Function, dataset: "xr.Dataset"
) -> Callable[["xr.Dataset", str, Any], "xr.DataArray"]:
    """Make a function that evaluates a measure at some positions of the repetitions or populations.

    The summaries that the measure reads, such as the bias, are computed again there.
    """
    counts = [name for name in (*COUNTS, *FURTHER_FAILURES) if name in dataset]
    summaries = [*(name for name in MEASURES if name in dataset), *counts, *own_measures(dataset)]
    read = [name for name in summaries if _reads(function, dataset, name)]
    for name in set(read) & set(own_measures(dataset)):
        raise UserCodeError(f"{function} reads your measure {name}; call its function instead")
    unread = [x for name in summaries for x in (name, f"{name}_mcse")]

    def evaluate(whole: "xr.Dataset", dim: str, at: Any) -> "xr.DataArray":
        some = whole.drop_vars(unread, errors="ignore").isel({dim: at})
        some = some.assign_coords({dim: np.arange(len(at))})
        some = as_one_population(some) if dim == "population" else some
        some = some.assign(measure(some, [x for x in read if x in MEASURES]))
        return _value(
            function, some.assign(count_failures(some)) if set(read) & set(counts) else some
        )

    return evaluate


def _reads(function: Function, dataset: "xr.Dataset", name: str) -> bool:
    try:
        _value(function, dataset.drop_vars([name, f"{name}_mcse"], errors="ignore"))
    except UserCodeError:
        return True
    return False


def as_one_population(dataset: "xr.Dataset") -> "xr.Dataset":
    """Join the populations' repetitions. What belongs to a population is repeated for each."""
    import xarray as xr

    sizes, found = {dim: dataset.sizes[dim] for dim in ("population", "rep")}, {}
    for name, variable in dataset.data_vars.items():
        one = variable.variable
        if "population" in one.dims and one.dtype.kind in "biuf":
            one = one.set_dims({**one.sizes, **sizes}).transpose(..., *sizes)
            found[name] = xr.Variable(
                (*one.dims[:-2], "rep"), one.values.reshape(*one.shape[:-2], -1)
            )
        else:
            found[name] = one.isel(population=0, missing_dims="ignore")
    coords = dataset.drop_vars(list(sizes)).coords
    return xr.Dataset(found, coords, dataset.attrs).assign_coords(
        rep=range(found["se"].sizes["rep"])
    )


def _spread(evaluate: Callable[[Any], "xr.DataArray"], count: int) -> "xr.DataArray":
    """Give a statistic's deviation over bootstrap samples of `count` positions."""
    rng = np.random.default_rng(0)
    samples = [evaluate(rng.integers(count, size=count)) for _ in range(_SAMPLES)]
    values = np.ma.masked_invalid([one.values for one in samples])
    # Resampling shrinks a variance by (count - 1) / count.
    spread = values.std(axis=0, ddof=1) * (count / max(1, count - 1)) ** 0.5
    return samples[0].copy(data=np.ma.filled(spread, np.nan))
