"""Read adjacency matrices from arrays and tables.

A table is examined as a *grid*: all of its cells, the header included. `top` is 1 if the grid's
first row has labels and `side` is 1 if its first column has; otherwise they are 0.
"""

import logging
import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from simlate.core.errors import InputError
from simlate.readers.options import NetworkOptions
from simlate.readers.source import check_units
from simlate.readers.tables.conversion import MISSING, as_number, is_number
from simlate.readers.tables.ids import examples, read_ids
from simlate.readers.tables.raw_table import HEAD_ROWS, Table, clean, factorize
from simlate.readers.ties.strengths import read_values, tie_strengths
from simlate.readers.ties.ties import Matrix, Ties, listed_ids

_BINARY = {"0", "1", "TRUE", "FALSE", "True", "False", *MISSING}
_LABEL_COLUMNS = 10
_log = logging.getLogger(__name__)


def matrix_ties(matrix: Matrix, name: str, options: NetworkOptions) -> Ties:
    """Take each entry that is not zero as a tie from its row to its column."""
    values = matrix.values
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(float), np.nan)
    if values.ndim != 2 or values.shape[0] != values.shape[1] or values.dtype.kind not in "biuf":
        raise InputError(
            f"{name} is {values.dtype} of shape {values.shape}; give a square matrix of numbers, "
            "or ties as a DataFrame of two columns"
        )
    size = values.shape[0]
    check_units(size, name)
    harmful = "columns relation" if options.format == "matrix" else "columns relation format"
    harmless = "group split weight" if options.weight else "group split"
    options.unused(f"the matrix {name}", harmless, harmful)
    rows, columns = (
        [] if x is None else listed_ids(x, name, options) for x in (matrix.rows, matrix.columns)
    )
    entries = sparse.coo_array(values.astype(float) if values.dtype == np.float16 else values)
    source, target = entries.row, entries.col
    if rows and columns:
        if (order := _column_order(rows, columns)) is None:
            raise _label_mismatch(name)
        target = np.argsort(order)[target]
    labels = rows or (None if not columns or _numbered(columns) else columns)

    def place(k: int) -> str:
        row, column = (labels[x[k]] if labels else x[k] + 1 for x in (source, target))
        return f"{name}, row {row}, column {column}"

    # Self-links are dropped later, so a code or NaN on the diagonal must not raise an error.
    data = np.where(source == target, np.nan_to_num(entries.data) > 0, entries.data).astype(float)
    strength = tie_strengths(data, place, options, trusted=options.weight is False)
    tie = strength > 0
    ignored = not options.weighted and (strength[tie] != 1).any()
    layout = "a matrix, its weights ignored" if ignored else "a matrix"
    return Ties(layout, source[tie], target[tie], labels, size, strength=strength[tie])


def read_matrix(
    table: Table, options: NetworkOptions, units: Collection[str] | None
) -> Ties | None:
    """Read a table as a matrix, labelled or not; None if it is not one."""
    if len(table.body) <= table.width + HEAD_ROWS:
        grid = _without_attributes(_grid(table), options, units)
        # A first row and column of 0, 1 and 10 are entries, though they could pass for labels.
        bare = grid.width > 3 and grid.head[0][0] != "" and options.header is None
        layouts = [(1, 1), (1, 0), (0, 1), (0, 0)]
        if bare and len(grid.body) == grid.width and _binary(grid.body, options):
            layouts.reverse()
        for top, side in layouts:
            fits = len(grid.body) - top == grid.width - side and options.header in (None, top == 1)
            if fits and _is_matrix(grid, top, side, options):
                return _ties(grid, top, side, options)
    if options.format == "matrix":
        raise InputError(
            f"{table.name} has {len(table.body)} rows and {table.width} columns, which is no "
            "square matrix with matching labels; check it, or skip title lines with network.skip"
        )
    return None


def _label_mismatch(name: str) -> InputError:
    return InputError(
        f"{name} looks like a matrix, but its rows and columns have different labels; "
        "make them match"
    )


def _without_attributes(
    grid: Table, options: NetworkOptions, units: Collection[str] | None
) -> Table:
    """Drop the columns of attributes, such as age, that stand beside a labelled matrix.

    The grid is returned unchanged if it is not such a matrix.
    """
    size = len(grid.body) - 1
    if size < 3 or grid.width <= size or options.header is False:
        return grid
    found = read_ids([grid.head[0]], options.ids)
    headings = [found.labels[k] if k >= 0 else "" for k in found.codes[0]]
    if (located := _find_label_column(grid, headings, options)) is None:
        return grid
    side, order = located
    extra = [k for k in sorted(set(range(grid.width)) - {side, *order}) if headings[k]]
    if not _are_attributes(grid, headings, order, extra, options, units):
        return grid
    if extra:
        _log.info(f"{grid.name}: left out the columns {examples(headings[k] for k in extra)}")
    body = grid.body.iloc[:, [side, *sorted(order)]].set_axis(range(size + 1), axis=1)
    return replace(grid, body=body)


def _find_label_column(
    grid: Table, headings: list[str], options: NetworkOptions
) -> tuple[int, list[int]] | None:
    """Find the column of row labels, among the first and last few, and each label's own column."""
    ends = {*range(grid.width)[:_LABEL_COLUMNS], *range(grid.width)[-_LABEL_COLUMNS:]}
    for side in sorted(ends):
        try:
            rows = read_ids([grid.texts(side)[1:]], options.ids).labels
        except InputError:  # An attribute with large numbers.
            continue
        order = _named_columns(rows, headings) if len(rows) == len(grid.body) - 1 else None
        if order is not None and side not in order:
            return side, order
    return None


