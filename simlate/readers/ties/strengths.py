"""Decide which rows of an edge list, or entries of a matrix, are ties, and read their weights.

A listed pair need not be a tie: its value may be zero or a code for no answer, or it may belong to
another relation. Where that is unclear, an InputError names the key that settles it.
"""

import logging
import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from simlate.core.arrays import Bools, Floats, Ints
from simlate.core.errors import InputError, unknown
from simlate.readers.options import NetworkOptions, written_list
from simlate.readers.tables.conversion import MISSING, WORDS, as_number, is_number, numbers
from simlate.readers.tables.ids import examples, in_order
from simlate.readers.tables.non_answers import non_answer_codes
from simlate.readers.tables.raw_table import Table, clean, factorize

TIME = re.compile(
    r"(.*[\W_])?(time|timestamps?|date|year|wave|round|period)"
    r"|(start|end)(open)?|onset|terminus|intervals?|timeset|spells"
)
"""The headings, in lower case, of columns that date a tie."""


_log = logging.getLogger(__name__)

_WEIGHT = re.compile(r"(edge.?)?(weight|value|tie|link|linked|edge|connected|strength|sign)s?")
_RELATION = re.compile(
    r"(.*[\W_]|edge|tie|link)?(relation(ship)?|rel|type|kind|layer|network)s?(.?id)?"
)
_NO_VALUE = re.compile(rf"(.*[\W_])?(id|key|index)|{TIME.pattern}")
# Among zeros and ones, surveys use these for no answer, and RSiena 10 for an impossible tie.
_CODES = (6, 9, 10, 88, 98, 99, 999, 9999)
_MAX_RELATIONS = 20
# UCINET writes 1E38 for a missing value, and its exports to other formats round that.
_UCINET_MISSING = 1e37


def warn_of_pooled_periods(table: Table, columns: list[int]) -> None:
    """Warn if one of the `columns` of a table of ties dates them at several times."""
    for k in (k for k in columns if TIME.fullmatch(table.names[k].casefold())):
        name, times = table.names[k], table.distinct(k)
        if len(times) > 1 and (dated := [time for time in times if time not in MISSING]):
            _log.warning(
                f"{table.name} has ties of different times ({name} {examples(dated)}), which are "
                f"pooled into one network; network.relation={name}:{dated[0]} keeps those with "
                f"that {name}, and network.relation=all says that pooling is meant"
            )
            return


def read_values(
    cells: pd.Series, place: Callable[[int], str], table: Table, options: NetworkOptions
) -> Floats:
    """Read the values of ties as numbers; a word among ``network.missing`` is 0."""
    if words := [code for code in options.missing if not is_number(code)]:
        codes, texts = factorize(cells.to_numpy(object))
        cells = pd.Series(np.array(["0" if x in words else x for x in texts], object)[codes])
    return numbers(cells, place, table, options, exact=options.weighted)


def tie_strengths(
    values: Floats,
    place: Callable[[int], str],
    options: NetworkOptions,
    *,
    trusted: bool,
    listed: bool = False,
) -> Floats:
    """Convert values to strengths, with 0 for no tie and for the codes in ``network.missing``.

    Other missing, negative or infinite values are refused. So are values that look like survey
    codes, such as 99, unless `trusted` or ``network.weighted`` is true. `listed` says that the
    values are a column of an edge list, not a matrix, which only changes the advice in that error.
    """
    values = np.where(np.isin(values, _numeric(options.missing)), 0, values)
    values = np.where(_ucinet_missing(values, place, options), 0, values)
    if MISSING & set(options.missing):
        values = np.where(np.isnan(values), 0, values)

    def remedy(*codes: str) -> str:
        every = ",".join([*options.missing, *codes])
        return f"network.missing=[{every}]" if "," in every else f"network.missing={every}"

    if np.isnan(values).any():
        raise InputError(
            f"{place(int(np.isnan(values).argmax()))} has no value; fill it in, or set "
            f"{remedy('NA')} to read a missing answer as naming no one"
        )
    if (odd := (values < 0) | np.isinf(values)).any():
        code = f"{values[odd][0]:g}"
        raise InputError(
            f"{place(int(odd.argmax()))} is {code}, which is no strength of a tie; recode it, or "
            f"set {remedy(code)} to read it as no tie"
        )
    if not (trusted or options.weighted) and (codes := _suspected_codes(np.unique(values))):
        raise InputError(
            f"{place(int(np.argmax(values == codes[0])))} is {codes[0]}, which may be a code for "
            f"no answer or no possible tie; set {remedy(*map(str, codes))} if it is, or "
            f"{'write it as 1' if listed else 'set network.weight=false'} if it is a tie"
        )
    return values


