"""Counts of redrawn and failed repetitions in each scenario."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr

FAILURES = {
    "redraws": "new assignments drawn because a denominator was zero",
    "empty_cells": "repetitions with no estimate because a cell was empty",
    "zero_denominators": "repetitions with no ratio because its denominator stayed zero",
    "negative_variances": "repetitions with an estimate but no interval: a negative variance, or "
    "too small a cell",
    "zero_variances": "repetitions whose interval is a single point",
}
FURTHER_FAILURES = {
    "estimator_errors": "repetitions in which your estimator raised, or gave no number",
    "undefined_estimates": "repetitions in which your estimator said that there is no estimate",
    "method_errors": "repetitions in which your method raised",
}
"""Counted only in a study that has a user's own estimator or method."""
COUNTS = {
    **FAILURES,
    "estimates_used": "repetitions behind the measures of the estimate",
    "intervals_used": "repetitions behind the measures of the interval",
}


def count_failures(repetitions: "xr.Dataset") -> "xr.Dataset":
    """Count each of `COUNTS`, and any of `FURTHER_FAILURES`, along the dimension ``rep``."""
    import xarray as xr

    data = repetitions.variables
    estimated, se = data["estimate"].notnull(), data["se"]
    has_interval = se.notnull() | data["lower"].notnull() if "lower" in data else se.notnull()
    unexplained, further = ~has_interval & estimated, {}
    if "raised" in data:
        further["estimator_errors"] = data["raised"]
    if "undefined" in data:
        # To leave out an estimand in only some repetitions is to say that it is undefined in them.
        known = estimated | data["raised"] | data["empty_cell"] | data["zero_denominator"]
        further["undefined_estimates"] = data["undefined"] | (~known & estimated.any("rep"))
        unexplained = unexplained & ~data["estimate_only"]
    if "method_raised" in data:
        further["method_errors"] = data["method_raised"]
        unexplained = unexplained & ~data["method_raised"]
    if "p_value" in data:
        # A test gives no interval, and that is no failure.
        unexplained = unexplained & (data["p_value"].isnull() | has_interval.any("rep"))
    if "own" in repetitions.coords.get("method", ()):
        unexplained = unexplained & ((data["method"] != "own") | has_interval.any("rep"))
    events = {
        "redraws": data["attempt"],
        "empty_cells": data["empty_cell"],
        "zero_denominators": data["zero_denominator"],
        "negative_variances": unexplained,
        "zero_variances": se == 0,
        "estimates_used": estimated,
        "intervals_used": has_interval,
    }
    if "p_value" in data:
        further["tests_used"] = data["p_value"].notnull() | data["lower"].notnull()
    names = COUNTS | FURTHER_FAILURES | {"tests_used": "repetitions behind the power"}
    counts = {name: x.sum("rep") for name, x in (events | further).items()}
    for name, count in counts.items():
        count.attrs = count.attrs | {"long_name": names[name]}
    return xr.Dataset(counts, repetitions.drop_dims("rep").coords)
