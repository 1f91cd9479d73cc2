"""Columns from a second file, such as the assignment, joined to the unit table by id."""

import logging
import re
from dataclasses import replace

import pandas as pd

from simlate.core.errors import InputError, counted
from simlate.core.paths import user_path
from simlate.readers.join.labelled_join import rows_in_units_codes
from simlate.readers.options import unit_options
from simlate.readers.tables.ids import find
from simlate.readers.units import Units, load_units, unit_table

# What a CSV file puts before text that a spreadsheet would otherwise run as a formula.
_ESCAPE = re.compile(r"^'(?=[=+\-@\t\r])")
_log = logging.getLogger(__name__)


def file_of(value: object, units: Units) -> str | None:
    """Give the file of a value ``FILE:COLUMN``; None if it names a column of the units."""
    if not isinstance(value, str) or ":" not in value or units.having("", value).has(""):
        return None
    path = value.rpartition(":")[0]
    if not user_path(path).is_file():
        raise InputError(f"{value} is no column of the unit table, and {path} is not a file")
    return path


def joined_columns(path: str, wanted: list[str], units: Units) -> dict[str, pd.Series]:
    """Read the first of the `wanted` columns, and any of the others that the file has.

    They come in the order of the units. The file may have further rows, for units that were lost.
    """
    options = replace(unit_options({}), group=units.options.group)
    table = unit_table(path, {"": wanted[0]}, options)
    assert table is not None
    options = replace(options, id="id" if table.has("id") else units.options.id)
    if units.roster.labels is None or not table.has(options.id):
        lacking = path if units.roster.labels else "the unit table"
        raise InputError(
            f"{lacking} has no ids by which to join {path}:{wanted[0]}; add a column id"
        )
    other = load_units(path, {}, options, units.mode, table)
    ids = [_ESCAPE.sub("", label) for label in other.roster.labels or ()]
    rows = find(units.roster.labels, rows_in_units_codes(ids, other, units))
    if len(absent := (rows < 0).nonzero()[0]):
        raise InputError(
            f"{path} has no row for {counted(len(absent), 'unit')} ({units.examples(absent)}); "
            "give the same ids in both files"
        )
    if lost := other.roster.n - len(rows):
        _log.warning(
            f"{path} has {counted(lost, 'unit')} that the unit table lacks. To keep them in the "
            "design, add their rows with no outcome, and set missing=drop"
        )
    names = [wanted[0], *(name for name in wanted[1:] if table.has(name))]
    return {x: other.having("z", x).cells("z").iloc[rows] for x in names}
