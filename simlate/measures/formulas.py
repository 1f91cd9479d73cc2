"""The measures. Definitions and Monte Carlo errors are rsimsum's wherever it has them."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple, TypeAlias, cast

import numpy as np
import xarray as xr
from scipy.special import ndtri

from simlate.core.arrays import Floats
from simlate.measures.names import ALL_MEASURES, REJECTIONS

Variables: TypeAlias = Mapping[Hashable, xr.Variable]


class _Figure(NamedTuple):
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
    figures = _of_estimates(repetitions.variables)
    mean, empirical = figures["mean_estimate"], figures["empirical_se"]
    figures |= _of_intervals(repetitions.variables, mean, empirical)
    for name in REJECTIONS:
        if (events := name.replace("rejection", "rejected")) in repetitions:
            figures[name] = _share(repetitions.variables[events])
    result = {}
    for name in (name for name in ALL_MEASURES if name in figures):
        (value, mcse), description = figures[name], ALL_MEASURES[name]
        result[name] = xr.Variable(value.dims, value.data, {"long_name": description})
        result[f"{name}_mcse"] = xr.Variable(value.dims, mcse.transpose(*value.dims).data)
    return xr.Dataset(result, repetitions.drop_dims("rep").coords)


def _of_estimates(data: Variables) -> dict[str, _Figure]:
    estimate, truth = data["estimate"], data["truth"]
    error = estimate - truth

    def against_truth(centre: _Figure) -> _Figure:
        mcse = (centre.mcse**2 + data.get("truth_mcse", 0) ** 2) ** 0.5
        return _Figure(centre.value - truth, mcse.where(truth.notnull()))

    mean, median, mse = mean_over_reps(estimate), _median(estimate), mean_over_reps(error**2)
    bias = against_truth(mean)
    count = estimate.count("rep")
    spread = mean.mcse * count**0.5
    return {
        "mean_estimate": mean,
        "median_estimate": median,
        "bias": bias,
        "relative_bias": _Figure(_over(bias.value, truth), _over(bias.mcse, abs(truth))),
        "median_bias": against_truth(median),
        "mse": mse,
        "rmse": _root(mse),
        "median_absolute_error": _median(abs(error)),
        "empirical_se": _Figure(spread, _over(spread**2, 2 * (count - 1)) ** 0.5),
    }


def _of_intervals(data: Variables, mean: _Figure, empirical: _Figure) -> dict[str, _Figure]:
    length, variance = data["upper"] - data["lower"], data["se"] ** 2
    endless = length == np.inf
    bounded, any_endless = mean_over_reps(length.where(~endless)), endless.any("rep")

    def holding(point: xr.Variable) -> _Figure:
        return _share(holds(data, point))

    model = _root(mean_over_reps(variance))
    ratio = 100 * _over(model.value, empirical.value)
    ratio_mcse = ratio * sum(_over(f.mcse, f.value) ** 2 for f in (model, empirical)) ** 0.5
    holds_zero = holding(xr.Variable((), 0.0))
    return {
        "model_se": model,
        "median_model_se": _root(_median(variance)),
        "model_se_relative_error": _Figure(ratio - 100, ratio_mcse),
        "coverage": holding(data["truth"]),
        "bias_eliminated_coverage": holding(mean.value),
        "length": _Figure(
            bounded.value.where(~any_endless, np.inf), bounded.mcse.where(~any_endless)
        ),
        "median_length": _median(length),
        "unbounded_share": _share(endless.where(length.notnull())),
        "power": _Figure(1 - holds_zero.value, holds_zero.mcse),
    }


def holds(sets: Variables, point: xr.Variable) -> xr.Variable:
    """Give 1 where a confidence set holds `point`, 0 where not, and NaN where either is absent."""
    inside = (sets["lower"] <= point) & (point <= sets["upper"])
    if "gap_lower" in sets:
        inside &= ~((sets["gap_lower"] < point) & (point < sets["gap_upper"]))
    return cast("xr.Variable", inside.where(sets["lower"].notnull() & point.notnull()))


def _share(events: xr.Variable) -> _Figure:
    count = events.count("rep")
    share = _over(events.sum("rep"), count)
    return _Figure(share, _over(share * (1 - share), count) ** 0.5)


def _over(top: xr.Variable, bottom: xr.Variable) -> xr.Variable:
    return top / cast("xr.Variable", bottom.where(bottom != 0))


def mean_over_reps(values: xr.Variable) -> _Figure:
    """Average the repetitions that have a value, and give the mean's standard error."""
    count = values.count("rep")
    mean = _over(values.sum("rep"), count)
    return _Figure(mean, _over(((values - mean) ** 2).sum("rep"), count * (count - 1)) ** 0.5)


def _root(square: _Figure) -> _Figure:
    """Take the square root, with the delta-method error."""
    root = square.value**0.5
    return _Figure(root, _over(square.mcse, 2 * root).where(square.mcse != 0, 0))


def _median(values: xr.Variable) -> _Figure:
    return _Figure(
        *xr.apply_ufunc(_median_last, values, input_core_dims=[["rep"]], output_core_dims=[[], []])
    )


@np.errstate(invalid="ignore")  # between two infinite lengths
def _median_last(values: Floats) -> tuple[Floats, Floats]:
    """Find the median, and its error from the width of the order-statistic 95% interval.

    That needs no moments, which the ratios may lack.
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
    reach = z / (2 * np.sqrt(np.maximum(count, 1)))
    mcse = (quantile(0.5 + reach) - quantile(0.5 - reach)) / (2 * z)
    return quantile(0.5), np.where((count[..., 0] > 1) & np.isfinite(mcse), mcse, np.nan)
