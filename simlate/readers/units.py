"""The units of a real experiment: their ids, and their variables in one order."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from simlate.core.arrays import Floats
from simlate.core.errors import InputError, counted
from simlate.readers.join.matching import Roster
from simlate.readers.options import TEXT_KEYS, UnitOptions, unit_options
from simlate.readers.source import open_source
from simlate.readers.tables.categories import binary
from simlate.readers.tables.conversion import is_number, numbers
from simlate.readers.tables.ids import Ids, examples, find, in_order, read_ids, within_groups
from simlate.readers.tables.label_rows import without_label_rows
from simlate.readers.tables.loaders import read_table
from simlate.readers.tables.non_answers import (
    blanked,
    coded_cells,
    refuse_non_answers,
    without_missing_codes,
)
from simlate.readers.tables.raw_table import Table, clean, has_ids
from simlate.readers.tables.selection import choice_of_round, rows_where
from simlate.readers.ties.ties import check_unique_ids

ROW_NAMES = "row.names"
"""What the key ``id`` calls row names, an unnamed index, or a first column with no heading."""


@dataclass(frozen=True)
class Units:
    """The unit table and its variables, each a column name or a Series in the units' order.

    Attributes
    ----------
    roster : Roster
        The number of units and their ids.
    mode : {"auto", "text", "number"}
        How ids are compared. It is ``text`` if, say, ``7.0`` and ``7.1`` are both units.
    table : Table or None
        None if all variables were given as values.
    rows : pandas.Index or None
        The index of the DataFrame or Series that the units came from, to align other Series.
    """

    roster: Roster
    mode: str
    table: Table | None
    rows: pd.Index | None
    options: UnitOptions
    variables: dict[str, Any]

    @classmethod
    def listed(cls, n: int, ids: Sequence[str] | None) -> "Units":
        """Create `n` units with no table. Without `ids`, they are numbered from 0."""
        roster = Roster(n, ids or [str(k) for k in range(n)])
        return cls(roster, "auto", None, None, unit_options({}), {})

    def having(self, key: str, value: Any) -> "Units":
        """Return a copy with the variable `key`: a column name, or values to align to the units."""
        if not isinstance(value, str | None):
            value = _squeeze(value)
            series, column, n = _series(key, value), self.options.id, self.roster.n
            if series is value and _needs_alignment(series.index, self.rows, column):
                series = _align(key, series, self.roster, self.rows, column, self.mode)
            elif len(series) != n:
                raise InputError(f"{key} has {len(series):,} values for {n:,} units; give one each")
            value = series
            if self.options.missing_codes:
                value = blanked(series, coded_cells(series, self.options, None, {}))
        return replace(self, variables=self.variables | {key: value})

    @property
    def columns(self) -> list[str]:
        """The names of the table's columns."""
        return [name for name in (self.table and self.table.header) or [] if name]

    def has(self, key: str) -> bool:
        """Tell whether a key was given values, or names a column."""
        value = self.variables.get(key)
        if isinstance(value, str):
            return self.table is not None and self.table.has(value)
        return isinstance(value, pd.Series)

    def name(self, key: str) -> str:
        """Name a variable for messages."""
        value = self.variables[key]
        return f"column {value}" if isinstance(value, str) else key

    def cells(self, key: str) -> pd.Series:
        """Return a variable's raw values, with ``missing_codes`` blank and nothing converted."""
        value = self.variables[key]
        if not isinstance(value, str):
            return value
        if self.table is None:
            raise InputError(f"{key}={value!r} names a column, and there is no table; pass units")
        return self.table.body[self.table.find(value, key)]

    def value_labels(self, key: str) -> dict[str, str]:
        """Give the label of each of a variable's codes, if its file has any."""
        value = self.variables[key]
        if self.table is None or not isinstance(value, str):
            return {}
        return self.table.labels_of(self.table.find(value, key))

    def numbers(self, key: str) -> Floats:
        """Give a variable as numbers, NaN where missing, shape (n,)."""
        self._refuse_non_answers(key)
        return numbers(self.cells(key), partial(self._place, key), self.table, self.options)

    def binary(self, key: str) -> Floats:
        """Give a variable that must be 0 or 1, NaN where missing, shape (n,)."""
        level = self.options.assigned if key == "z" else None
        if level is None:
            self._refuse_non_answers(key)
        elif level not in (labels := self.value_labels(key)):
            codes = [code for code, x in labels.items() if x.casefold() == level.casefold()]
            level = codes[0] if len(codes) == 1 and not is_number(level) else level
        return binary(self.cells(key), partial(self._place, key), key, level)

    def _refuse_non_answers(self, key: str) -> None:
        if self.table is not None and self.value_labels(key):
            refuse_non_answers(self.table, self.table.find(self.variables[key], key), self.options)

    def examples(self, rows: Sequence[int] | Any) -> str:
        """List the ids of the first few units at `rows`, for a message."""
        labels = self.roster.labels
        return examples([row if labels is None else labels[row] for row in rows[:5]], len(rows))

    def gaps(self, key: str, rows: Sequence[int] | Any) -> str:
        """Return a message that a variable is missing for the units at `rows`."""
        count = counted(len(rows), "unit")
        return f"{self.name(key)} is missing for {count} ({self.examples(rows)})"

    def _place(self, key: str, row: int) -> str:
        """Describe where a variable's value comes from, for a message."""
        if self.table is not None and isinstance(self.variables[key], str):
            return f"{self.table.where(row)}, {self.name(key)}"
        return f"{key} of unit {self.examples([row])}"


