"""The words and numbers by which surveys record that there is no answer; ``missing_codes``."""

import logging
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from simlate.core.arrays import Bools
from simlate.core.errors import InputError, first_few
from simlate.readers.options import UnitOptions, written_list
from simlate.readers.tables.categories import plain_spelling
from simlate.readers.tables.conversion import as_number, is_number, looks_numeric, numbers
from simlate.readers.tables.raw_table import Table, factorize

_PHRASES = (
    r"(do|does|did)\s?(n.?t|not) (know|remember|recall|apply|answer|respond|(want|wish) to)",
    r"refus(e|ed|es|al)?|declined? to|prefer(s|red)? not|(would )?rather not",
    r"no (answer|response|reply|data|information)|non.?respon\w+|unanswered|unknown|missing",
    r"not (applicable|answered|asked|stated|known|reported|recorded|ascertained|in universe)",
    r"not (available|interviewed|specified)|inap(plicable)?|(\w+ )?skip(ped)?$|invalid",
    r"ne sai[st] pas|sans réponse|non.réponse|no sabe|no (responde|contesta|aplica)|não sabe",
    r"não respondeu|recusa|wei(ß|ss) nicht|keine angabe|verweigert|trifft nicht zu|weet niet",
)
# Labels often start with their own code, as in "-9. Refused".
_PREFIX = r"[\W\d_]*"
_PHRASE = re.compile(rf"{_PREFIX}({'|'.join(_PHRASES)})\b", re.IGNORECASE)
_ABBREVIATION = re.compile(rf"(?i){_PREFIX}((d/?k|n[/.]?a|n/?r|ns|nc|nsp|rf|ref|niu)\b\W*)+")
# These may also be points on a scale.
_DOUBT = re.compile(
    rf"(?i){_PREFIX}(not sure|unsure|no opinion|declined|can.?(no)?t (say|choose|remember))"
)
_CODE = re.compile(r"-?(9+[5-9]|8+|7+|9|66+|9{2,}\.9+|9{3,}[0-4])")

_log = logging.getLogger(__name__)


def says_no_answer(text: str) -> bool:
    """Tell whether text starts with a phrase such as "Don't know" or "Refused"."""
    return bool(_PHRASE.match(text))


def is_usual_code(value: float) -> bool:
    """Tell whether a number is one that surveys use for no answer, such as 9, 98 or -999."""
    # Six digits undo the rounding of 99.9 in a file of single precision.
    return bool(_CODE.fullmatch(f"{value:.0f}" if value % 1 == 0 else f"{value:.6g}"))


def non_answer_codes(present: Collection[str], value_labels: Mapping[str, str]) -> list[str]:
    """Find, among a column's distinct cells, the codes whose labels show them to be no quantity."""
    values = {text: as_number(text) for text in present if is_number(text)}
    labels = {code: value_labels[code] for code in values if code in value_labels}
    found = {
        x for x, text in labels.items() if says_no_answer(text) or _ABBREVIATION.fullmatch(text)
    }
    # A label in any language marks a code that stands apart, unless it is a bound such as "99+".
    doubtful = {
        code
        for code, text in labels.items()
        if _DOUBT.match(text)
        or (is_usual_code(values[code]) and not re.search(r"\d", text.replace(code + " ", "", 1)))
    }
    if scale := [value for code, value in values.items() if code not in found | doubtful]:
        low, high = min(scale), max(scale)
        for code in sorted(doubtful - found, key=lambda code: abs(values[code])):
            value = values[code]
            gap = max(low - value, value - high)
            least = 1 if _DOUBT.match(labels[code]) else max(2, high - low)
            if gap > least or (value < 0 <= low and gap > 2):
                found.add(code)
            else:
                low, high = min(low, value), max(high, value)
    # Take-up may be 0 for "Refused" and 1 for "Accepted", and both are then answers.
    if {"0", "1"} <= values.keys() <= found | {"0", "1"}:
        found -= {"0", "1"}
    return sorted(found, key=values.__getitem__)


