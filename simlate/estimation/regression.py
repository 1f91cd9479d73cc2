"""Covariates as a regression takes them, and an estimate as a linear function of its variable.

Given the assignment, an estimate is ``a'x``. Its residuals are ``r = x - X B X'W x``, from one or
two weighted regressions on columns X, and its score is ``a * r``.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from simlate.core.arrays import Bools, Floats, Ints, Sparse, column_dot, split
from simlate.networks.kernels import Kernel

# Columns have variance 1, so a direction with less than this has none.
_COLLINEAR = 1e-9
_FINE, _COLUMNS_AT_ONCE = 5, 64


@dataclass(frozen=True)
class Regressors:
    """Fixed columns for the members, each of variance 1 over those who are kept.

    Attributes
    ----------
    matrix : sparse matrix, shape (m, k)
        A category's column is left uncentred, and so sparse.
    centre : ndarray, shape (k,)
        The columns' means.
    share : ndarray, shape (m,)
        Each member's weight in an average, which is zero unless it is kept. They sum to one.
    rank : int
    fine : bool
        Whether a covariate has five categories or more, as blocks do.
    dropped : tuple of str
        The covariates that are constant, or add nothing to those before them.
    """

    matrix: Sparse
    centre: Floats
    share: Floats
    rank: int
    fine: bool
    dropped: tuple[str, ...]

    @classmethod
    def of(cls, columns: Mapping[str, Sparse], weights: Bools | Floats) -> Self:
        """Standardise each covariate's columns, of shape (m, columns), and drop idle ones."""
        share = weights / (weights.sum() or 1)
        matrix, rank, dropped = sparse.csr_array((len(share), 0)), 0, []
        for name, block in columns.items():
            wider = _standardised(block, share)
            wider = sparse.hstack([matrix, wider], format="csr") if rank else wider
            spread = (
                np.linalg.eigvalsh(_covariance(wider, share)) if wider.shape[1] else np.zeros(0)
            )
            if (spread > _COLLINEAR).sum() > rank:
                matrix, rank = wider, int((spread > _COLLINEAR).sum())
            else:
                dropped.append(name)
        fine = any(x.shape[1] >= _FINE for name, x in columns.items() if name not in dropped)
        return cls(matrix, share @ matrix, share, rank, fine, tuple(dropped))

    @cached_property
    def transposed(self) -> Sparse:
        """Shape (k, m). Sparse products add in an order that no batch changes, unlike BLAS's."""
        return self.matrix.T.tocsr()

    @cached_property
    def with_constant(self) -> Sparse:
        """The same under a row of ones, shape (1 + k, m)."""
        return sparse.vstack(
            [sparse.csr_array(np.ones((1, len(self.share)))), self.transposed], format="csr"
        )

    def column(self, position: int) -> Floats:
        """Give one column, shape (m, 1)."""
        rows, dense = self.transposed, np.zeros((len(self.share), 1))
        span = slice(*rows.indptr[position : position + 2])
        dense[rows.indices[span], 0] = rows.data[span]
        return dense

    def span(self, groups: Ints) -> bool:
        """Tell whether the columns, with a constant, can give each group a mean of its own."""
        # If they fit one random value for each group exactly, they can fit any.
        values = np.random.default_rng(0).normal(size=(groups.max() + 1, 1))[groups]
        return bool(self.share @ self.residuals(values)[:, 0] ** 2 < _COLLINEAR)

    @cached_property
    def products(self) -> Sparse:
        """Each member's products of two columns j <= l, in row ``j * k + l``, shape (k^2, m)."""
        matrix = self.matrix.sorted_indices()
        (m, k), row = matrix.shape, np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        later = matrix.indptr[row + 1] - np.arange(matrix.nnz)
        left = np.repeat(np.arange(matrix.nnz), later)
        right = left + np.arange(len(left)) - np.repeat(np.cumsum(later) - later, later)
        at = matrix.indices[left].astype(np.int64) * k + matrix.indices[right], row[left]
        return sparse.csr_array((matrix.data[left] * matrix.data[right], at), (k * k, m))

    @cached_property
    def inverse(self) -> Sparse:
        """The pseudo-inverse of the columns' covariance, shape (k, k)."""
        return sparse.csr_array(pseudo_inverse(_covariance(self.matrix, self.share)[None])[0][0])

    def absorbed(self, kernel: Kernel) -> float:
        """Give the share of ``v'Nv`` that fitting the columns removes through the pairs in N.

        Residuals sum to zero along each column, so those of units that share a category offset
        each other. With independent errors that costs ``(tr(PN) - k) / (m - k)``, where P is the
        projection on the centred columns.
        """
        for known, share in self._absorbed:
            if known is kernel:
                return share
        kept, trace = self.share[:, None] > 0, 0.0
        for span in split(range(len(self.centre)), _COLUMNS_AT_ONCE):
            some = slice(span.start, span.stop)
            columns = (self.matrix[:, some].toarray() - self.centre[some]) * kept
            dual = (
                self.matrix @ self.inverse[:, some].toarray() - self.centre @ self.inverse[:, some]
            )
            trace += float(np.sum(self.share[:, None] * dual * (kernel @ columns)))
        share = (trace - self.rank) / max(1, int(kept.sum()) - self.rank - 1)
        self._absorbed.append((kernel, share))
        return share

    @cached_property
    def _absorbed(self) -> list[tuple[Kernel, float]]:
        return []

    def residuals(self, values: Floats) -> Floats:
        """Take out what a constant and the columns explain, by least squares; shape (m, reps)."""
        share = np.repeat(self.share[:, None], values.shape[1], axis=1)
        values = values - column_dot(values, share)
        if self.rank:
            values -= self.matrix @ (self.inverse @ (self.transposed @ (values * share)))
            values -= column_dot(values, share)
        return values


