"""Match a network's nodes to the units: by a column of labels, or by position where that is safe.

A network may label its nodes in several ways, as by number and by a name attribute. Throughout,
`label_sets` has one list of labels for each way.
"""

import logging
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simlate.core.arrays import Ints
from simlate.core.errors import InputError
from simlate.readers.options import NetworkOptions
from simlate.readers.tables.ids import (
    as_numbers,
    as_positions,
    examples,
    find,
    in_order,
    normalise_id,
    read_ids,
)
from simlate.readers.tables.raw_table import Table
from simlate.readers.ties.ties import Ties

_log = logging.getLogger(__name__)

_ID_LIKE = re.compile(
    r"(?i:(.*[\W_])?([a-z]|hh|user|node|unit|person|student|resp|case|subject)?id([\W_].*)?"
    r"|node|vertex|actor|name|label|row\.names|unnamed: 0)|.*[a-z]I[dD]"
)
_ROW_NAMES = ("row.names", "unnamed: 0")
_DISTINCT = 0.8
_MIN_SHARE = 0.5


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


class Column(NamedTuple):
    """A column that could contain ids.

    `labels` are its distinct values, `rows` is its length, and `named_like_id` says that its name
    suggests ids.
    """

    name: str
    labels: list[str]
    named_like_id: bool
    rows: int

    def share(self, label_sets: Sequence[Sequence[str]]) -> float:
        """Return the largest share of a label set that is found in the column.

        Differences of case, spacing, stray bytes and leading zeros are ignored.
        """
        exact = set(self.labels)
        if any(exact.issuperset(labels) for labels in label_sets):
            return 1.0
        own = set(map(normalise_id, self.labels))
        return max(
            float(np.mean([normalise_id(x) in own for x in labels])) for labels in label_sets
        )

    def matches(self, label_sets: Sequence[Sequence[str]]) -> bool:
        """Tell whether the column contains enough of the labels to be their id column.

        It needs half of them, or 80% if its own values often repeat. The threshold shrinks in
        proportion if the table has fewer rows than the network has labels.
        """
        least = _MIN_SHARE if len(self.labels) >= _DISTINCT * self.rows else _DISTINCT
        return self.share(label_sets) >= least * min(1, self.rows / len(label_sets[0]))


def id_columns(
    table: Table, mode: str, used: Collection[str], index: Collection[str] = ()
) -> list[Column]:
    """Find the columns whose values are nearly all distinct, or whose names suggest ids.

    Columns in `used` are left out. Those in `index`, a DataFrame's index names, count as ids.
    """
    found, taken = [], {name.casefold() for name in used}
    for k, name in enumerate(table.names):
        cells, named_like_id = table.body[k], bool(_ID_LIKE.fullmatch(name)) or name in index
        with suppress(InputError):  # Skip a column of large rounded numbers.
            if not name or name.casefold() in taken:
                continue
            head = read_ids([cells.iloc[:200]], mode)
            if not named_like_id and len(head.labels) < _DISTINCT * (head.codes >= 0).sum():
                continue
            labels = read_ids([cells], mode).labels
            if name.casefold() in _ROW_NAMES and in_order(labels):
                continue  # They only number the rows.
            if labels and (named_like_id or len(labels) >= _DISTINCT * len(cells)):
                found.append(Column(name, labels, named_like_id, len(cells)))
    return found


def choose_id_column(
    columns: list[Column], label_sets: list[list[str]], table: Table, *, rows: bool, remedy: str
) -> str | None:
    """Return the name of the column to join on, or None if no column matches the labels.

    Raises InputError if the choice is ambiguous.

    Parameters
    ----------
    columns : list of Column
    label_sets : list of list of str
        Empty if the network has no labels.
    table : Table
    rows : bool
        Whether the labels could be row numbers, which any column of ranks would also match.
    remedy : str
        The advice in the error, with ``{}`` where ``id=COLUMN`` goes.
    """
    if not label_sets:
        return _row_number_column(columns, table, remedy)
    candidates = _candidates(columns, label_sets)
    if not candidates:
        return None
    best, others = candidates[0], candidates[1:]
    if best.share(label_sets) == 1 and not (rows and in_order(best.labels)):
        others = [column for column in others if column.share(label_sets) == 1]
    elif best.named_like_id:
        others = [
            column for column in others if column.named_like_id or column.share(label_sets) == 1
        ]
    by_chance = rows and not best.named_like_id and not in_order(best.labels)
    if others or by_chance:
        raise _ambiguous_join([column.name for column in (best, *others)], table, remedy)
    return best.name


def _row_number_column(columns: list[Column], table: Table, remedy: str) -> str | None:
    """Find an id column that numbers the rows in another order than the table's.

    Such a column casts doubt on a join by position to a network that has no labels.
    """
    whole = (c for c in columns if c.named_like_id and len(c.labels) == c.rows)
    counters = {tuple(c.labels): c.name for c in whole if as_positions(c.labels) is not None}
    if all(map(in_order, counters)):
        return None
    if len(counters) > 1:
        raise _ambiguous_join(list(counters.values()), table, remedy)
    return next(iter(counters.values()))


def _candidates(columns: list[Column], label_sets: list[list[str]]) -> list[Column]:
    """List the columns that match the network's labels, best first and without duplicates."""
    candidates: list[Column] = []
    for column in sorted(columns, key=lambda c: (-c.share(label_sets), not c.named_like_id)):
        if column.matches(label_sets) and all(column.labels != c.labels for c in candidates):
            candidates.append(column)
    return candidates


def _ambiguous_join(names: list[str], table: Table, remedy: str) -> InputError:
    return InputError(
        f"the network could meet {table.name} by column {', by column '.join(names)}, or by the "
        f"order of its rows; {remedy.format(' or '.join(f'id={name}' for name in names))}"
    )
