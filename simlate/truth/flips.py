"""Compliance types and complier effects, from switching one unit's Z with the others fixed.

These are the causal parameters of Section 3.1 of Hoshino and Yanagi's paper: LADE, LAIE, LAOE and
LASE are the local average direct, indirect, overall and spillover effects. They equal the Wald
ratios only under monotonicity and restricted interference, so violations of both are counted. The
members are the m units of the subpopulation, and IEM is the instrumental exposure mapping.
"""

from typing import NamedTuple

import numpy as np

from simlate.core.arrays import Bools, Floats, Ints, column_dot, divide
from simlate.dgp import Population
from simlate.estimation import Sample
from simlate.exposure import equals

TYPES = ("complier", "always_taker", "never_taker", "defier")
PEER_TYPES = {
    "peer_always_taker": (1, 1, 1, 1),
    "social_complier": (1, 1, 1, 0),
    "peer_complier": (1, 1, 0, 0),
    "group_complier": (1, 0, 0, 0),
    "peer_never_taker": (0, 0, 0, 0),
}
"""Appendix F.1's types, by take-up when (own Z, peers' Z) is (1, 1), (1, 0), (0, 1) and (0, 0)."""
ALL_TYPES = (*TYPES, *PEER_TYPES, "unordered")
_ROUNDING = 1e-9
_SWITCHED_RATIOS = ("LADE", "LADE_marginal", "LAIE", "LAOE", "LAIE2")


class Flips(NamedTuple):
    """Sums over a batch's switches. Those of several batches can be added.

    Attributes
    ----------
    types : ndarray, shape (10,)
        How often the switched unit was of each of `ALL_TYPES`.
    ratios : ndarray, shape (5, 4, m)
        For each of `_SWITCHED_RATIOS` and each switched member: the sum of compliers' effects, the
        number of compliers, and the violations of restricted interference and of monotonicity.
    """

    types: Floats
    ratios: Floats


def switch(population: Population, sample: Sample, chosen: Ints, eligible: Bools | None) -> Flips:
    """Switch the assignment of member ``chosen[r]`` in repetition r, and sum what changes."""
    draws, spec = sample.draws, sample.spec
    at = (spec.members[chosen], np.arange(len(chosen)))
    z = draws.z.copy()
    z[at] = 1 - z[at]
    other = population.realise(z)
    # Each change is taken from Z = 0 to Z = 1.
    sign = 2 * z[at] - 1
    take_up, outcome = (other.d - draws.d) * sign, (other.y - draws.y) * sign
    moved = np.abs(outcome) > _ROUNDING * np.abs(draws.y).mean(axis=0)
    around = spec.interference[chosen].T.toarray()

    complier, steady = take_up[at] == 1, take_up[at] == 0
    defier = take_up[at] == -1
    types = [complier, steady & (draws.d[at] == 1), steady & (draws.d[at] == 0), defier]
    types += _peer_types(population, sample, at, eligible)
    own = np.array([outcome[at] * complier, complier, steady & moved[at], defier], float)
    near_moved = (around * moved).any(axis=0)
    near = np.array(
        [column_dot(around, outcome) * complier, complier, steady & near_moved, defier], float
    )
    overall = np.array([own[0] + near[0], complier, np.maximum(own[2], near[2]), defier])
    following = around * (take_up == 1)
    breaches = (around * moved * (take_up == 0)).any(axis=0)
    resisting = (around * (take_up == -1)).any(axis=0)
    second = [column_dot(following, outcome), following.sum(axis=0), breaches, resisting]
    exposed = equals(np.asarray(sample.exposure), spec.t)[chosen, at[1]]

    ratios = np.zeros((len(_SWITCHED_RATIOS), 4, len(spec.members)))
    np.add.at(ratios.T, chosen, np.array([own * exposed, own, near, overall, second]).T)
    return Flips(np.sum(types, axis=1).astype(float), ratios)


def _peer_types(
    population: Population, sample: Sample, at: tuple[Ints, Ints], eligible: Bools | None
) -> list[Bools]:
    """Mark the repetitions in which the switched unit is of each of `PEER_TYPES`, then of none.

    The paper defines these types for pairs. Here a unit's peers are all the eligible units whose
    influence reaches it within the IEM's radius, and they are all assigned or all unassigned.
    """
    itself = np.zeros(sample.draws.z.shape, bool)
    itself[at] = True
    peers = sample.spec.network.reached(sample.spec.radius) @ itself.astype(float) > 0
    peers = peers if eligible is None else peers & eligible[:, None]
    taken = [
        population.realise(np.where(itself, own, np.where(peers, theirs, sample.draws.z))).d[at]
        for own in (1, 0)
        for theirs in (1, 0)
    ]
    found = [(np.transpose(taken) == pattern).all(axis=1) for pattern in PEER_TYPES.values()]
    return [*found, ~np.any(found, axis=0)]


def complier_effects(ratios: Floats, probability: Floats) -> dict[str, tuple[Floats, float, float]]:
    """Return the complier effects, and whether restricted interference and monotonicity held.

    The effect is the sum of compliers' effects over the number of compliers.

    Parameters
    ----------
    ratios : ndarray, shape (5, 4, m)
        `Flips.ratios`, summed over batches.
    probability : ndarray, shape (m,)
        Proportional to each member's ``P(T_i = t)``. LADE weights by its inverse, so that all
        members count equally.
    """
    found = {}
    for name, (effects, compliers, breaches, defiers) in zip(_SWITCHED_RATIOS, ratios, strict=True):
        weight = (
            np.nan_to_num(divide(1, probability)) if name == "LADE" else np.ones(len(probability))
        )
        effect = divide(effects @ weight, compliers @ weight)
        found[name] = effect, float(not breaches.any()), float(not defiers.any())
    return found


def spillover_effect(take_up: Floats, outcome: Floats) -> tuple[Floats, float, float]:
    """Return LASE's complier effect, and whether restricted interference and monotonicity held.

    `take_up` and `outcome` are each member's change in D and in Y as its exposure goes from `t0` to
    `t`, shape (m,). The result is valid only if the IEM is correctly specified.
    """
    complier, steady = take_up > 0.5, np.abs(take_up) < 0.5
    scale = np.abs(outcome[np.isfinite(outcome)]).max(initial=0)
    holds = not (np.abs(outcome[steady]) > _ROUNDING * max(scale, 1e-3)).any()
    effect = divide(outcome[complier].sum(), complier.sum())
    return effect, float(holds), float(not (take_up < -0.5).any())
