"""Cells as numbers."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from simlate.arrays import Floats
from simlate.errors import InputError
from simlate.readers.table import clean

MISSING = frozenset(
    ("", ".", "NA", "N/A", "n/a", "NaN", "nan", "NAN", "NULL", "null", "None", "<NA>", "#N/A")
) | {f"#{error}" for error in ("REF!", "VALUE!", "DIV/0!", "NAME?", "NUM!", "NULL!")}
"""What programs write for a missing value."""

_TRUE = "true t yes y wahr vrai verdadero ja oui si sí"
_FALSE = "false f no n falsch faux falso nein non"
_WORDS = dict.fromkeys(_TRUE.split(), 1.0) | dict.fromkeys(_FALSE.split(), 0.0)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}


def is_number(text: str) -> bool:
    """Tell whether a cell is written as a number."""
    return bool(re.fullmatch(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", text))


def numbers(
    cells: pd.Series, place: Callable[[int], str], delimiter: str | None, decimal: str | None
) -> Floats:
    """Read a column as finite numbers, with NaN for missing ones and 1 and 0 for yes and no.

    Parameters
    ----------
    cells : pandas.Series
    place : callable
        Names the place of a row, for messages.
    delimiter : str or None
        The file's, which hints at its decimal mark.
    decimal : {"point", "comma"} or None
        None detects it, and refuses a column that could be read both ways.
    """
    if pd.api.types.is_numeric_dtype(cells):
        values: Floats = cells.to_numpy(float, na_value=np.nan)
    elif (plain := _plain(cells, delimiter, decimal)) is not None:
        values = plain
    else:
        codes, distinct = pd.factorize(cells.to_numpy(object), use_na_sentinel=False)
        texts = [clean(cell).replace("\u2212", "-") for cell in distinct]

        def refuse(k: int, cause: str) -> InputError:
            return InputError(f"{place(int(np.argmax(codes == k)))}: '{texts[k]}' {cause}")

        mark = {"point": ".", "comma": ","}.get(decimal or "") or _mark(texts, delimiter, refuse)
        values = np.array([_number(k, text, mark, refuse) for k, text in enumerate(texts)])[codes]
    if np.isinf(values).any():
        raise InputError(f"{place(int(np.isinf(values).argmax()))} is infinite; mend or blank it")
    return values


def _plain(cells: pd.Series, delimiter: str | None, decimal: str | None) -> Floats | None:
    """Convert in one step a column of text that can be read in only one way."""
    if delimiter in (None, ";") or decimal == "comma":
        return None
    texts = cells.to_numpy(object)
    try:
        return None if "_" in "".join(texts) else np.asarray(texts.astype(float))
    except ValueError:
        return None


def _mark(texts: list[str], delimiter: str | None, refuse: Callable[[int, str], InputError]) -> str:
    """Find a column's decimal mark."""
    having = {mark: [k for k, t in enumerate(texts) if mark in t and t != "."] for mark in ".,"}
    if having["."] and having[","]:
        both = next((texts[k] for k in having[","] if "." in texts[k]), ".")
        return "," if both.rfind(",") > both.rfind(".") else "."
    mark = "," if having[","] else "."
    usual = "," if delimiter == ";" else "."
    if (
        mark != usual
        and having[mark]
        and all(_GROUPED[mark].fullmatch(texts[k]) for k in having[mark])
    ):
        raise refuse(having[mark][0], "could be decimals or thousands; set decimal=point or comma")
    return mark


def _number(k: int, text: str, mark: str, refuse: Callable[[int, str], InputError]) -> float:
    if text in MISSING:
        return np.nan
    thousands = "," if mark == "." else "."
    whole, point, fraction = text.partition(mark)
    if thousands in text and _GROUPED[thousands].fullmatch(whole):
        whole = whole.replace(thousands, "")
    try:
        if thousands in whole or "_" in text:
            raise ValueError(text)
        return float(whole + "." * len(point) + fraction)
    except ValueError:
        if text.casefold() in _WORDS:
            return _WORDS[text.casefold()]
        raise refuse(k, "is not a number; mend it, or blank it if it is missing") from None
