"""Whether the observed assignments look like a draw from the declared design."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import chdtrc, ndtr

from simlate.core.arrays import Bools, Floats, Ints, lies_within, one_of_each
from simlate.core.errors import InputError, Notice
from simlate.design.design import Design, Randomisation
from simlate.design.validation import impossible
from simlate.inputs.covariates import read_column
from simlate.inputs.declared_design import observed_share
from simlate.inputs.frame import UnitFrame
from simlate.inputs.groups import DesignKeys, groups
from simlate.networks.kernels import indicator
from simlate.networks.peers import PeerNetwork

# The chance that each test warns of a clean experiment.
_ALARM = 0.001
# Among units, only columns named like these are looked at: any that Z moves would always differ.
_PLACES = re.compile(
    r"(school|village|block|cluster|strat(um|a)|site|class(room)?|community|district"
    r"|region|county|clinic|household|cohort|pair|province|state|city|town|ward|zone|area|market"
    r"|parish|municipality|branch|hospital|cent(re|er)|wave|batch)s?"
    r"[ _.]?(id|code|name|no|number)?",
    re.IGNORECASE,
)
_MOST_CLUSTER_COLUMNS = 200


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


def refuse_mixed_arms(design: Design, others: Bools) -> None:
    """Refuse a cluster that is assigned whole, yet has units of this comparison and `others`."""
    how = design.randomisation
    if how is None or how.clusters is None or not how.whole_clusters:
        return
    mixed = others & (design.per_group(how.clusters, design.eligible) > 0)[how.clusters]
    if cause := design.frame.describe(mixed, "are in another arm than the rest of their cluster"):
        raise InputError(f"{cause}; mend the data, or the keys that declare the design")


def pooled_design(design: Design, keys: DesignKeys, z: Floats) -> Design:
    """Give all blocks one observed share, unless fixed numbers make their differences real."""
    if keys.p is not None or np.ndim(design.p) == 0:
        return design
    pooled, how = replace(design, p=observed_share(design, z, pooled=True)), design.randomisation
    return design if how and how.fixed and impossible(pooled, z) else pooled


def departures(design: Design, frame: UnitFrame, keys: DesignKeys, z: Floats) -> Iterator[Notice]:
    """Warn where the assignment has patterns that the design does not explain.

    Every test is of the randomisation units: the clusters where there are any, and else the units.
    """
    if (how := design.randomisation) is None:
        return
    known, clusters = design.eligible & ~np.isnan(z), how.unit_clusters(len(z))
    # One unit stands for each cluster, with the share of it that is assigned.
    first = one_of_each(clusters, known)
    shares = (
        design.per_group(clusters, z)[clusters]
        / np.maximum(design.per_group(clusters, known), 1)[clusters]
    )
    p = how.unit_p(len(z)) * first
    residual, found = np.where(first, shares - p, 0), list[Notice]()
    if how.saturations is not None and residual.any():
        # Give the shares the variance of coin flips, which the tests assume.
        residual *= np.sqrt(np.sum(p * (1 - p)) / np.sum(residual**2))
    for name, values in _groupings(design, frame, keys, z).items():
        if lies_within(clusters, values, known):
            placed = first & (values >= 0)
            # The groups are compared with each other, so units with a blank have no say.
            centred = residual[placed] - (residual[placed].mean() if placed.any() else 0)
            tested = _Tested(values[placed], shares[placed], p[placed], centred)
            found += _of_grouping(name, tested, design, keys)
    yield from found
    spread = np.sqrt(np.sum(p * (1 - p)))
    if spread and 2 * ndtr(-abs(residual.sum()) / spread) < _ALARM:
        what, key = (
            "eligible" if how.individual else "clusters",
            "saturations" if how.saturations else "p",
        )
        yield Notice(
            "share_is_not_p",
            f"{np.mean(shares[first]):.1%} of the {what} are assigned, too far from the "
            f"{p[first].mean():.1%} that {key} declares; check {key} and eligible.",
        )
    elif not found and _linked_alike(design, how, residual):
        yield Notice(
            "linked_alike",
            f"Linked {'units' if how.individual else 'clusters'}' assignments are more alike than "
            "independent draws would be, as when there are strata or larger clusters. Declare "
            "those with strata, or with clusters and assignment=cluster.",
        )


def _linked_alike(design: Design, how: Randomisation, residual: Floats) -> bool:
    """Test whether the residuals of linked randomisation units are positively correlated."""
    links = design.network.adjacency
    if isinstance(design.network, PeerNetwork):
        return False
    if how.clusters is not None:
        member = indicator(how.clusters)
        links, residual = 1.0 * (member.T @ links @ member > 0), member.T @ residual
        links = links - sparse.diags_array(links.diagonal())
    squares = residual**2
    spread = np.sqrt(2 * squares @ (links @ squares))
    return bool(spread and ndtr(-(residual @ (links @ residual)) / spread) < _ALARM)


class _Tested(NamedTuple):
    """Each randomisation unit's group, assigned share, probability and residual."""

    codes: Ints
    z: Floats
    p: Floats
    residual: Floats


