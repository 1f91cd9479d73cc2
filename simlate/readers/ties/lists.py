"""Split cells that list several friends, such as ``3; 7; 12``, into one column for each."""

import logging
import re
from dataclasses import replace
from itertools import zip_longest

import numpy as np
import pandas as pd

from simlate.core.errors import InputError
from simlate.readers.options import DELIMITERS, NetworkOptions
from simlate.readers.tables.table import Table, factorize, only_digits
from simlate.readers.tables.values import MISSING

_SEPARATORS = (";", "|", ",", " ", "/", "+", "&")
_WRAPPED = re.compile(r"\[(.*)\]|c?\((.*)\)|\{(.*)\}", re.DOTALL)
_log = logging.getLogger(__name__)


def split_cells(
    table: Table, columns: list[int], options: NetworkOptions
) -> tuple[Table, list[int]]:
    """Append a column for each friend listed in a cell, and return the table and its id columns.

    In `columns` and in the result, the respondent's column comes first and the friends' follow. If
    no cell is a list, the same table object is returned.
    """
    written = {
        k: table.body[k].to_numpy(object)
        for k in columns[1:]
        if not pd.api.types.is_numeric_dtype(table.body[k])
    }
    if options.split is None and all(map(only_digits, written.values())):
        return table, columns
    friends = {k: factorize(column) for k, column in written.items()}
    cells = [cell for _, texts in friends.values() for cell in texts]
    separator = (
        _find_separator(table, columns[0], cells, options)
        if options.split is None
        else options.split
    )
    if not isinstance(separator, str):
        return table, columns
    parts = [table.body[k] for k in columns if k not in friends]
    for codes, texts in friends.values():
        lists = (_parts(text, separator) or [""] for text in texts)
        listed = pd.DataFrame(list(zip_longest(*lists)), dtype=object).T
        parts.append(listed.iloc[codes].set_axis(table.body.index))
    body = pd.concat([table.body, *parts], axis=1, ignore_index=True)
    return replace(table, body=body), list(range(table.width, body.shape[1]))


def _parts(cell: str, separator: str) -> list[str]:
    """Split a cell into ids, without quotes or brackets such as ``[...]`` or ``c(...)``."""
    if wrapped := _WRAPPED.fullmatch(cell):
        cell = "".join(filter(None, wrapped.groups()))
    pieces = cell.split() if separator == " " else re.split(rf"{re.escape(separator)}|\n", cell)
    return list(filter(None, (piece.strip(" '\"") for piece in pieces)))


def _find_separator(
    table: Table, person: int, cells: list[str], options: NetworkOptions
) -> str | None:
    """Find the character that splits the cells into known ids; None if they are not lists.

    `person` is the respondents' column. Raises InputError if a cell could be one id or several.
    """
    if not re.search(r"[;|,\s/+&]", "\0".join(cells)):
        return None
    people = set(factorize(table.body[person].to_numpy(object))[1])
    known = people.union(cells, MISSING)
    for separator in _SEPARATORS:
        lists = {cell: _parts(cell, separator) for cell in cells if cell not in people}
        lists = {cell: parts for cell, parts in lists.items() if len(parts) > 1}
        # A spreadsheet writes the id 7 as 7,0.
        if all(re.fullmatch(r"\d+,0+", cell) for cell in lists):
            continue
        found = [[part in known for part in parts] for parts in lists.values()]
        name = next((word for word, x in DELIMITERS.items() if x == separator), separator)
        in_ids = any(separator in label for label in people)
        if not in_ids and all(map(all, found)):
            _log.info(f"{table.name}: cells list several ids, parted as by network.split={name}")
            return separator
        if _may_be_lists(list(lists.values()), found, separator, in_ids=in_ids):
            raise InputError(
                f"{next(iter(lists))[:40]!r} in {table.name} could be one id or several; set "
                f"network.split={name} or network.split=false"
            )
    return None


def _may_be_lists(
    lists: list[list[str]], found: list[list[bool]], separator: str, *, in_ids: bool
) -> bool:
    """Tell whether cells that contain `separator` could be lists of ids rather than single ids.

    `lists` has the parts of each such cell, and `found` says which parts are known ids. `in_ids`
    says that the separator also occurs in the respondents' own ids.
    """
    # A full name may share a word with another id, but in a list most parts are ids.
    if np.mean(np.concatenate(found)) >= 0.5 and any(map(all, found)):
        return True
    if in_ids:
        return False
    codes = any(all(re.search(r"\d", part) for part in parts) for parts in lists)
    partly = bool(np.mean(list(map(any, found))) > 0.5)
    return partly or separator in ";|" or (codes and separator in ", ")
