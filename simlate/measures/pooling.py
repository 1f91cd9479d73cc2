"""Measures averaged over M populations, each a separate draw of the units' coefficients.

Variation between populations is separated from the Monte Carlo standard error (MCSE) within each.
"""

import xarray as xr

from simlate.measures.performance import (
    MEASURES,
    Estimated,
    Repetitions,
    contains,
    mean_over_reps,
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
    return values.mean("population", skipna=False), error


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
            measures[name], measures[f"{name}_mcse"]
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
    rejected = 1 - contains(data, 0.0).fillna(1)
    each = share_of_reps(rejected)
    if repetitions.sizes["population"] > 1:
        return mean_over_populations(each.value)
    return Estimated(*(x.isel(population=0) for x in each))


def pooled_errors(repetitions: xr.Dataset) -> Repetitions:
    """Pool the populations' errors, each from its own true value, for the measures of estimates."""
    error = Repetitions(repetitions.variables).error.stack(pooled=("population", "rep"))
    pooled = xr.Variable([*error.dims[:-1], "rep"], error.data)
    return Repetitions({"estimate": pooled, "truth": xr.Variable((), 0.0)})
