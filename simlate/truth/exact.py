"""True values that need no draws: closed forms, and the global effect.

A data generating process (DGP) may have closed forms for some instrumental exposure mappings
(IEMs). The members are the m units of the subpopulation S.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from simlate.core.arrays import Bools, Floats, Ints, divide
from simlate.core.usercode import is_builtin_class, user_errors
from simlate.dgp import Pair, Population
from simlate.estimation import Contrast, EstimandSpec, contrasts_of
from simlate.exposure import IEM
from simlate.truth.true_values import TrueContrast, TrueValue, assemble


def exact_truth(
    population: Population, iem: IEM, spec: EstimandSpec, p: float, estimands: Sequence[str]
) -> dict[str, TrueValue] | None:
    """Average the DGP's per-unit closed forms over S, with equal weights.

    Parameters
    ----------
    population : Population
    iem : IEM
    spec : EstimandSpec
    p : float
        The probability of the independent Bernoulli assignment.
    estimands : sequence of str

    Returns
    -------
    dict of str to TrueValue, or None
        None if the DGP has no closed form for one of the estimands under this IEM.
    """
    contrasts = {}
    for contrast in contrasts_of(estimands):
        find = _conditional if contrast.uses_exposure else _unconditional
        effects = find(population, iem, spec, p, contrast)
        if effects is None:
            return None
        kept = spec.kept(contrast)
        total = (effects if kept is None else effects[kept]).sum()
        size = spec.size(contrast)
        contrasts[contrast] = TrueContrast(float(divide(total, size)), np.zeros(1), float(not size))
    return assemble(contrasts, estimands)


def _conditional(
    population: Population, iem: IEM, spec: EstimandSpec, p: float, contrast: Contrast
) -> Floats | None:
    """Return each member's ``E[X | Z, T]`` in a contrast's first cell less that in its second.

    The shape is (m,). It is None if the DGP has no closed form.
    """
    dgp, part, means = population.dgp, Pair._fields.index(contrast.variable), []
    for z, t in spec.conditions(contrast):
        # Averaging over own Z with weights 1 - p and p needs an exposure that is independent of it.
        if z is None and not (is_builtin_class(type(dgp)) or iem.reads <= {"z"}):
            return None
        mean: Any = 0
        for own, weight in ((0, 1 - p), (1, p)) if z is None else ((z, 1),):
            with user_errors(f"the DGP {dgp.name}"):
                found = dgp.cell_means(population, iem, own, t, p)
            if found is None:
                return None
            mean = mean + weight * np.ravel(found[part])
        means.append(mean)
    return np.broadcast_to(means[0] - means[1], population.network.n)[spec.members]


def _unconditional(
    population: Population, iem: IEM, spec: EstimandSpec, p: float, contrast: Contrast
) -> Floats | None:
    """Give the effect of each member's assignment on itself, on those around it, or both."""
    if (influence := population.influence(p)) is None:
        return None
    matrix, members = influence[Pair._fields.index(contrast.variable)], spec.members
    effects = matrix.diagonal()[members] if contrast.kind.own else np.zeros(len(members))
    if contrast.sums:
        effects = effects + spec.interference.multiply(matrix.T.tocsr()[members]).sum(axis=1)
    return np.asarray(effects)


def global_truth(
    population: Population, eligible: Bools, members: Ints, estimands: Sequence[str]
) -> dict[str, TrueValue]:
    """Return the global effect: the mean over `members` of ``X(all assigned) - X(none assigned)``.

    X is the unit's own Y or D, and only the `eligible` are ever assigned. A ratio estimand gets the
    ratio of two such effects.
    """
    draws = population.realise(np.c_[eligible, np.zeros(len(eligible))])
    change = {name: np.subtract(*getattr(draws, name)[members].T).mean() for name in "yd"}
    found = {
        c: TrueContrast(float(change[c.variable]), np.zeros(1), 0.0)
        for c in contrasts_of(estimands)
    }
    return assemble(found, estimands)
