"""The searches behind ``solve``: for where a measure reaches its target, or is best."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit, ndtri, stdtrit

from simlate.core.arrays import Bools, Floats
from simlate.core.errors import InputError, Notice, RunError
from simlate.trial.planning.search_studies import Solution, Trials

_WINDOW, _POINTS, _ROUNDS = 1.3, 10, 4
_WIDEST, _POOLED_ROUNDS, _FEWEST_POOLED = 4, 20, 25
# The t statistics of the slope above which one round gives the value, one round also gives the
# interval, and pooled rounds stop.
_T_FOR_VALUE, _T_FOR_INTERVAL, _T_FOR_POOLED = 3, 10, 5
# How far the scaled measure may move from the middle of a window to its edge.
_RISE = 0.6
_STARTS = {"n": 1000, "clusters": 40, "n_clusters": 40, "cluster_size": 20}

_COARSE, _FINE, _FINE_ROUNDS = 9, 7, 10
# Half the fine window, in log odds: wide enough to bend, and narrow enough for a cubic.
_HALF_WINDOW = 1.2
_FLAT_AT_SES = 3


@dataclass(frozen=True)
class Line:
    """The least-squares line ``y = height + slope * (x - centre)``.

    Attributes
    ----------
    centre, width : float
        The mean and the standard deviation of x.
    height_se, slope_se : float
        The standard errors of `height` and `slope`, which are uncorrelated.
    between : float
        The variance of the points about the line, beyond that of their own errors.
    points : int
        The number of points.
    """

    centre: float
    width: float
    height: float
    slope: float
    height_se: float
    slope_se: float
    between: float
    points: int

    @classmethod
    def through(cls, x: Floats, y: Floats, error: Floats) -> "Line":
        """Fit a line to points with standard errors `error`.

        The residual variance is taken to be at least the mean of ``error**2``.
        """
        # One weight for all, since a point's own error is correlated with its value.
        offsets = x - x.mean()
        squares = offsets @ offsets
        slope = offsets @ y / squares
        scatter = np.sum((y - y.mean() - slope * offsets) ** 2) / (len(x) - 2)
        own = np.mean(error**2)
        variance = max(scatter, own)
        errors = math.sqrt(variance / len(x)), math.sqrt(variance / squares)
        return cls(x.mean(), x.std(), y.mean(), slope, *errors, variance - own, len(x))

    @property
    def crossing(self) -> float:
        """The x at which the line is zero."""
        return self.centre - self.height / self.slope

    @property
    def crossing_se(self) -> float:
        """The standard error of `crossing`, by the delta method."""
        reach = (self.crossing - self.centre) * self.slope_se
        return math.hypot(self.height_se, reach) / self.slope

    def interval(self) -> tuple[float, float]:
        """Return Fieller's 95% interval for `crossing`.

        It is the set of x with ``(height + slope * u)**2 <= t**2 * (height_se**2 + (u *
        slope_se)**2)``, where ``u = x - centre`` and t is Student's quantile. It is bounded if the
        slope is over t times its standard error, which the caller must ensure.
        """
        t = stdtrit(self.points - 2, 0.975)
        square = self.slope**2 - (t * self.slope_se) ** 2
        middle = -self.height * self.slope / square
        half = t * math.sqrt((self.height * self.slope_se) ** 2 + square * self.height_se**2)
        return self.centre + middle - half / square, self.centre + middle + half / square


class Search:
    """Finds the value of a key at which a measure equals `goal`: call `bracket`, then `refine`.

    Each study gives a point ``(x, y, standard error of y)``, where x is the logarithm of the key's
    value. For power, y is ``probit(power) - probit(goal)``; for other measures it is ``log(goal /
    measure)``. So y is nearly linear in x, and is zero at the answer. No value beyond `most` is
    possible.
    """

    def __init__(self, trials: Trials, goal: float, most: float = math.inf) -> None:
        self.most = most
        self.trials, self.key, self.measure, self.goal = trials, trials.key, trials.measure, goal
        self.target = f"{self.measure.replace('_', ' ')} {goal:g}"
        self.points: list[tuple[float, float, float]] = []

    def run(self, x: float) -> tuple[float, float, float]:
        """Run a study with the key set to `x`, and record and return its point."""
        self.points.append(self._study(x))
        return self.points[-1]

    def _study(self, x: float) -> tuple[float, float, float]:
        ((x, value, mcse),), reps = self.trials.run([x]), self.trials.reps
        if self.measure == "power":
            share = (value * reps + 0.5) / (reps + 1)
            slope = math.sqrt(2 * math.pi) * math.exp(ndtri(share) ** 2 / 2)
            return (
                math.log(x),
                ndtri(share) - ndtri(self.goal),
                slope * math.sqrt(share * (1 - share) / reps),
            )
        if not 0 < value < math.inf:
            return math.log(x), math.inf if value == 0 else -math.inf, math.nan
        return math.log(x), math.log(self.goal / value), mcse / value

    def bracket(self, low: float, high: float) -> float:
        """Double or halve until the target lies between two studies, and interpolate."""
        x = float(np.clip(_STARTS.get(self.key, math.sqrt(low * high)), low, high))
        last = self.run(x)
        factor, end = (0.5, low) if last[1] >= 0 else (2, high)
        while x != end:
            x = float(np.clip(x * factor, low, high))
            previous, last = last, self.run(x)
            if (last[1] >= 0) != (previous[1] >= 0):
                above, below = np.minimum(np.abs([previous[1], last[1]]), 3) + 1e-9
                return math.exp((previous[0] * below + last[0] * above) / (above + below))
        if factor > 1 and x >= self.most and self._is_reached(x):
            return x
        raise self._unreached(met=factor < 1)

    def _is_reached(self, x: float) -> bool:
        """Run more studies at the largest possible value, and tell whether their mean is enough."""
        return bool(np.mean([self.run(x)[1] for _ in range(_POINTS)]) >= 0)

    def _unreached(self, *, met: bool) -> InputError:
        """Say what the last study gave, which was at one end of the range."""
        x = self.trials.rows[-1][0]
        value = np.mean([row[1] for row in self.trials.rows if row[0] == x])
        reached = f"{self.key}={self.trials.sign * x:g} gives {value:.3g}"
        if x >= self.most * (1 - 1e-9) and not met:
            return InputError(
                f"no effect has {self.target}, as {reached} and the outcome has room for no more; "
                "add units, or ease the target"
            )
        if met:
            return InputError(
                f"{self.target} is met already, as {reached}; lower the first of between"
            )
        return InputError(
            f"{self.target} is out of reach, as {reached}; raise the second of between, "
            "or ease the target"
        )

    def refine(self, guess: float, low: float, high: float) -> Solution:
        """Fit a line to studies around `guess`, moving on if it crosses the target elsewhere."""
        for _ in range(_ROUNDS):
            used = self._around(guess, _WINDOW, low, high)
            if (line := self._fit(used, len(used))) is None:
                guess = min(high, guess * _WINDOW)
            elif line.slope <= _T_FOR_VALUE * line.slope_se:
                break
            elif self._crosses_within(used, line):
                return self._solution(*self._final_fit(line, used, low, high))
            else:
                guess = _clipped_exp(line.crossing, low, high)
        return self._solution(*self._pool(guess, low, high))

    def _final_fit(
        self, line: Line, used: list[int], low: float, high: float
    ) -> tuple[Line, list[int]]:
        """Return the line from which to take the answer, and the points to which it was fitted.

        One round's slope may be steep by chance, so more studies are pooled unless it is very
        precise.
        """
        if line.slope <= _T_FOR_INTERVAL * line.slope_se:
            with suppress(RunError):
                return self._pool(math.exp(line.crossing), low, high)
        return self._for_mean_power(line), used

    def _for_mean_power(self, line: Line) -> Line:
        """Shift a line fitted to probits so that it describes the mean power over populations."""
        if self.measure != "power":
            return line
        # Scatter between populations pulls their mean power towards a half.
        scatter = ndtri(self.goal) * (math.sqrt(1 + line.between) - 1)
        # The effect over its standard error is a power of the key, so the probit is convex in x.
        ratio = max(1, ndtri(self.goal) + ndtri((1 + self.trials.level) / 2))
        bend = line.slope**2 / ratio * line.width**2 / 2
        return replace(line, height=line.height - scatter - bend)

    def _pool(self, guess: float, low: float, high: float) -> tuple[Line, list[int]]:
        """Add rounds of studies until those near the answer determine the slope well.

        This is for measures that vary much between populations. It returns the line, and the
        positions in `points` to which it was fitted.
        """
        reach, line = math.log(_WINDOW), None
        for _ in range(_POOLED_ROUNDS):
            if line is None or line.slope <= 0:
                reach *= 1.5
            else:
                # Widen only as far as y stays linear, if the slope is one error steeper.
                reach = min(1.5 * reach, _RISE / (line.slope + line.slope_se))
            # Power bends sharply near the largest effect that there is room for.
            widest = _WINDOW if guess * _WINDOW > self.most else _WIDEST
            reach = float(np.clip(reach, math.log(_WINDOW), math.log(widest)))
            self._around(guess, math.exp(reach), low, high)
            near = np.abs(np.array(self.points)[:, 0] - math.log(guess)) <= 1.2 * reach
            used = np.flatnonzero(near & self._usable()).tolist()
            if (line := self._fit(used, _POINTS)) is None:
                continue
            line = self._for_mean_power(line)
            sure = len(used) >= _FEWEST_POOLED and line.slope > _T_FOR_POOLED * line.slope_se
            if sure and self._crosses_within(used, line):
                return line, used
            # Towards the target, even where the measure is too flat to say how far.
            step = -line.height / max(line.slope, line.slope_se)
            guess = _clipped_exp(line.centre + np.clip(step, -reach, reach), low, high)
        if line is not None and line.slope <= _T_FOR_POOLED * line.slope_se:
            raise RunError(
                f"the {self.measure.replace('_', ' ')} changes too little with {self.key} near "
                f"{guess:.4g} for {len(self.points)} studies to place the answer; change the "
                "target, or vary another key"
            )
        raise RunError(
            f"the search did not settle near {self.key}={guess:.4g}; raise reps or widen between"
        )

    def _around(self, guess: float, factor: float, low: float, high: float) -> list[int]:
        """Run studies within a `factor` of `guess`, and return their positions in `points`."""
        for x in np.geomspace(max(low, guess / factor), min(high, guess * factor), _POINTS):
            self.run(float(x))
        return list(range(len(self.points) - _POINTS, len(self.points)))

    def _usable(self) -> Bools:
        _, y, error = np.array(self.points).T
        usable: Bools = np.isfinite(y) & (error > 0)
        return usable

    def _fit(self, used: list[int], fewest: int) -> Line | None:
        """Fit a line to the points `used`; None if under `fewest` are usable, or x is constant."""
        x, y, error = np.array(self.points)[used].T
        enough = self._usable()[used].sum() >= fewest and np.ptp(x) > 0
        return Line.through(x, y, error) if enough else None

    def _crosses_within(self, used: list[int], line: Line) -> bool:
        """Tell whether the line crosses zero within the range of the points `used`."""
        x = [self.points[k][0] for k in used]
        return min(x) <= min(line.crossing, math.log(self.most)) <= max(x)

    def _solution(self, line: Line, used: list[int]) -> Solution:
        """Take the answer, its standard error and its interval from one line."""
        value, (lower, upper) = math.exp(line.crossing), map(math.exp, line.interval())
        if value > self.most:
            if not self._is_reached(self.most):
                raise self._unreached(met=False)
            # The power bends too sharply here for the line, so the studies bound the answer.
            x, y, _ = np.array(self.points).T
            below = x[x < math.log(self.most) - 1e-9].max()
            value, lower = self.most, min(lower, math.exp(x[y >= 0].min()), math.exp(below))
        mcse, sign = float(value * line.crossing_se), self.trials.sign
        lower, upper = sorted([sign * lower, sign * min(upper, self.most)])
        table = self.trials.table(used)
        return Solution(self.key, sign * value, mcse, lower, upper, self.target, table)


def _clipped_exp(logarithm: float, low: float, high: float) -> float:
    """Return ``exp(logarithm)`` clipped to `low` and `high`, without overflow."""
    return float(np.clip(math.exp(min(logarithm, math.log(high) + 1)), low, high))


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
    rounds = np.array([_scores(trials, fine) for _ in range(_FINE_ROUNDS)])
    usable, name = np.isfinite(rounds).all(axis=0), trials.measure.replace("_", " ")
    if usable.sum() < 5:
        raise RunError(f"the {name} is not finite for most values of {trials.key}; raise n")
    fine, rounds = fine[usable], rounds[:, usable]
    gaps = rounds[:, rounds.mean(axis=0).argmax()] - rounds[:, rounds.mean(axis=0).argmin()]
    if gaps.mean() <= _FLAT_AT_SES * gaps.std(ddof=1) / np.sqrt(_FINE_ROUNDS):
        remedy = "use length=min" if trials.measure == "power" else "raise reps"
        raise RunError(
            f"the {name} is about {trials.rows[-1][1]:.2g} whatever {trials.key} is, so no "
            f"value is best; {remedy}"
        )
    best = _peak(fine, rounds)
    others = [_peak(fine, np.delete(rounds, k, axis=0)) for k in range(_FINE_ROUNDS)]
    error = float(np.std(others) * np.sqrt(_FINE_ROUNDS - 1))
    if best in (fine[0], fine[-1]):
        trials.warn(
            Notice("at_the_edge", "The best value is at the end of those tried; move between.")
        )
    lower, value, upper = expit(
        best + np.array([-1, 0, 1]) * stdtrit(_FINE_ROUNDS - 1, 0.975) * error
    ).tolist()
    near = [row[1] for row in trials.rows[start:]]
    level = np.interp(best, fine, np.reshape(near, (_FINE_ROUNDS, _FINE)).mean(axis=0)[usable])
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
