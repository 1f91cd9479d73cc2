"""True values from a DGP's closed forms."""

from collections.abc import Sequence

import numpy as np

from simlate.dgp import Population
from simlate.estimation import Inquiry, contrasts_of
from simlate.exposure import IEM
from simlate.truth.values import TrueContrast, TrueValue, assemble


def exact_truth(
    population: Population, iem: IEM, inquiry: Inquiry, p: float, estimands: Sequence[str]
) -> dict[str, TrueValue] | None:
    """Average the DGP's per-unit closed forms over S, with equal weights.

    Parameters
    ----------
    population : Population
    iem : IEM
    inquiry : Inquiry
    p : float
        The probability of the independent Bernoulli assignment.
    estimands : sequence of str

    Returns
    -------
    dict of str to TrueValue, or None
        None if the DGP has no closed form for one of the estimands under this IEM.
    """
    dgp, members = population.dgp, inquiry.members
    influence = dgp.influence(population, p)
    contrasts = {}
    for contrast in contrasts_of(estimands):
        if contrast.uses_exposure:
            a, b = (
                dgp.cell_means(population, iem, z, t, p)
                for z, t in inquiry.conditions(contrast)
                if t is not None
            )
            if a is None or b is None:
                return None
            total = (getattr(a, contrast.variable) - getattr(b, contrast.variable))[members].sum()
        else:
            if influence is None:
                return None
            matrix = getattr(influence, contrast.variable)
            own = matrix.diagonal()[members].sum()
            others = inquiry.interference.multiply(matrix.T.tocsr()[members]).sum()
            total = {"marginal": own, "indirect": others, "overall": own + others}[contrast.effect]
        contrasts[contrast] = TrueContrast(float(total / len(members)), np.zeros(1), 0.0)
    return assemble(contrasts, estimands)