def _are_attributes(
    grid: Table,
    headings: list[str],
    order: list[int],
    extra: list[int],
    options: NetworkOptions,
    units: Collection[str] | None,
) -> bool:
    """Tell whether the `extra` columns are attributes beside the matrix in the columns `order`.

    A unit that gave no answers may have a column and no row. If an extra column looks like that,
    this raises, or returns False if the table may not be a matrix at all.
    """
    shapes = {re.sub(r"\d+", "0", headings[k]) for k in order}
    for k in extra:
        if re.sub(r"\d+", "0", headings[k]) in shapes or headings[k] in (units or ()):
            if options.format is None and not _binary(grid.body.iloc[1:, order], options):
                return False
            raise InputError(
                f"{grid.name} has a column for '{headings[k]}' and no row; add a row of zeros"
            )
        unsure = units is None and options.format is None and not any("0" in x for x in shapes)
        if unsure and _binary(grid.body.iloc[1:, [k]], options):
            raise InputError(
                f"column {headings[k]} of {grid.name} could be an attribute, or a unit with no "
                "row; add its row, or set network.format=matrix to leave it out"
            )
    return True


def _grid(table: Table) -> Table:
    """Return the table with its header as the first row of cells, and without title rows."""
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
    """Return the row labels and the column labels; a list is empty if there are none."""
    return grid.texts(0)[top:] if side else [], grid.head[0][side:] if top else []


def _is_matrix(grid: Table, top: int, side: int, options: NetworkOptions) -> bool:
    """Tell whether a square grid is a matrix, from its labels or else from its entries."""
    rows, columns = (read_ids([x], options.ids).labels for x in _labels(grid, top, side))
    size = grid.width - side
    if (side and len(rows) != size) or (top and len(columns) != size):
        return False
    if top and side and _column_order(rows, columns) is not None and size > 2:
        return True
    if options.format == "matrix":
        return not (top and side) or _column_order(rows, columns) is not None
    return _has_matrix_entries(grid, top, side, columns, options)


def _has_matrix_entries(
    grid: Table, top: int, side: int, columns: list[str], options: NetworkOptions
) -> bool:
    """Tell from the entries whether a square grid is a matrix, and raise if that is ambiguous."""
    size = grid.width - side
    cells = grid.body.iloc[top:, side:]
    binary = _binary(cells, options)
    if binary and size > 2 and top and side and not _numbered(columns):
        raise _label_mismatch(grid.name)
    if binary and size > 2:
        return True
    bare = not top and not side and size > 2
    if (binary and size == 2) or (
        bare and all(is_number(c) or c == "NA" for c in _distinct(cells))
    ):
        raise InputError(
            f"{grid.name} could be a matrix or an edge list; set network.format=matrix or edges"
        )
    return False


def _distinct(cells: pd.DataFrame) -> list[str]:
    return factorize(cells.to_numpy(object).ravel())[1]


def _binary(cells: pd.DataFrame, options: NetworkOptions) -> bool:
    """Tell whether cells hold only 0 and 1, true and false, missing values, or RSiena's codes."""
    others = set(_distinct(cells)) - {*_BINARY, *options.missing}
    # In a few cells, 10 and 11 are as likely ids as RSiena's codes.
    codes = (0, 1, 10, 11) if len(cells) > 3 else (0, 1)
    return all(is_number(c) and as_number(c) in codes for c in others)


def _numbered(columns: list[str]) -> bool:
    """Recognise the headings that R and pandas give to unnamed columns."""
    digits = [column.lstrip("VX") for column in columns]
    return any(digits == [str(k + start) for k in range(len(columns))] for start in (0, 1))


def _column_order(rows: list[str], columns: list[str]) -> list[int] | None:
    """Find each row's column; unnamed columns follow the rows."""
    return _named_columns(rows, columns) or (list(range(len(rows))) if _numbered(columns) else None)


def _named_columns(rows: list[str], columns: list[str]) -> list[int] | None:
    """Find each row label among the headings: exactly, as R rewrites names, or in any case.

    Returns the columns' positions, or None unless every label has exactly one.
    """
    for plain in (str, _as_r_names, str.casefold):
        headings, wanted = list(map(plain, columns)), list(map(plain, rows))
        position = {heading: k for k, heading in enumerate(headings)}
        if (
            sum(map(set(wanted).__contains__, headings))
            == len(position.keys() & wanted)
            == len(rows)
        ):
            return [position[label] for label in wanted]
    return None


def _as_r_names(label: str) -> str:
    """Normalise a label as R changes headings: with an X before numbers, and dots for symbols."""
    return re.sub(r"\W", ".", label.removeprefix("X"))


def _ties(grid: Table, top: int, side: int, options: NetworkOptions) -> Ties:
    """Read the ties of a grid that is known to be a matrix."""
    rows, columns = (listed_ids(x, grid.name, options) for x in _labels(grid, top, side))
    size = grid.width - side
    cells = grid.body.iloc[top:, side:].to_numpy(object).copy()
    if top and side:
        cells, columns = cells[:, _column_order(rows, columns)], rows
    # Spreadsheets often leave the zeros, or the diagonal, blank.
    diagonal = np.diag_indices(size)
    cells[diagonal] = [int(is_number(x) and as_number(x) > 0) for x in map(clean, cells[diagonal])]
    cells[pd.isna(cells)] = np.nan
    cells[cells == ""] = "0"
    flat = pd.Series(cells.ravel(), dtype=object)
    values = read_values(flat, lambda k: grid.where(top + k // size), grid, options)
    matrix = Matrix(values.reshape(size, size), rows or None, columns or None)
    return matrix_ties(matrix, grid.name, options)