def _ucinet_missing(values: Floats, place: Callable[[int], str], options: NetworkOptions) -> Bools:
    """Mark UCINET's missing values, which are refused until ``network.missing`` allows for them."""
    found = np.isfinite(values) & (values >= _UCINET_MISSING)
    allowed = (
        MISSING & set(options.missing) or max([0, *_numeric(options.missing)]) >= _UCINET_MISSING
    )
    if found.any() and not allowed:
        raise InputError(
            f"{place(int(found.argmax()))} is 1E38, UCINET's missing value; set "
            f"{written_list('network.missing', [*options.missing, 'NA'])} to read a missing "
            "answer as naming no one"
        )
    return np.asarray(found)


def _unanswered(table: Table, column: int, ends: Ints, options: NetworkOptions) -> Bools:
    """Mark the rows whose value the file itself shows to be no answer, once the user agrees."""
    name, labels = table.names[column], table.labels_of(column)
    codes, texts = factorize(table.body[column].to_numpy(object))
    labelled = non_answer_codes(texts, labels) if labels else []
    if unlisted := [code for code in labelled if code not in options.missing]:
        raise InputError(
            f'column {name} of {table.name} has {unlisted[0]} labelled "{labels[unlisted[0]]}"; '
            f"set {written_list('network.missing', [*options.missing, *unlisted])} to read it as "
            "no tie"
        )
    values = np.array([(_numeric([text]) or [0])[0] for text in texts], float)[codes]
    # UCINET leaves the diagonal missing, and self-links are dropped in any case.
    huge = _ucinet_missing(
        np.where(ends[0] == ends[1], 0, values),
        lambda k: f"{table.where(k)}, column {name}",
        options,
    )
    diagonal = (ends[0] == ends[1]) & (values >= _UCINET_MISSING)
    return np.asarray(huge | diagonal | np.array([x in labelled for x in texts], bool)[codes])


def _numeric(texts: tuple[str, ...] | list[str]) -> list[float]:
    return [as_number(text) for text in texts if is_number(text)]


def _suspected_codes(distinct: Floats) -> list[int]:
    """Find values such as 9 or 99 that look like survey codes, given the other values present."""
    rest = set(distinct.tolist()) - {0, 1, 11, *_CODES}
    if not rest or (10 in distinct and 11 in distinct and rest <= {2, 3}):
        return [code for code in _CODES if code in distinct]
    return [code for code in (99, 999, 9999) if code in distinct and max(rest) <= 10]


def _binary_with_codes(values: set[float]) -> bool:
    """Tell whether a column holds zeros and ones mixed with the codes 10, 99 or 999.

    This is stricter than `_suspected_codes`, as in an edge list a 6 or 9 is usually a count.
    """
    return 1 in values and bool(values - {0, 1, 11}) and values <= {0, 1, 10, 11, 99, 999}


def _value_column(table: Table, options: NetworkOptions) -> int | None:
    """Find the column of tie values, or None.

    It is the one that ``network.weight`` names, or else one with a heading such as "weight" that
    contains a code of ``network.missing``.
    """
    if isinstance(options.weight, str):
        return table.find(options.weight, "network.weight")
    named = (k for k, name in enumerate(table.names) if _WEIGHT.fullmatch(name.casefold()))
    asked = options.missing and options.weight is None
    return next((k for k in named if asked and _missing_codes_in(table, k, options)), None)


