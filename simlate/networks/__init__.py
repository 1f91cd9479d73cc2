"""A sparse graph, its neighbourhoods, and generators."""

from simlate.networks.generators import GENERATORS, ring, schools
from simlate.networks.graph import Network

__all__ = ["GENERATORS", "Network", "ring", "schools"]
