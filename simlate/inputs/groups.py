"""Blocks and clusters: groups of units, from a rule, a column or a file."""

import re
from typing import Any

import numpy as np

from simlate.core.arrays import Ints
from simlate.core.errors import InputError, unknown
from simlate.inputs.frame import UnitFrame, Values
from simlate.networks.clustering import graph_clusters
from simlate.networks.peers import PeerNetwork

NO_NETWORK = "there is no network; set network.path (in Python, network), or blocks or clusters"
_RULES = ("components", "graph:RADIUS", "FILE:COLUMN")


def groups(key: str, value: int | str | Values, frame: UnitFrame) -> Ints:
    """Number each unit's group from 0, shape (n,)."""
    network = frame.network
    if isinstance(value, int) and not frame.has(str(value)):
        return np.arange(network.n) // value
    value = str(value) if isinstance(value, int) else value
    by_id = isinstance(value, Values) and hasattr(value.data, "iloc") and frame.units is None
    if frame.has(value) and not by_id:
        cells = frame.having(key, value).cells(key)
        label = value.label if isinstance(value, Values) else value
        ids = frame.having(key, value).roster.labels or range(network.n)
        return _read(cells.set_axis(ids).rename(label), frame)
    if isinstance(value, Values):
        return _read(value.data, frame)
    rule = re.fullmatch(r"graph *: *(.*)", value)
    if (rule or value == "components") and (
        isinstance(network, PeerNetwork) or not network.adjacency.nnz
    ):
        raise InputError(f"{key}={value} needs a network; set network.path")
    if rule:
        if not rule[1].isdecimal() or int(rule[1]) < 1:
            raise InputError(f"{key}={value} has no radius; write graph:1, graph:2 and so on")
        return graph_clusters(network, int(rule[1]))
    if value == "components":
        return network.components()
    if ":" in value:
        return _read(value, frame)
    raise unknown(f"{key} value", value, [*_RULES, *frame.columns])


def _read(source: Any, frame: UnitFrame) -> Ints:
    from simlate.readers.groups import read_groups

    names = list(read_groups(source, frame.network, frame.units)[1].values())
    return np.asarray(np.unique(names, return_inverse=True)[1])


def peer_frame(frame: UnitFrame, blocks: Any, clusters: Any) -> UnitFrame:
    """Link the members of each block, or else of each cluster, in place of a network."""
    key, value = ("blocks", blocks) if blocks is not None else ("clusters", clusters)
    if value is None or value is False:
        raise InputError(NO_NETWORK)
    network = PeerNetwork(groups(key, value, frame), frame.network.ids)
    return UnitFrame(network, frame.units, frame.drop)
