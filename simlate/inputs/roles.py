"""Which groups are strata, which are assigned or dependent together, and which are peers.

The keys ``strata``, ``clusters`` and ``peers`` each name one role. The older key ``blocks`` takes
whichever roles they leave open.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np

from simlate.core.arrays import Bools, Ints
from simlate.core.errors import InputError
from simlate.core.grouping import lies_within, spanning
from simlate.core.keys import Key, Section
from simlate.core.keys.checks import between, flag, probability, whole
from simlate.core.notices import Notice
from simlate.inputs.frame import UnitFrame, Values, or_variable
from simlate.inputs.groups import blank_groups, groups
from simlate.networks.peers import PeerNetwork

check_groups = or_variable(whole(1))

GROUP_KEYS = ("strata", "clusters", "peers", "blocks")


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
