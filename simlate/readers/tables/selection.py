"""Choosing the rows of a unit table, by the key ``where``."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from simlate.core.arrays import Bools
from simlate.core.errors import InputError, unknown
from simlate.readers.options import written_list
from simlate.readers.tables.categories import named_by_labels, read_levels
from simlate.readers.tables.raw_table import Table

_MOST_ROUNDS = 24


def rows_where(table: Table, conditions: Sequence[str]) -> Bools:
    """Mark the rows that have, in every column that is named, one of the values named for it."""
    by_column: dict[int, Bools] = {}
    for condition in conditions:
        # A heading or a value may have a colon of its own.
        cuts = [k for k, x in enumerate(condition) if x == ":"]
        cut = next((k for k in cuts if table.has(condition[:k])), cuts[0])
        column, value = table.find(condition[:cut], "where"), condition[cut + 1 :]
        levels = read_levels(table.body[column], [value])
        labelled = levels._replace(names=named_by_labels(levels.names, table.labels_of(column)))
        found = [k for k in (levels.find(value), labelled.find(value)) if k is not None]
        if not found:
            raise unknown(f"value of {table.names[column]} in where:", value, labelled.names)
        by_column[column] = by_column.get(column, False) | (levels.codes == found[0])
    if not (kept := np.all(list(by_column.values()), axis=0)).any():
        raise InputError(f"no row of {table.name} meets all the conditions of where; give fewer")
    return np.asarray(kept)


def choice_of_round(table: Table, ids: pd.Series, conditions: Sequence[str]) -> str:
    """Name the values of ``where`` that leave one row for each id, if one column's do."""
    found = []
    for column, name in enumerate(table.names):
        cells = table.body[column].astype(str)
        few = name and 1 < cells.nunique() <= min(_MOST_ROUNDS, len(cells) / 2)
        if few and not pd.DataFrame({"id": ids.to_numpy(), "x": cells}).duplicated().any():
            choice = [*conditions, f"{name}:{read_levels(table.body[column]).names[-1]}"]
            plain = len(choice) == 1 and choice[0].replace(":", "").isalnum()
            found.append(f"where={choice[0]}" if plain else written_list("where", choice))
    return " or ".join(found[:3])
