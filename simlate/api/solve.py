"""`solve`: the smallest n or effect that reaches a power or a length, or the best share."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Annotated, Any

from simlate.config import keys
from simlate.config.keys import Key, declared
from simlate.core.errors import InputError, warn
from simlate.store.folder import Folder
from simlate.trial.planning.search_studies import Solution, Trials
from simlate.trial.planning.searches import Search, optimum

_RANGES = {"n": (100, 100_000), "cluster_size": (1, 2000), "eligible": (0.05, 1)}
_RANGES |= dict.fromkeys(("n_clusters", "clusters"), (4, 5000))
_RANGES |= dict.fromkeys(("effect_size", "direct", "spillover"), (0.001, 100))
_SHARES = (0.05, 0.95)
_POSITIVE = keys.between(1e-12, 1e12)
_POWER, _LENGTH = keys.or_word("max", keys.between(0.2, 0.98)), keys.or_word("min", _POSITIVE)


def solve(
    vary: Annotated[
        str, Key(keys.text, "what to find: n, n_clusters, cluster_size, direct, or another key")
    ] = "n",
    *,
    power: Annotated[
        float | str | None,
        Key(_POWER, "the power to reach, or max for the p that gives the highest"),
    ] = None,
    length: Annotated[
        float | str | None,
        Key(_LENGTH, "the median length of interval to reach, or min; give it in place of power"),
    ] = None,
    between: Annotated[
        Sequence[float] | None,
        Key(keys.number, "the lowest and highest values to try, as [LOW,HIGH]", many=True),
    ] = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    experiment: str = "design",
    progress: Callable[[str], None] | None = None,
    **settings: Any,
) -> Solution:
    """Find the smallest value of a key at which a study reaches a power or an interval length.

    Doubling and halving bracket the answer. Ten studies around it, each with its own seed and so
    its own populations, then fix a straight line: probit power, or log length, against the log of
    the key. The error is the line's, widened if the points scatter more than their own errors.
    If that scatter leaves the slope in doubt, more studies are added. The answer and its interval,
    which is Fieller's, come from the same line.

    Parameters
    ----------
    vary : str
        ``"n"``, ``"n_clusters"`` or ``"cluster_size"``; an effect such as ``"direct"``, which keeps
        the sign that `settings` give it and stays within what a binary outcome allows; or any other
        positive parameter with which the measure improves.
    power, length : float or str
        The target: the power of the test of no effect, or the median length. Give one.
        ``power="max"`` or ``length="min"`` finds instead the `p` at which that is best.
    between : (float, float), optional
        Where to look. By default 100 to 100,000 for `n`, 4 to 5,000 clusters, 0.001 to 100 for an
        effect, 0.05 to 1 for `eligible`, and 0.05 to 0.95 for the best `p`.
    out, overwrite
        A folder for ``solution.txt``, ``assumptions.txt`` and ``trials.csv``, and whether its files
        may be replaced.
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

    Examples
    --------
    >>> answer = simlate.solve(length=0.8, methods="hac", reps=50)
    >>> answer.key, answer.lower <= answer.value <= answer.upper
    ('n', True)
    """
    power = "max" if (vary, power, length) == ("p", None, None) else power
    if (power is None) == (length is None):
        raise InputError("there must be one target; set either power or length")
    measure, key, goal = (
        ("power", "power", power) if length is None else ("median_length", "length", length)
    )
    goal = KEYS[key](key, goal)
    if isinstance(goal, str):
        vary = "p" if vary == "n" else vary
        between = between or _SHARES
    if (vary, measure) == ("effect_size", "median_length"):
        raise InputError("a larger effect does not shorten an interval; use vary=n")
    limits = between or _RANGES.get(vary)
    if not keys.is_list(limits) or len(list(limits or ())) != 2:
        best = ", or ask for the best with power=max" if vary == "p" else ""
        raise InputError(f"vary={vary} needs a range; set between=[LOW,HIGH]{best}")
    limits = KEYS["between"]("between", limits)
    guess = settings.get(vary) if vary in ("direct", "spillover") else None
    negative = max(limits) < 0 or (isinstance(guess, int | float) and guess < 0)
    low, high = sorted(_POSITIVE("between", -x if max(limits) < 0 else x) for x in limits)
    if isinstance(goal, str) and high >= 1:
        raise InputError(f"{key}={goal} looks for the best share; give between values below 1")
    if out is not None:
        Folder(out).check(overwrite=overwrite)
    vary = "n_clusters" if vary == "clusters" and settings.get("cluster_size") else vary
    trials = Trials(vary, measure, experiment, settings, progress)
    trials.sign = -1 if negative else 1
    if isinstance(goal, str):
        solution = optimum(trials, low, high)
    else:
        search = Search(trials, goal, most := trials.most(low))
        low, high = min(low, most / 2), min(high, most)
        solution = search.refine(search.bracket(low, high), low, high)
    solution = replace(solution, assumed=trials.assumed(abs(solution.value)))
    warn(trials.messages.values(), stacklevel=2)
    if out is not None:
        from simlate.report.markup import csv

        lines = [
            f"{solution}\n",
            *(f"Warning: {notice.text}\n" for notice in trials.messages.values()),
        ]
        files = {
            "solution.txt": "".join(lines),
            "assumptions.txt": "\n".join([*solution.assumed, ""]),
            "trials.csv": csv(solution.trials),
        }
        Folder(out).replace({k: text.encode() for k, text in files.items()}, overwrite=overwrite)
    return solution


KEYS = declared(solve)
