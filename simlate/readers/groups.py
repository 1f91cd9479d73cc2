"""The blocks of an assignment, from a user's table."""

import logging
import unicodedata
from collections import Counter

import pandas as pd

from simlate.errors import InputError, counted
from simlate.readers.ids import read_ids
from simlate.readers.options import unit_options
from simlate.readers.units import index_ids, load_units

_log = logging.getLogger(__name__)


def read_groups(source: str | pd.Series) -> tuple[str, dict[str, str]]:
    """Read a label, and each unit's block, from ``FILE:COLUMN`` or a Series indexed by id."""
    if isinstance(source, str):
        path, _, column = source.rpartition(":")
        units = load_units(path, {"blocks": column}, unit_options({}), "auto")
        label, cells, ids = source, units.cells("blocks"), units.roster.labels
    else:
        label, cells = str(source.name or "blocks"), source
        ids = index_ids(source.index, "blocks", "auto").labels
    groups = read_ids([cells], "auto")
    pairs = zip(ids or map(str, range(len(cells))), groups.codes[0].tolist(), strict=True)
    blocks = {unit: groups.labels[code] for unit, code in pairs if code >= 0}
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
    return label, blocks
