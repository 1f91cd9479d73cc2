"""Measures averaged over M populations, each a separate draw of the units' coefficients.

Variation between populations is separated from the Monte Carlo standard error (MCSE) within each. A
measure that is a mean over repetitions is averaged over the populations. For any other, such as a
root, a ratio or a median, the repetitions are pooled first.
"""

from collections.abc import Callable
from typing import Any

import xarray as xr

from simlate.measures.performance import (
    MEASURES,
    Estimated,
    Repetitions,
    accepts_zero,
    contains,
    mean_over_reps,
    median_over_reps,
    share_of_reps,
)


def pooled_names(dataset: xr.Dataset) -> list[str]:
    """Name the summaries over populations that a dataset has, in the order of the measures."""
    names = (f"{x}_population_{part}" for x in ("truth", *MEASURES) for part in ("mean", "sd"))
    return [name for name in names if name in dataset]


def error_within(errors: xr.DataArray) -> xr.DataArray:
    """Return the MCSE of the mean with the populations held fixed: sqrt(mean(errors^2) / M)."""
    return ((errors**2).mean("population", skipna=False) / errors.sizes["population"]) ** 0.5


def mean_across(values: xr.DataArray, errors: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the mean over populations and its standard error, sd(values) / sqrt(M).

    That error has M - 1 degrees of freedom. A few populations may agree by accident, so it is
    raised to `error_within` of their MCSEs, `errors`, where that is larger.
    """
    spread = values.where(abs(values) < float("inf")).std("population", ddof=1, skipna=False)
    error = (spread / values.sizes["population"] ** 0.5).clip(error_within(errors).fillna(0))
    return _mean(values), error


def terms_of(name: str, data: xr.Dataset) -> xr.DataArray:
    """Give a term for each population, whose mean is a measure's pooled value.

    The terms are linear in the populations' own values, so that their spread gives its error.
    """
    if name in _ROOTS:
        counts = data["intervals_used" if name == "model_se" else "estimates_used"]
        # The estimates' spread is that within populations, which the standard errors estimate.
        weights = (counts - (name == "empirical_se")).clip(0).where(data[name].notnull(), 0)
        squares = _ratio_terms((weights * data[name] ** 2).fillna(0), weights)
        root = _mean(squares) ** 0.5
        return (root / 2 + squares / (2 * root.where(root > 0))).where(root != 0, 0)
    if name == "model_se_relative_error":
        return 100 * _ratio_terms(*(terms_of(x, data) for x in ("model_se", "empirical_se"))) - 100
    if name == "relative_bias":
        return _ratio_terms(data["bias"], data["truth"])
    if name == "captured_share":
        found = _ratio_terms(data["truth_seen"], data["truth_true_network"])
        return found.where(data[name].notnull().any("population"))
    if name == "bias_eliminated_coverage" and "rep" in data.dims:
        centre = (data["truth"] + _mean(data["bias"])).variable
        return data[name].copy(
            data=_in_order(share_of_reps(contains(data.variables, centre)).value, data[name])
        )
    if name in _MEDIANS and "rep" in data.dims:
        values = _MEDIANS[name](Repetitions(data.variables)).stack(pooled=("population", "rep"))
        median = median_over_reps(xr.Variable([*values.dims[:-1], "rep"], values.data)).value
        own = data[name].where(abs(data[name]) < float("inf"))
        return (own - own.mean("population")).fillna(0) + (
            median**0.5 if name == "median_model_se" else median
        )
    return data[name]


_ROOTS = ("rmse", "empirical_se", "model_se")
_MEDIANS: dict[str, Callable[[Repetitions], xr.Variable]] = {
    "median_estimate": lambda data: data["estimate"],
    "median_bias": lambda data: data.error,
    "median_absolute_error": lambda data: abs(data.error),
    "median_model_se": lambda data: data["se"] ** 2,
    "median_length": lambda data: data.length,
}


def _mean(values: xr.DataArray) -> xr.DataArray:
    return values.mean("population", skipna=False)


def _in_order(values: xr.Variable, like: xr.DataArray) -> Any:
    return values.transpose(*like.dims).data


def _ratio_terms(top: xr.DataArray, bottom: xr.DataArray) -> xr.DataArray:
    """Linearise the ratio of two means over populations."""
    below = _mean(bottom).where(_mean(bottom) != 0)
    ratio = _mean(top) / below
    return (top - ratio * bottom) / below + ratio


def across_populations(measures: xr.Dataset) -> xr.Dataset:
    """Summarise each measure along the dimension ``population``.

    Returns
    -------
    xarray.Dataset
        ``<measure>_population_mean``, whose ``_mcse`` includes both sources of variation, and
        ``<measure>_population_sd``: sqrt(max(0, var(values) - mean(mcse^2))), the standard
        deviation between populations net of Monte Carlo error.
    """
    count, result = measures.sizes["population"], {}
    # Without labels, since aligning them at each step would cost more than the sums.
    labels, measures = measures.coords, measures.drop_vars(list(measures.coords))
    for name in ("truth", *(x for x in MEASURES if x in measures and f"{x}_mcse" in measures)):
        values = measures[name].where(abs(measures[name]) < float("inf"))
        total = values.var("population", ddof=1, skipna=False)
        noise = (measures[f"{name}_mcse"] ** 2).mean("population", skipna=False)
        between = (total - noise).clip(0)
        result[f"{name}_population_mean"], result[f"{name}_population_mean_mcse"] = mean_across(
            terms_of(name, measures), measures[f"{name}_mcse"]
        )
        result[f"{name}_population_sd"] = between**0.5
        # The change in the SD when the variance rises by one standard error. The delta method
        # would fail at zero.
        step = total * (2 / (count - 1)) ** 0.5
        result[f"{name}_population_sd_mcse"] = (between + step) ** 0.5 - between**0.5
    pooled = xr.Dataset(result)
    return pooled.assign_coords({dim: labels[dim] for dim in pooled.dims if dim in labels})


def mean_over_populations(values: xr.Variable) -> Estimated:
    """Average the populations that have a value; the MCSE is their deviation over sqrt(M)."""
    dims = ["rep" if dim == "population" else dim for dim in values.dims]
    return mean_over_reps(xr.Variable(dims, values.data))


def rejection_rate(repetitions: xr.Dataset) -> Estimated:
    """Give the power as a planner counts it: a repetition with no interval rejects nothing.

    It is the mean over populations, and its MCSE is that between them if there are several.
    """
    data = repetitions.variables
    rejected = 1 - accepts_zero(data).fillna(1)
    each = share_of_reps(rejected)
    if repetitions.sizes["population"] > 1:
        return mean_over_populations(each.value)
    return Estimated(*(x.isel(population=0) for x in each))


def pooled_errors(repetitions: xr.Dataset) -> Repetitions:
    """Pool the populations' errors, each from its own true value, for the measures of estimates."""
    error = Repetitions(repetitions.variables).error.stack(pooled=("population", "rep"))
    pooled = xr.Variable([*error.dims[:-1], "rep"], error.data)
    return Repetitions({"estimate": pooled, "truth": xr.Variable((), 0.0)})