def _missing_codes_in(table: Table, column: int, options: NetworkOptions) -> set[str]:
    """Give the missing codes that a column holds."""
    texts = factorize(table.body[column].to_numpy(object))[1]
    values, blank = set(_numeric(texts)), MISSING.intersection(texts)
    return {
        code
        for code in options.missing
        if code in texts or values.intersection(_numeric([code])) or (blank and code in MISSING)
    }


def missing_id_codes(table: Table, options: NetworkOptions) -> tuple[str, ...]:
    """Return the codes of ``network.missing`` that apply to ids.

    A code that occurs in the column of tie values applies only there, except for 0.
    """
    column = _value_column(table, options) if options.missing else None
    used = set() if column is None else _missing_codes_in(table, column, options) - {"0"}
    return tuple(code for code in options.missing if code not in used)


def select_ties(
    table: Table, others: list[int], ends: Ints, options: NetworkOptions
) -> tuple[Bools, Floats | None]:
    """Mark the rows that are ties, and give their strengths if a column has them.

    Parameters
    ----------
    table : Table
        One row a pair of units.
    others : list of int
        The columns that may say what kind of pair it is.
    ends : ndarray of int, shape (2, rows)
    options : NetworkOptions
    """
    weight = _value_column(table, options)
    keep, chosen = _select_relation(table, [k for k in others if k != weight], ends, options)
    others = [k for k in others if k != chosen]
    named = [k for k in others if _WEIGHT.fullmatch(table.names[k].casefold())]
    # With no heading to go by, a lone further column holds the values.
    lone = others if len(others) == 1 and options.weight is not False else []
    for k in [weight] if weight is not None else named or lone:
        if not _NO_VALUE.fullmatch(table.names[k].casefold()):
            keep[keep] = ~_unanswered(
                replace(table, body=table.body[keep]), k, ends[:, keep], options
            )
    kept = replace(table, body=table.body[keep])
    if weight is None and options.weighted:
        named = named or others
        if len(named) != 1 or options.weight is False:
            raise InputError(
                f"network.weighted=true needs the strengths of the ties in {table.name}; name "
                "their column or attribute with network.weight"
            )
        weight = named[0]
    if weight is None:
        for k in others if options.weight is None else ():
            _check_value_column(kept, k, ends[:, keep], options)
        return keep, None

    def place(row: int) -> str:
        return f"{kept.where(row)}, column {table.names[weight]}"

    strength = np.zeros(len(keep))
    values = read_values(kept.body[weight], place, table, options)
    trusted = not _binary_with_codes(set(np.unique(values[~np.isnan(values)]).tolist()))
    strength[keep] = tie_strengths(values, place, options, trusted=trusted, listed=True)
    return strength > 0, strength


def _check_value_column(table: Table, column: int, ends: Ints, options: NetworkOptions) -> None:
    """Refuse a column whose values suggest that some rows are not ties, until the user decides."""
    name = table.names[column]
    if _NO_VALUE.fullmatch(name.casefold()):
        return
    codes, texts = factorize(table.body[column].to_numpy(object))
    named = bool(_WEIGHT.fullmatch(name.casefold()))
    if not named and len(texts) == len(codes) > 3 and in_order(texts):
        return
    if not named and _describes_a_unit(codes, ends, repeats=3):
        return
    if sign := _sign_of_no_tie(table, column, texts, options, named=named):
        raise InputError(
            f"column {name} of {table.name} has {sign}, which may mean no tie; set "
            f"network.weight={name} (or another column) to keep only its ties, or "
            "network.weight=false if every row is a tie"
        )


