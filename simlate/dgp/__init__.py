"""Data generating processes: draw a population once, then map batches of Z to D and Y."""

from simlate.dgp.population import DGP, Pair, Population
from simlate.dgp.registry import DGPS

__all__ = ["DGP", "DGPS", "Pair", "Population"]
