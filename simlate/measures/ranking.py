"""Rank candidates by mean squared error, with ties for differences within Monte Carlo error."""

import numpy as np
from scipy.special import stdtrit

from simlate.core.arrays import Floats, Ints, divide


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
