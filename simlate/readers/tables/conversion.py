"""Convert cells to numbers, with decimal commas, thousands separators and missing values."""

import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pandas as pd

from simlate.core.arrays import Floats, Ints
from simlate.core.errors import InputError
from simlate.readers.options import TableOptions
from simlate.readers.tables.raw_table import Table, factorize

MISSING = frozenset(
    ("", ".", "NA", "N/A", "n/a", "NaN", "nan", "NAN", "NULL", "null", "None", "<NA>", "#N/A")
) | {f"#{error}" for error in ("REF!", "VALUE!", "DIV/0!", "NAME?", "NUM!", "NULL!")}
"""What programs write for a missing value."""


_TRUE = "true t yes y wahr vrai verdadero ja oui si sí"
_FALSE = "false f no n falsch faux falso nein non"
WORDS = dict.fromkeys(_TRUE.split(), 1.0) | dict.fromkeys(_FALSE.split(), 0.0)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
# Matches a point or comma that must be decimal, as it cannot be separating thousands.
_DECIMAL = {
    mark: re.compile(rf"\{mark}(\d\d?(?!\d)|\d{{4}})|((?<![\d.,])0|\d{{4}})\{mark}\d")
    for mark in ".,"
}
_SPACED = re.compile(r"[+-]?\d{1,3}(\s+\d{3})+([.,]\d+)?")
_ANY_GROUPED = re.compile(r"[+-]?\d{1,3}((\s+|[.,'\u2019])\d{3})+([.,]\d+)?")
_NUMERIC = ("floating", "integer", "mixed-integer-float", "boolean", "decimal")

_LARGEST = 10**18


