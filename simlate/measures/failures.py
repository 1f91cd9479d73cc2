"""Counts of redrawn and failed repetitions in each scenario."""

import xarray as xr

FAILURES = {
    "redraws": "new assignments drawn because a denominator was zero",
    "empty_cells": "repetitions with no estimate because a cell was empty",
    "zero_denominators": "repetitions with no ratio because its denominator stayed zero",
    "negative_variances": "repetitions with an estimate but no interval: a negative variance, or "
    "too small a cell",
    "zero_variances": "repetitions whose interval is a single point",
}
OWN_FAILURES = {"estimator_errors": "repetitions in which your estimator raised, or gave no number"}
"""Counted only in a study that has a user's own estimator."""

COUNTS = {
    **FAILURES,
    "estimates_used": "repetitions behind the measures of the estimate",
    "intervals_used": "repetitions behind the measures of the interval",
}


def count_failures(repetitions: xr.Dataset) -> xr.Dataset:
    """Count each of `COUNTS` along the dimension ``rep``."""
    estimated, se = repetitions["estimate"].notnull(), repetitions["se"]
    events = {
        "redraws": repetitions["attempt"],
        "empty_cells": repetitions["empty_cell"],
        "zero_denominators": repetitions["zero_denominator"],
        "negative_variances": se.isnull() & estimated,
        "zero_variances": se == 0,
        "estimates_used": estimated,
        "intervals_used": se.notnull(),
    }
    events |= {"estimator_errors": repetitions["raised"]} if "raised" in repetitions else {}
    names = COUNTS | OWN_FAILURES
    return xr.Dataset({k: v.sum("rep").assign_attrs(long_name=names[k]) for k, v in events.items()})
