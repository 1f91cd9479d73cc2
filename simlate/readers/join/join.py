"""Load the unit table and the network, and decide how to join them.

If the network has labels that are found in a column, the row names or the index, the join is by
label. It is by position only if nothing matches the labels and they could be row numbers, if one
side has no labels, or if the user asks for it.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from simlate.core.errors import InputError
from simlate.networks import Network
from simlate.readers.join.matching import Column, choose_id_column, could_be_rows, id_columns
from simlate.readers.network import LoadedTies, build_network, read_ties
from simlate.readers.options import NetworkOptions, UnitOptions
from simlate.readers.tables.ids import examples, in_order
from simlate.readers.tables.raw_table import Table, has_ids
from simlate.readers.ties.labelled_ids import VALUE_LABELS, IdColumn, meet_by_label
from simlate.readers.ties.ties import Ties
from simlate.readers.units import Units, load_units, unit_table

_log = logging.getLogger(__name__)


def id_value_labels(units: Units) -> list[str]:
    """List the value labels of the unit table's ids, by which a network may call the units."""
    table, name = units.table, units.options.id
    return (
        list(table.labels_of(table.find(name, "id")).values()) if table and table.has(name) else []
    )


def in_units_codes(ties: Ties, name: str, units: Units, options: NetworkOptions) -> Ties:
    """Rewrite a network's ids as the unit table writes them.

    The units keep their own ids, so that those do not depend on which network is read.
    """
    table = units.table
    if table is None or ties.labels is None or not table.has(units.options.id):
        return ties
    if not (table.value_labels or ties.value_labels):
        return ties
    labels = _recoded(ties.labels, ties.value_labels, name, units, options.ids)
    aliases = {key: x for key, x in ties.aliases.items() if key != VALUE_LABELS}
    return replace(ties, labels=labels, aliases=aliases)


def rows_in_units_codes(ids: Sequence[str], other: Units, units: Units) -> Sequence[str]:
    """Rewrite the `ids` of the rows of a second table, `other`, as the `units` write them."""
    assert other.table is not None
    if not (other.table.value_labels or (units.table and units.table.value_labels)):
        return ids
    value_labels = {key: column.labels for key, column in _id_columns(other).items()}
    return _recoded(ids, value_labels, other.table.name, units, units.mode)


def _id_columns(units: Units) -> dict[str, IdColumn]:
    """Describe the units' ids under ``id``, after any ``group`` within which they are unique."""
    table, options = units.table, units.options
    if table is None or not table.has(options.id):
        return {"id": IdColumn("the list of units", set(units.roster.labels or ()), {})}
    headings = {"group": options.group, "id": options.id}
    return {key: IdColumn.of(table, table.find(x, key)) for key, x in headings.items() if x}


def _recoded(
    ids: Sequence[str],
    value_labels: Mapping[str, Mapping[str, str]],
    name: str,
    units: Units,
    mode: str,
) -> list[str]:
    """Rewrite the `ids` of the file `name`, which has `value_labels` under ``id`` and ``group``."""
    columns = _id_columns(units)
    if not all("/" in label for label in ids):
        columns.pop("group", None)
    parts = zip(*(label.split("/", len(columns) - 1) for label in ids), strict=True)
    rewritten = []
    for (key, ours), part in zip(columns.items(), parts, strict=False):
        theirs, codes = IdColumn(name, set(part), value_labels.get(key, {})), {}
        if meet_by_label(ours, theirs, mode):
            _log.info(f"{name} meets {ours.place} by value label, not by code")
            codes = _translation(theirs, ours)
        rewritten.append([codes.get(x, x) for x in part])
    return list(map("/".join, zip(*rewritten, strict=True)))


def _translation(theirs: IdColumn, ours: IdColumn) -> dict[str, str]:
    """Map each of a file's ids to that of the unit with its label; an unknown one to that."""
    codes = {label: code for code, label in ours.names().items()}
    # An unknown label that is a number must not pass for the unit with that code.
    return {
        value: codes.get(label, f"{label} (a label)" if label in ours.values else label)
        for value, label in theirs.names().items()
    }


