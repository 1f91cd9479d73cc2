"""True values from a DGP's closed forms."""

from collections.abc import Sequence

import numpy as np

from simlate.dgp import Pair, Population
from simlate.estimation import Inquiry, contrasts_of
from simlate.exposure import IEM
from simlate.truth.values import TrueContrast, TrueValue, assemble
from simlate.usercode import blame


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
    contrasts = {}
    for contrast in contrasts_of(estimands):
        part = Pair._fields.index(contrast.variable)
        if contrast.uses_exposure:
            with blame(f"the DGP {dgp.name}"):
                a, b = (
                    dgp.cell_means(population, iem, *at, p) for at in inquiry.conditions(contrast)
                )
            if a is None or b is None:
                return None
            total = np.broadcast_to(np.ravel(a[part]) - np.ravel(b[part]), population.network.n)[
                members
            ].sum()
        else:
            if (influence := population.influence(p)) is None:
                return None
            matrix = influence[part]
            total = 0.0 if contrast.effect == "indirect" else matrix.diagonal()[members].sum()
            if contrast.effect != "marginal":
                total += inquiry.interference.multiply(matrix.T.tocsr()[members]).sum()
        contrasts[contrast] = TrueContrast(float(total / len(members)), np.zeros(1), 0.0)
    return assemble(contrasts, estimands)
