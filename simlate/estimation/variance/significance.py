"""Standard errors and p-values that go with the intervals."""

import math
from collections.abc import Iterable

import numpy as np
from scipy.special import ndtr, stdtr

from simlate.core.arrays import Floats, Sparse
from simlate.estimation.contrasts import Fit
from simlate.estimation.variance.intervals import Methods, intervals, robust_variance
from simlate.estimation.variance.robust import RobustVariance


def standard_error(fit: Fit, kernel: Sparse, method: str = "hac") -> Floats:
    """Give one estimate's standard error, shape (reps,)."""
    return intervals({"": fit}, kernel, Methods((method,), 0.95))[""][method].se


def p_value(fit: Fit, kernel: Sparse, method: str, robust: RobustVariance | None = None) -> Floats:
    """Test an estimand against zero, on both sides, shape (reps,).

    The bootstrap's is that of infinitely many draws. A Fieller set leaves out zero exactly when
    the numerator is significant, so ``robust`` tests the numerator of a ratio.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        if method != "robust" or fit.se is not None:
            return np.asarray(2 * ndtr(-np.abs(fit.estimate) / standard_error(fit, kernel, method)))
        robust, tested = robust or RobustVariance(), fit.numerator or fit
        by = robust.correction(fit, kernel)
        se = np.sqrt(robust_variance(tested, kernel, robust, by))
        return np.asarray(2 * stdtr(by.df, -np.abs(tested.estimate) / se))


def bonferroni(p_values: Iterable[float]) -> float:
    """Give the smallest p-value times their number, up to 1; NaN if no test was made."""
    known = [p for p in p_values if not math.isnan(p)]
    return min(1.0, len(known) * min(known)) if known else math.nan
