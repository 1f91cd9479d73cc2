"""Match a network's nodes to the units: by label, or by position where that is unambiguous."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simlate.core.arrays import Ints
from simlate.core.errors import InputError
from simlate.readers.options import NetworkOptions
from simlate.readers.tables.ids import as_numbers, as_positions, examples, find, in_order
from simlate.readers.ties.ties import Ties

_log = logging.getLogger(__name__)


class Roster(NamedTuple):
    """The units to which a network is joined.

    Attributes
    ----------
    n : int
        The number of units.
    labels : sequence of str, or None
        Their ids, if they have any.
    id_source : str
        Where the ids came from, such as ``column id``, for messages.
    """

    n: int
    labels: Sequence[str] | None
    id_source: str = "the units' ids"


def apply_offset(ties: Ties, name: str, options: NetworkOptions) -> Ties:
    """Add ``network.offset`` to the ids."""
    if not options.offset:
        return ties
    if (numbers := as_numbers(ties.labels)) is None:
        raise InputError(f"the ids of {name} are not numbers; leave network.offset out")
    labels = list(map(str, numbers + options.offset))
    return replace(ties, labels=labels, aliases={}, value_labels={})


def match(ties: Ties, name: str, roster: Roster, options: NetworkOptions) -> tuple[Ties, Ints, str]:
    """Match each of the network's labels or rows to a unit.

    Returns the ties, relabelled if a name attribute fits the units better than their ids do; each
    label's position in `roster`, or -1; and a description of the join for the log.
    """
    if roster.labels is not None and options.align != "position":
        ties = _with_best_labels(ties, name, roster.labels)
        if ties.labels is not None:
            return ties, ties.positions(roster.labels), f"by label, on {roster.id_source}"
    if ties.labels is not None and ties.listed is None:
        rows, first = _row_numbers(ties.labels, name, roster.n, options)
        return ties, rows, f"by position, its ids being row numbers from {first}"
    rows, how = _match_rows(ties, name, roster, options)
    return ties, np.append(rows, np.full(len(ties.labels or rows) - roster.n, -1)), how


def _match_rows(ties: Ties, name: str, roster: Roster, options: NetworkOptions) -> tuple[Ints, str]:
    """Match a network that lists its units to as many rows of data, without comparing labels.

    Returns the row of each listed unit, and a description of the join for the log.
    """
    if ties.listed != roster.n:
        raise InputError(
            f"{name} has {ties.listed:,} units and the data has {roster.n:,}; with no ids to "
            "match, they must be the same units in the same order"
        )
    labels = roster.labels if ties.labels is None else ties.labels[: ties.listed]
    positions = as_positions(labels)
    if options.align == "id" and positions is None:
        raise InputError(
            "network.align=id needs ids on both sides, or on one side ids that count from 0 or 1; "
            "name their column with id, or leave network.align out"
        )
    if options.align is None and positions is not None and not in_order(labels):
        raise InputError(
            f"the units could meet the rows of {name} by their order or by their ids, which count "
            "from 0 or 1 in another order; set network.align=position or id"
        )
    if options.align == "id" and positions is not None:
        rows = np.argsort(positions) if ties.labels is None else positions
        return rows, "by number, the ids counting its rows"
    if options.align is None and ties.labels is not None and positions is None:
        _log.warning(
            f"{name} has labels and the values have none, so they are taken in its order "
            f"({examples(labels or ())}); a Series indexed by id would be joined by label"
        )
    return np.arange(roster.n), "by position, in the order of the rows"


def _with_best_labels(ties: Ties, name: str, units: Sequence[str]) -> Ties:
    """Relabel a graph's nodes by a name attribute if that matches more units than their ids do."""
    if not ties.aliases:
        return ties
    own = int((ties.positions(units) >= 0).sum())
    counts = {key: int((find(x, units) >= 0).sum()) for key, x in ties.aliases.items()}
    key = max(counts, key=counts.__getitem__)
    if counts[key] < own or 2 * counts[key] < min(len(units), len(ties.aliases[key])):
        return ties
    if counts[key] == own and not in_order(ties.labels):
        return ties
    if counts[key] == own:
        raise InputError(
            f"the units could meet the nodes of {name} by their number or by their {key}; set "
            f"network.columns={key} or network.columns=id"
        )
    return replace(ties, labels=ties.aliases[key], layout=f"{ties.layout} with its ids in {key}")


def could_be_rows(ties: Ties, n: int) -> bool:
    """Tell whether a network's labels could number the rows of a table of `n` units."""
    numbers = as_numbers(None if ties.labels is None else ties.labels[: ties.listed])
    return numbers is not None and bool(numbers.max() < n + (numbers.min() > 0))


def _row_numbers(labels: list[str], name: str, n: int, options: NetworkOptions) -> tuple[Ints, int]:
    """Read an edge list's ids as row numbers.

    Returns each id's row, from 0, and the number by which the input calls the first row.
    """
    numbers = as_numbers(labels)
    if numbers is None or numbers.max() >= n + (numbers.min() > 0):
        if options.align == "position":
            raise InputError(
                f"the ids of {name} ({examples(labels)}) are not the numbers of {n:,} rows; leave "
                "network.align out, and name the units' ids with id"
            )
        raise InputError(
            f"{name} has ids and the variables have none; pass a unit table and name its ids "
            "with id, or pass Series indexed by id"
        )
    first = int(numbers.max() == n)
    if not first and numbers.min() > 0 and options.align != "id" and options.offset is None:
        raise InputError(
            f"the ids of {name} could number the units' rows from 0 or from 1; name the units' "
            "ids with id, or set network.offset=0 if the first row is 0, or -1 if it is 1"
        )
    return numbers - first, first - (options.offset or 0)
