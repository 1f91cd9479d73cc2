"""`solve`: the smallest n, or effect size, that reaches a power or an interval length."""

import hashlib
import math
import os
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from scipy.special import ndtri

from simlate.api.crossing import Line
from simlate.arrays import Bools
from simlate.errors import InputError, ResultWarning, RunError
from simlate.keys import Key, checks, declared
from simlate.keys.defaults import config
from simlate.store.folder import Folder
from simlate.study.ledger import Ledger
from simlate.study.prepare import prepare
from simlate.study.runner import run_plan

if TYPE_CHECKING:
    import pandas as pd

_RANGES = {"n": (100, 100_000), "effect_size": (0.001, 100)}
_WINDOW, _POINTS, _ROUNDS = 1.3, 10, 4
_WIDEST, _POOLED_ROUNDS, _FEWEST_POOLED = 4, 20, 25
# The slope, in its errors, at which one round gives the value; at which it also gives the interval;
# and at which pooled rounds stop.
_CLEAR, _BEYOND_LUCK, _SURE = 3, 10, 5
# How far the scaled measure may move from the middle of a window to its edge.
_RISE = 0.6
_POSITIVE = checks.between(1e-12, 1e12)


@dataclass(frozen=True)
class Solution:
    """The answer to a design question.

    Attributes
    ----------
    key : str
        What was varied.
    value : float
        Where the target is just reached, on average over draws of the population.
    mcse, lower, upper : float
        Its Monte Carlo standard error and 95% interval.
    target : str
        The question, in words.
    trials : pandas.DataFrame
        Every study that was run: the key's value, the measure, its ``mcse``, and whether
        `value` was ``fitted`` to it.
    """

    key: str
    value: float
    mcse: float
    lower: float
    upper: float
    target: str
    trials: "pd.DataFrame"

    def __str__(self) -> str:
        shown = [
            f"{math.ceil(x):,}" if self.key == "n" else f"{x:.3g}"
            for x in (self.value, self.lower, self.upper)
        ]
        return (
            f"{self.key} = {shown[0]} reaches {self.target} (95% Monte Carlo interval "
            f"{shown[1]} to {shown[2]})."
        )


def solve(
    vary: Annotated[str, Key(checks.text, "n, effect_size, or another positive parameter")] = "n",
    *,
    power: Annotated[float | None, Key(checks.between(0.2, 0.98), "the power to reach")] = None,
    length: Annotated[float | None, Key(_POSITIVE, "or the median interval length")] = None,
    between: Annotated[Sequence[float] | None, Key(_POSITIVE, "where to look", many=True)] = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    experiment: str = "design",
    progress: Callable[[str], None] | None = None,
    **settings: Any,
) -> Solution:
    """Find the smallest value of a key at which a study reaches a power or an interval length.

    Doubling and halving bracket the answer. Ten studies around it, each with its own seed and so
    its own population, then fix a straight line: probit power, or log length, against the log of
    the key. The error is the line's, widened if the points scatter more than their own errors.
    If that scatter leaves the slope in doubt, more studies are added. The interval is Fieller's.

    Parameters
    ----------
    vary : str
        ``"n"``, ``"effect_size"``, or any other positive parameter with which the measure improves.
    power, length : float
        The target: the power of the test of no effect, or the median length. Give one.
    between : (float, float), optional
        Where to look. By default 100 to 100,000 for `n`, and 0.001 to 100 for `effect_size`.
    out, overwrite
        A folder for ``solution.txt`` and ``trials.csv``, and whether its files may be replaced.
    experiment : str
        The packaged study whose settings are the defaults.
    progress : callable, optional
        Called with a line of text after each study.
    **settings
        As for `simulate`. They must come to one scenario, estimand, method and bandwidth.

    Returns
    -------
    Solution

    Raises
    ------
    InputError
        If the target is out of reach within `between`, or is met already at its lower end.
    """
    if (power is None) == (length is None):
        raise InputError("there must be one target; set either power or length")
    measure, key, goal = (
        ("power", "power", power) if length is None else ("median_length", "length", length)
    )
    goal = KEYS[key](key, goal)
    if (vary, measure) == ("effect_size", "median_length"):
        raise InputError("a larger effect does not shorten an interval; use vary=n")
    limits = between or _RANGES.get(vary)
    if not checks.is_list(limits) or len(list(limits or ())) != 2:
        raise InputError(f"vary={vary} needs a range; set between=[LOW,HIGH]")
    low, high = sorted(KEYS["between"]("between", limits))
    if out is not None:
        Folder(out).check(overwrite=overwrite)
    search = _Search(vary, measure, goal, experiment, settings, progress)
    solution = search.refine(search.bracket(low, high), low, high)
    for message in search.messages:
        warnings.warn(message, ResultWarning, stacklevel=2)
    if out is not None:
        from simlate.report.tables.markup import csv

        lines = [f"{solution}\n", *(f"Warning: {message}\n" for message in search.messages)]
        files = {"solution.txt": "".join(lines), "trials.csv": csv(solution.trials)}
        Folder(out).replace({k: text.encode() for k, text in files.items()}, overwrite=overwrite)
    return solution