def load_units(
    source: Any,
    variables: Mapping[str, Any],
    options: UnitOptions,
    mode: str,
    table: Table | None = None,
) -> Units:
    """Read the unit table, if there is one, and bring arrays and Series into its order.

    Parameters
    ----------
    source : path, pandas.DataFrame or None
    variables : mapping
        Each key's column name, values, or None.
    options : UnitOptions
    mode : str
        How ids are compared.
    table : Table, optional
        The `source`, if it has been read already.
    """
    variables = {key: _squeeze(value) for key, value in variables.items()}
    values = {k: _series(k, v) for k, v in variables.items() if not isinstance(v, str | None)}
    table = table or unit_table(source, variables, options)
    if table is None and not values:
        raise InputError("there is no data; give units, or arrays for y and z")
    ids = _table_ids(table, options, mode) if table is not None else None
    index, n = _row_index(source, table, values)
    id_source = "the row names" if options.id == ROW_NAMES else f"column {options.id}"
    # A default index holds no ids, even once rows of labels are cut from its start.
    whole = source.index if isinstance(source, pd.DataFrame) else index
    if ids is None and index is not None and has_ids(whole):
        ids, id_source = index_ids(index, "the index", mode), "the index"
    roster = Roster(n, None if ids is None else ids.labels, id_source)
    if table is None:
        _check_common_order(variables, values, index, options.id)
    else:
        table = without_missing_codes(table, options)
    units = Units(roster, "text" if ids and ids.literal else mode, table, index, options, {})
    for key, value in variables.items():
        units = units.having(key, value)
    return units


def _row_index(
    source: Any, table: Table | None, values: Mapping[str, pd.Series]
) -> tuple[pd.Index | None, int]:
    """Return the pandas index that orders the units, if any, and the number of units.

    It is the DataFrame's index or, with no table, that of the first Series that has ids.
    """
    if table is not None:
        # The table numbers a DataFrame's rows from 1, and may have dropped some.
        from_frame = isinstance(source, pd.DataFrame)
        return source.index[table.body.index - 1] if from_frame else None, len(table.body)
    index = next((v.index for v in values.values() if has_ids(v.index)), None)
    return index, len(next(iter(values.values())) if index is None else index)


def _check_common_order(
    variables: Mapping[str, Any],
    values: Mapping[str, pd.Series],
    index: pd.Index | None,
    id_column: str,
) -> None:
    """Refuse a plain array beside Series in different orders, as it could follow any of them."""
    arrays = [k for k in values if not isinstance(variables[k], pd.Series)]
    reordered = [
        k
        for k, v in values.items()
        if k not in arrays and _needs_alignment(v.index, index, id_column)
    ]
    if reordered and arrays:
        raise InputError(
            f"{arrays[0]} has no ids, and the Series are in different orders; make it a Series too"
        )


def _squeeze(value: Any) -> Any:
    """Convert a DataFrame of one column to a Series, and leave anything else as it is."""
    return value.iloc[:, 0] if isinstance(value, pd.DataFrame) and value.shape[1] == 1 else value


def _series(key: str, value: Any) -> pd.Series:
    if isinstance(value, pd.Series):
        return value
    array = np.asanyarray(value)
    if array.ndim == 0 or array.size != len(array):
        raise InputError(f"{key} has shape {array.shape}; give a column name, or one value a unit")
    return pd.Series(array.ravel() if np.ma.isMaskedArray(array) else np.asarray(array).ravel())


