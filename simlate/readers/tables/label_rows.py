"""Pass over the rows of question labels that survey programs write under a table's header."""

import logging
import re
from collections.abc import Collection, Sequence

from simlate.core.errors import counted
from simlate.readers.tables.conversion import MISSING, WORDS, looks_numeric
from simlate.readers.tables.non_answers import says_no_answer
from simlate.readers.tables.raw_table import Table

_MOST_ROWS = 3
_QUALTRICS = re.compile(r"""\{\s*["']ImportId["']\s*:""")
_log = logging.getLogger(__name__)


def without_label_rows(table: Table, known: Collection[str] = ()) -> Table:
    """Drop the rows of labels under the header. A row with a `known` id or code is data."""
    if table.header is None:
        return table
    head = table.head
    count = max(
        (k for k, row in enumerate(head[:_MOST_ROWS], 1) if any(map(_QUALTRICS.match, row))),
        default=0,
    )
    for rows in range(min(_MOST_ROWS, len(head) - 2), count, -1):
        columns = list(zip(*head[rows:], strict=True))
        if all(_is_labels(row, table.header, columns, known) for row in head[count:rows]):
            count = rows
            break
    if not count:
        return table
    first = next(filter(None, head[0]), "")[:40]
    _log.info(
        f"{table.where(0)}: passed over {counted(count, 'row')} of labels under the header "
        f"({first!r}, ...)"
    )
    return table.below(count)


def _is_labels(
    row: list[str], header: list[str], columns: Sequence[Sequence[str]], known: Collection[str]
) -> bool:
    """Tell whether no cell of a row is like the data below it, and at least two are unlike them.

    One of those must be text above numbers. A unit with one stray word is then still a unit.
    """
    above_numbers = above_categories = 0
    for cell, heading, column in zip(row, header, columns, strict=True):
        below = [x for x in column if x not in MISSING]
        if not cell:
            continue
        if cell != heading and (cell in known or _is_like_data(cell, below)):
            return False
        if 2 * sum(map(looks_numeric, below)) > len(below):
            above_numbers += 1
        elif below and 2 * len(set(below)) <= len(below):
            above_categories += 1
    return above_numbers > 0 and above_numbers + above_categories > 1


def _is_like_data(cell: str, below: list[str]) -> bool:
    """Tell whether a cell is a value, or differs from one below it only by case or digits."""
    if looks_numeric(cell) or cell in MISSING or cell.casefold() in WORDS:
        return True
    if says_no_answer(cell) and not cell.endswith("?"):
        return True
    return _shape(cell) in set(map(_shape, below))


def _shape(cell: str) -> str:
    return re.sub(r"\d+", "0", cell.casefold())
