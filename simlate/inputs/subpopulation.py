"""The subpopulation: the units over which effects are averaged."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from simlate.config.keys import Key, each, is_list, whole
from simlate.core.arrays import Bools, Ints
from simlate.core.errors import InputError, unknown
from simlate.estimation import ESTIMANDS
from simlate.estimation.estimands import built_in
from simlate.inputs.frame import UnitFrame, Values, variable

WITH_INELIGIBLE = "eligible_or_not"
"""The rule that takes all units, where ``everyone`` takes the eligible."""
_RULES = ("everyone", "linked", "degree:K", "eligible_neighbours:K", "ineligible", WITH_INELIGIBLE)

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
    """Mark the eligible units that a rule or a variable picks, shape (n,).

    The ineligible are picked only by the rules ``ineligible`` and ``eligible_or_not``, or by a
    variable that marks no others.
    """
    if rule == "ineligible" and not frame.has(rule):
        if eligible is None:
            raise InputError("subpopulation=ineligible needs to know who is eligible; set eligible")
        inside = ~eligible
    elif rule == WITH_INELIGIBLE and not frame.has(rule):
        inside = np.ones(frame.network.n, bool)
    else:
        inside = _picked(rule, frame, eligible)
        if eligible is not None and not (frame.has(rule) and not (inside & eligible).any()):
            inside = inside & eligible
    if inside.sum() < 2:
        size = "has one unit" if inside.any() else "is empty"
        if not (found := re.fullmatch(r"degree *[:=] *(\d+)", str(rule))):
            raise InputError(f"the subpopulation {size}; choose another subpopulation")
        counts = np.bincount(frame.network.degrees)
        raise InputError(
            f"the subpopulation {size}, as that of degree={found[1]} {size}; the most common "
            f"degree is {counts.argmax()} ({counts.max():,} units), and degree=null takes everyone"
        )
    return inside


def _picked(rule: str | Values | None, frame: UnitFrame, eligible: Bools | None) -> Bools:
    network = frame.network
    found = re.fullmatch(r"(degree|eligible_neighbou?rs) *[:=] *(\d+)", str(rule))
    if rule is not None and frame.has(rule):
        return frame.flags("subpopulation", rule)
    if rule is None or rule == "everyone":
        return np.ones(network.n, bool)
    if rule == "linked":
        return network.degrees > 0
    if not found:
        raise unknown("subpopulation", rule, [*_RULES, *frame.columns])
    if found[1] == "degree":
        return np.asarray(network.degrees == int(found[2]))
    if eligible is None:
        raise InputError(f"subpopulation={rule} needs to know who is eligible; set eligible")
    return np.asarray(network.within(1) @ eligible == int(found[2]))


def require_assignable(
    inside: Bools | Ints, eligible: Bools, estimands: Iterable[str], at_z: Any
) -> None:
    """Refuse, for the ineligible, an effect that needs a unit's own assignment to vary."""
    kinds = [ESTIMANDS[name].numerator.kind for name in built_in(estimands)]
    if not eligible[inside].all() and any(at_z == 1 or kind.switches_z for kind in kinds):
        raise InputError(
            "the subpopulation has ineligible units, who are never assigned, so only a spillover "
            "can be estimated; set effect=spillover at_z=0 with an exposure, as in iem=any t=1 t0=0"
        )
