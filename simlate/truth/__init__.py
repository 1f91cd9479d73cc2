"""True values of the estimands, in closed form or by Monte Carlo integration."""

from simlate.truth.exact import exact_truth
from simlate.truth.integration import integrate
from simlate.truth.true_values import TrueValue

__all__ = ["TrueValue", "exact_truth", "integrate"]
