"""A design in one sentence."""

import numpy as np

from simlate.core.errors import counted
from simlate.design.design import Design
from simlate.design.randomisation import Randomisation


def describe_design(design: Design) -> str:
    """Say what is randomised, how, and within what."""
    how, eligible = design.randomisation, design.eligible
    units = counted(int(eligible.sum()), "unit" if eligible.all() else "eligible unit")
    if how is None:
        return f"Design: {units} are assigned by the scheme {design.scheme.name}."
    drawn = units
    if how.clusters is not None:
        name = design.names.get("blocks") or design.names.get("clusters")
        count = counted(len(np.unique(how.clusters[eligible])), "cluster")
        drawn = f"{count}{_named(name)}, with {units},"
    return f"Design: {drawn} {_manner(how, design)}{_within(how, design)}."


def _named(name: str | None) -> str:
    return f" ({name})" if name and not name.isdecimal() else ""


def _manner(how: Randomisation, design: Design) -> str:
    if how.saturations is not None:
        shares = ", ".join(f"{share:.0%}" for share in how.saturations)
        verb = "are shared out evenly among" if how.fixed else "each draw independently one of"
        return f"{verb} the saturations {shares}"
    p = how.unit_p(design.network.n)[design.eligible]
    low, high = (f"{100 * x:.3g}%" for x in (p.min(), p.max()))
    share, whole = low if low == high else f"{low} to {high}", "" if how.individual else " whole"
    if how.fixed:
        return f"are assigned{whole}, a fixed {share} of them"
    return f"are assigned{whole} independently, with probability {share}"


def _within(how: Randomisation, design: Design) -> str:
    strata = how.strata if how.fixed else design.strata
    if strata is None or (count := len(np.unique(strata[design.eligible]))) < 2:
        return ""
    name = design.names.get("strata") or design.names.get("blocks")
    return f", within each of {count:,} strata{_named(name)}"
