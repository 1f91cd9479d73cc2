"""Data generating processes: draw a population once, then map batches of Z to D and Y."""

from simlate.dgp.base import DGP, Pair, Population
from simlate.dgp.catalogue import DGPS

__all__ = ["DGP", "DGPS", "Pair", "Population"]
