"""Simulating a case at other sizes of its effects, to which its power curves are fitted."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simlate.dgp.field import Field
from simlate.estimation import ESTIMANDS
from simlate.estimation.estimators import Hajek
from simlate.inputs.sources import has_no_links
from simlate.measures.power_curve import PowerCurve
from simlate.study.power.cases import Case
from simlate.study.power.populations import Simulated
from simlate.study.scenario import Scenario

_MULTIPLES = (0, 0.75, 1.5)
_FEW, _MORE = 4, 16


class OtherSizes(NamedTuple):
    """Versions of a case in which one key, which drives some estimands, has other values."""

    estimands: list[str]
    cases: list[Case]


def follows_truth(scenario: Scenario) -> bool:
    """Tell whether the estimates are known to move one for one with their target."""
    return (
        isinstance(scenario.estimator, Hajek)
        and scenario.whole is None
        and not scenario.true_target
    )


def populations_needed(scenarios: Sequence[Scenario]) -> int:
    """Give the number of populations for other sizes: more, if a slope must be measured too."""
    return _FEW if all(map(follows_truth, scenarios)) else _MORE


def other_sizes(
    case: Case, scenario: Scenario, guesses: dict[str, tuple[float, float, bool]]
) -> list[OtherSizes]:
    """Choose values of the effects' keys that put the true values around the detectable ones.

    `guesses` gives each estimand's mean true value, a first guess at its detectable one, and
    whether the former is distinct from zero.
    """
    driven: dict[str, list[str]] = {}
    for name in (name for name in guesses if np.isfinite(guesses[name][1])):
        if key := _driving_key(scenario, name, guesses[name][2]):
            driven.setdefault(key, []).append(name)
    found = []
    for key, names in driven.items():
        (effect, guess, distinct), now = (
            guesses[names[0]],
            getattr(scenario.source.population.dgp, key),
        )
        if key == "effect_size" and not (now and distinct):
            continue
        rate = effect / now if key == "effect_size" else _rate(scenario, key, names[0])
        values = (
            [now + (multiple * guess - effect) / rate for multiple in _MULTIPLES] if rate else []
        )
        found.append(OtherSizes(names, [case.changed("dgp", **{key: float(x)}) for x in values]))
    return found


def _driving_key(scenario: Scenario, name: str, distinct: bool) -> str | None:
    """Name the key whose change is meant by a larger effect; `distinct` says that there is one."""
    dgp, top = scenario.source.population.dgp, ESTIMANDS[name].numerator
    if top.variable == "d":
        return None
    if not isinstance(dgp, Field):
        return "effect_size" if hasattr(dgp, "effect_size") else None
    if distinct and (scenario.whole is not None or top.effect in ("overall", "total")):
        return "effect_size"
    spills = top.effect in ("indirect", "spillover") and not has_no_links(scenario.network)
    return "spillover" if spills else "direct"


def _rate(scenario: Scenario, key: str, name: str) -> float:
    """Guess how much an estimand of the field experiment moves for each unit of a key."""
    dgp, (top, bottom) = scenario.source.population.dgp, ESTIMANDS[name]
    assert isinstance(dgp, Field)
    rate = dgp.effect_size * (1 if bottom else dgp.takeup - dgp.always_takers)
    if (
        key == "spillover"
        and dgp.spillover_from == "each"
        and (top.sums or scenario.whole is not None)
    ):
        rate *= scenario.network.degrees.mean()
    return float(rate)


def fit_curve(
    curve: PowerCurve,
    base: Simulated,
    others: Sequence[Simulated],
    at: tuple[int, int, int],
    follows: bool,
) -> PowerCurve:
    """Fit a curve to the results at other sizes. `at` is its estimand, method and bandwidth."""
    count, row = others[0].truth.shape[-1], at[0]
    changes = [_mean(x.truth[0, row] - base.truth[0, row, :count]) for x in others]
    with np.errstate(divide="ignore", invalid="ignore"):
        widths = [_median(x.se[at] / base.se[at][:count]) for x in others]
    moves = [_median(x.estimate[row] - base.estimate[row, :count]) for x in others]
    return curve.fitted(np.array(changes), np.array(widths), None if follows else np.array(moves))


def _mean(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else np.nan


def _median(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan
