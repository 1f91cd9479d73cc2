"""Paired differences between scenarios that use the same random draws."""

import xarray as xr

from simlate.measures.formulas import contains, mean_over_reps


def paired_differences(repetitions: xr.Dataset, dim: str = "iem") -> xr.Dataset:
    """Subtract the first entry of `dim` from each, repetition by repetition.

    Returns
    -------
    xarray.Dataset
        The ``_difference`` of ``estimate``, ``bias``, ``mse``, ``coverage`` and ``power``, each
        with its ``_mcse``, over the repetitions in which both sides have a result. Each side is
        scored against its own true value.
    """
    data = repetitions.variables
    series = {
        "estimate": data["estimate"],
        "bias": data["estimate"] - data["truth"],
        "mse": (data["estimate"] - data["truth"]) ** 2,
        "coverage": contains(data, data["truth"]),
        "power": 1 - contains(data, xr.Variable((), 0.0)),
    }
    result = repetitions.drop_dims("rep").coords.to_dataset()
    for name, values in series.items():
        value, mcse = mean_over_reps(values - values.isel({dim: 0}))
        result[f"{name}_difference"], result[f"{name}_difference_mcse"] = value, mcse
    # The true values are correlated through common draws; adding their errors is conservative.
    error, first = data["truth_mcse"], data[dim] == data[dim][0]
    integration = (error + error.isel({dim: 0})).where(~first, 0)
    result["bias_difference_mcse"] = (result["bias_difference_mcse"] ** 2 + integration**2) ** 0.5
    return result
