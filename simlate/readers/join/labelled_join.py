"""Match another file's ids to the units' by value label, where their codes would mislead."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace

from simlate.readers.options import NetworkOptions
from simlate.readers.ties.labelled_ids import VALUE_LABELS, IdColumn, meet_by_label
from simlate.readers.ties.ties import Ties
from simlate.readers.units import Units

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
