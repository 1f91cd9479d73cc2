"""An estimate as a linear function of its variable, which the robust variance needs to know.

Given the assignment, an estimate is ``a'x``. Its residuals are ``r = x - X B X'W x``, from one or
two weighted regressions on columns X, and its score is ``a * r``.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simlate.core.arrays import Floats, column_dot
from simlate.estimation.regressors import Regressors, apply


@dataclass(frozen=True, eq=False)
class Regression:
    """A weighted regression on a constant, any covariates, and any terms that vary with Z.

    Attributes
    ----------
    inside : ndarray, shape (m, reps), or None
        One for the members that it is fitted to, and zero for the rest. None if it takes all.
    weights : ndarray, shape (m, reps)
        W, which sums to one.
    inverse : ndarray, shape (reps, p, p)
        B, a generalised inverse of ``X'WX``.
    terms : sequence of ndarray, shape (m, reps)
    """

    inside: Floats | None
    weights: Floats
    inverse: Floats
    covariates: Regressors | None = None
    terms: Sequence[Floats] = ()

    @property
    def width(self) -> int:
        """The number of columns, p."""
        return int(self.inverse.shape[1])

    def times_column(self, values: Floats, column: int) -> Floats:
        """Multiply values of shape (m, reps) by one column of X."""
        if column == 0:
            return values
        if column < self.width - len(self.terms):
            assert self.covariates is not None
            return values * self.covariates.column(column - 1)
        return values * self.terms[column - self.width]

    def cross(self, left: Floats, right: Floats) -> Floats:
        """Give ``X'(left * right)``, shape (reps, p)."""
        if self.width == 1:
            return column_dot(left, right)[:, None]
        assert self.covariates is not None
        values = left * right
        fixed = self.covariates.with_constant @ values
        return np.vstack([fixed, *(column_dot(term, values) for term in self.terms)]).T


def mean_regression(inside: Floats, weights: Floats) -> Regression:
    """Describe a cell's weighted mean, which is a regression on a constant."""
    return Regression(inside, weights, np.ones((weights.shape[1], 1, 1)))


def inverse_with_constant(mean: Floats, inverse: Floats, of_terms: Floats | None = None) -> Floats:
    """Give B for the columns ``[1, covariates, terms]``, shape (reps, p, p).

    Parameters
    ----------
    mean, inverse : ndarray, shapes (reps, k) and (reps, k, k)
        The covariates' weighted mean, and the inverse of their weighted covariance.
    of_terms : ndarray, shape (reps, j, j), optional
        The inverse of the moments of terms that are orthogonal to the other columns.
    """
    (reps, k), j = mean.shape, 0 if of_terms is None else of_terms.shape[1]
    whole, slopes = np.zeros((reps, 1 + k + j, 1 + k + j)), apply(inverse, mean)
    whole[:, 0, 0] = 1 + apply(mean[:, None], slopes)[:, 0]
    whole[:, 0, 1 : 1 + k] = whole[:, 1 : 1 + k, 0] = -slopes
    whole[:, 1 : 1 + k, 1 : 1 + k] = inverse
    if of_terms is not None:
        whole[:, 1 + k :, 1 + k :] = of_terms
    return whole


@dataclass(frozen=True, eq=False)
class LinearForm:
    """What an estimator says of its estimates, if they are not differences of two weighted means.

    Attributes
    ----------
    lever : ndarray, shape (m, reps)
        The weights a.
    regressions : sequence of Regression
        Empty if the residuals are those about the two cells' weighted means.
    everyone : bool
        Whether members outside the two cells take part too, as they do in least squares.
    freedom : ndarray, shape (reps,), optional
        With covariates, the share of the residuals' degrees of freedom that those leave.
    """

    lever: Floats
    regressions: Sequence[Regression] = ()
    everyone: bool = False
    freedom: Floats | None = None
