"""The raw cells of a table, with its header and the line numbers for messages."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from simlate.core.arrays import Ints
from simlate.core.errors import InputError, unknown

_INVISIBLE = {0xA0: " ", 0x200B: None, 0xFEFF: None}

HEAD_ROWS = 30
"""The number of rows at the top of a table that are searched for its header."""


def clean(value: Any) -> str:
    """Write a cell as text, with no stray spaces; a whole number has no decimal point."""
    if isinstance(value, str):
        text = value.strip()
        return (
            text
            if text.isascii()
            else unicodedata.normalize("NFC", text.translate(_INVISIBLE).strip())
        )
    if isinstance(value, np.ndarray | list | tuple | set):
        return str(value.tolist() if isinstance(value, np.ndarray) else value)
    if pd.isna(value) is True:
        return ""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


@dataclass(frozen=True)
class Table:
    """Rows of cells.

    Attributes
    ----------
    body : pandas.DataFrame
        Columns are numbered from 0. The index holds line numbers, for messages.
    header : list of str, or None
        None until a row has been chosen as the header.
    delimiter : str, or None
        None if the file is not delimited text.
    widths : dict of int to int
        The number of fields on each of a text file's first lines.
    index : pandas.Index, or None
        A data frame's row names, if they are more than the rows' numbers.
    value_labels : dict of str to dict of str to str
        By heading, the label of each code, as Stata, SPSS and R's haven keep them.
    """

    name: str
    body: pd.DataFrame
    header: list[str] | None = None
    delimiter: str | None = None
    widths: dict[int, int] = field(default_factory=dict)
    index: pd.Index | None = None
    value_labels: dict[str, dict[str, str]] = field(default_factory=dict)

    @classmethod
    def of(cls, name: str, frame: pd.DataFrame) -> Self:
        """Wrap a data frame, turning a named index into columns."""
        named = [level for level in frame.index.names if level is not None and level not in frame]
        frame = frame.reset_index(named) if named else frame
        body = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(range(1, len(frame) + 1))
        index = frame.index if has_ids(frame.index) and frame.index.nlevels == 1 else None
        return cls(name, body, [clean(column) for column in frame.columns], index=index)

    def labelled(self, value_labels: Mapping[Any, Mapping[Any, Any]]) -> Self:
        """Attach a file's value labels, given by column name and then by code."""
        cleaned = {
            clean(name): {clean(code): clean(x) for code, x in labels.items() if clean(x)}
            for name, labels in value_labels.items()
        }
        return replace(self, value_labels={name: x for name, x in cleaned.items() if x})

    def labels_of(self, column: int) -> dict[str, str]:
        """Give the label of each of a column's codes; most columns have none."""
        return self.value_labels.get(self.names[column], {}) if self.value_labels else {}

    def distinct(self, column: int) -> list[str]:
        """Give a column's distinct cells as text, in order of first appearance."""
        return list(dict.fromkeys(factorize(self.body[column].to_numpy(object))[1]))

    def with_index(self, heading: str) -> Self:
        """Make the row names, if there are any, the first column, under the name `heading`."""
        if self.index is None:
            return self
        names = pd.Series(self.index.array, self.body.index)
        body = pd.concat([names, self.body], axis=1, ignore_index=True)
        return replace(self, body=body, header=[heading, *(self.header or [])], index=None)

    @property
    def names(self) -> list[str]:
        """What each column is called: its heading, or its position from 1."""
        return self.header or [str(k + 1) for k in range(self.width)]

    @property
    def width(self) -> int:
        """The number of columns."""
        return int(self.body.shape[1])

    @cached_property
    def head(self) -> list[list[str]]:
        """The first rows, as text."""
        return [list(map(clean, row)) for row in self.body.iloc[:HEAD_ROWS].to_numpy(object)]

    def texts(self, column: int) -> list[str]:
        """Give a column as text."""
        return list(map(clean, self.body[column].to_numpy(object)))

    def where(self, row: int) -> str:
        """Describe a row for a message, as in ``edges.csv, line 12``."""
        return f"{self.name}, {'line' if self.delimiter else 'row'} {self.body.index[row]}"

    def below(self, row: int) -> Self:
        """Drop the rows above `row`."""
        index = None if self.index is None else self.index[row:]
        return replace(self, body=self.body.iloc[row:], index=index)

    def only(self, rows: Any) -> Self:
        """Keep the marked rows."""
        index = None if self.index is None else self.index[rows]
        return replace(self, body=self.body[rows], index=index)

    def with_column(self, name: str, cells: pd.Series, labels: dict[str, str]) -> Self:
        """Add a column, with the labels of its codes."""
        body = pd.concat([self.body, cells.set_axis(self.body.index)], axis=1, ignore_index=True)
        labelled = self.value_labels | ({name: labels} if labels else {})
        return replace(self, body=body, header=[*self.names, name], value_labels=labelled)

    def headed(self, row: int) -> Self:
        """Take `row` as the header, and drop what is above it."""
        header, rest = self.head[row], self.below(row + 1)
        fields = self.widths.get(self.body.index[row], self.width)
        spill = [k for k in range(fields, self.width) if any(rest.texts(k))]
        if spill == [fields] and rest.body[0].is_unique and self._all_wider(row, fields):
            # R writes no heading over its row names.
            header = ["", *header[:-1]]
        elif spill:
            first = next(k for k, cell in enumerate(rest.texts(spill[0])) if cell)
            raise InputError(
                f"{rest.where(first)} has more fields than the header's {fields}; "
                "put quotes around cells that hold the delimiter"
            )
        return replace(rest, header=header)

    def _all_wider(self, row: int, fields: int) -> bool:
        """Tell whether each of the first lines below `row` has more than `fields` fields."""
        return all(
            self.widths.get(line, 0) > fields for line in self.body.index[row + 1 : HEAD_ROWS]
        )

    def without_row_names(self) -> Self:
        """Drop a first column that has no heading, as R and pandas write."""
        if not self.header or self.header[0] not in ("", "Unnamed: 0") or self.width < 3:
            return self
        body = self.body.iloc[:, 1:].set_axis(range(self.width - 1), axis=1)
        return replace(self, body=body, header=self.header[1:])

    def has(self, name: str) -> bool:
        """Tell whether a column has this name, in any letter case."""
        return bool(_matches(self.header or [], name))

    def find(self, name: str, key: str) -> int:
        """Return the position of the column `name`. `key` names the setting in messages.

        With no header, `name` is a position from 1.
        """
        if self.header is None and name.isdecimal() and 1 <= int(name) <= self.width:
            return int(name) - 1
        found = _matches(self.header or [], name)
        if len(found) > 1:
            raise InputError(f"{self.name} has {len(found)} columns named '{name}'; rename one")
        if not found:
            names = list(filter(None, self.names))
            raise InputError(f"{self.name}: {unknown('column', name, names)} ({key} names it)")
        return found[0]


