"""Find the column of a table that contains a network's labels.

A network may label its nodes in several ways, as by number and by a name attribute. Throughout,
`label_sets` has one list of labels for each way.
"""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from simlate.core.errors import InputError
from simlate.readers.tables.ids import as_positions, in_order, normalise_id, read_ids
from simlate.readers.tables.table import Table

_ID_LIKE = re.compile(
    r"(?i:(.*[\W_])?([a-z]|hh|user|node|unit|person|student|resp|case|subject)?id([\W_].*)?"
    r"|node|vertex|actor|name|label|row\.names|unnamed: 0)|.*[a-z]I[dD]"
)
_ROW_NAMES = ("row.names", "unnamed: 0")
_DISTINCT = 0.8
_MIN_SHARE = 0.5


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
