"""Whether the observed assignments look like a draw from the declared design."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import chdtrc, ndtr

from simlate.core.arrays import Bools, Floats, Ints, divide, lies_within, one_of_each
from simlate.core.errors import InputError, Notice, counted
from simlate.design.design import Design, Randomisation
from simlate.design.validation import impossible, unlike_drawn
from simlate.inputs.covariates import read_column
from simlate.inputs.declared_design import observed_share
from simlate.inputs.frame import UnitFrame
from simlate.inputs.groups import DesignKeys, crossed, groups
from simlate.networks.kernels import indicator
from simlate.networks.peers import PeerNetwork
from simlate.readers.tables.raw_table import clean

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
_MOST_CLUSTER_COLUMNS, _MOST_PROBABILITIES = 200, 20
# Groups look assigned whole while their dissenters are at most this share of the smaller arm.
_MOVED = 0.2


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


def refuse_other_saturations(design: Design, z: Floats, drawn: Floats, column: str) -> None:
    """Refuse a cluster whose assigned share is not the saturation that a column gives it."""
    if not (wrong := unlike_drawn(design, z, drawn)).any():
        return
    share = divide(design.per_block(z), design.per_block(~np.isnan(z)))[design.blocks]
    unit = int(np.argmax(np.where(wrong, np.nan_to_num(np.abs(share - drawn)), -1)))
    frame, name = design.frame, design.names.get("blocks") or design.names.get("clusters") or ""
    assert isinstance(frame, UnitFrame)
    cluster = f"the cluster of unit {frame.having('', '').examples([unit])}"
    if frame.has(name):
        cluster = f"{name} {clean(frame.having(name, name).cells(name).iloc[unit])}"
    raise InputError(
        f"{column} is {drawn[unit]:g} for {cluster}, where {share[unit]:.0%} are assigned, and the "
        f"like holds of {counted(len(np.unique(design.blocks[wrong])), 'cluster')} in all; mend "
        f"{column} or z"
    )


def unused_probabilities(design: Design, frame: UnitFrame, z: Floats) -> list[Notice]:
    """Ask about unequal probabilities in a column ``p`` that the design does not declare.

    In the assignment's own file they are an error. In the unit table, that name may mean anything.
    """
    drawn, how = beside_assignment(frame, "p"), design.randomisation
    if not (name := drawn or ("p" if frame.has("p") else "")) or how is None or how.saturations:
        return []
    known = design.eligible & ~np.isnan(z)
    try:
        p = frame.having("p", name).numbers("p")[known]
    except InputError:
        return []
    # Without p, each stratum has its observed share.
    strata = (design.blocks if how.individual else how.unit_strata(len(z)))[known]
    alike = lies_within(strata, np.unique(p.round(9), return_inverse=True)[1])
    explained = (alike and np.ndim(design.p)) or np.allclose(p, p[0])
    if explained or not ((p >= 0) & (p <= 1)).all() or np.allclose(p, design.unit_p[known]):
        return []
    cause = f"{name} has probabilities from {p.min():.3g} to {p.max():.3g}"
    if drawn:
        eligible = "" if p.all() else beside_assignment(frame, "eligible")
        remedy = f"eligible={eligible}" if eligible else f"p={name} estimator=hajek"
        raise InputError(f"{cause}, and the design does not; set {remedy}")
    terms = (p - p.mean()) * (z - design.unit_p)[known]
    if not terms.any() or ndtr(-terms.sum() / np.sqrt(terms @ terms)) >= _ALARM:
        return []
    return [Notice("p_unused", f"The column {cause}, which predict z. Set p=p estimator=hajek.")]


def beside_assignment(frame: UnitFrame, column: str) -> str:
    """Name a column of the file from which ``z`` was joined; empty if there is no such column."""
    z = frame.units.variables.get("z") if frame.units else None
    name = f"{z.rpartition(':')[0]}:{column}" if isinstance(z, str) and ":" in z else ""
    return name if name and frame.has(name) else ""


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
        what, key = "the eligible" if how.individual else "the clusters", "p"
        if how.saturations:
            what, key = "the units in an average cluster", "saturations"
        yield Notice(
            "share_is_not_p",
            f"{np.mean(shares[first]):.1%} of {what} are assigned, too far from the "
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
    moved = np.minimum(count, size - count)
    few = moved.sum() <= _MOVED * min(share, 1 - share) * size.sum()
    nearly = not moved.any() or (few and np.mean(moved[size > 1] == 0) >= 0.5)
    if 0 < share < 1 and nearly and not (moved.any() and design.saturations):
        chance = np.prod((share**size + (1 - share) ** size)[size > 0])
        if (
            _dispersion(tested.codes, tested.residual, tested.p) if moved.any() else chance
        ) < _ALARM:
            others = " blocks=null" if blocks else ""
            if blocks not in (None, name) and design.individual and design.strata is None:
                others = f" strata={blocks}{others}"
            but = f" but for {counted(int(moved.sum()), 'unit')}" if moved.any() else ""
            own = (
                " Give those units their cluster's z, and put what they received in d."
                if but
                else ""
            )
            yield Notice(
                "assigned_whole",
                f"Z is constant within each value of {name}{but}, as if those were assigned whole. "
                f"Set assignment=cluster clusters={name}{others}, or the intervals may be too "
                f"short.{own}",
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
            cells = frame.having(name, name).cells(name)
            # Strata are no more than the clusters, and to read many values as categories is slow.
            if name not in names and _has_more_values(cells, design.blocks.max() + 1):
                continue
            codes = np.nan_to_num(read_column(frame, name, True)[0], nan=-1).astype(int)
            if name in names or _could_be_strata(codes, design, z):
                found[name] = codes
    return found


def _has_more_values(cells: Any, count: int) -> bool:
    return bool(cells.dtype.kind != "O" and cells.nunique() > count)


def _could_be_strata(codes: Ints, design: Design, z: Floats) -> bool:
    """Tell whether a column of any name describes whole clusters, and both arms have each value.

    A column that Z itself moves, such as take-up, has a value that one arm lacks or varies within
    clusters.
    """
    if codes.min() < 0 or design.saturations or not lies_within(design.blocks, codes):
        return False
    return all(design.per_group(codes, z == arm).all() for arm in (0, 1))


def share_compared(design: Design, others: Bools, known: Bools) -> tuple[Floats, bool]:
    """Give each unit's probability of being in the arm or the control, and not with `others`.

    It is the share of the `known` randomisation units in its stratum. The flag says whether those
    shares differ by more than chance.
    """
    how, n = design.randomisation, len(others)
    strata = design.blocks if how is None or how.individual else how.unit_strata(n)
    if np.ndim(design.p) and len(np.unique(design.p)) <= _MOST_PROBABILITIES:
        # Units with one declared p form a stratum. Those of other arms have that p as well.
        strata = crossed(strata, np.unique(design.p, return_inverse=True)[1], n)
    first = known if how is None else one_of_each(how.unit_clusters(n), known)
    share = divide(*(np.bincount(strata, x) for x in (first & ~others, first)))[strata]
    overall = np.full(first.sum(), np.mean(~others[first]))
    differ = _dispersion(strata[first], ~others[first] - overall, overall) < _ALARM
    # A unit that could be in no arm is in every comparison, unless its cluster is in another.
    counts = (share > 0) & (known | (not design.individual))
    return np.where(counts, share, 1), differ
