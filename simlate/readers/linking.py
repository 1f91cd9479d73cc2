"""From ties to a network on the units: matched by id, cleaned, and counted."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from simlate.arrays import Ints, Sparse
from simlate.errors import InputError, counted
from simlate.readers.ids import examples
from simlate.readers.options import NetworkOptions
from simlate.readers.ties import Ties
from simlate.readers.values import is_number

_log = logging.getLogger(__name__)


class Roster(NamedTuple):
    """The units that the network must be laid on. `labels` is None if they have no ids."""

    n: int
    labels: Sequence[str] | None


def link(
    ties: Ties, name: str, roster: Roster | None, options: NetworkOptions
) -> tuple[Sparse, Sequence[str] | None]:
    """Give the symmetric adjacency matrix and its rows' labels, and log what was cleaned."""
    if not len(ties.source):
        raise InputError(f"{name} has no ties; check the file")
    if roster is None:
        rows, roster = _own_units(ties, name, options)
    else:
        rows = _match(ties, name, roster, options)
    source, target = np.append(rows, -1)[[ties.source, ties.target]]
    known = (source >= 0) & (target >= 0)
    if not known.all() and (options.unknown == "error" or not known.any()):
        raise _unknown(ties, name, roster, rows, np.flatnonzero(~known))
    keep = known & (source != target)
    shape = (roster.n, roster.n)
    directed = sparse.csr_array((keep[keep], (source[keep], target[keep])), shape=shape)
    mutual = directed.multiply(directed.T)
    adjacency = mutual if options.ties == "both" else directed + directed.T
    if not adjacency.nnz:
        remedy = "use network.ties=either" if directed.nnz else "check network.columns"
        raise InputError(f"{name} leaves no link between two units; {remedy}")
    one_way = "dropped" if options.ties == "both" else "made two-way"
    _log.info(
        f"{name}, read as {ties.layout}: {roster.n:,} units "
        f"({(np.diff(adjacency.indptr) == 0).sum():,} isolated), {adjacency.nnz // 2:,} links; "
        f"{directed.nnz - mutual.nnz:,} one-way ties {one_way}; dropped "
        f"{known.sum() - keep.sum():,} self-links, {keep.sum() - directed.nnz:,} duplicates and "
        f"{(~known).sum():,} ties to unknown ids"
    )
    return adjacency, roster.labels


def _own_units(ties: Ties, name: str, options: NetworkOptions) -> tuple[Ints, Roster]:
    """Put the input's own units in the order of their ids, whatever the order of its rows."""
    if ties.labels is None:
        return np.arange(ties.listed or 0), Roster(ties.listed or 0, None)
    labels = ties.labels[: ties.listed]
    if ties.listed is None and options.ids == "auto":
        _check_strays(ties, labels, name)
    keys = [(len(label) if label.isdecimal() else np.inf, label) for label in labels]
    order = sorted(range(len(labels)), key=keys.__getitem__)
    rows = np.full(len(ties.labels), -1)
    rows[order] = np.arange(len(order))
    return rows, Roster(len(order), [labels[k] for k in order])


def _check_strays(ties: Ties, labels: list[str], name: str) -> None:
    """Refuse a few words among ids that are numbers: with no unit table they would become units."""
    words = [k for k, label in enumerate(labels) if not (label.isdecimal() or is_number(label))]
    if words and len(words) <= min(max(4, len(labels) // 20), len(labels) // 3):
        first = int(np.argmax((ties.source == words[0]) | (ties.target == words[0])))
        raise InputError(
            f"{ties.place(first) if ties.place else name}: the ids are numbers, except "
            f"{examples(labels[k] for k in words)}; mend the file, or set network.ids=text"
        )


def _match(ties: Ties, name: str, roster: Roster, options: NetworkOptions) -> Ints:
    """Find the unit of each of the input's ids, or -1."""
    if ties.labels is not None and roster.labels is not None:
        units = pd.Index(roster.labels, dtype=object)
        return np.asarray(units.get_indexer(pd.Index(ties.labels, dtype=object)))
    if ties.labels is not None and ties.listed is None:
        numbered = all(label.isdecimal() and int(label) < roster.n for label in ties.labels)
        if not (numbered and ("0" in ties.labels or options.align == "id")):
            raise InputError(
                f"{name} has ids and the variables have none; pass a unit table or Series indexed "
                "by id (or, for ids that are positions from 0, set network.align=id)"
            )
        return np.array([int(label) for label in ties.labels])
    if ties.listed != roster.n:
        raise InputError(
            f"{name} has {ties.listed:,} units and the data has {roster.n:,}; with no ids to "
            "match, they must be the same units in the same order"
        )
    labels = roster.labels if ties.labels is None else ties.labels[: ties.listed]
    rows = _by_position(labels, name, options)
    rows = np.argsort(rows) if ties.labels is None and rows is not None else rows
    rows = np.arange(roster.n) if rows is None else rows
    return np.append(rows, np.full(len(ties.labels or rows) - roster.n, -1))


def _by_position(labels: Sequence[str] | None, name: str, options: NetworkOptions) -> Ints | None:
    """Where only one side has ids, give the positions that they stand for; None for their order."""
    counting = labels is not None and all(label.isdecimal() and len(label) < 18 for label in labels)
    numbers = np.array([int(label) for label in labels or ()] if counting else [], int)
    counting = counting and numbers.min() <= 1 and np.ptp(numbers) == len(set(numbers)) - 1
    if options.align == "id" and not counting:
        raise InputError("network.align=id needs ids that count from 0 or 1; use position")
    if options.align is None and counting and (np.diff(numbers) != 1).any():
        raise InputError(
            f"the units could meet the rows of {name} by their order or by their ids, which count "
            "from 0 or 1 in another order; set network.align=position or id"
        )
    return numbers - numbers.min() if options.align == "id" else None


def _unknown(ties: Ties, name: str, roster: Roster, rows: Ints, bad: Ints) -> InputError:
    ends = pd.unique(np.stack([ties.source[bad], ties.target[bad]], axis=1).ravel())
    strangers = [(ties.labels or [])[k] for k in ends if k >= 0 and rows[k] < 0]
    what = f"ids that are not among the units ({examples(strangers)})" if strangers else "no id"
    remedy = "mend the file, or drop such ties with network.unknown=drop"
    bare = {label.lstrip("0") for label in roster.labels or ()}
    if strangers and all(label.lstrip("0") in bare for label in strangers):
        remedy = (
            "they differ from units' ids only in leading zeros, which network.ids=number ignores"
        )
    place = f", first at {ties.place(int(bad[0]))}" if ties.place else ""
    return InputError(f"{name} has {counted(len(bad), 'tie')} with {what}{place}; {remedy}")
