"""Whether the observed assignments look like a draw from the declared design."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, ndtr

from simlate.core.arrays import Floats, Ints
from simlate.core.errors import InputError
from simlate.design.assignment import Bernoulli, Complete
from simlate.design.design import Design
from simlate.inputs.covariates import read_column
from simlate.inputs.design import DesignKeys, observed_share
from simlate.networks.peers import PeerNetwork

# The chance that each test warns of a clean experiment.
_ALARM = 0.001
# Other columns are not looked at, as those that Z itself moves would always differ.
_PLACES = re.compile(
    r"(school|village|block|cluster|strat(um|a)|site|class(room)?|community|district|region"
    r"|county|clinic|household|cohort)s?[ _.]?(id|code|name|no)?",
    re.IGNORECASE,
)


def refuse_impossible(design: Design, z: Floats, declared: bool) -> list[str]:
    """Refuse assignments that the design cannot give; if none was `declared`, warn of them."""
    outside = design.frame.some((z == 1) & ~design.eligible, "are assigned, though not eligible")
    if outside and not declared:
        return [f"{outside}; check z and eligible."]
    if fault := outside or design.scheme.fault(design, z):
        raise InputError(
            f"{fault}, which assignment={design.scheme.name} cannot give; mend the data, or the "
            "keys that declare the design"
        )
    return []


def nominal(design: Design, keys: DesignKeys, z: Floats) -> Design:
    """Pool the blocks' observed shares, unless the scheme makes their differences real."""
    if keys.p is not None or np.ndim(design.p) == 0:
        return design
    pooled = replace(design, p=observed_share(design, z, pooled=True))
    return (
        design if isinstance(design.scheme, Complete) and pooled.scheme.fault(pooled, z) else pooled
    )


def departures(design: Design, keys: DesignKeys, z: Floats) -> Iterator[str]:
    """Warn where units are assigned together, or in other shares, more than the design explains."""
    if type(design.scheme) not in (Bernoulli, Complete):
        return
    known = design.eligible & ~np.isnan(z)
    p, residual = design.unit_p * known, np.where(known, z - design.unit_p, 0)
    warned = False
    for name, values in _groupings(design, keys).items():
        placed = known & (values >= 0)
        codes = values[placed]
        size, count = np.bincount(codes), np.bincount(codes, z[placed])
        share, declared = count.sum() / max(1, size.sum()), name == _name(keys.blocks, "blocks")
        if 0 < share < 1 and not (count * (size - count)).any():
            chance = np.prod((share**size + (1 - share) ** size)[size > 0])
            if chance < _ALARM:
                warned = True
                yield (
                    f"Z is constant within each value of {name}, as if those were assigned whole. "
                    f"Set assignment=cluster blocks={name}, or the intervals may be too short."
                )
        elif _dispersion(codes, residual[placed], p[placed]) < _ALARM:
            shares, warned = count[size > 0] / size[size > 0], True
            mend = f"blocks={name} and " * (not declared)
            remedy = "Set p=null," if keys.p is not None else "Set"
            yield (
                f"The assigned share differs between the values of {name} by more than chance "
                f"({shares.min():.0%} to {shares.max():.0%}), which can bias the estimates. "
                f"{remedy} {mend}estimator=hajek."
            )
    network, spread = design.network, np.sqrt(np.sum(p * (1 - p)))
    if spread and 2 * ndtr(-abs(residual.sum()) / spread) < _ALARM:
        yield (
            f"{np.mean(z[known]):.1%} of the eligible are assigned, too far from the "
            f"{p[known].mean():.1%} that p declares; check p and eligible."
        )
    elif not warned and not isinstance(network, PeerNetwork):
        squares = residual**2
        spread = np.sqrt(2 * squares @ (network.adjacency @ squares))
        if spread and ndtr(-(residual @ (network.adjacency @ residual)) / spread) < _ALARM:
            yield (
                "Linked units' assignments are more alike than independent draws would be, as "
                "when there are strata or clusters. Declare those with blocks and assignment."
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


def _groupings(design: Design, keys: DesignKeys) -> dict[str, Ints]:
    """Find the groups that keys name, and those in columns named like places; -1 is none."""
    frame, found = design.frame, {}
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
