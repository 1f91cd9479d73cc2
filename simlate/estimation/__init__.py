"""Estimands, estimators, intervals and bandwidths: pure functions on batches."""

from simlate.estimation.bandwidth import automatic_bandwidth, resolve_bandwidth
from simlate.estimation.contrasts import Fit
from simlate.estimation.estimands import ESTIMANDS, Contrast, contrasts_of
from simlate.estimation.estimators import fit
from simlate.estimation.methods import METHODS, Interval, Methods, bootstrap_quantiles, intervals
from simlate.estimation.sample import Cells, Sample
from simlate.estimation.specification import EstimandSpec

__all__ = [
    "ESTIMANDS",
    "METHODS",
    "Cells",
    "Contrast",
    "EstimandSpec",
    "Fit",
    "Interval",
    "Methods",
    "Sample",
    "automatic_bandwidth",
    "bootstrap_quantiles",
    "contrasts_of",
    "fit",
    "intervals",
    "resolve_bandwidth",
]
