"""Turn ties into an adjacency matrix on the units, and explain any ids that are not among them."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from simlate.core.arrays import Ints, Sparse
from simlate.core.errors import InputError, counted
from simlate.readers.join.matching import Roster, could_be_rows, match
from simlate.readers.options import NetworkOptions
from simlate.readers.tables.conversion import is_number
from simlate.readers.tables.ids import as_numbers, examples, normalise_id
from simlate.readers.ties.ties import Ties

_log = logging.getLogger(__name__)


def suggested_offset(labels: Sequence[str], units: Sequence[str]) -> int:
    """Return 1 or -1 if adding it to `labels` makes nearly all match `units`, and otherwise 0.

    This detects that one side counts from 0 and the other from 1.
    """
    ours, theirs = as_numbers(labels), as_numbers(units)
    if ours is None or theirs is None or (0 in ours) == (0 in theirs) or theirs.min() > 1:
        return 0
    step = 1 if 0 in ours else -1
    before, after = (int((~np.isin(ours + k, theirs)).sum()) for k in (0, step))
    return step if after < before and (after == 0 or 20 * after < len(ours) <= len(theirs)) else 0


def find_misspelling(unknown_ids: Sequence[str], units: Sequence[str]) -> tuple[str, str] | None:
    """Return an unknown id and the unit's id that it nearly equals, or None.

    The two differ only by case, spacing, stray bytes or leading zeros.
    """
    plain = {normalise_id(unit): unit for unit in units} if unknown_ids else {}
    return next(
        ((x, plain[normalise_id(x)]) for x in unknown_ids if normalise_id(x) in plain), None
    )


def check_unknown_ids(
    ties: Ties, name: str, roster: Roster, rows: Ints, bad: Ints, options: NetworkOptions
) -> None:
    """Refuse ties to ids that are not among the units, unless ``network.unknown=drop``.

    Even then they are refused if the ids look misspelt or off by one, or if no tie would be left.
    `rows` gives each label's unit, or -1, and `bad` lists the ties with an end that has none.
    """
    labels, units = ties.labels or [], roster.labels or []
    if options.align != "position" and (rows < 0).any() and options.offset is None:
        _check_offset(ties, name, units)
    if not len(bad):
        return
    ends = pd.unique(np.stack([ties.source[bad], ties.target[bad]], axis=1).ravel())
    unknown_ids = [labels[k] for k in ends if k >= 0 and rows[k] < 0]
    misspelling = find_misspelling(unknown_ids, units)
    may_drop = options.unknown == "drop" and len(bad) < len(ties.source)
    if may_drop and (misspelling is None or options.ids == "text"):
        return
    if misspelling:
        remedy = _spelling_remedy(*misspelling)
    else:
        remedy = _remedy(
            ties, roster, rows, unknown_ids, options, all_bad=len(bad) == len(ties.source)
        )
    what = f"ids that are not among the units ({examples(unknown_ids)})" if unknown_ids else "no id"
    place = f", first at {ties.place(int(bad[0]))}" if ties.place else ""
    raise InputError(f"{name} has {counted(len(bad), 'tie')} with {what}{place}; {remedy}")


def _check_offset(ties: Ties, name: str, units: Sequence[str]) -> None:
    """Refuse a network whose ids count from 0 while the units' count from 1, or the reverse."""
    if step := suggested_offset((ties.labels or [])[: ties.listed], units):
        raise InputError(
            f"{name} counts its ids from {int(step < 0)} and the units count from {int(step > 0)}; "
            f"set network.offset={step} to match them (or network.offset=0 if they agree)"
        )


def _spelling_remedy(label: str, unit: str) -> str:
    """Advise on an id that nearly equals a unit's id."""
    if label.lstrip("0") == unit.lstrip("0"):
        return (
            f"{label!r} differs from the unit {unit!r} only in leading zeros, which "
            "network.ids=number ignores"
        )
    return (
        f"{label!r} differs from the unit {unit!r} only by case, spacing or a stray byte; "
        "spell them alike"
    )


def _remedy(
    ties: Ties,
    roster: Roster,
    rows: Ints,
    unknown_ids: list[str],
    options: NetworkOptions,
    *,
    all_bad: bool,
) -> str:
    """Advise on the likeliest cause of unknown ids. `all_bad` says that no tie joins two units."""
    remedy = "mend the file, or drop such ties with network.unknown=drop"
    if not unknown_ids:
        return remedy
    if all_bad or 2 * (rows >= 0).sum() < min(len(rows), roster.n):
        units = examples(roster.labels or [])
        remedy = f"few match {roster.id_source} ({units}), so name the right column with id"
        if ties.listed == roster.n or could_be_rows(ties, roster.n):
            remedy += ", or set network.align=position if the rows are in the network's order"
        return remedy
    if "0" in unknown_ids and options.offset is None:
        return (
            "if it counts from 0 and the units from 1, set network.offset=1; if 0 means no one, "
            "set network.missing=0"
        )
    if could_be_rows(ties, roster.n) and 2 * len(ties.labels or []) > roster.n:
        return (
            "if its ids are the numbers of the units' rows, set network.align=position; only if "
            f"they are the units' own ids, {remedy}"
        )
    return remedy


