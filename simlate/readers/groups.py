"""The blocks of an assignment, from a user's table."""

import logging
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from simlate.arrays import Ints
from simlate.errors import InputError, counted
from simlate.networks import Network
from simlate.readers.holders import holder, id_columns
from simlate.readers.ids import counting, examples, in_order, read_ids
from simlate.readers.matching import Roster, find
from simlate.readers.options import unit_options
from simlate.readers.strangers import miscount, near_miss
from simlate.readers.table import has_ids
from simlate.readers.units import index_ids, load_units, unit_table

_BY_UNITS = "give the file as units, with {} and blocks=COLUMN"
_log = logging.getLogger(__name__)


def read_groups(
    source: str | pd.Series | pd.DataFrame, network: Network | None = None
) -> tuple[str, dict[str, str]]:
    """Read a label, and each unit's block, from ``FILE:COLUMN`` or a Series indexed by id.

    With a `network`, the blocks are joined to it, and come under its ids in its order. Units with
    no ids count from 0.
    """
    if isinstance(source, str):
        label, (cells, roster) = source, _from_file(source, network)
    else:
        cells = source.squeeze(axis=1) if isinstance(source, pd.DataFrame) else source
        if cells.ndim != 1:
            raise InputError(f"blocks has {cells.shape[1]} columns; give one")
        label = str(cells.name or "blocks")
        ids = index_ids(cells.index, "blocks", "auto").labels if has_ids(cells.index) else None
        roster = Roster(len(cells), ids, "the index")
    groups = read_ids([cells], "auto")
    codes, names = groups.codes[0], roster.labels
    if network is not None:
        codes, names = codes[_rows(roster, network, label)], network.ids
    units = names or [str(k) for k in range(len(codes))]
    if network is not None and (codes < 0).any():
        raise InputError(f"{label} gives no block for the unit {units[codes.argmin()]}; add it")
    pairs = zip(units, codes.tolist(), strict=True)
    blocks = {unit: groups.labels[code] for unit, code in pairs if code >= 0}
    _check(label, blocks)
    return label, blocks


def _from_file(source: str, network: Network | None) -> tuple[pd.Series, Roster]:
    path, _, column = source.rpartition(":")
    variables, options = {"blocks": column}, unit_options({})
    table = unit_table(path, variables, options)
    assert table is not None
    if network is not None and not table.has("id"):
        namings = [list(network.ids)] if network.ids else []
        rows = counting(network.ids) is not None
        columns = id_columns(table, "auto", [column])
        name = holder(columns, namings, table, rows=rows, remedy=_BY_UNITS)
        options = replace(options, id=name or "id")
    units = load_units(path, variables, options, "auto", table)
    return units.cells("blocks"), units.roster


def _rows(roster: Roster, network: Network, label: str) -> Ints:
    """Find each unit's row. There may be rows for units that the network lacks."""
    ids: Sequence[str] = network.ids or [str(k) for k in range(network.n)]
    if roster.labels is None or (network.ids is None and in_order(roster.labels)):
        positions = counting(ids)
        if positions is None:
            raise InputError(
                f"{label} has no ids that match the network's ({examples(ids)}); add them as a "
                "column id, or as the index"
            )
        if roster.n < network.n or (roster.n > network.n and "0" not in ids):
            raise InputError(
                f"{label} has {roster.n:,} rows and no ids for {network.n:,} units; give each "
                "unit one row, or add a column id"
            )
        _log.info(f"{label}: joined to the network by position, in the order of the rows")
        return positions
    rows = find(ids, roster.labels)
    if absent := [unit for unit, row in zip(ids, rows, strict=True) if row < 0]:
        remedy = "add it"
        if step := miscount(ids, roster.labels):
            remedy = f"the network counts from {int(step < 0)} and the blocks from {int(step > 0)}"
            remedy += f", so set network.offset={step}" if network.ids else ", so renumber those"
        elif slip := near_miss(absent, roster.labels):
            remedy = f"it has {slip[1]!r} for {slip[0]!r}, so spell them alike"
        raise InputError(f"{label} gives no block for the unit {absent[0]}; {remedy}")
    _log.info(f"{label}: joined to the network by label, on {roster.held}")
    return rows


def _check(label: str, blocks: dict[str, str]) -> None:
    sizes = Counter(blocks.values())
    if not sizes:
        raise InputError(f"{label} has no values; give each unit its block")
    spellings: dict[str, str] = {}
    for name in sizes:
        plain = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        if spellings.setdefault(plain, name) != name:
            raise InputError(
                f"{label} has both '{spellings[plain]}' and '{name}'; spell one block one way, "
                "or give two blocks distinct names"
            )
    span = f"{min(sizes.values()):,} to {max(sizes.values()):,}"
    _log.info(f"{label}: {counted(len(sizes), 'block')} of {span} units")