KEYS = declared(solve)


class _Search:
    """Runs studies, on a scale where the measure is nearly straight and zero at the target."""

    def __init__(
        self,
        key: str,
        measure: str,
        goal: float,
        experiment: str,
        settings: dict[str, Any],
        progress: Callable[[str], None] | None,
    ) -> None:
        self.key, self.measure, self.goal = key, measure, goal
        self.experiment, self.settings, self.progress = experiment, settings, progress
        self.seed = checks.whole(0)("seed", settings.get("seed", config("config")["seed"]))
        self.level = 0.95
        self.target = f"{measure.replace('_', ' ')} {goal:g}"
        self.trials: list[tuple[float, float, float]] = []
        self.points: list[tuple[float, float, float]] = []
        self.messages: dict[str, None] = {}

    def run(self, x: float) -> tuple[float, float, float]:
        """Run a study at `x`; give the log of where it ran, how far it passes, and that error."""
        self.points.append(self._study(x))
        return self.points[-1]

    def _study(self, x: float) -> tuple[float, float, float]:
        x = round(x) if self.key == "n" else x
        seed = int.from_bytes(
            hashlib.sha256(f"{self.seed} {len(self.trials)}".encode()).digest()[:7]
        )
        # Neither measure uses the true value, so any integration is kept to the least.
        fixed = {"seed": seed, "truth_draws": 100}
        plan = prepare(self.experiment, self.settings | {self.key: x}, fixed)
        lists = plan.axes | vars(plan.analysis) | vars(plan.analysis.inference)
        if several := [k for k, v in lists.items() if checks.is_list(v) and len(v) > 1]:
            raise InputError(f"solve needs one scenario; give one value of {', '.join(several)}")
        self.level = plan.analysis.inference.level
        study = run_plan(plan, Ledger()).squeeze()
        self.messages |= dict.fromkeys(plan.entries[0].warnings)
        value, mcse, used = (
            study[k].item() for k in (self.measure, f"{self.measure}_mcse", "intervals_used")
        )
        reps = study.sizes["rep"]
        if self.measure == "power":
            # A repetition with no interval rejects nothing.
            value = (value * used if used else 0) / reps
            mcse = math.sqrt(value * (1 - value) / reps)
        self.trials.append((x, value, mcse))
        if self.progress:
            self.progress(f"{self.key}={x:.6g}: {self.measure.replace('_', ' ')} {value:.3g}")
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
        x = float(np.clip(1000 if self.key == "n" else math.sqrt(low * high), low, high))
        last = self.run(x)
        factor, end = (0.5, low) if last[1] >= 0 else (2, high)
        while x != end:
            x = float(np.clip(x * factor, low, high))
            previous, last = last, self.run(x)
            if (last[1] >= 0) != (previous[1] >= 0):
                above, below = np.minimum(np.abs([previous[1], last[1]]), 3) + 1e-9
                return math.exp((previous[0] * below + last[0] * above) / (above + below))
        reached = f"{self.key}={x:g} gives {self.trials[-1][1]:.3g}"
        if factor < 1:
            raise InputError(
                f"{self.target} is met already, as {reached}; lower the first of between"
            )
        raise InputError(
            f"{self.target} is out of reach, as {reached}; raise the second of between, "
            "or ease the target"
        )

    def refine(self, guess: float, low: float, high: float) -> Solution:
        """Fit a line to studies around `guess`, moving on if it crosses the target elsewhere."""
        for _ in range(_ROUNDS):
            used = self._around(guess, _WINDOW, low, high)
            if (line := self._fit(used, len(used))) is None:
                guess = min(high, guess * _WINDOW)
            elif line.slope <= _CLEAR * line.slope_se:
                break
            elif self._spans(used, line):
                return self._solution(line, used, self._checked(line, low, high))
            else:
                guess = _within(line.crossing, low, high)
        line, used = self._pool(guess, low, high)
        return self._solution(line, used, line)

    def _checked(self, line: Line, low: float, high: float) -> Line:
        """Give the line to take the interval from, as one round's may be steep by luck."""
        if line.slope <= _BEYOND_LUCK * line.slope_se:
            with suppress(RunError):
                return self._pool(math.exp(line.crossing), low, high)[0]
        return self._of_mean(line)

    def _of_mean(self, line: Line) -> Line:
        """Move a line through probits to where the mean power over populations lies."""
        if self.measure != "power":
            return line
        # Scatter between populations pulls their mean power towards a half.
        scatter = ndtri(self.goal) * (math.sqrt(1 + line.between) - 1)
        # The effect over its error goes as a power of the key, which bends the probit upwards.
        ratio = max(1, ndtri(self.goal) + ndtri((1 + self.level) / 2))
        bend = line.slope**2 / ratio * line.width**2 / 2
        return replace(line, height=line.height - scatter - bend)

    def _pool(self, guess: float, low: float, high: float) -> tuple[Line, list[int]]:
        """Add studies until, together, they show the line through the populations' scatter."""
        reach, line = math.log(_WINDOW), None
        for _ in range(_POOLED_ROUNDS):
            if line is None or line.slope <= 0:
                reach *= 1.5
            else:
                # As wide as the measure stays straight, at the steepest that the slope may be.
                reach = min(1.5 * reach, _RISE / (line.slope + line.slope_se))
            reach = float(np.clip(reach, math.log(_WINDOW), math.log(_WIDEST)))
            self._around(guess, math.exp(reach), low, high)
            near = np.abs(np.array(self.points)[:, 0] - math.log(guess)) <= 1.2 * reach
            used = np.flatnonzero(near & self._usable()).tolist()
            if (line := self._fit(used, _POINTS)) is None:
                continue
            line = self._of_mean(line)
            sure = len(used) >= _FEWEST_POOLED and line.slope > _SURE * line.slope_se
            if sure and self._spans(used, line):
                return line, used
            # Towards the target, even where the measure is too flat to say how far.
            step = -line.height / max(line.slope, line.slope_se)
            guess = _within(line.centre + np.clip(step, -reach, reach), low, high)
        if line is not None and line.slope <= _SURE * line.slope_se:
            raise RunError(
                f"the {self.measure.replace('_', ' ')} changes too little with {self.key} near "
                f"{guess:.4g} for {len(self.trials)} studies to place the answer; change the "
                "target, or vary another key"
            )
        raise RunError(
            f"the search did not settle near {self.key}={guess:.4g}; raise reps or widen between"
        )

    def _around(self, guess: float, factor: float, low: float, high: float) -> list[int]:
        """Run studies within a `factor` of `guess`, and give their numbers."""
        for x in np.geomspace(max(low, guess / factor), min(high, guess * factor), _POINTS):
            self.run(float(x))
        return list(range(len(self.points) - _POINTS, len(self.points)))

    def _usable(self) -> Bools:
        _, y, error = np.array(self.points).T
        usable: Bools = np.isfinite(y) & (error > 0)
        return usable

    def _fit(self, used: list[int], fewest: int) -> Line | None:
        x, y, error = np.array(self.points)[used].T
        enough = self._usable()[used].sum() >= fewest and np.ptp(x) > 0
        return Line.through(x, y, error) if enough else None

    def _spans(self, used: list[int], line: Line) -> bool:
        x = [self.points[k][0] for k in used]
        return min(x) <= line.crossing <= max(x)

    def _solution(self, line: Line, used: list[int], checked: Line) -> Solution:
        import pandas as pd

        trials = pd.DataFrame(self.trials, columns=[self.key, self.measure, "mcse"])
        trials["fitted"] = trials.index.isin(used)
        value = math.exp(line.crossing)
        lower, _, upper = sorted([value, *map(math.exp, checked.interval())])
        mcse = float(value * line.crossing_se)
        return Solution(self.key, value, mcse, lower, upper, self.target, trials)


def _within(logarithm: float, low: float, high: float) -> float:
    return float(np.clip(math.exp(min(logarithm, math.log(high) + 1)), low, high))
