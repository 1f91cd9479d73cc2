"""The detectable effect on a binary outcome, found by simulating it.

A binary outcome's variance, and the shape of its estimates, change with the effect, which is also
bounded. So the approximate power curve only says where to start. A few populations are simulated
at that size, which is moved until their power is near the usual one, and then many are. What is
left is made up by moving their intervals.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from simlate.dgp.field import Field
from simlate.estimation import ESTIMANDS
from simlate.measures.performance import LIMITS, USUAL_POWER
from simlate.simulation.scenario import Scenario
from simlate.simulation.study import Prototype, Simulation
from simlate.trial.planning.averaged import run_averaged, with_prototypes
from simlate.trial.planning.plan_request import Case
from simlate.trial.planning.power import PowerCurve, Row
from simlate.trial.planning.sizes import (
    binary_widening,
    driving_key,
    follows_truth,
    is_binary,
    rate_of,
    values_at,
)

_FEW, _MOST_MOVES = 12, 8
# How near the usual power a size must be, in a few populations and in all.
_ROUGHLY, _NEAR = 0.15, 0.06
# Rows whose sizes are within this share of each other are simulated together.
_TOGETHER = 0.08


@dataclass
class _Search:
    """The search for one row's detectable effect, in sizes of its `key` with a `sign`.

    `weak` and `strong` are the largest size that had too little power, and the least that had more.
    """

    row: Row
    scenario: Scenario
    dgp: Field
    key: str
    sign: float
    most: float
    rate: float
    size: float
    thorough: bool = False
    weak: float = 0
    strong: float = math.inf
    done: bool = False
    last: tuple[float, float] | None = None

    @classmethod
    def of(cls, row: Row, scenario: Scenario) -> "_Search | None":
        """Start where the approximate curve says; None if that is good enough."""
        population, key = (
            scenario.source.population,
            driving_key(scenario, row.estimand, row.has_effect),
        )
        dgp = population.dgp
        if not (key and isinstance(dgp, Field) and is_binary(scenario) and np.isfinite(row.effect)):
            return None
        now = getattr(dgp, key)
        rate = row.effect / now if key == "effect_size" else rate_of(scenario, key, row.estimand)
        if not rate:
            return None
        sign = row.sign * math.copysign(1, rate)
        most, size = (
            dgp.most(key, sign, population),
            sign * (now + (row.detectable - row.effect) / rate),
        )
        return cls(
            row, scenario, dgp, key, sign, most, abs(rate), size if 0 < size < most else most
        )

    def learn(self, size: float, curve: PowerCurve) -> None:
        """Take in the repetitions at one size, and either finish or choose the next."""
        sign, power = self.row.sign, curve(np.array([curve.effect]))[0]
        wanted, effect = sign * curve.detectable(sign), sign * curve.effect
        near = abs(power - USUAL_POWER) <= (_NEAR if self.thorough else _ROUGHLY)
        spent = size >= self.most and power < USUAL_POWER
        limit = effect if size >= self.most else math.inf
        if not self.thorough and (near or (spent and power > USUAL_POWER - 2 * _ROUGHLY)):
            self.size, self.thorough = size, True
            if abs(power - USUAL_POWER) <= _NEAR or spent:
                return
        elif spent or (near and np.isfinite(wanted)):
            self.finish(curve, math.nan if spent else min(wanted, self._largest), limit)
            return
        if not near:
            self.weak, self.strong = (
                (size, self.strong) if power < USUAL_POWER else (self.weak, size)
            )
        if self.last and abs(size - self.last[0]) > 0.3 * size:
            self.rate = max((effect - self.last[1]) / (size - self.last[0]), self.rate / 10)
        self.last, size = (size, effect), size + (wanted - effect) / self.rate
        if not self.weak < size < self.strong:
            size = (self.weak + self.strong) / 2 if self.strong < math.inf else 2 * self.weak
        self.size = min(size, self.most)

    @property
    def _largest(self) -> float:
        """The largest effect on a unit's own outcome that there is room for."""
        population, dgp = self.scenario.source.population, self.dgp
        if ESTIMANDS[self.row.estimand].numerator.sums or dgp.spillover:
            return math.inf
        return dgp.most("direct", self.row.sign * dgp.effect_size, population) * abs(
            dgp.effect_size
        )

    def finish(self, curve: PowerCurve | None, size: float, limit: float = math.inf) -> None:
        row, self.done = self.row, True
        both = replace(row.curve, other=curve if curve and np.isfinite(curve.effect) else None)
        self.row = replace(
            row, curve=both, simulated=row.sign * size, limit=min(limit, self._largest)
        )


