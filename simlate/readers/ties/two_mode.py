"""Recognise two-mode networks, which tie people to clubs or events and not to each other."""

import logging

import numpy as np

from simlate.core.errors import InputError
from simlate.readers.tables.table import clean
from simlate.readers.ties.ties import Graph

_MODE_ATTRIBUTES = ("bipartite", "type", "mode", "kind", "node_type", "nodetype")
_log = logging.getLogger(__name__)


def two_mode_error(name: str, sign: str) -> InputError:
    """Refuse a two-mode network; `sign` says what shows it to be one."""
    return InputError(
        f"{name} is a two-mode network ({sign}), and only one-mode networks are read; project it "
        "onto the units, or remove that mark if the nodes of both modes are units"
    )


def check_one_mode(graph: Graph, name: str, *, standalone: bool) -> None:
    """Refuse, or warn of, a graph file whose edges all join two types of node.

    networkx and igraph mark the modes by 0 and 1. Other types, such as buyer and seller, may both
    be units. So may any if there is a unit table, whose join refuses the nodes that it lacks.
    """
    for key in (key for key in graph.nodes if key.casefold() in _MODE_ATTRIBUTES):
        types = np.array(list(map(clean, graph.nodes[key])), object)
        kinds, (source, target) = set(types), types[graph.ends.T]
        if len(kinds) != 2 or not len(source) or (source == target).any():
            continue
        marked = key.casefold() == "bipartite" or kinds in ({"0", "1"}, {"False", "True"})
        if marked and standalone:
            raise two_mode_error(name, f"by its nodes' attribute {key}")
        _log.warning(
            f"every edge of {name} joins nodes of different {key}, as in a two-mode network, and "
            "both kinds are read as units; if one is clubs or events, project it onto the other"
        )
