"""Groups of units from a rule, a column or a file, and which are strata, clusters and peers.

The keys ``strata``, ``clusters`` and ``peers`` each name one role. The older key ``blocks`` takes
whichever roles they leave open.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np

from simlate.config.keys import Key, Section, between, flag, probability, whole
from simlate.core.arrays import Bools, Ints, lies_within, spanning
from simlate.core.errors import InputError, Notice, unknown
from simlate.inputs.frame import UnitFrame, Values, or_variable
from simlate.inputs.sized_clusters import SizedClusters
from simlate.networks.clusters import graph_clusters
from simlate.networks.peers import PeerNetwork

_RULES = ("components", "graph:RADIUS", "FILE:COLUMN")


def check_groups(key: str, value: Any) -> Any:
    """Accept a size, a rule, a column or values; or clusters that were made from their sizes."""
    return value if isinstance(value, SizedClusters) else or_variable(whole(1))(key, value)


GROUP_KEYS = ("strata", "clusters", "peers", "blocks")


def groups(key: str, value: int | str | Values, frame: UnitFrame, *, blanks: bool = False) -> Ints:
    """Number each unit's group from 0, shape (n,).

    If `blanks` are allowed, each unit that has one is a group of its own.
    """
    codes = _codes(key, value, frame)
    if not (absent := codes < 0).any():
        return codes
    if not blanks:
        raise InputError(f"{frame.describe(absent, f'have no value of {key}')}; fill it in")
    return np.where(absent, codes.max() + np.cumsum(absent), codes)


def blank_groups(key: str, value: int | str | Values, frame: UnitFrame) -> Bools:
    """Mark the units whose group is missing, shape (n,)."""
    return _codes(key, value, frame) < 0


def _codes(key: str, value: int | str | Values, frame: UnitFrame) -> Ints:
    by_rule = isinstance(value, str) and re.fullmatch(r"components|graph *:.*", value)
    known = frame.of_links if by_rule else frame.groupings
    if value not in known:
        known[value] = _find(key, value, frame)
    return known[value]


def _find(key: str, value: int | str | Values | SizedClusters, frame: UnitFrame) -> Ints:
    network = frame.network
    if isinstance(value, SizedClusters):
        return value.codes
    if isinstance(value, int) and not frame.has(str(value)):
        return np.arange(network.n) // value
    value = str(value) if isinstance(value, int) else value
    by_id = isinstance(value, Values) and hasattr(value.data, "iloc") and frame.units is None
    if frame.has(value) and not by_id:
        from simlate.readers.second_files import column_groups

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
    from simlate.readers.second_files import read_groups

    names = list(read_groups(source, frame.network, frame.units)[1].values())
    return np.asarray(np.unique(names, return_inverse=True)[1])


def _groups_or_false(key: str, value: Any) -> Any:
    return value if value is False else check_groups(key, value)


def _key(check: Any, help: str) -> Key:
    return Key(check, help, per_unit=True)


class DesignKeys(Section):
    """The keys that declare a design, apart from ``assignment`` and that scheme's parameters."""

    eligible: Annotated[
        Any | None,
        _key(
            or_variable(between(1e-9, 1)), "who can be assigned: a column or, in a study, a share"
        ),
    ] = None
    p: Annotated[
        Any | None,
        _key(or_variable(probability), "the probability of being assigned: a number or a column"),
    ] = None
    blocks: Annotated[
        Any | None, _key(check_groups, "the older key that stands for strata, clusters and peers")
    ] = None
    clusters: Annotated[
        Any | None,
        _key(
            _groups_or_false,
            "the groups that are assigned together, or that are dependent: a column or a size",
        ),
    ] = None
    strata: Annotated[
        Any | None, _key(check_groups, "the groups within which randomisation is separate")
    ] = None
    peers: Annotated[
        Any | None,
        _key(
            _groups_or_false, "with no network, the groups whose members are neighbours; or false"
        ),
    ] = None
    fixed: Annotated[
        bool | None, Key(flag, "whether each stratum has a fixed number of clusters in each arm")
    ] = None


