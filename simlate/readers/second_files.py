"""Columns and groups from a second file or a Series, joined to the unit table by id."""

import logging
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from simlate.core.arrays import Ints
from simlate.core.errors import InputError, counted
from simlate.core.usercode import is_reference, user_path
from simlate.networks import Network
from simlate.readers.join.join import id_value_labels, rows_in_units_codes
from simlate.readers.join.linking import find_misspelling, suggested_offset
from simlate.readers.join.matching import Roster, choose_id_column, id_columns
from simlate.readers.options import unit_options
from simlate.readers.tables.categories import named_by_labels, read_answers
from simlate.readers.tables.ids import as_positions, examples, find, in_order
from simlate.readers.tables.non_answers import without_missing_codes
from simlate.readers.tables.raw_table import Table, has_ids
from simlate.readers.units import Units, index_ids, load_units, unit_table

# What a CSV file puts before text that a spreadsheet would otherwise run as a formula.
_ESCAPE = r"^'(?=[=+\-@\t\r])"
_CROSSING = ("strata", "clusters", "peers", "blocks", "by")
_log = logging.getLogger(__name__)

_REMEDY = "call the right column id, or give the file as units, with {} and COLUMN for FILE:COLUMN"


def with_named_columns(units: Units, named: Iterable[tuple[str, str]]) -> Units:
    """Add to the table each column that a key names as ``FILE:COLUMN`` or ``sex+band``.

    `named` are pairs of a key and its value. The columns' headings are those values. An
    assignment's file also gives the saturations, probabilities and eligibility that it has.
    """
    files: dict[str, _SecondFile] = {}

    def joined(table: Table, value: str, further: Sequence[str] = ()) -> Table:
        path, _, column = value.rpartition(":")
        if table.has(value) or is_reference(value) or not (path and user_path(path).is_file()):
            return table
        other, rows = files[path] = files.get(path) or _second_file(path, column, units)
        for name in [column, *(x for x in further if x != column and other.having("", x).has(""))]:
            one = other.having(value, name)
            if not table.has(heading := f"{path}:{name}"):
                cells = one.cells(value).iloc[rows]
                table = table.with_column(heading, cells, one.value_labels(value))
        return table

    table = units.table
    for key, value in named if table else ():
        assert table is not None
        if key in _CROSSING and "+" in value and not table.has(value):
            parts = [part.strip() for part in value.split("+")]
            table = reduce(joined, parts, table)
            if all(map(table.has, parts)) or ":" not in value:
                crossed = _crossed(without_missing_codes(table, units.options), parts, key)
                table = table.with_column(value, crossed, {})
        elif key not in _CROSSING or key == "by":
            # A file of groups is joined by `read_groups`, which needs no column of ids.
            table = joined(table, value, ("saturation", "p", "eligible") if key == "z" else ())
    if table is None or table is units.table:
        return units
    return replace(units, table=without_missing_codes(table, units.options))


def _crossed(table: Table, names: Sequence[str], key: str) -> pd.Series:
    """Name each unit's combination of some columns' values; it is blank if any of them is."""
    codes, labels = [], []
    for column in (table.find(name, key) for name in names):
        read = read_answers(table.body[column])
        _check(table.names[column], Counter(read.labels[k] for k in read.codes[0] if k >= 0))
        codes.append(read.codes[0])
        labels.append([_quoted(x) for x in named_by_labels(read.labels, table.labels_of(column))])
    combinations, which = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
    texts = [
        ", ".join(own[k] for own, k in zip(labels, row, strict=True)) if row.min() >= 0 else ""
        for row in combinations
    ]
    return pd.Series(np.array(texts, object)[which.ravel()])


def _quoted(label: str) -> str:
    """Put a value that has a comma in quotes, so that no two combinations read alike."""
    return repr(label) if "," in label else label


class _SecondFile(NamedTuple):
    """Its units, and the row of each unit of the first table."""

    units: Units
    rows: Ints


def _second_file(path: str, wanted: str, units: Units) -> _SecondFile:
    """Read a file and join it by id. It may have further rows, for units that were lost."""
    options = replace(unit_options({}), group=units.options.group)
    table = unit_table(path, {"": wanted}, options)
    assert table is not None
    options = replace(options, id="id" if table.has("id") else units.options.id)
    if units.roster.labels is None or not table.has(options.id):
        lacking = path if units.roster.labels else "the unit table"
        raise InputError(f"{lacking} has no ids by which to join {path}:{wanted}; add a column id")
    if table.has("id"):
        at = table.find("id", "id")
        if (ids := table.body[at]).dtype.kind == "O" and ids.astype(str).str.match(_ESCAPE).any():
            body = table.body.copy()
            body[at] = ids.astype(str).str.replace(_ESCAPE, "", regex=True)
            table = replace(table, body=body)
    other = load_units(path, {}, options, units.mode, table)
    rows = find(units.roster.labels, rows_in_units_codes(other.roster.labels or (), other, units))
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
    return _SecondFile(other, rows)


