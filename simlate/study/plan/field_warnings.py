"""Warnings about keys of a field experiment that would mislead someone who is sizing a trial."""

from collections.abc import Iterator, Mapping
from typing import Any

from simlate.core.notices import Notice
from simlate.dgp.field import Field
from simlate.dgp.pilot import is_same_column
from simlate.study.plan.grid import Grid

DESIGN_AXES = ("assignment", "clusters", "blocks", "saturations")
"""The keys whose values are different designs, with true effects of their own."""
EFFECTS_DIFFER = Notice(
    "effects_differ",
    "These designs estimate different true effects, so their powers do not rank them. To compare "
    "them against one effect, set target=global.",
)


def field_warnings(grid: Grid, given: Mapping[str, Any]) -> Iterator[Notice]:
    """Warn of an unstated ``icc``, a pilot that predicts perfectly, and unlike designs."""
    if not any(model.kind is Field for model in grid["dgp"]):
        return
    values = {factor.name.removeprefix("dgp."): factor.values for factor in grid.factors}
    pilots = [x for x in values["baseline"] if not isinstance(x, int | float)]
    exact = bool(pilots) and not grid["pilot_correlation"]
    stated = any(given.get(key) is not None for key in ("icc", "dgp.icc"))
    if any(scheme.kind.by_block for scheme in grid["assignment"]) and not (stated or exact):
        yield Notice(
            "icc_unstated",
            "Clusters are assigned, and their outcomes are taken to be uncorrelated, which "
            "overstates their power. Set icc, as in icc=0.05, or use simlate plan.",
        )
    if exact and _is_covariate(pilots, grid) and not any(values.get("noise", ())):
        yield Notice(
            "pilot_predicts_exactly",
            "The pilot outcome is both the untreated outcome and a covariate, so it predicts the "
            "endline exactly and the power is far too high. Say how well it predicts, as in "
            "pilot_correlation=0.5.",
        )
    if _compares_unlike_designs(values):
        yield EFFECTS_DIFFER


def _is_covariate(pilots: list[Any], grid: Grid) -> bool:
    return any(is_same_column(x, y) for x in pilots for names in grid["covariates"] for y in names)


def _compares_unlike_designs(values: Mapping[str, tuple[Any, ...]]) -> bool:
    spills = any(values["spillover"]) or any(values["takeup_spillover"])
    several = any(len(values.get(key, ())) > 1 for key in DESIGN_AXES)
    return spills and several and "global" not in values["target"]