def with_simulated_sizes(
    simulation: Simulation, cases: list[Case], rows: list[Row], populations: int
) -> list[Row]:
    """Give each row of a binary outcome its detectable effect, from so many populations."""
    searches = [_Search.of(row, simulation.prototypes[row.at[0]].scenario) for row in rows]
    for _ in range(_MOST_MOVES):
        for thorough in (False, True):
            if left := [x for x in searches if x and not x.done and x.thorough == thorough]:
                _move(simulation, cases, left, populations if thorough else min(_FEW, populations))
    for search in (x for x in searches if x and not x.done):
        # The power never came near the usual one, as where larger effects are clipped away.
        search.finish(None, math.nan)
    return [search.row if search else row for search, row in zip(searches, rows, strict=True)]


def _move(simulation: Simulation, cases: list[Case], left: list[_Search], populations: int) -> None:
    """Simulate the size that each search wants next."""
    groups: list[list[_Search]] = []
    for search in left:
        if group := next((x for x in groups if _go_together(x[0], search)), None):
            group.append(search)
        else:
            groups.append([search])
    prototypes = [_at_size(simulation, cases, group) for group in groups]
    found = run_averaged(
        replace(with_prototypes(simulation, prototypes), populations=range(populations))
    )
    for k, group in enumerate(groups):
        size = group[0].size
        for search in group:
            search.learn(size, _curve(found, (k, *search.row.at[1:]), search, size))


def _go_together(one: _Search, other: _Search) -> bool:
    first, second = ((x.row.at[0], x.key, x.sign, x.size >= x.most) for x in (one, other))
    return first == second and abs(other.size - one.size) <= _TOGETHER * one.size


def _at_size(simulation: Simulation, cases: list[Case], group: list[_Search]) -> Prototype:
    """Build a case at another size, with only these estimands, and true values only if needed."""
    first, k = group[0], group[0].row.at[0]
    names = dict.fromkeys(search.row.estimand for search in group)
    case = cases[k].changed("dgp", **{first.key: float(first.sign * first.size)})
    like = simulation.prototypes[k]
    like = replace(like, truths=0) if follows_truth(like.scenario) else like
    return simulation.variant(like, case.changed("", estimands=names).point)


def _curve(found: xr.Dataset, at: tuple[int, ...], search: _Search, size: float) -> PowerCurve:
    """Give the power curve around one size.

    Its effect is measured by the same estimates as its power, so most of their errors cancel.
    """
    estimates, lower = values_at(found, "estimate", at), values_at(found, "lower", at)
    sets = np.array([values_at(found, x, at) if x in found else lower * np.nan for x in LIMITS])
    centre = np.median if ESTIMANDS[search.row.estimand].denominator else np.mean
    known = np.isfinite(estimates)
    effect = float(centre(estimates[known])) if known.any() else math.nan
    errors = estimates - values_at(found, "truth", at)[:, None]
    if np.isfinite(errors).any():
        effect -= float(centre(errors[np.isfinite(errors)]))
    widening = binary_widening(search.scenario, search.key, search.row.estimand, search.sign * size)
    return PowerCurve(estimates, sets, effect, search.row.curve.slope, widening)
