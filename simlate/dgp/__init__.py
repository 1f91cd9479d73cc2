"""Data generating processes: draw a population once, then map batches of Z to D and Y."""

from simlate.dgp.base import DGP, Pair, Population
from simlate.dgp.dgp1 import DGP1
from simlate.dgp.dgp2 import DGP2
from simlate.dgp.network import NetworkDGP

DGPS: dict[str, type[DGP]] = {dgp.name: dgp for dgp in (DGP1, DGP2, NetworkDGP)}

__all__ = ["DGP", "DGP1", "DGP2", "DGPS", "NetworkDGP", "Pair", "Population"]
