"""Turn ties into an adjacency matrix on the units, without self-links or duplicates."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from simlate.core.arrays import Ints, Sparse
from simlate.core.errors import InputError
from simlate.readers.join.matching import Roster, match
from simlate.readers.join.unknown_ids import check_mistyped_ids, check_unknown_ids
from simlate.readers.options import NetworkOptions
from simlate.readers.ties.ties import Ties

_log = logging.getLogger(__name__)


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
