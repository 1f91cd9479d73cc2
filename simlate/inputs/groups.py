"""Groups of units, such as strata and clusters, from a rule, a column or a file."""

import re
from typing import Any

import numpy as np

from simlate.core.arrays import Bools, Ints
from simlate.core.errors import InputError, unknown
from simlate.inputs.frame import UnitFrame, Values
from simlate.networks.clustering import graph_clusters
from simlate.networks.peers import PeerNetwork

_RULES = ("components", "graph:RADIUS", "FILE:COLUMN")


def groups(key: str, value: int | str | Values, frame: UnitFrame, *, blanks: bool = False) -> Ints:
    """Number each unit's group from 0, shape (n,).

    If `blanks` are allowed, each unit that has one is a group of its own.
    """
    absent, codes = blank_groups(key, value, frame), frame.groupings[value]
    if not absent.any():
        return codes
    if not blanks:
        raise InputError(f"{frame.describe(absent, f'have no value of {key}')}; fill it in")
    return np.where(absent, codes.max() + np.cumsum(absent), codes)


def blank_groups(key: str, value: int | str | Values, frame: UnitFrame) -> Bools:
    """Mark the units whose group is missing, shape (n,)."""
    if value not in frame.groupings:
        frame.groupings[value] = _find(key, value, frame)
    return frame.groupings[value] < 0


def _find(key: str, value: int | str | Values, frame: UnitFrame) -> Ints:
    network = frame.network
    if isinstance(value, int) and not frame.has(str(value)):
        return np.arange(network.n) // value
    value = str(value) if isinstance(value, int) else value
    by_id = isinstance(value, Values) and hasattr(value.data, "iloc") and frame.units is None
    if frame.has(value) and not by_id:
        from simlate.readers.groups import column_groups

        label = value.label if isinstance(value, Values) else value
        return column_groups(label, frame.having(key, value).cells(key))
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
