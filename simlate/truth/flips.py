"""Causal quantities, found by switching one unit's assignment with the others held."""

from typing import NamedTuple

import numpy as np

from simlate.arrays import Floats, Ints, column_dot, divide
from simlate.dgp import Population
from simlate.estimation import Sample
from simlate.exposure import equals

TYPES = ("complier", "always_taker", "never_taker", "defier")
_ROUNDING = 1e-9
_SWITCHED_RATIOS = ("LADE", "LADE_marginal", "LAIE", "LAOE", "LAIE2")


class Flips(NamedTuple):
    """Sums over switches, which add up across batches.

    Attributes
    ----------
    types : ndarray, shape (4,)
        How often the unit was of each of `TYPES`.
    ratios : ndarray, shape (5, 3, m)
        For each ratio and switched member: the compliers' effects, the compliers, and the
        breaches of restricted interference.
    """

    types: Floats
    ratios: Floats


def switch(population: Population, sample: Sample, chosen: Ints) -> Flips:
    """Switch member ``chosen[r]`` in repetition r, and tally what changes."""
    draws, inquiry = sample.draws, sample.inquiry
    at = (inquiry.members[chosen], np.arange(len(chosen)))
    z = draws.z.copy()
    z[at] = 1 - z[at]
    other = population.realise(z)
    # Each change is taken from Z = 0 to Z = 1.
    sign = 2 * z[at] - 1
    take_up, outcome = (other.d - draws.d) * sign, (other.y - draws.y) * sign
    moved = np.abs(outcome) > _ROUNDING * np.abs(draws.y).mean(axis=0)
    around = inquiry.interference[chosen].T.toarray()

    complier, steady = take_up[at] == 1, take_up[at] == 0
    types = [complier, steady & (draws.d[at] == 1), steady & (draws.d[at] == 0), take_up[at] == -1]
    own = np.array([outcome[at] * complier, complier, steady & moved[at]], float)
    near_moved = (around * moved).any(axis=0)
    near = np.array([column_dot(around, outcome) * complier, complier, steady & near_moved], float)
    overall = np.array([own[0] + near[0], complier, np.maximum(own[2], near[2])])
    following = around * (take_up == 1)
    breaches = (around * moved * (take_up == 0)).any(axis=0)
    second = [column_dot(following, outcome), following.sum(axis=0), breaches]
    exposed = equals(np.asarray(sample.exposure), inquiry.t)[chosen, at[1]]

    ratios = np.zeros((len(_SWITCHED_RATIOS), 3, len(inquiry.members)))
    np.add.at(ratios.T, chosen, np.array([own * exposed, own, near, overall, second]).T)
    return Flips(np.sum(types, axis=1).astype(float), ratios)


def complier_effects(ratios: Floats, chance: Floats) -> dict[str, tuple[Floats, float]]:
    """Give each ratio's causal value, and 1 if no switch broke restricted interference, else 0.

    Parameters
    ----------
    ratios : ndarray
        `Flips.ratios`, summed.
    chance : ndarray, shape (m,)
        Proportional to each member's ``P(T_i = t)``, by which LADE divides so that all members
        count alike.
    """
    found = {}
    for name, (effects, compliers, breaches) in zip(_SWITCHED_RATIOS, ratios, strict=True):
        weight = np.nan_to_num(divide(1, chance)) if name == "LADE" else np.ones(len(chance))
        found[name] = divide(effects @ weight, compliers @ weight), float(not breaches.any())
    return found


def spillover_effect(take_up: Floats, outcome: Floats) -> tuple[Floats, float]:
    """Do the same for LASE under a correct IEM, from each member's change from `t0` to `t`."""
    complier, steady = take_up > 0.5, np.abs(take_up) < 0.5
    scale = np.abs(outcome[np.isfinite(outcome)]).max(initial=0)
    holds = not (np.abs(outcome[steady]) > _ROUNDING * max(scale, 1e-3)).any()
    return divide(outcome[complier].sum(), complier.sum()), float(holds)
