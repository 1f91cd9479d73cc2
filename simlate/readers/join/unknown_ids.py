"""Ids that are not among the units: why, and what can safely be done about it."""

import logging
from collections.abc import Sequence

import numpy as np
import pandas as pd

from simlate.core.arrays import Ints
from simlate.core.errors import InputError, counted
from simlate.readers.join.matching import Roster, could_be_rows
from simlate.readers.options import NetworkOptions
from simlate.readers.tables.ids import as_numbers, examples, normalise_id
from simlate.readers.tables.values import is_number
from simlate.readers.ties.ties import Ties

_log = logging.getLogger(__name__)


def suggested_offset(labels: Sequence[str], units: Sequence[str]) -> int:
    """Give the offset that matches more ids, if one side counts from 0 and the other from 1."""
    ours, theirs = as_numbers(labels), as_numbers(units)
    if ours is None or theirs is None or (0 in ours) == (0 in theirs) or theirs.min() > 1:
        return 0
    step = 1 if 0 in ours else -1
    before, after = (int((~np.isin(ours + k, theirs)).sum()) for k in (0, step))
    return step if after < before and (after == 0 or 20 * after < len(ours) <= len(theirs)) else 0


def find_misspelling(unknown_ids: Sequence[str], units: Sequence[str]) -> tuple[str, str] | None:
    """Find an id that differs from a unit's only by case, spacing, a stray byte or zeros."""
    plain = {normalise_id(unit): unit for unit in units} if unknown_ids else {}
    return next(
        ((x, plain[normalise_id(x)]) for x in unknown_ids if normalise_id(x) in plain), None
    )


def check_unknown_ids(
    ties: Ties, name: str, roster: Roster, rows: Ints, options: NetworkOptions
) -> None:
    """Refuse ties to unknown ids, unless they may be dropped and no slip explains them."""
    labels, units = ties.labels or [], roster.labels or []
    bad = np.flatnonzero((np.append(rows, -1)[[ties.source, ties.target]] < 0).any(axis=0))
    by_label = options.align != "position" and (rows < 0).any()
    if (
        by_label
        and options.offset is None
        and (step := suggested_offset(labels[: ties.listed], units))
    ):
        raise InputError(
            f"{name} counts its ids from {int(step < 0)} and the units count from {int(step > 0)}; "
            f"set network.offset={step} to match them (or network.offset=0 if they agree)"
        )
    if not len(bad):
        return
    ends = pd.unique(np.stack([ties.source[bad], ties.target[bad]], axis=1).ravel())
    unknown_ids = [labels[k] for k in ends if k >= 0 and rows[k] < 0]
    misspelling = find_misspelling(unknown_ids, units)
    may_drop = options.unknown == "drop" and len(bad) < len(ties.source)
    if may_drop and (misspelling is None or options.ids == "text"):
        return
    remedy = "mend the file, or drop such ties with network.unknown=drop"
    if misspelling and misspelling[0].lstrip("0") == misspelling[1].lstrip("0"):
        remedy = (
            f"{misspelling[0]!r} differs from the unit {misspelling[1]!r} only in leading zeros, which "
            "network.ids=number ignores"
        )
    elif misspelling:
        remedy = (
            f"{misspelling[0]!r} differs from the unit {misspelling[1]!r} only by case, spacing or a stray byte; "
            "spell them alike"
        )
    elif unknown_ids and (
        len(bad) == len(ties.source) or 2 * (rows >= 0).sum() < min(len(rows), roster.n)
    ):
        remedy = (
            f"few match {roster.id_source} ({examples(units)}), so name the right column with id"
        )
        if ties.listed == roster.n or could_be_rows(ties, roster.n):
            remedy += ", or set network.align=position if the rows are in the network's order"
    elif "0" in unknown_ids and options.offset is None:
        remedy = (
            "if it counts from 0 and the units from 1, set network.offset=1; if 0 means no one, "
            "set network.missing=0"
        )
    elif unknown_ids and could_be_rows(ties, roster.n) and 2 * len(labels) > roster.n:
        remedy = (
            "if its ids are the numbers of the units' rows, set network.align=position; only if "
            f"they are the units' own ids, {remedy}"
        )
    what = f"ids that are not among the units ({examples(unknown_ids)})" if unknown_ids else "no id"
    place = f", first at {ties.place(int(bad[0]))}" if ties.place else ""
    raise InputError(f"{name} has {counted(len(bad), 'tie')} with {what}{place}; {remedy}")


def check_mistyped_ids(ties: Ties, labels: list[str], name: str) -> None:
    """Point out slips among an edge list's ids, which with no unit table would become units."""
    words = [k for k, label in enumerate(labels) if not (label.isdecimal() or is_number(label))]
    if words and len(words) <= min(max(4, len(labels) // 20), len(labels) // 3):
        first = int(np.argmax((ties.source == words[0]) | (ties.target == words[0])))
        raise InputError(
            f"{ties.place(first) if ties.place else name}: the ids are numbers, except "
            f"{examples(labels[k] for k in words)}; mend the file, or set network.ids=text"
        )
    seen: dict[str, str] = {}
    for label in (labels[k] for k in words):
        if (other := seen.setdefault(normalise_id(label), label)) != label:
            _log.warning(
                f"{name} has both {other!r} and {label!r}, which differ only by case, spacing or a "
                "stray byte, and are read as two units; if they are one, spell them alike"
            )
            return