@dataclass(frozen=True)
class Roles:
    """The groups that the keys name, each of shape (n,) or None, and what the user called them."""

    blocks: Ints | None
    clusters: Ints | None
    strata: Ints | None
    names: dict[str, str]


def read_roles(keys: DesignKeys, frame: UnitFrame) -> Roles:
    """Read ``blocks``, ``clusters`` and ``strata``."""
    given = {key: x for key in ("blocks", "clusters", "strata") if (x := getattr(keys, key))}
    found = {key: groups(key, value, frame, blanks=True) for key, value in given.items()}
    if {"blocks", "strata"} <= found.keys() and _same(found["blocks"], found["strata"]):
        # It names the strata a second time, and strata are never peers or clusters.
        del found["blocks"]
    names = {key: _name(given[key]) for key in found}
    return Roles(found.get("blocks"), found.get("clusters"), found.get("strata"), names)


def _name(value: Any) -> str:
    return value.label if isinstance(value, Values) else str(value)


def _same(one: Ints, other: Ints) -> bool:
    return lies_within(one, other) and lies_within(other, one)


def refuse_spanning(
    frame: UnitFrame, clusters: Ints | None, strata: Ints | None, among: Bools
) -> None:
    """Refuse clusters that have units, `among` some, in several strata."""
    if clusters is None or strata is None:
        return
    if wrong := frame.describe(
        spanning(clusters, strata, among)[clusters], "are in clusters that span strata"
    ):
        raise InputError(
            f"{wrong}; each cluster must lie within one stratum, so mend the data or, if clusters "
            "are numbered afresh in each stratum, give them distinct names"
        )


def ungrouped(keys: DesignKeys, frame: UnitFrame, names: Iterable[str], using: Bools) -> Bools:
    """Mark the units, among those `using` the groups, that lack a value of any of the named keys.

    Unless such units may be dropped, that is an error.
    """
    found = np.zeros_like(using)
    for key in (key for key in names if getattr(keys, key)):
        absent = blank_groups(key, getattr(keys, key), frame) & using
        if absent.any() and not frame.drop:
            cause = frame.describe(absent, f"have no value of {key}={_name(getattr(keys, key))}")
            raise InputError(f"{cause}; fill it in, or set missing=drop to leave them out")
        found |= absent
    return found


def grouped_members(
    keys: DesignKeys, frame: UnitFrame, inside: Bools
) -> tuple[Bools, list[Notice]]:
    """Leave out of a subpopulation the units whose stratum, cluster or peer group is missing."""
    absent = ungrouped(keys, frame, GROUP_KEYS, inside)
    if not absent.any():
        return inside, []
    cause = frame.describe(absent, "have no stratum, cluster or peer group")
    return inside & ~absent, [Notice("missing_groups", f"{cause}, and are left out.")]


def peer_frame(frame: UnitFrame, keys: DesignKeys) -> UnitFrame:
    """Link the members of each peer group, in a frame that has no network. There may be none."""
    if keys.peers is not None:
        peers = groups("peers", keys.peers, frame, blanks=True) if keys.peers else None
    else:
        roles = read_roles(keys, frame)
        peers = roles.blocks
        if roles.clusters is not None and (
            peers is None or _strictly_within(roles.clusters, peers)
        ):
            peers = roles.clusters
    return frame if peers is None else replace(frame, network=PeerNetwork(peers, frame.network.ids))


def _strictly_within(inner: Ints, outer: Ints) -> bool:
    return lies_within(inner, outer) and not lies_within(outer, inner)


def crossed(one: Ints | None, other: Ints | None, n: int) -> Ints:
    """Number the combinations of two groupings, either of which may be absent."""
    if one is None or other is None:
        return next((x for x in (one, other) if x is not None), np.zeros(n, np.int32))
    return np.asarray(np.unique(one * (other.max() + 1) + other, return_inverse=True)[1])
