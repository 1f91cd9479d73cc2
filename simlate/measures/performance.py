"""Performance measures with their Monte Carlo standard errors (MCSEs), and counts of failures.

SE is a standard error, and IEM an instrumental exposure mapping.

Definitions and MCSEs are those of the R package rsimsum, wherever it has them. Below, R is the
number of repetitions that have a value, SE is a standard error and MSE the mean squared error.
"""

from collections.abc import Hashable, Mapping
from typing import NamedTuple, TypeAlias, cast

import numpy as np
import xarray as xr
from scipy.special import ndtri

from simlate.core.arrays import Floats

USUAL_POWER = 0.8
MEASURES = {
    "mean_estimate": "mean estimate",
    "median_estimate": "median estimate",
    "bias": "bias",
    "relative_bias": "bias over the true value",
    "median_bias": "median bias",
    "mse": "mean squared error",
    "rmse": "root mean squared error",
    "median_absolute_error": "median absolute error",
    "empirical_se": "standard deviation of the estimates",
    "model_se": "root mean square of the standard errors",
    "median_model_se": "root median square of the standard errors",
    "model_se_relative_error": "error of the model SE, in percent of the empirical SE",
    "coverage": "share of intervals that hold the true value",
    "bias_eliminated_coverage": "share of intervals that hold the mean estimate",
    "length": "mean interval length",
    "median_length": "median interval length",
    "unbounded_share": "share of confidence sets that are unbounded",
    "power": "share of intervals that exclude zero",
}
REJECTIONS = {
    "iem_rejection": "share of repetitions in which the IEM test rejects, for Y",
    "iem_rejection_d": "share of repetitions in which the IEM test rejects, for D",
}
"""Only a study that has the IEM test has these."""

ALL_MEASURES = MEASURES | REJECTIONS

Variables: TypeAlias = Mapping[Hashable, xr.Variable]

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


class _Measure(NamedTuple):
    """A measure's value and its MCSE."""

    value: xr.Variable
    mcse: xr.Variable


def measure(repetitions: xr.Dataset) -> xr.Dataset:
    """Summarise repetitions along the dimension ``rep``.

    A repetition with no estimate enters no measure. One with an estimate but no interval enters
    the measures of the estimate only.

    Parameters
    ----------
    repetitions : xarray.Dataset
        ``estimate``, ``se``, ``lower`` and ``upper`` with a ``rep`` dimension, NaN where they
        failed; ``truth`` and, if it was integrated, ``truth_mcse`` without one.

    Returns
    -------
    xarray.Dataset
        Each of `MEASURES`, and its Monte Carlo standard error as ``<measure>_mcse``.
    """
    # Bare variables, since aligning coordinates at each step would cost more than the sums.
    measures = _estimate_measures(repetitions.variables)
    mean, empirical = measures["mean_estimate"], measures["empirical_se"]
    measures |= _interval_measures(repetitions.variables, mean, empirical)
    for name in REJECTIONS:
        if (events := name.replace("rejection", "rejected")) in repetitions:
            measures[name] = _share(repetitions.variables[events])
    result = {}
    for name in (name for name in ALL_MEASURES if name in measures):
        (value, mcse), description = measures[name], ALL_MEASURES[name]
        result[name] = xr.Variable(value.dims, value.data, {"long_name": description})
        result[f"{name}_mcse"] = xr.Variable(value.dims, mcse.transpose(*value.dims).data)
    return xr.Dataset(result, repetitions.drop_dims("rep").coords)


def _estimate_measures(data: Variables) -> dict[str, _Measure]:
    """Compute the measures of the point estimate.

    bias = mean(estimate) - truth, and its MCSE includes that of an integrated truth. MSE =
    mean((estimate - truth)^2). The empirical SE is the standard deviation s of the estimates, with
    MCSE s / sqrt(2 (R - 1)), which assumes that they are normal.
    """
    estimate, truth = data["estimate"], data["truth"]
    error = estimate - truth

    def against_truth(centre: _Measure) -> _Measure:
        mcse = (centre.mcse**2 + data.get("truth_mcse", 0) ** 2) ** 0.5
        return _Measure(centre.value - truth, mcse.where(truth.notnull()))

    mean, median, mse = mean_over_reps(estimate), _median(estimate), mean_over_reps(error**2)
    bias = against_truth(mean)
    count = estimate.count("rep")
    spread = mean.mcse * count**0.5
    return {
        "mean_estimate": mean,
        "median_estimate": median,
        "bias": bias,
        "relative_bias": _Measure(_divide(bias.value, truth), _divide(bias.mcse, abs(truth))),
        "median_bias": against_truth(median),
        "mse": mse,
        "rmse": _root(mse),
        "median_absolute_error": _median(abs(error)),
        "empirical_se": _Measure(spread, _divide(spread**2, 2 * (count - 1)) ** 0.5),
    }


