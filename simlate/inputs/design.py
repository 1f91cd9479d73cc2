"""The keys of a design, and the design that they declare."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from simlate.core.arrays import Bools, Floats, Ints, divide
from simlate.core.errors import InputError
from simlate.core.grouping import lies_within, one_of_each
from simlate.core.keys import Key, Section, declared
from simlate.core.keys.checks import between, probability, whole
from simlate.core.keys.parts import model_of
from simlate.core.notices import Notice
from simlate.core.usercode import is_builtin_class
from simlate.design.assignment import ASSIGNMENTS
from simlate.design.design import Assignment, Design
from simlate.design.validation import check_description
from simlate.inputs.frame import UnitFrame, or_variable
from simlate.inputs.groups import groups

check_groups = or_variable(whole(1))


def _clusters(key: str, value: Any) -> Any:
    return value if value is False else check_groups(key, value)


class DesignKeys(Section):
    """The keys that declare a design, apart from ``assignment`` and that scheme's parameters."""

    eligible: Annotated[
        Any | None,
        Key(
            or_variable(between(1e-9, 1)),
            "who can be assigned: a column or, in a study, a share",
            per_unit=True,
        ),
    ] = None
    p: Annotated[
        Any | None,
        Key(
            or_variable(probability),
            "the probability of being assigned: a number or a column",
            per_unit=True,
        ),
    ] = None
    blocks: Annotated[
        Any | None,
        Key(
            check_groups,
            "a column, a size, components, graph:RADIUS or FILE:COLUMN",
            per_unit=True,
        ),
    ] = None
    clusters: Annotated[
        Any | None,
        Key(
            _clusters,
            "groups that count as dependent, given like blocks; or false",
            per_unit=True,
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
    design = Design(scheme, frame, 0.5, blocks, eligible, clusters)
    design = replace(design, p=_probability(design, frame, keys.p, z))
    if not is_builtin_class(type(scheme)):
        check_description(design)
    return design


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
            raise InputError(
                f"{frame.describe(uneven, 'differ in p from their block')}, and assignment="
                f"{design.scheme.name} has one p a block; set blocks to the groups that share a p"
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


def declaration_warnings(design: Design, frame: UnitFrame, keys: DesignKeys) -> Iterator[Notice]:
    """Warn of a design that is declared only in part."""
    if keys.eligible is None and frame.has("eligible"):
        cells = frame.having("eligible", "eligible").cells("eligible")
        if cells.nunique(dropna=False) > 1:
            yield Notice(
                "eligible_unused",
                "The unit table has a column eligible, which is not used: all units are taken to "
                "have had a chance of assignment. If they had not, set eligible=eligible.",
            )
    clusters = np.arange(len(design.blocks)) if design.clusters is None else design.clusters
    if design.scheme.by_block and not lies_within(design.blocks, clusters, design.eligible):
        yield Notice(
            "clusters_split",
            f"assignment={design.scheme.name} makes a block's units dependent, and clusters "
            "does not keep them together, so intervals may be too short. Leave clusters out.",
        )
