"""Fitting an instrumental exposure mapping (IEM), and the estimands, to a design."""

from collections.abc import Iterable
from dataclasses import replace

from simlate.core.arrays import Bools, Ints
from simlate.core.errors import InputError
from simlate.design.design import Design
from simlate.estimation import ESTIMANDS
from simlate.exposure import IEM, ClusterSaturation, Draws, Joint, Level, Neighbourhood
from simlate.exposure.base import reads_responses
from simlate.exposure.rows import is_built_in
from simlate.inputs.sources import has_no_links

_REMEDY = "set network.path (in Python, network), or peers"


def for_design(iem: IEM, design: Design) -> IEM:
    """Give an IEM the levels that only the design knows, and refuse one that it cannot serve."""
    if isinstance(iem, ClusterSaturation):
        return iem.among(design.saturations)
    if isinstance(iem, Neighbourhood):
        return iem.with_eligible(design.eligible)
    if isinstance(iem, Joint):
        iem = replace(iem, parts=tuple(for_design(part, design) for part in iem.parts))
    if has_no_links(design.network) and is_built_in(iem) and iem.reads:
        raise InputError(f"there is no network, and the exposure counts neighbours; {_REMEDY}")
    return iem


def level_with_all_assigned(iem: IEM, design: Design, members: Bools | Ints) -> Level:
    """Give the value of ``t=all``: the members' mean exposure with every eligible unit assigned."""
    if reads_responses(iem, design.network):
        raise InputError(
            "t=all needs an exposure that depends on assignments alone; give t a number"
        )
    z = design.eligible[:, None].astype(float)
    mean = iem(Draws(z, z, z), design.network)[members, 0].mean(axis=0)
    return tuple(mean.tolist()) if mean.ndim else float(mean)


def require_links(design: Design, estimands: Iterable[str]) -> None:
    """Refuse an effect on neighbours where no unit has any."""
    summed = [name for name in estimands if ESTIMANDS[name].numerator.sums]
    if summed and has_no_links(design.network):
        raise InputError(f"there is no network, and {summed[0]} sums over neighbours; {_REMEDY}")
