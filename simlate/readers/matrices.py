"""Adjacency matrices, in tables and in arrays."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from simlate.errors import InputError
from simlate.readers.ids import read_ids
from simlate.readers.options import NetworkOptions
from simlate.readers.table import HEAD_ROWS, Table, clean
from simlate.readers.ties import Ties, listed_ids
from simlate.readers.values import is_number, numbers

_BINARY = {"0", "1", "", "TRUE", "FALSE", "True", "False"}


def array_ties(matrix: Any, name: str, labels: list[str] | None = None) -> Ties:
    """Take each entry that is not zero as a tie from its row to its column."""
    if not sparse.issparse(matrix):
        matrix = np.asarray(matrix)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind not in "biuf":
        raise InputError(
            f"{name} is {matrix.dtype} of shape {matrix.shape}; give a square matrix of numbers, "
            "or ties as a DataFrame of two columns"
        )
    entries = sparse.coo_array(matrix)
    if not (entries.data >= 0).all():
        raise InputError(
            f"{name} has missing or negative entries; use 0 for no tie and 1 for a tie"
        )
    tie = entries.data != 0
    layout = "a matrix" + (", its weights ignored" if (entries.data[tie] != 1).any() else "")
    return Ties(layout, entries.row[tie], entries.col[tie], labels, matrix.shape[0])


def read_matrix(table: Table, options: NetworkOptions) -> Ties | None:
    """Read a table as a matrix, labelled or not; None if it is not one."""
    if len(table.body) <= table.width + HEAD_ROWS:
        grid = _grid(table)
        for top, side in ((1, 1), (1, 0), (0, 1), (0, 0)):
            fits = len(grid.body) - top == grid.width - side and options.header in (None, top == 1)
            if fits and _plausible(grid, top, side, options):
                return _ties(grid, top, side, options)
    if options.format == "matrix":
        raise InputError(
            f"{table.name} has {len(table.body)} rows and {table.width} columns, which is no "
            "square matrix with matching labels; check it, or skip title lines with network.skip"
        )
    return None


def _grid(table: Table) -> Table:
    """Give all cells as text, the header among them, less any title above."""
    if table.header is None:
        filled = [sum(map(bool, row)) for row in table.head]
        table = table.below(next((k for k, count in enumerate(filled) if count > 1), 0))
        short = table.widths.get(table.body.index[0]) == table.width - 1
        if not (short and len(table.body) == table.width and table.body[0].iloc[1:].is_unique):
            return table
        table = replace(table.below(1), header=["", *table.head[0][:-1]])
    body = pd.concat([pd.DataFrame([table.header]), table.body.astype(object)])
    return replace(table, body=body, header=None)


def _labels(grid: Table, top: int, side: int) -> tuple[list[str], list[str]]:
    return grid.texts(0)[top:] if side else [], grid.head[0][side:] if top else []


def _plausible(grid: Table, top: int, side: int, options: NetworkOptions) -> bool:
    rows, columns = (read_ids([x], options.ids).labels for x in _labels(grid, top, side))
    size = grid.width - side
    if len(rows) != size * side or len(columns) != size * top:
        return False
    if top and side and _column_order(rows, columns) is not None and size > 2:
        return True
    distinct = pd.unique(grid.body.iloc[top:, side:].to_numpy(object).ravel())
    cells = {clean(cell) for cell in distinct}
    if options.format == "matrix":
        return not (top and side) or _column_order(rows, columns) is not None
    binary = all(c in _BINARY or (is_number(c) and _value(c) in (0, 1)) for c in cells)
    if binary and size > 2 and top and side and not _numbered(columns):
        raise InputError(
            f"{grid.name} looks like a matrix, but its rows and columns have different labels; "
            "make them match"
        )
    if binary and size > 2:
        return True
    if (binary and size == 2) or (not top and not side and size > 2 and all(map(is_number, cells))):
        raise InputError(
            f"{grid.name} could be a matrix or an edge list; set network.format=matrix or edges"
        )
    return False


def _value(text: str) -> float:
    return float(text.replace(",", "."))


def _numbered(columns: list[str]) -> bool:
    """Recognise the headings that R and pandas give to unnamed columns."""
    digits = [column.lstrip("VX") for column in columns]
    return any(digits == [str(k + start) for k in range(len(columns))] for start in (0, 1))


def _column_order(rows: list[str], columns: list[str]) -> list[int] | None:
    """Find each row's column. R puts an X before headings that are numbers."""
    for plain in (str, lambda label: label.removeprefix("X"), str.casefold):
        position = {plain(heading): k for k, heading in enumerate(columns)}
        if len(position) == len(rows) and position.keys() == set(map(plain, rows)):
            return [position[plain(row)] for row in rows]
    return list(range(len(rows))) if _numbered(columns) else None


def _ties(grid: Table, top: int, side: int, options: NetworkOptions) -> Ties:
    rows, columns = (listed_ids(x, grid.name, options) for x in _labels(grid, top, side))
    size = grid.width - side
    cells = grid.body.iloc[top:, side:].to_numpy(object).copy()
    # Spreadsheets often leave the zeros, or the diagonal, blank.
    diagonal = np.diag_indices(size)
    if top and side:
        cells = cells[:, _column_order(rows, columns)]
    cells[diagonal] = [x if is_number(clean(x)) else "0" for x in cells[diagonal]]
    cells[cells == ""] = "0"
    flat = pd.Series(cells.ravel(), dtype=object)
    values = numbers(flat, lambda k: grid.where(top + k // size), grid.delimiter, None)
    labels = rows or columns
    unnamed = not labels or (not side and _numbered(labels))
    return array_ties(values.reshape(size, size), grid.name, None if unnamed else labels)
