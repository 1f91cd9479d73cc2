"""The subpopulation: the units over which effects are averaged."""

import re
from typing import Any

import numpy as np

from simlate.core.arrays import Bools
from simlate.core.errors import InputError, unknown
from simlate.core.keys import Key
from simlate.core.keys.checks import each, is_list, whole
from simlate.inputs.frame import UnitFrame, Values, variable

_RULES = ("everyone", "linked", "degree:K", "eligible_neighbours:K")

KEYS = {
    "subpopulation": Key(
        variable, f"whom effects average over: a column, {', '.join(_RULES)}", per_unit=True
    ),
    "degree": Key(whole(0), "short for subpopulation=degree:K"),
}


def degree_rule(degree: Any) -> Any:
    """Write ``degree=K`` as the rule ``degree:K``, for one degree or a list."""
    rules = [f"degree:{k}" for k in each(KEYS["degree"], "degree", degree)]
    return rules if is_list(degree) else rules[0]


def select(rule: str | Values | None, frame: UnitFrame, eligible: Bools | None) -> Bools:
    """Mark the eligible units that a rule or a variable picks, shape (n,)."""
    network = frame.network
    found = re.fullmatch(r"(degree|eligible_neighbou?rs) *[:=] *(\d+)", str(rule))
    if rule is not None and frame.has(rule):
        inside = frame.flags("subpopulation", rule)
    elif rule is None or rule == "everyone":
        inside = np.ones(network.n, bool)
    elif rule == "linked":
        inside = network.degrees > 0
    elif found and found[1] == "degree":
        inside = network.degrees == int(found[2])
    elif found and eligible is not None:
        inside = network.within(1) @ eligible == int(found[2])
    elif found:
        raise InputError(f"subpopulation={rule} needs to know who is eligible; set eligible")
    else:
        raise unknown("subpopulation", rule, [*_RULES, *frame.columns])
    inside = inside if eligible is None else inside & eligible
    if inside.sum() < 2:
        size, counts = "has one unit" if inside.any() else "is empty", np.bincount(network.degrees)
        if not found or found[1] != "degree":
            raise InputError(f"the subpopulation {size}; choose another subpopulation")
        raise InputError(
            f"the subpopulation {size}, as that of degree={found[2]} {size}; the most common "
            f"degree is {counts.argmax()} ({counts.max():,} units), and degree=null takes everyone"
        )
    return inside