def check_mistyped_ids(ties: Ties, labels: list[str], name: str) -> None:
    """Look for typing errors in an edge list's ids, which with no unit table would become units.

    A few words among numeric ids raise InputError. Two spellings of one id give a warning.
    """
    words = [k for k, label in enumerate(labels) if not (label.isdecimal() or is_number(label))]
    if words and len(words) <= min(max(4, len(labels) // 20), len(labels) // 3):
        first = int(np.argmax((ties.source == words[0]) | (ties.target == words[0])))
        raise InputError(
            f"{ties.place(first) if ties.place else name}: the ids are numbers, except "
            f"{examples(labels[k] for k in words)}; mend the file, or set network.ids=text"
        )
    seen: dict[str, str] = {}
    for label in (labels[k] for k in words):
        if (other := seen.setdefault(normalise_id(label), label)) != label:
            _log.warning(
                f"{name} has both {other!r} and {label!r}, which differ only by case, spacing or a "
                "stray byte, and are read as two units; if they are one, spell them alike"
            )
            return


class Linked(NamedTuple):
    """The matrices of a network, with rows and columns in the units' order.

    Attributes
    ----------
    influence : sparse matrix, or None
        At ``[i, j]``, the weight with which j influences i; None if that is `adjacency`.
    rows : ndarray of int
        For each of the input's ids or rows, its position among the units, or -1.
    """

    adjacency: Sparse
    influence: Sparse | None
    labels: Sequence[str] | None
    rows: Ints


def link(ties: Ties, name: str, roster: Roster | None, options: NetworkOptions) -> Linked:
    """Match ties to units, build the matrices, and log the join and what was dropped."""
    if not len(ties.source):
        raise InputError(f"{name} has no ties; check the file")
    if roster is None:
        options.unused(f"{name} with no unit table", "align")
        (rows, roster), joined = _own_units(ties, name, options), ""
    else:
        ties, rows, how = match(ties, name, roster, options)
        joined = f"; joined to the units {how}"
    # The matrices take their type of index from these, and 32 bits are faster to move than 64.
    unit_of = np.append(rows, -1).astype(np.int32)
    source, target = unit_of[ties.source], unit_of[ties.target]
    known = (source >= 0) & (target >= 0)
    check_unknown_ids(ties, name, roster, rows, np.flatnonzero(~known), options)
    keep = known & (source != target)
    two_way = np.zeros_like(keep) if ties.two_way is None else ties.two_way
    strength = ties.strength if options.weighted and ties.strength is not None else 1.0 * keep
    arcs, edges = (
        sparse.csr_array((strength[part], (ends[0][part], ends[1][part])), shape=(roster.n,) * 2)
        for part, ends in (
            (keep & ~two_way, (source, target)),
            (keep & two_way, (np.minimum(source, target), np.maximum(source, target))),
        )
    )
    summed = arcs + edges + edges.T if edges.nnz else arcs
    directed = summed.astype(bool)
    reverse = directed.T.tocsr()
    mutual = directed.multiply(reverse)
    adjacency = mutual if options.ties == "both" else directed + reverse
    if not adjacency.nnz:
        remedy = "use network.ties=either" if directed.nnz else "check network.columns"
        raise InputError(f"{name} leaves no link between two units; {remedy}")
    one_way = "made two-way" if options.direction == "both" else "kept one-way"
    repeats = f"{keep.sum() - arcs.nnz - edges.nnz:,} duplicates"
    _log.info(
        f"{name}, read as {ties.layout}: {roster.n:,} units "
        f"({(np.diff(adjacency.indptr) == 0).sum():,} isolated), {adjacency.nnz // 2:,} links; "
        f"{directed.nnz - mutual.nnz:,} one-way ties "
        f"{'dropped' if options.ties == 'both' else one_way}; dropped "
        f"{known.sum() - keep.sum():,} self-links, {repeats}"
        f"{' (their strengths added up)' if options.weighted else ''} and "
        f"{(~known).sum():,} ties to unknown ids{joined}"
    )
    if not arcs.nnz:
        options.unused(f"{name}, whose ties have no direction", "direction")
    influence = _influence(summed if options.weighted else directed, adjacency, options)
    return Linked(adjacency, influence, roster.labels, rows)


def _influence(named: Sparse, adjacency: Sparse, options: NetworkOptions) -> Sparse | None:
    """Return the matrix of who influences whom, or None if it is the adjacency matrix.

    ``named[i, j]`` is the strength with which i named j.
    """
    if options.direction == "both":
        # The larger of the two, so that a tie listed from both ends is not doubled.
        return named.maximum(named.T).multiply(adjacency) if options.weighted else None
    return (named if options.direction == "named" else named.T).multiply(adjacency)


def _own_units(ties: Ties, name: str, options: NetworkOptions) -> tuple[Ints, Roster]:
    """Take the network's own nodes as the units, sorted by id with whole numbers first.

    Returns each label's position among them, or -1, and their roster.
    """
    if ties.labels is None:
        return np.arange(ties.listed or 0), Roster(ties.listed or 0, None)
    labels = ties.labels[: ties.listed]
    if ties.listed is None and options.ids == "auto":
        check_mistyped_ids(ties, labels, name)
    keys = [(len(label) if label.isdecimal() else np.inf, label) for label in labels]
    order = sorted(range(len(labels)), key=keys.__getitem__)
    rows = np.full(len(ties.labels), -1)
    rows[order] = np.arange(len(order))
    return rows, Roster(len(order), [labels[k] for k in order])