def without_missing_codes(table: Table, options: UnitOptions) -> Table:
    """Blank the cells that ``missing_codes`` lists, in every column but those of the ids."""
    if not options.missing_codes:
        return table
    body, counts = table.body.copy(), []
    for k in _data_columns(table, options):
        if (coded := coded_cells(body[k], options, table, table.labels_of(k))).any():
            body[k] = blanked(body[k], coded)
            counts.append(f"{coded.sum():,} in {table.names[k]}")
    if counts:
        _log.info(f"{table.name}: cells that missing_codes makes missing: {first_few(counts, 20)}")
    else:
        _log.warning(f"no cell of {table.name} holds one of missing_codes, so none is changed")
    return replace(table, body=body)


def coded_cells(
    cells: pd.Series, options: UnitOptions, table: Table | None, value_labels: Mapping[str, str]
) -> Bools:
    """Mark the cells whose text, number or value label is among ``missing_codes``."""
    listed = options.missing_codes or ()
    words = set(map(plain_spelling, listed))
    # As with ids, 007 is a name and not the number 7.
    values = [as_number(x) for x in listed if is_number(x) and not re.match(r"0\d", x)]
    codes, texts = factorize(cells.to_numpy(object))
    texts = [text.replace("\u2212", "-") for text in texts]
    found = [
        plain_spelling(text) in words
        or (text in value_labels and plain_spelling(value_labels[text]) in words)
        or (is_number(text) and as_number(text) in values)
        for text in texts
    ]
    coded = np.array(found, bool)[codes]
    if cells.dtype == np.float32:
        return np.asarray(coded | np.isin(cells, np.array(values, np.float32)))
    ungrouped = {re.sub(r"[.,]0{1,2}$|[.,]", "", x): x for x in texts if looks_numeric(x)}
    if any(ungrouped.get(code, code) != code for code in listed):
        # Only the whole column shows whether 9,999 is 9999.
        with suppress(InputError):
            coded |= np.isin(numbers(blanked(cells, coded), str, table, options), values)
    return np.asarray(coded)


def blanked(cells: pd.Series, coded: Bools) -> pd.Series:
    """Make the marked cells missing, without rounding the long whole numbers among the others."""
    return (cells.astype(object) if cells.dtype.kind in "iub" else cells).mask(coded)


def refuse_non_answers(table: Table, column: int, options: UnitOptions) -> None:
    """Refuse to read a column as numbers while it holds a code labelled, say, "Don't know"."""
    labels = table.labels_of(column)
    if not labels or not (found := non_answer_codes(table.distinct(column), labels)):
        return
    # The key applies to every column, so a number that is a real value elsewhere goes by its label.
    elsewhere = any(
        _real_values(table, k, found) for k in _data_columns(table, options) if k != column
    )
    advised = [labels[code] for code in found] if elsewhere else found
    setting = written_list("missing_codes", [*(options.missing_codes or ()), *advised])
    described = ", ".join(f'{code} labelled "{labels[code]}"' for code in found)
    raise InputError(
        f"column {table.names[column]} of {table.name} has {described}, which would count as a "
        f"number; set {setting} if that means no answer, or else recode or relabel it"
    )


def _real_values(table: Table, column: int, codes: Collection[str]) -> set[str]:
    """Give those of `codes` that a column holds with no label that says they are no answer."""
    present = table.distinct(column)
    held = set(codes).intersection(present)
    return held and held - set(non_answer_codes(present, table.labels_of(column)))


def _data_columns(table: Table, options: UnitOptions) -> list[int]:
    """List the columns other than the id and the group, which together identify a unit."""
    keys = {"id": options.id, "group": options.group}
    ids = {table.find(name, key) for key, name in keys.items() if name and table.has(name)}
    return [k for k in range(table.width) if k not in ids]
