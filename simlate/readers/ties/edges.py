"""Read edge lists, with a row for each tie, and nomination tables, with one for each respondent."""

import logging
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np
import pandas as pd

from simlate.core.errors import InputError
from simlate.readers.options import DELIMITERS, NetworkOptions
from simlate.readers.tables.conversion import MISSING, is_number
from simlate.readers.tables.ids import read_ids
from simlate.readers.tables.raw_table import Table, factorize, only_digits
from simlate.readers.ties.labelled_ids import decode_ids, with_value_labels
from simlate.readers.ties.strengths import missing_id_codes, select_ties
from simlate.readers.ties.ties import Ties, check_unique_ids, table_ids

_SEPARATORS = (";", "|", ",", " ", "/", "+", "&")
_WRAPPED = re.compile(r"\[(.*)\]|c?\((.*)\)|\{(.*)\}", re.DOTALL)
_log = logging.getLogger(__name__)

# Each pair of headings may also end in "id" or "node".
_ENDPOINT_HEADINGS = (
    "source,target from,to src,dst src,dest ego,alter sender,receiver nominator,nominee "
    "origin,destination respondent,friend student,friend person,friend user,friend ,friend "
    ",friends "
    "node1,node2 nodea,nodeb id1,id2 v1,v2 user1,user2 i,j u,v"
)
_PAIRS = [pair.split(",") for pair in _ENDPOINT_HEADINGS.split()]
_LEAST_SHARED = 0.1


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


def _normalise_heading(heading: str) -> str:
    """Lower a heading's case, and strip punctuation and a final "node" or "id"."""
    plain = re.sub(r"[\W_]", "", heading.casefold())
    return re.sub(r"(node)?(id)?$", "", plain) if plain else "?"


def endpoint_columns(header: Sequence[str]) -> list[int] | None:
    """Find the source and target columns by common headings, such as from and to; else None."""
    words = [_normalise_heading(heading) for heading in header]
    pair = next((pair for pair in _PAIRS if set(pair) <= set(words)), None)
    return None if pair is None else [words.index(word) for word in pair]


def find_header(table: Table, options: NetworkOptions, units: Collection[str] | None) -> Table:
    """Drop title rows, and decide which row, if any, is the header.

    `units` are ids known from the unit table; a row that starts with one is a tie.
    """
    if table.header is not None:
        if options.header is False:
            _report_header_false(table, options)
        return table
    titles = next((k for k, row in enumerate(table.head) if not _is_title(row)), 0)
    table = table.below(titles)
    if options.header is not None:
        return table.headed(0) if options.header else table
    return _guess_header(table, options, units)


def heads_numbers(options: NetworkOptions, units: Collection[str] | None, row: list[str]) -> bool:
    """Tell whether `find_header` is sure to take a first row, above numbers, for the header."""
    if options.header is False or options.format == "matrix":
        return False
    return _all_words(row) and not any(cell in (units or ()) for cell in row[:2])


def _report_header_false(table: Table, options: NetworkOptions) -> None:
    """Warn that ``header=false`` has no effect, or raise if the column names look like a tie."""
    names = table.names[:2]
    lost = table.body.iloc[:, :2].astype(str).isin(names).any(axis=None) and names != ["0", "1"]
    keys = ("", "header") if lost else ("header", "")
    options.unused(f"{table.name}, whose columns have names", *keys)


def _guess_header(table: Table, options: NetworkOptions, units: Collection[str] | None) -> Table:
    """Take as the header a row of known headings, or else a row of words that are not ids."""
    head = table.head
    # With numbers for ids, any row of words above them is a heading or a note.
    top = next((k for k, row in enumerate(head) if all(map(is_number, row[:2]))), len(head))
    for k, row in enumerate(head[:top]):
        if _has_known_headings(row, options) and not _starts_with_id(table, k, units):
            return _without_subheading(table.headed(k), top - k - 1 if top < len(head) else 0)
    words = [k for k, row in enumerate(head[:top]) if _all_words(row)]
    if words and top < len(head) and not _starts_with_id(table, words[-1], units):
        return table.headed(words[-1])
    if 0 not in words or _starts_with_id(table, 0, units):
        return table
    if units is not None:
        return table.headed(0)
    raise InputError(
        f"{table.where(0)} ({', '.join(head[0][:2])}) could be a header or a tie; "
        "set network.header=true or false"
    )


def _has_known_headings(row: list[str], options: NetworkOptions) -> bool:
    """Tell whether a row has the names in ``network.columns`` or, without those, common ones."""
    wanted = {name.casefold() for name in options.columns or () if not name.isdecimal()}
    if wanted:
        return wanted <= {cell.casefold() for cell in row}
    return bool(endpoint_columns(row) or nomination_columns(row))


def _is_title(row: list[str]) -> bool:
    """Tell whether a row has a single filled cell, which is a phrase or has no digits."""
    filled = [cell for cell in row if cell]
    return len(filled) == 1 and (
        bool(re.search(r"\s", filled[0])) or not re.search(r"\d", filled[0])
    )


