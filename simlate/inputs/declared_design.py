"""The keys of a design, and the design that they declare."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from simlate.config.keys import Key, declared
from simlate.config.parts import model_of
from simlate.core.arrays import Bools, Floats, Ints, divide, lies_within, one_of_each
from simlate.core.errors import InputError, Notice, counted
from simlate.core.usercode import is_builtin_class
from simlate.design.design import Assignment, Design
from simlate.design.schemes import ASSIGNMENTS
from simlate.design.validation import check_description
from simlate.inputs.frame import UnitFrame
from simlate.inputs.groups import (
    DesignKeys,
    Roles,
    blank_groups,
    crossed,
    read_roles,
    refuse_spanning,
    ungrouped,
)
from simlate.networks.peers import PeerNetwork

CLUSTERS_NOT_ASSIGNED = "clusters_not_assigned"

_scheme = model_of(Assignment, ASSIGNMENTS, "a way of assigning; subclass simlate.Assignment")
KEYS = {
    "assignment": Key(_scheme, f"how units are assigned: {', '.join(ASSIGNMENTS)}, or FILE.py:NAME")
}
KEYS |= declared(DesignKeys, *ASSIGNMENTS.values())


def make_design(
    scheme: Assignment,
    keys: DesignKeys,
    frame: UnitFrame,
    eligible: Bools | None,
    z: Floats | None = None,
) -> Design:
    """Build a design. Where `p` is not set, it is the assigned share in `z`, block by block."""
    n = frame.network.n
    eligible = np.ones(n, bool) if eligible is None else eligible
    if eligible.sum() < 2:
        raise InputError(
            f"{'one unit is' if eligible.any() else 'nobody is'} eligible; change eligible"
        )
    roles = read_roles(keys, frame)
    # A unit whose stratum or assigned cluster is unknown has no place in the draw.
    drawn_on = (
        ["strata", "blocks"]
        if roles.blocks is not None or not scheme.by_block
        else ["strata", "clusters"]
    )
    eligible = eligible & ~ungrouped(keys, frame, drawn_on, eligible)
    placed = ~blank_groups("strata", keys.strata, frame) if keys.strata else eligible
    blocks, clusters = _blocks_and_clusters(scheme, keys, roles, eligible)
    for grouping in (blocks if scheme.by_block else None, clusters):
        refuse_spanning(frame, grouping, roles.strata, placed)
    fixed = scheme.by_block and (roles.blocks is None if keys.fixed is None else keys.fixed)
    design = Design(
        scheme, frame, 0.5, blocks, eligible, clusters, roles.strata, fixed, roles.names
    )
    design = replace(design, p=_probability(design, frame, keys.p, z))
    if not is_builtin_class(type(scheme)):
        check_description(design)
    return design


def _blocks_and_clusters(
    scheme: Assignment, keys: DesignKeys, roles: Roles, eligible: Bools
) -> tuple[Ints, Ints | None]:
    """Give the groups that the scheme works on, and those whose units count as dependent."""
    clusters = roles.clusters
    if scheme.by_block:
        blocks = clusters if roles.blocks is None else roles.blocks
        if blocks is None or np.ptp(blocks[eligible]) == 0:
            raise InputError(
                f"assignment={scheme.name} needs two clusters or more; set clusters, as in "
                "clusters=village"
            )
        clusters = blocks if keys.clusters is None else clusters
    else:
        blocks = crossed(roles.blocks, roles.strata, len(eligible))
    if clusters is not None and np.ptp(clusters[eligible]) == 0:
        raise InputError("clusters has one group, and a variance needs two or more; change it")
    return blocks, clusters


def _probability(design: Design, frame: UnitFrame, p: Any, z: Floats | None) -> float | Floats:
    """Give a design's p from the key's value, or from the observed `z` if that is not set."""
    how = design.randomisation
    if how is not None and how.saturations is not None:
        return float(np.mean(how.saturations))
    if p is None and z is not None:
        return observed_share(design, z)
    if isinstance(p, float):
        return p
    values = frame.numbers("p", p, design.eligible)
    if wrong := frame.describe((values < 0) | (values > 1), "have a p that is not from 0 to 1"):
        raise InputError(f"{wrong}; give probabilities, not percentages")
    if how is not None and not how.independent_units:
        sharing = how.unit_strata(len(values)) if how.fixed else how.unit_clusters(len(values))
        mean = _share(design, sharing, values, design.eligible)
        if (uneven := design.eligible & (np.abs(values - mean) > 1e-9)).any():
            group = "stratum" if how.fixed else "cluster"
            remedy = "set strata to the groups that share a p" if how.fixed else "give it one"
            raise InputError(
                f"{frame.describe(uneven, f'differ in p from their {group}')}, and assignment="
                f"{design.scheme.name} has one p a {group}; {remedy}"
            )
    return values


def _share(design: Design, groups: Ints, values: Floats, counted: Bools) -> Floats:
    """Give each unit the mean of `values` over the `counted` eligible units of its group."""
    totals = design.per_group(groups, np.where(counted, values, 0))
    return np.nan_to_num(divide(totals, design.per_group(groups, counted)))[groups]


def observed_share(design: Design, z: Floats, *, pooled: bool = False) -> float | Floats:
    """Give the share of the randomisation units that are assigned in each block, or in all."""
    how, counted, groups = design.randomisation, design.eligible & ~np.isnan(z), design.blocks
    if how is not None and how.whole_clusters:
        counted, groups = one_of_each(how.unit_clusters(len(z)), counted), how.unit_strata(len(z))
    if pooled or not groups.any():
        return float(z[counted].sum() / max(1, counted.sum()))
    return _share(design, groups, z, counted)


def declaration_warnings(
    design: Design, frame: UnitFrame, keys: DesignKeys, *, observed: bool = False
) -> Iterator[Notice]:
    """Warn of a design that is declared only in part; `observed` says that Z has been seen."""
    if keys.eligible is None and frame.has("eligible"):
        cells = frame.having("eligible", "eligible").cells("eligible")
        if cells.nunique(dropna=False) > 1:
            yield Notice(
                "eligible_unused",
                "The unit table has a column eligible, which is not used: all units are taken to "
                "have had a chance of assignment. If they had not, set eligible=eligible.",
            )
    yield from _other_readings(design, keys, observed)


def _other_readings(design: Design, keys: DesignKeys, observed: bool) -> Iterator[Notice]:
    """Say what was understood where the keys are often meant otherwise."""
    blocks, named = design.names.get("blocks"), design.names.get("clusters")
    as_strata = f" strata={blocks} blocks=null" if blocks and design.strata is None else ""
    clusters = np.arange(len(design.blocks)) if design.clusters is None else design.clusters
    if design.scheme.by_block and not lies_within(design.blocks, clusters, design.eligible):
        other = (
            f" If {named} is assigned within {blocks}, set{as_strata}."
            if named and as_strata
            else ""
        )
        yield Notice(
            "clusters_split",
            f"assignment={design.scheme.name} makes a block's units dependent, and clusters "
            "does not keep them together, so intervals may be too short. Leave clusters "
            f"out.{other}",
        )
    elif design.individual and named and len(np.unique(clusters)) < len(clusters):
        text = f"Units are assigned one by one, and clusters={named} only says which are dependent."
        # Data show for themselves whether the groups were assigned whole.
        other = f" If those groups are assigned whole, set assignment=cluster{as_strata}."
        yield Notice(CLUSTERS_NOT_ASSIGNED, text if observed else text + other)
    how, network = design.randomisation, design.network
    # The blocks of complete randomisation are peers only because nothing else was named.
    as_peers = isinstance(network, PeerNetwork) and np.array_equal(network.blocks, design.blocks)
    if how and how.individual and how.fixed and as_peers and as_strata and keys.peers is None:
        yield Notice(
            "blocks_as_strata",
            f"blocks={blocks} is read as {counted(design.blocks.max() + 1, 'group')} of peers, "
            "whose "
            "members affect each other, as well as the groups that were randomised within. If they "
            f"are only strata or pairs, set strata={blocks} methods=robust in its place.",
        )
