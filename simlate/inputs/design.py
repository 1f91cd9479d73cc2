"""The keys of a design, and the design that they declare."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from simlate.core.arrays import Bools, Floats, Ints, divide
from simlate.core.errors import InputError
from simlate.core.keys import Key, Section, declared
from simlate.core.keys.checks import between, per_unit, probability, whole
from simlate.core.keys.parts import model_of
from simlate.design.assignment import ASSIGNMENTS, Cluster, Complete, Saturation
from simlate.design.design import Assignment, Design
from simlate.inputs.frame import UnitFrame, or_variable
from simlate.inputs.groups import groups

check_groups = or_variable(whole(1))


def _clusters(key: str, value: Any) -> Any:
    return value if value is False else check_groups(key, value)


class DesignKeys(Section):
    """What a design is made of, beside its scheme."""

    eligible: Annotated[
        Any | None,
        Key(
            or_variable(between(1e-9, 1)),
            "who can be assigned: a column or, in a study, a share",
            single=per_unit,
        ),
    ] = None
    p: Annotated[
        Any | None,
        Key(
            or_variable(probability),
            "the chance of being assigned: a number or a column",
            single=lambda x: len(x) > 12 and per_unit(x),
        ),
    ] = None
    blocks: Annotated[
        Any | None,
        Key(
            check_groups,
            "a column, a size, components, graph:RADIUS or FILE:COLUMN",
            single=per_unit,
        ),
    ] = None
    clusters: Annotated[
        Any | None,
        Key(
            _clusters,
            "groups that count as dependent, given like blocks; or false",
            single=per_unit,
        ),
    ] = None


_scheme = model_of(Assignment, ASSIGNMENTS, "a way of assigning; subclass simlate.Assignment")
KEYS = {"assignment": Key(_scheme, f"how Z is drawn: {', '.join(ASSIGNMENTS)}, or FILE.py:NAME")}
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
    blocks: Ints = (
        np.zeros(n, np.int32) if keys.blocks is None else groups("blocks", keys.blocks, frame)
    )
    if scheme.by_block and np.ptp(blocks[eligible]) == 0:
        raise InputError(
            f"assignment={scheme.name} needs two clusters or more; set blocks, as in blocks=20"
        )
    clusters = blocks if scheme.by_block and keys.clusters is None else None
    if keys.clusters:
        clusters = (
            blocks if keys.clusters == keys.blocks else groups("clusters", keys.clusters, frame)
        )
        if np.ptp(clusters[eligible]) == 0:
            raise InputError("clusters has one group, and a variance needs two or more; change it")
    design = Design(scheme, frame, np.nan, blocks, eligible, clusters)
    if isinstance(scheme, Saturation):
        return replace(design, p=float(np.mean(scheme.saturations)))
    if keys.p is None and z is not None:
        return replace(design, p=observed_share(design, z))
    return replace(design, p=keys.p if isinstance(keys.p, float) else _column(design, keys.p))


def observed_share(design: Design, z: Floats, *, pooled: bool = False) -> float | Floats:
    """Give the assigned share of the eligible in each block; under `cluster`, of the blocks."""
    assigned, known = design.per_block(z), design.per_block(~np.isnan(z))
    if isinstance(design.scheme, Cluster):
        return float(np.mean(assigned[known > 0] > 0))
    if pooled or len(known) == 1:
        return float(assigned.sum() / max(1, known.sum()))
    return np.nan_to_num(divide(assigned, known))[design.blocks]


def _column(design: Design, value: Any) -> Floats:
    p, frame = design.frame.numbers("p", value, design.eligible), design.frame
    if wrong := frame.some((p < 0) | (p > 1), "have a p that is not from 0 to 1"):
        raise InputError(f"{wrong}; give chances, not percentages")
    mean = np.nan_to_num(divide(design.per_block(p), design.per_block(design.eligible)))
    uneven = design.eligible & (np.abs(p - mean[design.blocks]) > 1e-9)
    if isinstance(design.scheme, Complete | Cluster) and uneven.any():
        raise InputError(
            f"{frame.some(uneven, 'differ in p from their block')}, and assignment="
            f"{design.scheme.name} has one p a block; set blocks to the groups that share a p"
        )
    return p
