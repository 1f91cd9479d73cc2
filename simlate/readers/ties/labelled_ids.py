"""Ids that a Stata, SPSS or R file keeps as codes with value labels.

Stata's ``encode`` numbers each column by itself, so one person may have a different code in each.
Codes are the ids only while the labels give no reason to doubt them.
"""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple, Self

import pandas as pd

from simlate.core.errors import InputError
from simlate.readers.options import NetworkOptions, written_list
from simlate.readers.tables.categories import plain_spelling
from simlate.readers.tables.conversion import is_number
from simlate.readers.tables.ids import read_ids
from simlate.readers.tables.non_answers import says_no_answer
from simlate.readers.tables.raw_table import Table
from simlate.readers.ties.ties import Ties

VALUE_LABELS = "value labels"
"""The name under which the labels of a table's ids are among `Ties.aliases`."""

_NO_ONE = re.compile(r"(?i)none|no.?one|nobody|no (more |other )?(friends?|nominations?)")
_log = logging.getLogger(__name__)


class IdColumn(NamedTuple):
    """Some ids: where they are from, their distinct values, and the labels that name people.

    `labels` is empty unless most of the values have one.
    """

    place: str
    values: set[str]
    labels: Mapping[str, str]

    @classmethod
    def of(cls, table: Table, column: int, missing: Sequence[str] = ()) -> Self:
        """Describe a table's column, without the codes that are `missing` or stand for no one."""
        labels = table.labels_of(column)
        no_one = {code for code, label in labels.items() if _is_no_one(label)}
        values = set(read_ids([table.body[column]], "text", missing).labels) - no_one
        names = {code: label for code, label in labels.items() if code not in no_one}
        named = 2 * len(values & names.keys()) > len(values)
        return cls(f"column {table.names[column]} of {table.name}", values, names if named else {})

    def names(self) -> dict[str, str]:
        """Map each value to its label, which must tell it from the others; or else to itself."""
        if not self.labels:
            return {value: value for value in self.values}
        codes: dict[str, str] = {}
        for code in sorted(self.values):
            if code not in self.labels:
                cause = f"{code} has no label"
            elif codes.setdefault(self.labels[code], code) != code:
                cause = f"{codes[self.labels[code]]} and {code} are both '{self.labels[code]}'"
            else:
                continue
            raise InputError(
                f"the ids in {self.place} must be matched by their value labels, and {cause}; "
                "give each id a label of its own"
            )
        return {code: label for label, code in codes.items()}


def _is_no_one(label: str) -> bool:
    return says_no_answer(label) or bool(_NO_ONE.fullmatch(label))


def meet_by_label(one: IdColumn, other: IdColumn, mode: str) -> bool:
    """Tell whether two columns of ids must be compared by label. `mode` is ``network.ids``."""
    if one.labels and other.labels:
        return _disagree(one.labels, other.labels)
    coded, plain = (one, other) if one.labels else (other, one)
    if not coded.labels or all(code == label for code, label in coded.labels.items()):
        return False
    by_code = len(plain.values & coded.labels.keys())
    by_label = len(plain.values.intersection(coded.labels.values()))
    if by_code != by_label:
        return by_label > by_code
    if not by_code:
        return not any(map(is_number, plain.values))
    if mode == "auto":
        raise InputError(
            f"the ids in {plain.place} could be the codes or the value labels of {coded.place}; "
            "set network.ids=number for the codes, or network.ids=text for the labels"
        )
    return mode == "text"


def _disagree(one: Mapping[str, str], other: Mapping[str, str]) -> bool:
    """Tell whether two sets of labels give one code two names, or one name two codes."""
    first, second = ({k: plain_spelling(x) for k, x in labels.items()} for labels in (one, other))
    agreed = {name for code, name in first.items() if second.get(code) == name}
    renamed = any(second.get(code, name) != name for code, name in first.items())
    return renamed or bool(set(first.values()).intersection(second.values()) - agreed)


def decode_ids(table: Table, columns: Sequence[int], options: NetworkOptions) -> Table:
    """Replace the codes in a table's id columns by their labels, if the columns code them apart."""
    if not any(map(table.labels_of, columns)):
        return table
    for k in columns:
        _refuse_no_one(table, k, options)
    labelled = [pair for k in columns for pair in table.labels_of(k).items()]
    # A code may stand for no one in one column, and for somebody in another.
    two_meanings = {code for code, x in labelled if _is_no_one(x)}
    two_meanings &= {code for code, x in labelled if not _is_no_one(x)}
    missing = [code for code in options.missing if code not in two_meanings]
    found = {k: IdColumn.of(table, k, missing) for k in columns}
    pairs = combinations(found.values(), 2)
    if not (two_meanings or any(meet_by_label(*pair, options.ids) for pair in pairs)):
        return table
    body = table.body.copy()
    for k, column in found.items():
        names = column.names()
        body[k] = pd.Series([names.get(x, x) for x in table.texts(k)], body.index, object)
    _log.info(f"{table.name}: its columns code the ids differently, so their value labels are used")
    decoded = {table.names[k] for k in columns}
    kept = {name: x for name, x in table.value_labels.items() if name not in decoded}
    return replace(table, body=body, value_labels=kept)


def _refuse_no_one(table: Table, column: int, options: NetworkOptions) -> None:
    """Refuse a code such as 99, labelled "Refused", that would become a unit with many friends."""
    labels = table.labels_of(column)
    held = [code for code in table.distinct(column) if _is_no_one(labels.get(code, ""))]
    if (codes := [x for x in held if x not in options.missing]) and options.unknown != "drop":
        raise InputError(
            f"column {table.names[column]} of {table.name} has {codes[0]} labelled "
            f'"{labels[codes[0]]}" among its ids; set '
            f"{written_list('network.missing', [*options.missing, *codes])} to read it as no one"
        )


def with_value_labels(
    ties: Ties, table: Table, columns: Sequence[int], options: NetworkOptions
) -> Ties:
    """Record the value labels of the ids and their group, by which units may be matched to them."""
    if not table.value_labels:
        return ties
    found = {"id": columns}
    if options.group:
        found["group"] = [table.find(options.group, "network.group")]
    labels = {
        key: {x: y for k in ks for x, y in IdColumn.of(table, k, options.missing).labels.items()}
        for key, ks in found.items()
    }
    names = [labels["id"].get(code, code) for code in ties.labels or ()]
    usable = names != ties.labels and len(set(names)) == len(names)
    return replace(ties, value_labels=labels, aliases={VALUE_LABELS: names} if usable else {})