def _all_words(row: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    return len(filled) > 1 and not any(is_number(cell) or cell in MISSING for cell in filled)


def _without_subheading(table: Table, before_numbers: int) -> Table:
    """Drop a second row of headings, if it is the only row between the header and numeric ids."""
    return table.below(1) if before_numbers == 1 and _all_words(table.head[0]) else table


def _starts_with_id(table: Table, row: int, units: Collection[str] | None) -> bool:
    """Tell whether one of a row's first two cells is a known unit, or recurs in later rows."""
    cells = [cell for cell in table.head[row][:2] if cell]
    if units is not None and any(cell in units for cell in cells):
        return True
    spellings = [*cells, *(f"{cell} " for cell in cells)]
    return bool(table.body.iloc[row + 1 :, :2].isin(spellings).any(axis=None))


def nomination_columns(header: Sequence[str]) -> list[list[int]]:
    """Find families of numbered columns, such as ``friend1``, ``friend2``, beside an id."""
    families: dict[str, list[int]] = {}
    for k, heading in enumerate(header):
        if found := re.fullmatch(r"(\D+?)[\W_]*\d+", heading.casefold()):
            families.setdefault(found[1], []).append(k)
    has_id = "id" in (heading.casefold() for heading in header)
    return [found for found in families.values() if len(found) > 1 and (found[0] > 0 or has_id)]


def read_edges(table: Table, options: NetworkOptions) -> Ties:
    """Read the ties of an edge list, after `find_header` has been applied to it."""
    table = table.without_row_names()
    ends = _ends(table, options)
    table = decode_ids(table, ends, options)
    layout = "an edge list from {} to {}".format(
        *(table.header[k] if table.header else f"column {k + 1}" for k in ends)
    )
    group = [table.find(options.group, "network.group")] if options.group else []
    others = [k for k in range(table.width) if k not in (*ends, *group)]
    codes = missing_id_codes(table, options)
    wide, columns = split_cells(table, ends, options)
    ids = table_ids(wide, columns, replace(options, missing=codes))
    keep, strength = select_ties(table, others, ids.codes[:2], options)
    if codes:
        for k in ends if wide is table else ends[:1]:
            keep &= ~np.isin(table.texts(k), codes)
    # Blanks from splitting lists of friends are dropped. Other blank ids are kept, to be reported.
    named = (ids.codes[1:] >= 0) | (wide is table)
    rows, rank = np.nonzero((named & keep).T)
    source, target = ids.codes[0, rows], ids.codes[1 + rank, rows]
    strength = None if strength is None else strength[rows]
    ties = Ties(layout, source, target, ids.labels, None, lambda k: table.where(rows[k]), strength)
    return with_value_labels(ties, table, ends, options)


def _ends(table: Table, options: NetworkOptions) -> list[int]:
    """Find the source and target columns: as the user names them, by heading, or the first two."""
    if options.columns is not None:
        if len(options.columns) != 2:
            raise InputError("an edge list has two id columns; write network.columns=[FROM,TO]")
        return [table.find(name, "network.columns") for name in options.columns]
    if usual := endpoint_columns(table.header or []):
        return usual
    group = table.find(options.group, "network.group") if options.group else None
    others = [k for k in range(table.width) if k != group]
    if len(others) < 2:
        raise InputError(f"{table.name} has one column; an edge list needs two columns of ids")
    if len(others) > 3 and abs(len(table.body) - table.width) <= 3:
        raise InputError(
            f"{table.name} is nearly square, but is no matrix with its labels first; mend it, or "
            "name an edge list's two columns with network.columns=[FROM,TO]"
        )
    if len(others) > 2 and not all(map(table.labels_of, others[:2])):
        first, second = map(set, read_ids([table.body[k] for k in others[:2]], options.ids).codes)
        if len(first & second) < _LEAST_SHARED * max(len(first), len(second)):
            raise InputError(
                f"the first two columns of {table.name} share few ids, so they may not be the "
                "ends of its ties; name those with network.columns=[FROM,TO]"
            )
    return others[:2]


def read_nominations(table: Table, options: NetworkOptions) -> Ties:
    """Read each person's nominations; a blank is no nomination."""
    table = table.without_row_names()
    harmful = "weighted relation weight" if options.weight else "weighted relation"
    options.unused(f"the nominations in {table.name}", "weight decimal", harmful)
    chosen = _columns(table, options)
    table = decode_ids(table, chosen, options)
    ids = table_ids(*split_cells(table, chosen, options), options)
    remedy = "if ids are unique only within a group such as a school, name it with network.group"
    check_unique_ids(ids, table.where, remedy)
    rows, rank = np.nonzero(ids.codes[1:].T >= 0)
    layout = f"nominations in {len(chosen) - 1} columns"
    target = ids.codes[1 + rank, rows]
    ties = Ties(layout, rows, target, ids.labels, len(table.body), lambda k: table.where(rows[k]))
    return with_value_labels(ties, table, chosen, options)


def _columns(table: Table, options: NetworkOptions) -> list[int]:
    """Find the person's column, then the friends'."""
    if options.columns is not None:
        return [table.find(name, "network.columns") for name in options.columns]
    group = table.find(options.group, "network.group") if options.group else None
    others = [k for k in range(table.width) if k != group]
    families = nomination_columns(table.header or [])
    if table.header is None or (not families and options.format == "nominations"):
        return others
    rest = [k for k in others if not any(k in family for family in families)]
    if len(families) == 1 and (table.has("id") or len(rest) == 1):
        return [table.find("id", "network.columns") if table.has("id") else rest[0], *families[0]]
    raise InputError(
        f"cannot tell which columns of {table.name} hold the person and the friends; name them "
        "with network.columns=[ID,FRIEND1,FRIEND2], or set network.format=edges"
    )