def _interval_measures(data: Variables, mean: _Measure, empirical: _Measure) -> dict[str, _Measure]:
    """Compute the measures of the standard errors and confidence sets.

    The model SE is sqrt(mean(se^2)), and its relative error is 100 (model SE / empirical SE - 1).
    Coverage is the share of sets that contain the truth; bias-eliminated coverage, the `mean`
    estimate. Power is the share that exclude zero. One unbounded set makes the mean length
    infinite.
    """
    length, variance = data["upper"] - data["lower"], data["se"] ** 2
    unbounded = length == np.inf
    bounded, any_unbounded = mean_over_reps(length.where(~unbounded)), unbounded.any("rep")

    def share_containing(point: xr.Variable) -> _Measure:
        return _share(contains(data, point))

    model = _root(mean_over_reps(variance))
    ratio = 100 * _divide(model.value, empirical.value)
    ratio_mcse = ratio * sum(_divide(f.mcse, f.value) ** 2 for f in (model, empirical)) ** 0.5
    contains_zero = share_containing(xr.Variable((), 0.0))
    return {
        "model_se": model,
        "median_model_se": _root(_median(variance)),
        "model_se_relative_error": _Measure(ratio - 100, ratio_mcse),
        "coverage": share_containing(data["truth"]),
        "bias_eliminated_coverage": share_containing(mean.value),
        "length": _Measure(
            bounded.value.where(~any_unbounded, np.inf), bounded.mcse.where(~any_unbounded)
        ),
        "median_length": _median(length),
        "unbounded_share": _share(unbounded.where(length.notnull())),
        "power": _Measure(1 - contains_zero.value, contains_zero.mcse),
    }


def contains(sets: Variables, point: xr.Variable) -> xr.Variable:
    """Return 1 where a confidence set contains `point`, 0 where not, NaN if either is missing.

    A set is ``[lower, upper]`` without the open interval ``(gap_lower, gap_upper)``, if it has one.
    """
    inside = (sets["lower"] <= point) & (point <= sets["upper"])
    if "gap_lower" in sets:
        inside &= ~((sets["gap_lower"] < point) & (point < sets["gap_upper"]))
    return cast("xr.Variable", inside.where(sets["lower"].notnull() & point.notnull()))


def _share(events: xr.Variable) -> _Measure:
    """Return the share p of repetitions with an event, and its MCSE sqrt(p (1 - p) / R)."""
    count = events.count("rep")
    share = _divide(events.sum("rep"), count)
    return _Measure(share, _divide(share * (1 - share), count) ** 0.5)


def _divide(top: xr.Variable, bottom: xr.Variable) -> xr.Variable:
    """Divide, with NaN where the denominator is zero."""
    return top / cast("xr.Variable", bottom.where(bottom != 0))


def mean_over_reps(values: xr.Variable) -> _Measure:
    """Average the R repetitions that have a value; the MCSE is their SD over sqrt(R)."""
    count = values.count("rep")
    mean = _divide(values.sum("rep"), count)
    return _Measure(mean, _divide(((values - mean) ** 2).sum("rep"), count * (count - 1)) ** 0.5)


def _root(square: _Measure) -> _Measure:
    """Take a measure's square root; by the delta method its MCSE is mcse / (2 root)."""
    root = square.value**0.5
    return _Measure(root, _divide(square.mcse, 2 * root).where(square.mcse != 0, 0))


def _median(values: xr.Variable) -> _Measure:
    return _Measure(
        *xr.apply_ufunc(_median_last, values, input_core_dims=[["rep"]], output_core_dims=[[], []])
    )


@np.errstate(invalid="ignore")  # between two infinite lengths
def _median_last(values: Floats) -> tuple[Floats, Floats]:
    """Return the median along the last axis, and its MCSE.

    The quantiles at 1/2 +- z / (2 sqrt(R)), with z = 1.96, form a 95% interval for the median, and
    the MCSE is its width over 2 z. That needs no moments, which ratio estimators may lack.
    """
    ordered = np.sort(values, axis=-1)  # NaN sorts last
    count = (~np.isnan(ordered)).sum(axis=-1, keepdims=True)

    def quantile(share: Floats | float) -> Floats:
        position = np.clip(share, 0, 1) * np.maximum(count - 1, 0)
        below, above = (
            np.take_along_axis(ordered, side(position).astype(int), axis=-1)
            for side in (np.floor, np.ceil)
        )
        return np.where(below == above, below, below + (above - below) * (position % 1))[..., 0]

    z = ndtri(0.975)
    half_width = z / (2 * np.sqrt(np.maximum(count, 1)))
    mcse = (quantile(0.5 + half_width) - quantile(0.5 - half_width)) / (2 * z)
    return quantile(0.5), np.where((count[..., 0] > 1) & np.isfinite(mcse), mcse, np.nan)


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
