"""Standard errors and p-values that go with the intervals."""

import numpy as np
from scipy.special import ndtr, stdtr

from simlate.core.arrays import Floats, Sparse
from simlate.estimation.contrasts import Fit
from simlate.estimation.variance.intervals import Methods, intervals
from simlate.estimation.variance.robust import centring, correction, retained


def standard_error(fit: Fit, kernel: Sparse, method: str = "hac") -> Floats:
    """Give one estimate's standard error, shape (reps,)."""
    return intervals({"": fit}, kernel, Methods((method,), 0.95))[""][method].se


def p_value(fit: Fit, kernel: Sparse, method: str) -> Floats:
    """Test an estimand against zero, on both sides, shape (reps,).

    The bootstrap's is that of infinitely many draws. A Fieller set leaves out zero exactly when
    the numerator is significant, so ``robust`` tests the numerator of a ratio.
    """
    tested = fit.numerator if method == "robust" and fit.numerator is not None else fit
    se = standard_error(tested, kernel, method)
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = -np.abs(tested.estimate) / se
    if method == "robust" and fit.se is None:
        df = correction(fit, kernel, centring(fit.weights, kernel), retained(fit, kernel), 0.95).df
        return np.asarray(2 * stdtr(df, statistic))
    return np.asarray(2 * ndtr(statistic))