def has_ids(index: pd.Index) -> bool:
    """Tell whether an index has a name, or differs from pandas' default of 0..n-1."""
    return index.name is not None or not index.equals(pd.RangeIndex(len(index)))


def factorize(cells: Any) -> tuple[Ints, list[str]]:
    """Return each cell's position among the distinct cells, and the distinct cells as text."""
    try:
        codes, distinct = pd.factorize(cells)
        if (codes < 0).any():  # To look for missing cells beforehand is slow.
            codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    except TypeError:  # Cells that hold lists.
        codes, distinct = pd.factorize(np.array(list(map(clean, cells)), object))
    texts = distinct.tolist()
    if isinstance(distinct, np.ndarray) and distinct.dtype.kind in "iu":
        return codes, list(map(str, texts))
    return codes, texts if only_digits(texts) else list(map(clean, texts))


def only_digits(cells: Any) -> bool:
    """Tell quickly whether the cells are strings of nothing but ASCII digits; some may be empty."""
    try:
        joined = "".join(cells)
    except TypeError:
        return False
    return joined.isascii() and joined.encode().isdigit()


def _matches(header: Sequence[str], name: str) -> list[int]:
    """Find the columns with exactly this name or, if there are none, with it in any case."""
    exact = [k for k, column in enumerate(header) if column == clean(name)]
    return exact or [k for k, c in enumerate(header) if c.casefold() == clean(name).casefold()]


def without_blanks(body: pd.DataFrame) -> pd.DataFrame:
    """Drop blank rows, and blank columns at the right, from a frame of text."""
    blank = np.arange(len(body))
    for column in body:
        cells = body[column].to_numpy(object)[blank]
        blank = blank[~np.fromiter(map(str.strip, cells), bool, len(cells))]
    body = body.drop(index=body.index[blank]) if len(blank) else body
    used = [k for k in body if any(map(str.strip, body[k].to_numpy(object)))]
    return body.loc[:, : used[-1]] if used else body.iloc[:0]
