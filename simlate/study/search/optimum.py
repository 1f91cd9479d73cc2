"""Searching for the value of a share, such as ``p``, at which a performance measure is best."""

import numpy as np
from scipy.special import expit, logit, ndtri, stdtrit

from simlate.core.arrays import Floats
from simlate.core.errors import RunError
from simlate.core.notices import Notice
from simlate.study.search.trials import Solution, Trials

_COARSE, _FINE, _ROUNDS = 9, 7, 10
# Half the fine window, in log odds: wide enough to bend, and narrow enough for a cubic.
_HALF_WINDOW = 1.2
_FLAT_AT_SES = 3


def optimum(trials: Trials, low: float, high: float) -> Solution:
    """Find the share between `low` and `high` that gives the best measure.

    A coarse grid locates the best region. Ten rounds of studies on a fine grid around it are then
    averaged, and a cubic in the log odds is fitted to them. A round is one population, with the
    same draws at every share. The standard error is the jackknife's over rounds, so it includes the
    variation between populations.
    """
    first, last = logit([low, high])
    coarse = np.linspace(first, last, _COARSE)
    score = np.mean([_scores(trials, coarse) for _ in range(2)], axis=0)
    # If several tie, as when the power is 1 over a range, take the middle one.
    centre = np.median(coarse[score == score.max()])
    fine = np.linspace(max(first, centre - _HALF_WINDOW), min(last, centre + _HALF_WINDOW), _FINE)
    start = len(trials.rows)
    rounds = np.array([_scores(trials, fine) for _ in range(_ROUNDS)])
    usable, name = np.isfinite(rounds).all(axis=0), trials.measure.replace("_", " ")
    if usable.sum() < 5:
        raise RunError(f"the {name} is not finite for most values of {trials.key}; raise n")
    fine, rounds = fine[usable], rounds[:, usable]
    gaps = rounds[:, rounds.mean(axis=0).argmax()] - rounds[:, rounds.mean(axis=0).argmin()]
    if gaps.mean() <= _FLAT_AT_SES * gaps.std(ddof=1) / np.sqrt(_ROUNDS):
        remedy = "use length=min" if trials.measure == "power" else "raise reps"
        raise RunError(
            f"the {name} is about {trials.rows[-1][1]:.2g} whatever {trials.key} is, so no "
            f"value is best; {remedy}"
        )
    best = _peak(fine, rounds)
    others = [_peak(fine, np.delete(rounds, k, axis=0)) for k in range(_ROUNDS)]
    error = float(np.std(others) * np.sqrt(_ROUNDS - 1))
    if best in (fine[0], fine[-1]):
        trials.warn(
            Notice("at_the_edge", "The best value is at the end of those tried; move between.")
        )
    lower, value, upper = expit(
        best + np.array([-1, 0, 1]) * stdtrit(_ROUNDS - 1, 0.975) * error
    ).tolist()
    near = [row[1] for row in trials.rows[start:]]
    level = np.interp(best, fine, np.reshape(near, (_ROUNDS, _FINE)).mean(axis=0)[usable])
    target = f"the {'highest' if trials.measure == 'power' else 'least'} {name}, about {level:.2g}"
    table = trials.table(range(start, len(trials.rows)))
    return Solution(trials.key, value, error * value * (1 - value), lower, upper, target, table)


def _scores(trials: Trials, odds: Floats) -> Floats:
    """Run one round at these log odds, and return smooth scores for which higher is better.

    The score is the probit of power, or minus the logarithm of any other measure.
    """
    values = np.array(trials.run(expit(odds).tolist()))[:, 1]
    if trials.measure == "power":
        return np.asarray(ndtri((values * trials.reps + 0.5) / (trials.reps + 1)))
    return -np.log(np.where(values > 0, values, np.inf))


def _peak(odds: Floats, rounds: Floats) -> float:
    """Return the log odds that maximise a cubic fitted to the rounds' mean scores."""
    grid = np.linspace(odds[0], odds[-1], 4001)
    return float(grid[np.polynomial.Polynomial.fit(odds, rounds.mean(axis=0), 3)(grid).argmax()])