def read_groups(
    source: str | pd.Series | pd.DataFrame,
    network: Network | None = None,
    units: Units | None = None,
) -> tuple[str, dict[str, str]]:
    """Read each unit's group from ``FILE:COLUMN`` or a Series indexed by id.

    Returns a name for the source, for messages, and a mapping from unit id to group. With a
    `network`, the groups are joined to its ids, or to those of `units` if they have any, and come
    in that order. Units with no ids are numbered from 0.
    """
    target = None if network is None else Roster(network.n, network.ids)
    if units is not None and units.roster.labels is not None:
        target = units.roster
    if isinstance(source, str):
        label, (cells, roster) = source, _from_file(source, target, units)
    else:
        cells = source.squeeze(axis=1) if isinstance(source, pd.DataFrame) else source
        if cells.ndim != 1:
            raise InputError(f"the table of groups has {cells.shape[1]} columns; give one")
        label = str(cells.name or "the grouping")
        ids = index_ids(cells.index, label, "auto").labels if has_ids(cells.index) else None
        roster = Roster(len(cells), ids, "the index")
    groups = read_answers(cells)
    codes, names = groups.codes[0], roster.labels
    if target is not None:
        codes, names = codes[_rows(roster, target, label)], target.labels
    names = names or [str(k) for k in range(len(codes))]
    if target is not None and (codes < 0).any():
        raise InputError(f"{label} gives no group for the unit {names[codes.argmin()]}; add it")
    pairs = zip(names, codes.tolist(), strict=True)
    group_of = {unit: groups.labels[code] for unit, code in pairs if code >= 0}
    _check(label, Counter(group_of.values()))
    return label, group_of


def column_groups(label: str, cells: pd.Series) -> Ints:
    """Number the groups in a column from 0, in the order of their names, with -1 for a blank."""
    groups = read_answers(cells)
    codes = groups.codes[0]
    _check(label, Counter(dict(zip(groups.labels, np.bincount(codes[codes >= 0]), strict=True))))
    return np.asarray(np.append(np.argsort(np.argsort(groups.labels)), -1)[codes])


def _from_file(source: str, target: Roster | None, units: Units | None) -> tuple[pd.Series, Roster]:
    """Read the column that ``FILE:COLUMN`` names, and the ids of the file's rows."""
    path, _, column = source.rpartition(":")
    variables, options = {source: column}, unit_options({})
    table = unit_table(path, variables, options)
    assert table is not None
    columns = id_columns(table, "auto", [column])
    if any(c.named_like_id for c in columns):
        _require_named_ids(path, units)
    if target is not None and not table.has("id"):
        label_sets = [list(target.labels)] if target.labels else []
        rows = as_positions(target.labels) is not None
        name = choose_id_column(columns, label_sets, table, rows=rows, remedy=_REMEDY)
        if name is None and units is not None and (names := id_value_labels(units)):
            name = choose_id_column(columns, [names], table, rows=False, remedy=_REMEDY)
        options = replace(options, id=name or "id")
    found = load_units(path, variables, options, "auto", table)
    roster = found.roster
    if target is not None and target.labels and roster.labels:
        own = units if units and units.roster.labels else Units.listed(target.n, target.labels)
        roster = roster._replace(labels=rows_in_units_codes(roster.labels, found, own))
    return found.cells(source), roster


def _require_named_ids(path: str, units: Units | None) -> None:
    """Refuse to join a file with ids by position, if the unit table seems to have ids too."""
    if units is None or units.table is None or units.roster.labels is not None:
        return
    if theirs := [c.name for c in id_columns(units.table, "auto", ()) if c.named_like_id]:
        raise InputError(
            f"{path} has ids, and those of {units.table.name} are not named; set id={theirs[0]}"
        )


def _rows(roster: Roster, target: Roster, label: str) -> Ints:
    """Return the row of `roster` for each unit of `target`. Extra rows are allowed."""
    ids: Sequence[str] = target.labels or [str(k) for k in range(target.n)]
    if roster.labels is None or (target.labels is None and in_order(roster.labels)):
        positions = as_positions(ids)
        if positions is None:
            raise InputError(
                f"{label} has no ids that match the network's ({examples(ids)}); add them as a "
                "column id, or as the index"
            )
        if roster.n < target.n or (roster.n > target.n and "0" not in ids):
            raise InputError(
                f"{label} has {roster.n:,} rows and no ids for {target.n:,} units; give each "
                "unit one row, or add a column id"
            )
        _log.info(f"{label}: joined to the network by position, in the order of the rows")
        return positions
    rows = find(ids, roster.labels)
    if absent := [unit for unit, row in zip(ids, rows, strict=True) if row < 0]:
        remedy = "add it"
        if step := suggested_offset(ids, roster.labels):
            remedy = f"the network counts from {int(step < 0)} and the groups from {int(step > 0)}"
            remedy += f", so set network.offset={step}" if target.labels else ", so renumber those"
        elif misspelling := find_misspelling(absent, roster.labels):
            remedy = f"it has {misspelling[1]!r} for {misspelling[0]!r}, so spell them alike"
        raise InputError(f"{label} gives no group for the unit {absent[0]}; {remedy}")
    _log.info(f"{label}: joined to the network by label, on {roster.id_source}")
    return rows


def _check(label: str, sizes: Counter[str]) -> None:
    """Refuse an empty column, or two spellings of one group, and log the sizes of the groups."""
    if not sizes:
        raise InputError(f"{label} has no values; give each unit its group")
    spellings: dict[str, str] = {}
    for name in sizes:
        plain = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        if spellings.setdefault(plain, name) != name:
            raise InputError(
                f"{label} has both '{spellings[plain]}' and '{name}'; spell one group one way, "
                "or give two groups distinct names"
            )
    least, most = min(sizes.values()), max(sizes.values())
    span = f"{least:,} to {most:,} units" if least < most else counted(most, "unit")
    _log.info(f"{label}: {counted(len(sizes), 'group')} of {span}")
