"""Read nomination tables, which have a row for each respondent and a column for each friend."""

import numpy as np

from simlate.core.errors import InputError
from simlate.readers.options import NetworkOptions
from simlate.readers.tables.table import Table
from simlate.readers.ties.edges import nomination_columns
from simlate.readers.ties.labelled_ids import decode_ids, with_value_labels
from simlate.readers.ties.lists import split_cells
from simlate.readers.ties.ties import Ties, check_unique_ids, table_ids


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
