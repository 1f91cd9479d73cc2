"""The share of an estimate's variance that the kernel estimate ``v'Nv`` retains on average.

Residuals are smaller than errors, so ``v'Nv`` is too small. How much so is computed under a working
model for the errors, ``S = (1 - rho) I + rho G G'``, where G marks the clusters. With the estimate
``a'x``, the regressors X, the map ``L = B X'W`` from x to their coefficients, and ``U = diag(a)
X``::

    variance = a'Sa
    E[v'Nv]  = a'Sa - 2 tr(U'N diag(a) S L') + tr(U'NU L S L')

Both are linear in S, so they are found once for I and once for GG', whatever the variable.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simlate.core.arrays import Floats, Sparse, column_dot, divide
from simlate.estimation.groups import Groups
from simlate.estimation.linear import Regression


class Retention(NamedTuple):
    """A variance and the mean of its estimate, under I and under GG', each of shape (2, reps)."""

    variance: Floats
    estimated: Floats

    def share(self, rho: Floats | float) -> Floats:
        """Give their ratio at a correlation `rho` within clusters, shape (reps,)."""
        estimated, variance = (
            (1 - rho) * x[0] + rho * x[1] for x in (self.estimated, self.variance)
        )
        return divide(estimated, variance)


class Part(NamedTuple):
    """A regression, with the weights a of the members that it is fitted to, shape (m, reps)."""

    regression: Regression
    lever: Floats


def variances(lever: Floats, clusters: Groups | None) -> Floats:
    """Give ``a'Sa`` under I and under GG', shape (2, reps)."""
    totals = lever if clusters is None else clusters.sums(lever)
    independent = column_dot(lever, lever)
    return np.array([independent, independent if clusters is None else column_dot(totals, totals)])


def after_regressions(
    lever: Floats, parts: Sequence[Part], kernel: Sparse, clusters: Groups | None, overlap: bool
) -> Retention:
    """Compute the formula above; `overlap` says whether a member can be in several `parts`."""
    ends = np.cumsum([part.regression.width for part in parts])
    places = [
        slice(end - part.regression.width, end) for end, part in zip(ends, parts, strict=True)
    ]
    shape = (lever.shape[1], ends[-1], ends[-1])
    # B, U'NU, X'W diag(a) N U and X'WWX.
    inverse, of_u, mixed, of_weights = np.zeros((4, *shape))
    weighted = [part.regression.weights * lever for part in parts]
    by_cluster: list[tuple[Floats, Floats]] = []
    for k, (regression, own_lever) in enumerate(parts):
        inverse[:, places[k], places[k]] = regression.inverse
        for column, j in enumerate(range(places[k].start, places[k].stop)):
            smoothed = kernel @ regression.times_column(own_lever, column)
            w_x = regression.times_column(regression.weights, column)
            mixed[:, places[k], j] = regression.cross(weighted[k], smoothed)
            # The matrices are symmetric, so the parts after this one fill in the rest.
            for i in range(k + 1) if overlap or clusters else (k,):
                other = parts[i].regression
                _set(of_u, places[i], j, other.cross(parts[i].lever, smoothed))
                if overlap or i == k:
                    _set(of_weights, places[i], j, other.cross(other.weights, w_x))
            if clusters:
                by_cluster.append((clusters.sums(w_x), clusters.sums(lever * smoothed)))
    variance = variances(lever, clusters)
    lost = [_lost(inverse, of_u, mixed, of_weights)]
    if clusters:
        # G'WX and G' diag(a) N U, each of shape (reps, p, clusters).
        left, right = np.ascontiguousarray(np.transpose(by_cluster, (1, 3, 0, 2)))
        lost.append(_lost(inverse, of_u, *(left @ x.transpose(0, 2, 1) for x in (right, left))))
    return Retention(variance, variance - lost)


def _set(symmetric: Floats, rows: slice, column: int, values: Floats) -> None:
    symmetric[:, rows, column] = symmetric[:, column, rows] = values


def _lost(inverse: Floats, of_u: Floats, mixed: Floats, of_weights: Floats) -> Floats:
    """Give ``2 tr(B mixed) - tr(U'NU B X'WSWX B)``, shape (reps,)."""
    terms = 2 * inverse * mixed - of_u * (inverse @ of_weights @ inverse)
    return np.asarray(np.ascontiguousarray(terms).reshape(len(terms), -1).sum(axis=1))


def after_strata(
    lever: Floats, inside: Floats, kernel: Sparse, strata: Groups, clusters: Groups | None
) -> Retention:
    """Compute what is retained when the residuals are centred within each stratum.

    With h one over a stratum's size for the members who are `inside`, and Ns the part of N within
    strata, ``E[v'Nv] = a'Sa - 2 (a * Sh)'Ns a + sum over strata of (h'Sh)(a'Ns a)``.
    """
    products = lever * (strata.within(kernel) @ lever)
    each = 1 / np.maximum(strata.sums(inside), 1)
    by_stratum, variance = strata.sums(products), variances(lever, clusters)
    lost = [column_dot(each, by_stratum)]
    if clusters:
        stratum_of = np.zeros(clusters.codes.max() + 1, int)
        stratum_of[clusters.codes] = strata.codes
        # G'h. Each cluster lies within one stratum.
        share = clusters.sums(inside) * each[stratum_of]
        own = column_dot(share, clusters.sums(products))
        lost.append(2 * own - column_dot(share * share, by_stratum[stratum_of]))
    return Retention(variance, variance - lost)
