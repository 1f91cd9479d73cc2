"""An instrumental exposure mapping (IEM) and its levels, in words."""

from typing import Any

import numpy as np

from simlate.exposure.base import ALL, IEM, show_level
from simlate.exposure.builtin import (
    ClusterSaturation,
    Constant,
    Count,
    Joint,
    Neighbourhood,
    Proportion,
    Share,
    Threshold,
)


def describe_exposure(iem: IEM) -> str:
    """Say what a unit's exposure is, with its bins or levels; nothing if it is constant."""
    if isinstance(iem, Constant):
        return ""
    if isinstance(iem, ClusterSaturation):
        return "the saturation that its cluster drew"
    if isinstance(iem, Joint):
        return ", together with ".join(filter(None, map(describe_exposure, iem.parts)))
    if not isinstance(iem, Count):
        return f"your mapping {getattr(iem, 'name', type(iem).__name__)}"
    around, counted = _around(iem), _counted(iem)
    if isinstance(iem, Neighbourhood | Threshold):
        return f"1 with {describe_level(iem, 1)}, and 0 with {describe_level(iem, 0)}"
    if isinstance(iem, Share):
        bins = f"in {iem.bins} equal bins from 0 ({_bin(iem, 0)}) to {iem.bins - 1}"
        return f"the share of its {around} who are {counted}, {bins} ({_bin(iem, iem.bins - 1)})"
    amount = "share" if isinstance(iem, Proportion) else "number"
    return f"the {amount} of its {around} who are {counted}"


def describe_level(iem: IEM | None, t: Any) -> str:
    """Put an exposure as what a unit has, such as ``2 assigned neighbours``.

    `iem` is None for an exposure that is a column. The result is empty if it is constant.
    """
    if isinstance(iem, Constant):
        return ""
    if isinstance(t, str):
        return "every eligible neighbour assigned" if iem and t == ALL else f"exposure {t}"
    if isinstance(iem, ClusterSaturation):
        return f"a saturation of {100 * t:g}%"
    if isinstance(iem, Count) and np.ndim(t) == 0:
        return _of_count(iem, t)
    return f"exposure {show_level(t)}"


def _of_count(iem: Count, t: float) -> str:
    around, counted = _around(iem), _counted(iem)
    if isinstance(iem, Neighbourhood):
        share = "all" if iem.fraction == 1 else f"at least {iem.fraction:.0%}"
        state = {1: "assigned", 0: "unassigned"}.get(int(t) if t % 1 == 0 else -1)
        return f"{share} of its eligible {around} {state}" if state else f"mixed {around}"
    if isinstance(iem, Share):
        return f"{_bin(iem, t)} of its {around} {counted}"
    if isinstance(iem, Proportion):
        return f"{t:.0%} of its {around} {counted}"
    number, amount = t, f"{t:.3g}" if t else "no"
    if isinstance(iem, Threshold):
        number = iem.threshold
        amount = f"at least {number}" if t else "no" if number == 1 else f"fewer than {number}"
    noun = around.replace("neighbours", "neighbour") if number == 1 else around
    return f"{amount} {counted} {noun}"


def _bin(iem: Share, t: float) -> str:
    low, high = (f"{100 * edge / iem.bins:.3g}%" for edge in (t, t + 1))
    if t == iem.bins - 1:
        return f"{low} or more"
    return f"under {high}" if t == 0 else f"{low} to under {high}"


def _around(iem: Count) -> str:
    if iem.radius == 1:
        return "neighbours"
    if iem.inner == 1:
        return f"neighbours within {iem.radius} links"
    span = f"{iem.inner} to {iem.radius}" if iem.inner < iem.radius else iem.radius
    return f"neighbours at {span} links"


def _counted(iem: Count) -> str:
    return "assigned" if iem.of == "z" else "treated"
