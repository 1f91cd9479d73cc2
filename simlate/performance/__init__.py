"""Performance measures with their Monte Carlo errors: xarray in, xarray out."""

from simlate.performance.failures import COUNTS, FAILURES, count_failures
from simlate.performance.measures import MEASURES, measure

__all__ = ["COUNTS", "FAILURES", "MEASURES", "count_failures", "measure"]