def _sign_of_no_tie(
    table: Table, column: int, texts: list[str], options: NetworkOptions, *, named: bool
) -> str | None:
    """Describe what in a column may mean "no tie", such as zeros or blanks; None if nothing does.

    `texts` are the column's distinct cells, and `named` says that its heading suggests weights.
    """
    filled = [text for text in texts if text not in MISSING]
    values = {*_numeric(filled), *(WORDS[x] for x in map(str.casefold, filled) if x in WORDS)}
    mostly = 2 * sum(is_number(x) or x.casefold() in WORDS for x in filled) >= len(filled)
    ticked = values == {1} or [text.casefold() for text in filled] == ["x"]
    signs = {
        "zeros": 0 in values and mostly,
        "blanks": len(filled) < len(texts) and bool(filled) and (named or ticked),
        "negative values": min(values, default=0) < 0 and (named or len(values) <= 3),
        f"the code {max(values - {11}, default=0):g}": _binary_with_codes(values),
        "a code of network.missing": table.width == 3
        and bool(_missing_codes_in(table, column, options)),
    }
    return next((sign for sign, seen in signs.items() if seen), None)


def _describes_a_unit(codes: Ints, ends: Ints, repeats: int) -> bool:
    """Tell whether a column is an attribute of the source or of the target, not of the tie.

    It must be constant for each unit at that end, with at least `repeats` rows a unit on average.
    """
    for end in ends:
        units = len(pd.unique(end))
        shown = repeats * units <= len(end) and (repeats < 2 or units >= 10)
        if shown and len(pd.unique(end.astype(np.int64) * len(codes) + codes)) == units:
            return True
    return False


def _select_relation(
    table: Table, others: list[int], ends: Ints, options: NetworkOptions
) -> tuple[Bools, int | None]:
    """Return a mask of the rows that ``network.relation`` keeps, and the column that it names."""
    if options.relation is None:
        for column in others:
            _check_relation_column(table, column, ends)
        warn_of_pooled_periods(table, others)
    if options.relation is None or options.relation == "all":
        return np.ones(len(table.body), bool), None
    name, colon, value = options.relation.partition(":")
    if not colon:
        raise InputError(f"network.relation={name} names no column; write COLUMN:VALUE, or all")
    column = table.find(name, "network.relation")
    codes, texts = factorize(table.body[column].to_numpy(object))
    if clean(value) not in texts:
        texts = [table.labels_of(column).get(text, text) for text in texts]
    if clean(value) not in texts:
        raise unknown(f"network.relation value in {name}:", value, texts)
    return np.array([text == clean(value) for text in texts])[codes], column


def _check_relation_column(table: Table, column: int, ends: Ints) -> None:
    """Refuse a column that seems to distinguish several relations, such as kin and work."""
    name = table.names[column]
    codes, texts = factorize(table.body[column].to_numpy(object))
    kinds = [text for text in dict.fromkeys(texts) if text not in MISSING]
    named = bool(_RELATION.fullmatch(name.casefold()))
    plain = {text.casefold() for text in kinds}
    # Gephi's column Type says only whether an edge has a direction.
    if len(kinds) < 2 or plain <= {"directed", "undirected", *WORDS}:
        return
    words = len(kinds) <= _MAX_RELATIONS and all(text[0].isalpha() for text in kinds)
    other = _WEIGHT.fullmatch(name.casefold()) or _NO_VALUE.fullmatch(name.casefold())
    numbered = len(kinds) <= _MAX_RELATIONS and in_order(sorted(kinds, key=lambda x: (len(x), x)))
    if not (named or words or (numbered and not other) or name.casefold() == "wave"):
        return
    pairs = pd.DataFrame({"source": ends[0], "target": ends[1], "kind": codes}).drop_duplicates()
    again = pairs.duplicated(["source", "target"]).any()
    alone = words and table.width == 3 and not _describes_a_unit(codes, ends, repeats=1)
    if named or again or alone:
        raise InputError(
            f"column {name} of {table.name} may hold several relations ({examples(kinds)}); keep "
            f"one as in network.relation={name}:{kinds[0]}, or join them with network.relation=all"
        )