def _standardised(block: Sparse, share: Floats) -> Sparse:
    block = sparse.csr_array(block)
    mean, square = share @ block, share @ block.power(2)
    if block.shape[1] == 1:
        # Centred first, so that a large mean costs the variance no digits.
        block, mean = sparse.csr_array(block.toarray() - mean), 0 * mean
    variance = share @ block.power(2) - mean**2
    varying = np.flatnonzero(variance > 1e-14 * np.maximum(square, 1e-6))
    scaled = block.astype(float) if len(varying) == block.shape[1] else block[:, varying]
    scaled.data = scaled.data * (variance[varying] ** -0.5)[scaled.indices]
    return scaled


def _covariance(matrix: Sparse, share: Floats) -> Floats:
    if matrix.shape[1] < _FINE:
        dense = matrix.toarray()
        return np.asarray((dense.T * share) @ dense - np.outer(share @ dense, share @ dense))
    mean = share @ matrix
    return np.asarray((matrix.T @ matrix.multiply(share[:, None])).toarray() - np.outer(mean, mean))


def pseudo_inverse(covariance: Floats) -> tuple[Floats, Ints]:
    """Invert matrices of shape (reps, k, k) from their upper triangles, and give their ranks."""
    values, vectors = np.linalg.eigh(covariance, "U")
    spanned = values > _COLLINEAR
    scale = spanned / np.where(spanned, values, 1)
    return (vectors * scale[:, None, :]) @ vectors.transpose(0, 2, 1), spanned.sum(axis=1)


def apply(matrices: Floats, vectors: Floats) -> Floats:
    """Multiply each of (reps, j, k) by its vector of (reps, k), in an order no batch changes."""
    return np.asarray(np.ascontiguousarray(matrices * vectors[:, None, :]).sum(axis=2))


class CellRegression:
    """Weighted least squares in one cell, predicting the mean over all who are kept.

    Where the covariates are collinear within the cell, as when a category is absent from it, the
    slopes are the smallest that fit.

    Parameters
    ----------
    regressors : Regressors
    weights : ndarray, shape (m, reps)
        They sum to one, or to zero in an empty cell.
    """

    def __init__(self, regressors: Regressors, weights: Floats) -> None:
        self.regressors, self.weights, k = regressors, weights, len(regressors.centre)
        self.mean = (regressors.transposed @ weights).T
        moments = (regressors.products @ weights).T.reshape(-1, k, k)
        self.inverse, self.rank = pseudo_inverse(
            moments - self.mean[:, :, None] * self.mean[:, None, :]
        )
        # The prediction is a weighted sum of the outcomes, and these are its weights.
        self.lever = self._fitted(regressors.centre - self.mean, 1.0)
        self.lever *= weights

    def _fitted(self, covariances: Floats, level: Floats | float) -> Floats:
        slopes = apply(self.inverse, covariances)
        fitted: Floats = self.regressors.matrix @ np.ascontiguousarray(slopes.T)
        fitted += level - apply(self.mean[:, None, :], slopes)[:, 0]
        return fitted

    def __call__(self, values: Floats) -> tuple[Floats, Floats]:
        """Give the predicted mean, shape (reps,), and the members' scores, shape (m, reps)."""
        level = column_dot(self.weights, values)
        centred = values - level
        score = self._fitted((self.regressors.transposed @ (self.weights * centred)).T, 0.0)
        np.subtract(centred, score, out=score)
        score *= self.lever
        return level + column_dot(self.lever, centred), score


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
