"""Match a network's ids to the unit table's by value label, where their codes would mislead."""

import logging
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
    table, own = units.table, units.options
    if table is None or ties.labels is None or not table.has(own.id):
        return ties
    if not (table.value_labels or ties.value_labels):
        return ties
    keys = {"id": own.id}
    if own.group and all("/" in label for label in ties.labels):
        keys = {"group": own.group, "id": own.id}
    parts = list(zip(*(label.split("/", len(keys) - 1) for label in ties.labels), strict=True))
    rewritten = []
    for (key, heading), ids in zip(keys.items(), parts, strict=False):
        ours = IdColumn.of(table, table.find(heading, key))
        theirs = IdColumn(name, set(ids), ties.value_labels.get(key, {}))
        codes = {}
        if meet_by_label(ours, theirs, options.ids):
            _log.info(f"{name} meets {ours.place} by value label, not by code")
            codes = _translation(theirs, ours)
        rewritten.append([codes.get(x, x) for x in ids])
    aliases = {key: x for key, x in ties.aliases.items() if key != VALUE_LABELS}
    return replace(ties, labels=list(map("/".join, zip(*rewritten, strict=True))), aliases=aliases)


def _translation(theirs: IdColumn, ours: IdColumn) -> dict[str, str]:
    """Map each of the network's ids to that of the unit with its label; an unknown one to that."""
    codes = {label: code for code, label in ours.names().items()}
    # An unknown label that is a number must not pass for the unit with that code.
    return {
        value: codes.get(label, f"{label} (a label)" if label in ours.values else label)
        for value, label in theirs.names().items()
    }
