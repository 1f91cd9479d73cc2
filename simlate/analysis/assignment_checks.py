"""Whether the observed assignments look like a draw from the declared design."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, ndtr

from simlate.core.arrays import Floats, Ints
from simlate.core.errors import InputError
from simlate.core.notices import Notice
from simlate.design.design import Design
from simlate.design.validation import impossible
from simlate.inputs.covariates import read_column
from simlate.inputs.design import DesignKeys, observed_share
from simlate.inputs.frame import UnitFrame
from simlate.networks.peers import PeerNetwork

# The chance that each test warns of a clean experiment.
_ALARM = 0.001
# Other columns are not looked at, as those that Z itself moves would always differ.
_PLACES = re.compile(
    r"(school|village|block|cluster|strat(um|a)|site|class(room)?|community|district|region"
    r"|county|clinic|household|cohort)s?[ _.]?(id|code|name|no)?",
    re.IGNORECASE,
)


def refuse_impossible(design: Design, z: Floats, declared: bool) -> list[Notice]:
    """Refuse assignments that the design cannot give; if none was `declared`, warn of them."""
    outside = design.frame.describe(
        (z == 1) & ~design.eligible, "are assigned, though not eligible"
    )
    if outside and not declared:
        return [Notice("ineligible_assigned", f"{outside}; check z and eligible.")]
    if fault := outside or impossible(design, z):
        raise InputError(
            f"{fault}, which assignment={design.scheme.name} cannot give; mend the data, or the "
            "keys that declare the design"
        )
    return []


def pooled_design(design: Design, keys: DesignKeys, z: Floats) -> Design:
    """Give all blocks one observed share, unless fixed numbers make their differences real."""
    if keys.p is not None or np.ndim(design.p) == 0:
        return design
    pooled, how = replace(design, p=observed_share(design, z, pooled=True)), design.randomisation
    return design if how and how.fixed and impossible(pooled, z) else pooled


def departures(design: Design, frame: UnitFrame, keys: DesignKeys, z: Floats) -> Iterator[Notice]:
    """Warn where units are assigned together, or in other shares, more than the design explains."""
    if (how := design.randomisation) is None or not how.individual:
        return
    known = design.eligible & ~np.isnan(z)
    p = how.unit_p(len(z)) * known
    residual, found = np.where(known, z - p, 0), list[Notice]()
    for name, values in _groupings(design, frame, keys).items():
        placed = known & (values >= 0)
        found += _of_grouping(name, values[placed], z[placed], p[placed], keys)
    yield from found
    network, spread = design.network, np.sqrt(np.sum(p * (1 - p)))
    if spread and 2 * ndtr(-abs(residual.sum()) / spread) < _ALARM:
        yield Notice(
            "share_is_not_p",
            f"{np.mean(z[known]):.1%} of the eligible are assigned, too far from the "
            f"{p[known].mean():.1%} that p declares; check p and eligible.",
        )
    elif not found and not isinstance(network, PeerNetwork):
        squares = residual**2
        spread = np.sqrt(2 * squares @ (network.adjacency @ squares))
        if spread and ndtr(-(residual @ (network.adjacency @ residual)) / spread) < _ALARM:
            yield Notice(
                "linked_alike",
                "Linked units' assignments are more alike than independent draws would be, as "
                "when there are strata or clusters. Declare those with blocks and assignment.",
            )


def _of_grouping(
    name: str, codes: Ints, z: Floats, p: Floats, keys: DesignKeys
) -> Iterator[Notice]:
    """Warn if Z is constant within some groups, or if its share differs between them."""
    size, count = np.bincount(codes), np.bincount(codes, z)
    share = count.sum() / max(1, size.sum())
    if 0 < share < 1 and not (count * (size - count)).any():
        if np.prod((share**size + (1 - share) ** size)[size > 0]) < _ALARM:
            yield Notice(
                "assigned_whole",
                f"Z is constant within each value of {name}, as if those were assigned whole. "
                f"Set assignment=cluster blocks={name}, or the intervals may be too short.",
            )
    elif _dispersion(codes, z - p, p) < _ALARM:
        shares = count[size > 0] / size[size > 0]
        mend = "" if name == _name(keys.blocks, "blocks") else f"blocks={name} and "
        remedy = "Set p=null," if keys.p is not None else "Set"
        yield Notice(
            "shares_differ",
            f"The assigned share differs between the values of {name} by more than chance "
            f"({shares.min():.0%} to {shares.max():.0%}), which can bias the estimates. "
            f"{remedy} {mend}estimator=hajek.",
        )


def _dispersion(codes: Ints, residual: Floats, p: Floats) -> float:
    """Test that groups' assigned counts are binomial, by a chi-square of the right variance."""
    variance = np.bincount(codes, p * (1 - p))
    fourth = np.bincount(codes, p * (1 - p) * (1 - 6 * p * (1 - p)))[variance > 0]
    excess, variance = np.bincount(codes, residual)[variance > 0], variance[variance > 0]
    spread = np.sum(2 + fourth / variance**2)
    if len(variance) < 2 or spread < 1e-9:
        return 1.0
    scale = spread / (2 * len(variance))
    return float(chdtrc(len(variance) / scale, np.sum(excess**2 / variance) / scale))


def _name(value: object, key: str) -> str:
    return str(value) if isinstance(value, str | int) else key


def _groupings(design: Design, frame: UnitFrame, keys: DesignKeys) -> dict[str, Ints]:
    """Find the groups that keys name, and those in columns named like places; -1 is none."""
    found = {}
    if keys.blocks is not None:
        found[_name(keys.blocks, "blocks")] = design.blocks
    if design.clusters is not None:
        found[_name(keys.clusters, "clusters")] = design.clusters
    if frame.units:
        places = [frame.units.options.group, *filter(_PLACES.fullmatch, frame.units.columns)]
        for name in (name for name in places if name and name not in found):
            # A column that no key names stops nothing.
            with suppress(InputError):
                codes = read_column(frame, name, True)[0]
                found[name] = np.nan_to_num(codes, nan=-1).astype(int)
    return found