def load_joined(
    units_source: Any,
    variables: Mapping[str, Any],
    unit_options: UnitOptions,
    network_source: Any,
    network_options: NetworkOptions,
) -> tuple[Units, Network]:
    """Read the units and the network, and return both with the network in the units' order.

    Parameters
    ----------
    units_source : path, pandas.DataFrame or None
    variables : mapping
        Each key's column name, values, or None.
    unit_options : UnitOptions
    network_source : path, or any object that `read_network` takes
    network_options : NetworkOptions
    """
    mode, loaded = network_options.ids, None
    table = unit_table(units_source, variables, unit_options)
    frame = isinstance(units_source, pd.DataFrame)
    index = units_source.index if frame and has_ids(units_source.index) else None

    def columns(table: Table) -> list[Column]:
        used = [x for key in "ydz" if isinstance(x := variables.get(key), str)]
        return id_columns(table, mode, used, () if index is None else index.names)

    by_label = network_options.align != "position"
    unnamed = unit_options.id == "id" and unit_options.group is None
    if table is not None and by_label and unnamed and not table.has("id"):
        found = columns(table)
        known = {label for column in found for label in column.labels}
        loaded = read_ties(network_source, network_options, known or None)
        explicit = network_options.align is not None or network_options.offset is not None
        name = _id_column(table, found, loaded, indexed=index is not None, explicit=explicit)
        unit_options = replace(unit_options, id=name or "id")
    units = load_units(units_source, variables, unit_options, mode, table)
    options = replace(network_options, ids=units.mode)
    if loaded is None or units.mode != mode:
        ids = units.roster.labels
        loaded = read_ties(network_source, options, ids and [*ids, *id_value_labels(units)])
    if by_label:
        loaded = loaded._replace(
            ties=in_units_codes(loaded.ties, loaded.name, units, network_options)
        )
    if table is not None and by_label and unit_options.group is None:
        own = _incomplete_ids(units, loaded)
        if own is not None:
            _check_other_columns(table, own, columns(table), loaded, options)
    return units, build_network(loaded, options, units.roster)


def _label_sets(loaded: LoadedTies) -> list[list[str]]:
    """List the ways in which the network labels its units: its ids, then any name attributes."""
    ties = loaded.ties
    own = [ties.labels[: ties.listed]] if ties.labels else []
    return [*own, *ties.aliases.values()]


def _incomplete_ids(units: Units, loaded: LoadedTies) -> Column | None:
    """Return the units' ids as a column if they lack some of the network's labels, else None."""
    label_sets, labels = _label_sets(loaded), units.roster.labels
    if not (labels and label_sets):
        return None
    if loaded.ties.labels and (loaded.ties.positions(labels) >= 0).all():
        return None
    own = Column(units.roster.id_source, list(labels), True, len(labels))
    return own if own.share(label_sets) < 1 else None


def _id_column(
    table: Table, columns: list[Column], loaded: LoadedTies, *, indexed: bool, explicit: bool
) -> str | None:
    """Find the column to join on. None means a join on the DataFrame's index, or by position.

    `indexed` says that the DataFrame's index has ids, and `explicit` that the user set
    ``network.align`` or ``network.offset``.
    """
    ties, label_sets = loaded.ties, _label_sets(loaded)
    rows = could_be_rows(ties, len(table.body))
    names = list(ties.aliases.values())
    if names and (rows or ties.labels is None):
        # Prefer a graph's name attributes to the numbers of its nodes.
        named = any(column.matches(names) for column in columns)
        label_sets, rows = (names, False) if named else (label_sets[:1] if rows else [], rows)
    remedy = "set {}, or network.align=position" if rows or ties.labels is None else "set {}"
    name = choose_id_column(columns, label_sets, table, rows=rows, remedy=remedy)
    if name is None and not indexed:
        _check_join_by_position(table, columns, loaded, rows=rows, explicit=explicit)
    return name


def _check_join_by_position(
    table: Table, columns: list[Column], loaded: LoadedTies, *, rows: bool, explicit: bool
) -> None:
    """Raise or warn before labels that match no column are taken for row numbers.

    `rows` says that they could be row numbers, and `explicit` that the user set ``network.align``
    or ``network.offset``.
    """
    ties = loaded.ties
    if ties.labels is None:
        return
    ids = [c.name for c in columns if c.named_like_id and not in_order(c.labels)]
    # An edge list that counts from 1 is as likely to hold ids as row numbers.
    ambiguous = ids and ties.listed is None and "0" not in ties.labels and not explicit
    if ambiguous or not rows:
        position = ", or set network.align=position if its rows are in the network's order"
        raise InputError(
            f"{loaded.name} has ids and the variables have none: no column of {table.name} holds "
            f"{examples(ties.labels)}; name their column with id, as in id={(ids or ['NAME'])[0]}"
            + (position if rows or ties.listed == len(table.body) else "")
        )
    if ids and not explicit:
        _log.warning(
            f"column {ids[0]} of {table.name} has none of the ids of {loaded.name}, so those are "
            "taken for row numbers; network.align=position says that this is meant"
        )


def _check_other_columns(
    table: Table, own: Column, columns: list[Column], loaded: LoadedTies, options: NetworkOptions
) -> None:
    """Raise if another column has more of the network's labels than the id column `own` has.

    The wrong column is then probably in use, and dropping the unmatched ties would hide that.
    """
    label_sets = _label_sets(loaded)
    if options.unknown == "drop" and own.matches(label_sets):
        return
    for column in columns:
        numbering = in_order(column.labels) and own.matches(label_sets)
        if (
            column.matches(label_sets)
            and column.share(label_sets) > own.share(label_sets)
            and not numbering
        ):
            raise InputError(
                f"column {column.name} of {table.name} holds more of the ids of {loaded.name} "
                f"than {own.name} does; set id={column.name} if those are the units' ids"
            )
