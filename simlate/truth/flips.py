"""Compliance types and complier effects, from switching one unit's Z with the others fixed.

These are the causal parameters of Section 3.1 of Hoshino and Yanagi's paper: LADE, LAIE, LAOE and
LASE are the local average direct, indirect, overall and spillover effects. They equal the Wald
ratios only under monotonicity and restricted interference, so violations of both are counted. The
members are the m units of the subpopulation, and IEM is the instrumental exposure mapping.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from simlate.core.arrays import Bools, Floats, Ints, Sparse, divide
from simlate.dgp import Population
from simlate.estimation import Sample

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
    """What a batch's switches changed. Of the IEM, it depends only on the radius.

    Attributes
    ----------
    chosen : ndarray of int, shape (reps,)
        The member that was switched.
    types : ndarray, shape (10,)
        How often it was of each of `ALL_TYPES`.
    terms : ndarray, shape (4, 4, reps)
        For each of `_SWITCHED_RATIOS` but the first: the sum of compliers' effects, the number of
        compliers, and the violations of restricted interference and of monotonicity.
    """

    chosen: Ints
    types: Floats
    terms: Floats

    def ratios(self, sample: Sample) -> Floats:
        """Sum the terms of all `_SWITCHED_RATIOS` by switched member, shape (5, 4, m).

        LADE's are those of LADE_marginal where the member's exposure in `sample` is `t`.
        """
        exposed = sample.exposed(sample.spec.t)[self.chosen, np.arange(len(self.chosen))]
        ratios = np.zeros((len(_SWITCHED_RATIOS), 4, len(sample.spec.members)))
        np.add.at(ratios.T, self.chosen, np.array([self.terms[0] * exposed, *self.terms]).T)
        return ratios


def switch(population: Population, sample: Sample, chosen: Ints, eligible: Bools | None) -> Flips:
    """Switch the assignment of member ``chosen[r]`` in repetition r, and find what changes."""
    draws, spec = sample.draws, sample.spec
    at = (spec.members[chosen], np.arange(len(chosen)))
    z = draws.z.copy()
    z[at] = 1 - z[at]
    other = population.realise(z)
    sign, least = 2 * z[at] - 1, _ROUNDING * np.abs(draws.y).mean(axis=0)

    def changes(where: tuple[Ints, Ints]) -> tuple[Floats, Floats, Bools]:
        """Give the changes in D and Y as the switched Z goes from 0 to 1, and whether Y moved."""
        take_up = (other.d[where] - draws.d[where]) * sign[where[1]]
        outcome = (other.y[where] - draws.y[where]) * sign[where[1]]
        return take_up, outcome, np.abs(outcome) > least[where[1]]

    take_up, outcome, moved = changes(at)
    complier, steady, defier = take_up == 1, take_up == 0, take_up == -1
    types = [complier, steady & (draws.d[at] == 1), steady & (draws.d[at] == 0), defier]
    types += _peer_types(population, sample, at, eligible)
    own = np.array([outcome * complier, complier, steady & moved, defier], float)

    # The same changes in each unit that the switched one can affect, summed by repetition.
    around = _entries(spec.interference, chosen)
    take_up, outcome, moved = changes(around)
    total = partial(np.bincount, around[1], minlength=len(chosen))
    near = np.array([total(outcome) * complier, complier, steady & (total(moved) > 0), defier])
    overall = np.array([own[0] + near[0], complier, np.maximum(own[2], near[2]), defier])
    following = take_up == 1
    breaches, resisting = total(moved & (take_up == 0)) > 0, total(take_up == -1) > 0
    second = [total(outcome * following), total(following), breaches, resisting]
    terms = np.array([own, near, overall, second])
    return Flips(chosen, np.sum(types, axis=1).astype(float), terms)


def _peer_types(
    population: Population, sample: Sample, at: tuple[Ints, Ints], eligible: Bools | None
) -> list[Bools]:
    """Mark the repetitions in which the switched unit is of each of `PEER_TYPES`, then of none.

    The paper defines these types for pairs. Here a unit's peers are all the eligible units whose
    influence reaches it within the IEM's radius, and they are all assigned or all unassigned.
    """
    units, reps = _entries(sample.spec.network.within(sample.spec.radius), at[0])
    peers = (units, reps) if eligible is None else (units[eligible[units]], reps[eligible[units]])

    def take_up(own: int, theirs: int) -> Floats:
        z = sample.draws.z.copy()
        z[peers], z[at] = theirs, own
        return np.asarray(population.realise(z).d[at])

    taken = [take_up(own, theirs) for own in (1, 0) for theirs in (1, 0)]
    found = [(np.transpose(taken) == pattern).all(axis=1) for pattern in PEER_TYPES.values()]
    return [*found, ~np.any(found, axis=0)]


def _entries(matrix: Sparse, rows: Ints) -> tuple[Ints, Ints]:
    """Index, in a batch, the units that row ``rows[r]`` of a matrix marks for repetition r."""
    itself = sparse.eye_array(len(rows), format="csr")
    # As a product, the matrix of a network of peer groups becomes an ordinary sparse one too.
    units, reps = sparse.csr_array(matrix[rows].T @ itself).nonzero()
    return units, reps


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
