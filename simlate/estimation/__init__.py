"""Contrasts, estimands, intervals and bandwidths: pure functions on batches."""

from simlate.estimation.bandwidth import automatic_bandwidth, resolve_bandwidth
from simlate.estimation.contrasts import Fit, fit
from simlate.estimation.estimands import ESTIMANDS, Contrast, contrasts_of
from simlate.estimation.intervals import METHODS, Critical, Interval, critical_values, intervals
from simlate.estimation.sample import Cells, Inquiry, Sample

__all__ = [
    "ESTIMANDS",
    "METHODS",
    "Cells",
    "Contrast",
    "Critical",
    "Fit",
    "Inquiry",
    "Interval",
    "Sample",
    "automatic_bandwidth",
    "contrasts_of",
    "critical_values",
    "fit",
    "intervals",
    "resolve_bandwidth",
]
