"""A sparse graph, its neighbourhoods, and generators."""

from simlate.networks.generators import GENERATORS, ring
from simlate.networks.graph import Network
from simlate.networks.schools import schools

__all__ = ["GENERATORS", "Network", "ring", "schools"]
