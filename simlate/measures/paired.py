"""Comparisons of scenarios on the same draws: paired differences, and ranks with ties."""

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from simlate.core.arrays import Floats, Ints, divide
from simlate.measures.performance import accepts_zero, contains, mean_over_reps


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
        "power": 1 - accepts_zero(data),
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


def ranks(errors: Floats) -> Ints:
    """Rank candidates from their estimation errors, of shape (candidates, populations, reps).

    Candidates are taken in order of mean squared error. Each ties with the first candidate of the
    current rank, unless the 95% interval of their paired difference in squared error excludes zero.
    One with no estimates comes last. Returns ranks from 1, of shape (candidates,).
    """
    squares = errors**2
    mse = np.nan_to_num(_mean(_mean(squares)), nan=np.inf)
    order = np.argsort(mse, kind="stable")
    found, leader = np.ones(len(order), int), order[0]
    for place, candidate in enumerate(order[1:], 2):
        worse = np.isinf(mse[candidate]) > np.isinf(mse[leader]) or _significantly_worse(
            squares[candidate], squares[leader]
        )
        leader, found[candidate] = (candidate, place) if worse else (leader, found[leader])
    return found


def _mean(values: Floats) -> Floats:
    return divide(np.nansum(values, axis=-1), (~np.isnan(values)).sum(axis=-1))


def _significantly_worse(worse: Floats, better: Floats) -> bool:
    """Tell whether the 95% t interval of ``mean(worse - better)`` lies above zero.

    Both are squared errors of shape (populations, reps). With several populations, the interval is
    the wider of the one over all repetitions and the one over the populations' means.
    """
    gaps = worse - better
    if np.isfinite(gaps).sum(axis=1).min() < 2:
        return False
    means, count = _mean(gaps), np.isfinite(gaps).sum()
    half_width = stdtrit(count - 1, 0.975) * np.nanstd(gaps, ddof=1) / np.sqrt(count)
    if len(means) > 1:
        half_width = max(
            half_width, stdtrit(len(means) - 1, 0.975) * means.std(ddof=1) / np.sqrt(len(means))
        )
    # Estimators that are the same differ by rounding.
    return bool(means.mean() > half_width + 1e-9 * np.nanmean(better))