def is_number(text: str) -> bool:
    """Tell whether a cell is written as a number."""
    return bool(re.fullmatch(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", text))


def as_number(text: str) -> float:
    """Convert a cell that `is_number` accepts. A comma in it is a decimal comma."""
    return float(text.replace(",", "."))


def looks_numeric(text: str) -> bool:
    """Tell whether a cell is meant as a number, however its thousands and its sign are written."""
    text = text.replace("\u2212", "-")
    return is_number(text) or bool(_ANY_GROUPED.fullmatch(text))


def numbers(
    cells: pd.Series,
    place: Callable[[int], str],
    table: Table | None,
    options: TableOptions,
    *,
    exact: bool = True,
) -> Floats:
    """Read a column as finite numbers, with NaN for missing ones and 1 and 0 for yes and no.

    Parameters
    ----------
    cells : pandas.Series
    place : callable
        Names the place of a row, for messages.
    table : Table or None
        Where the cells are from, which hints at their decimal mark.
    options : TableOptions
        With no `decimal`, a column that could be read in two ways is refused.
    exact : bool
        False if only the signs matter, which no decimal mark changes.
    """
    if pd.api.types.infer_dtype(cells) in _NUMERIC:
        values: Floats = cells.to_numpy(float, na_value=np.nan)
    elif (plain := _parse_fast(cells, options.decimal)) is not None:
        values = plain
    else:
        values = _parse_texts(cells, place, table, options, exact)
    if np.isinf(values).any():
        raise InputError(f"{place(int(np.isinf(values).argmax()))} is infinite; mend or blank it")
    return values


def _parse_texts(
    cells: pd.Series,
    place: Callable[[int], str],
    table: Table | None,
    options: TableOptions,
    exact: bool,
) -> Floats:
    """Do the work of `numbers` for cells that are not plain, one distinct text at a time."""
    codes, texts = factorize(cells.to_numpy(object))
    texts = [text.replace("\u2212", "-") for text in texts]

    def refuse(k: int, cause: str) -> InputError:
        return InputError(f"{place(int(np.argmax(codes == k)))}: '{texts[k]}' {cause}")

    if spaced := [k for k, text in enumerate(texts) if _SPACED.fullmatch(text)]:
        cause = "has a space as a thousands separator; save the numbers without one"
        raise refuse(spaced[0], cause)
    mark = {"point": ".", "comma": ","}.get(options.decimal or "") or _decimal_mark(texts)
    if exact and options.decimal is None:
        written = {codes[k] for k, cell in enumerate(cells) if not isinstance(cell, float)}
        k = _ambiguous_cell([x if k in written else "" for k, x in enumerate(texts)], table)
        if k is not None:
            remedy = f"set {options.prefix}decimal=point or comma"
            raise refuse(k, f"could be decimals or thousands; {remedy}")
    key = "network.missing" if options.prefix else "missing_codes"
    mend = f"mend it, or list it in {key} if it means missing"
    distinct = np.array([_number(k, x, mark, refuse, mend) for k, x in enumerate(texts)])
    words = [k for k, text in enumerate(texts) if text.casefold() in WORDS]
    if words and not np.isin(distinct[~np.isnan(distinct)], (0, 1)).all():
        raise refuse(words[0], f"is a word among numbers; {mend}")
    return np.asarray(distinct[codes])


def _parse_fast(cells: pd.Series, decimal: str | None) -> Floats | None:
    """Convert a column of text in one step if its points are surely decimal; otherwise None."""
    texts = cells.to_numpy(object)
    try:
        joined = "\n".join(texts)
        sure = decimal == "point" or "." not in joined or _DECIMAL["."].search(joined)
        if decimal == "comma" or "_" in joined or not sure:
            return None
        with suppress(ValueError):
            return np.asarray(texts.astype(float))
        return np.asarray(np.where(cells.isin(MISSING), "nan", texts).astype(float))
    except (TypeError, ValueError):
        return None


def _decimal_mark(texts: list[str]) -> str:
    """Find a column's decimal mark."""
    commas = [text for text in texts if "," in text]
    if commas and any("." in text and text != "." for text in texts):
        both = next((text for text in commas if "." in text), ".")
        return "," if both.rfind(",") > both.rfind(".") else "."
    return "," if commas else "."


def _ambiguous_cell(texts: list[str], table: Table | None) -> int | None:
    """Return the position of a cell such as ``1.200`` that could mean 1.2 or 1200, or None.

    A cell is not ambiguous if the rest of the column or of the table shows the decimal mark.
    """
    marked = [k for k, text in enumerate(texts) if re.search(r"[.,]\d|\d[.,]", text)]
    if not marked or not all(any(g.fullmatch(texts[k]) for g in _GROUPED.values()) for k in marked):
        return None
    mark, other = ".," if "." in texts[marked[0]] else ",."
    bare = [text.lstrip("+-") for text in texts if text.lstrip("+-").isdecimal()]
    # A program that writes 300 beside 1.200 is not writing decimals.
    padded = any(texts[k].endswith("0") for k in marked)
    mixed = any(padded or len(text) == 3 for text in bare) or any(other in texts[k] for k in marked)
    if mixed or table is None:
        return marked[0]
    return None if _is_decimal_mark(mark, table) else marked[0]


def _is_decimal_mark(mark: str, table: Table) -> bool:
    """Tell whether the file's delimiter, or else its other numbers, show `mark` to be decimal."""
    usual = {",": ".", ";": ","}.get(table.delimiter or "")
    if usual is not None:
        return mark == usual
    cells = (cell for row in table.head[1:] for cell in row if is_number(cell))
    return any(map(_DECIMAL[mark].search, cells))


def _number(
    k: int, text: str, mark: str, refuse: Callable[[int, str], InputError], remedy: str
) -> float:
    """Parse the `k`-th distinct cell with the decimal mark `mark`, or `refuse` it with `remedy`."""
    if text in MISSING:
        return np.nan
    thousands = "," if mark == "." else "."
    whole, point, fraction = text.partition(mark)
    if thousands in text and _GROUPED[thousands].fullmatch(whole):
        whole = whole.replace(thousands, "")
    try:
        if thousands in whole or "_" in text:
            raise ValueError(text)
        return float(whole + ("." if point else "") + fraction)
    except ValueError:
        if text.casefold() in WORDS:
            return WORDS[text.casefold()]
        raise refuse(k, f"is not a number; {remedy}") from None


def exact_integers(text: str, delimiter: str = ",", width: int = 1) -> Ints | None:
    """Read lines of `width` integers, if writing those back would give the same text; else None.

    The shape is (lines, width). So ``007``, ``+7`` and ``7.0`` are never taken for ``7``.
    """
    if not text.isascii():
        return None
    content = text.encode()
    if content[-1:] != b"\n" or content[-2:] == b"\n\n":
        content = content.rstrip(b"\n") + b"\n"
    marks = content.translate(None, b"0123456789")
    if marks != (delimiter * (width - 1) + "\n").encode() * (len(marks) // width):
        return None
    if len(marks) == len(content):
        return None
    values = np.fromstring(content.replace(delimiter.encode(), b"\n"), np.int64, sep="\n")
    if len(values) != len(marks) or values.max() >= _LARGEST:
        return None
    # A leading zero would leave the text with more digits than the numbers have.
    powers = range(1, len(str(values.max())))
    digits = len(values) + sum(np.count_nonzero(values >= 10**k) for k in powers)
    return values.reshape(-1, width) if digits == len(content) - len(marks) else None