def unit_table(source: Any, variables: Mapping[str, Any], options: UnitOptions) -> Table | None:
    """Read a unit table and find its header. Row names become the column ``row.names``."""
    if source is None:
        options.unused("variables that are given as values", f"{TEXT_KEYS} skip")
        return None
    if isinstance(source, pd.DataFrame):
        options.unused("a DataFrame", TEXT_KEYS, "skip")
        table = Table.of("units", source)
    elif isinstance(source, str | os.PathLike):
        table = read_table(open_source(source, "units"), options)
    else:
        raise InputError(f"units is a {type(source).__name__}; give a DataFrame or a file's path")
    if table.header is None:
        # Titles may stand above the header, which is the row that names the most columns.
        wanted = {
            clean(v).casefold() for v in (options.id, *variables.values()) if isinstance(v, str)
        }
        named = [len(wanted & {cell.casefold() for cell in row}) for row in table.head]
        if _is_data(table, row := int(np.argmax(named))):
            raise InputError(f"{table.name} has no header; add a first line that names its columns")
        table = table.headed(row)
    table = without_label_rows(table, options.missing_codes or ())
    if table.body.empty:
        raise InputError(f"{table.name} has a header and no units; check the file")
    if table.names[0] == "" and table.index is None:
        table = replace(table, header=[ROW_NAMES, *table.names[1:]])
    table = table if table.has(ROW_NAMES) else table.with_index(ROW_NAMES)
    return table.only(rows_where(table, options.where)) if options.where else table


def _is_data(table: Table, row: int) -> bool:
    """Tell whether a row is data rather than a header: each cell is like others in its column."""
    cells, others = table.head[row], table.head[:row] + table.head[row + 1 :]

    def shape(cell: str) -> str:
        return "0" if is_number(cell) else re.sub(r"\d+", "0", cell)

    alike = all(shape(cell) in {shape(x[k]) for x in others} for k, cell in enumerate(cells))
    # A column of zeros and ones may be called 2024, and pandas numbers unnamed columns.
    below = table.head[row + 1 :]
    if any(
        cell not in "01" and {x[k] for x in below} == {"0", "1"} for k, cell in enumerate(cells)
    ):
        return False
    return alike and not (row == 0 and (in_order(cells) or len(cells) == 1))


def _table_ids(table: Table, options: UnitOptions, mode: str) -> Ids | None:
    """Read the id column and check that it is unique; None if none is named or called ``id``."""
    if options.id == "id" and not table.has("id") and options.group is None:
        return None
    column = table.body[table.find(options.id, "id")]
    ids = read_ids([column], mode)
    if mode == "auto" and options.group is None and len(ids.labels) < len(column):
        # If 7 and 7.0 are both units, they are not one id.
        as_written = read_ids([column], "text")
        ids = as_written if (ids.codes >= 0).all() else ids
    if options.group is not None:
        ids = within_groups(ids, table.body[table.find(options.group, "group")], mode)
    remedy = "keep one row a unit; if ids are unique only within a group, name it with group"
    if len(ids.labels) < len(column) and (ids.codes >= 0).all():
        choice = choice_of_round(table, pd.Series(ids.codes[0]), options.where or ())
        remedy = f"choose the rows with {choice}, or {remedy}" if choice else remedy
    check_unique_ids(ids, table.where, remedy)
    return ids


def index_ids(index: pd.Index, name: str, mode: str) -> Ids:
    """Read the labels of a pandas index as ids."""
    ids = read_ids([index.to_series()], mode)
    check_unique_ids(ids, lambda row: f"{name}, at position {row},", "give each unit its own label")
    return ids


def _needs_alignment(own: pd.Index, rows: pd.Index | None, id_column: str) -> bool:
    """Tell whether a Series with the index `own` must be aligned, not taken in its order."""
    if own.name == id_column and (rows is None or rows.name != id_column):
        return True
    return has_ids(own) if rows is None else not own.equals(rows)


def _align(
    key: str, series: pd.Series, roster: Roster, rows: pd.Index | None, id_column: str, mode: str
) -> pd.Series:
    """Put a Series in the units' order: by the DataFrame's index if it shares that, else by id."""
    own = series.index
    if rows is not None and own.name != id_column and own.is_unique and rows.isin(own).all():
        return series.loc[rows]
    if roster.labels is None:
        raise InputError(f"{key} has ids and the unit table has none; name its id column with id")
    found = find(roster.labels, index_ids(own, key, mode).labels)
    if (found < 0).any():
        absent = examples(roster.labels[int(k)] for k in np.flatnonzero(found < 0))
        raise InputError(f"{key} has no value for the ids {absent}; index it by all the units' ids")
    return series.iloc[found]