def _of_grouping(name: str, tested: _Tested, design: Design, keys: DesignKeys) -> Iterator[Notice]:
    """Warn if Z is constant within some groups, or if its share differs between them."""
    size, count = np.bincount(tested.codes), np.bincount(tested.codes, tested.z)
    share, blocks = count.sum() / max(1, size.sum()), design.names.get("blocks")
    if 0 < share < 1 and not (count * (size - count)).any():
        if np.prod((share**size + (1 - share) ** size)[size > 0]) < _ALARM:
            others = " blocks=null" if blocks else ""
            if blocks not in (None, name) and design.individual and design.strata is None:
                others = f" strata={blocks}{others}"
            yield Notice(
                "assigned_whole",
                f"Z is constant within each value of {name}, as if those were assigned whole. "
                f"Set assignment=cluster clusters={name}{others}, or the intervals may be too "
                "short.",
            )
    elif _dispersion(tested.codes, tested.residual, tested.p) < _ALARM:
        shares = count[size > 0] / size[size > 0]
        declared = name == design.names.get("strata") or (name == blocks and design.individual)
        mend = ["p=null"] if keys.p is not None else []
        mend += [] if declared else [f"strata={name}"]
        remedy = f"Set {' '.join([*mend, 'estimator=hajek'])}."
        if design.saturations:
            remedy = "The design makes every saturation equally likely everywhere; check it."
        yield Notice(
            "shares_differ",
            f"The assigned share differs between the values of {name} by more than chance "
            f"({shares.min():.0%} to {shares.max():.0%}), which can bias the estimates. {remedy}",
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


def _groupings(design: Design, frame: UnitFrame, keys: DesignKeys, z: Floats) -> dict[str, Ints]:
    """Find the groups that keys name, and columns that could be strata or clusters; -1 is none."""
    found = {
        name: groups(key, getattr(keys, key), frame, blanks=True)
        for key, name in design.names.items()
    }
    if not frame.units:
        return found
    names = [frame.units.options.group, *filter(_PLACES.fullmatch, frame.columns)]
    others = [] if design.individual else frame.columns[:_MOST_CLUSTER_COLUMNS]
    variables = [frame.units.variables.get(key) for key in ("y", "d", "z", "exposure")]
    skipped = {None, *found, *(name for name in variables if isinstance(name, str))}
    for name in (name for name in dict.fromkeys([*names, *others]) if name not in skipped):
        assert name is not None
        # A column that no key names stops nothing.
        with suppress(InputError):
            codes = np.nan_to_num(read_column(frame, name, True)[0], nan=-1).astype(int)
            if name in names or _could_be_strata(codes, design, z):
                found[name] = codes
    return found


def _could_be_strata(codes: Ints, design: Design, z: Floats) -> bool:
    """Tell whether a column of any name describes whole clusters, and both arms have each value.

    A column that Z itself moves, such as take-up, has a value that one arm lacks or varies within
    clusters.
    """
    if codes.min() < 0 or design.saturations or not lies_within(design.blocks, codes):
        return False
    return all(design.per_group(codes, z == arm).all() for arm in (0, 1))
