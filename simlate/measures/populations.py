"""Variation between draws of the population, apart from Monte Carlo error."""

import xarray as xr

from simlate.measures.names import ALL_MEASURES

POOLED = tuple(
    f"{name}_population_{part}" for name in ("truth", *ALL_MEASURES) for part in ("mean", "sd")
)


def error_within(errors: xr.DataArray) -> xr.DataArray:
    """Give the Monte Carlo error of a mean over just the populations that were drawn."""
    return ((errors**2).mean("population", skipna=False) / errors.sizes["population"]) ** 0.5


def mean_across(values: xr.DataArray, errors: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Average over M populations, and give the mean's error, with M - 1 degrees of freedom.

    A few populations may agree by chance, so it is never less than their own `errors` imply.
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
        ``<measure>_population_sd``: the spread left once Monte Carlo variance is taken out.
    """
    count, result = measures.sizes["population"], {}
    # Without labels, since aligning them at each step would cost more than the sums.
    labels, measures = measures.coords, measures.drop_vars(list(measures.coords))
    for name in ("truth", *(name for name in ALL_MEASURES if name in measures)):
        values = measures[name].where(abs(measures[name]) < float("inf"))
        total = values.var("population", ddof=1, skipna=False)
        noise = (measures[f"{name}_mcse"] ** 2).mean("population", skipna=False)
        between = (total - noise).clip(0)
        result[f"{name}_population_mean"], result[f"{name}_population_mean_mcse"] = mean_across(
            measures[name], measures[f"{name}_mcse"]
        )
        result[f"{name}_population_sd"] = between**0.5
        # The step that one standard error of the variance makes; the delta method fails at zero.
        step = total * (2 / (count - 1)) ** 0.5
        result[f"{name}_population_sd_mcse"] = (between + step) ** 0.5 - between**0.5
    pooled = xr.Dataset(result)
    return pooled.assign_coords({dim: labels[dim] for dim in pooled.dims if dim in labels})
