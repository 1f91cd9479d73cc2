"""Read a column as categories, as a few levels such as arms, or as zeros and ones."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from simlate.core.arrays import Floats, Ints
from simlate.core.errors import InputError, unknown
from simlate.readers.tables.conversion import MISSING, WORDS, as_number, is_number, looks_numeric
from simlate.readers.tables.ids import Ids, examples, read_ids
from simlate.readers.tables.raw_table import clean, factorize

_STRAY_BYTE = re.compile(r"\\x([89a-f][0-9a-f])")
_APOSTROPHES = str.maketrans("\u2018\u2019`", "'''")

_ARMS = dict.fromkeys(("treated", "treatment", "treat", "intervention", "assigned"), 1.0)


class Categories(NamedTuple):
    """A column of categories.

    Attributes
    ----------
    codes : ndarray of int, shape (rows,)
        Positions in `names`, or -1 where the answer is missing.
    names : list of str
        In order of first appearance.
    merged : dict of str to str
        Each rarer spelling of a category, with the name under which it is counted.
    """

    codes: Ints
    names: list[str]
    merged: dict[str, str]


def plain_spelling(text: str) -> str:
    """Remove differences of case, spacing and Unicode form, and a full stop after a word.

    A space between digits is kept. A stray byte is read as the letter that it is in Windows-1252.
    """
    text = _STRAY_BYTE.sub(lambda x: bytes.fromhex(x[1]).decode("cp1252", "backslashreplace"), text)
    words = unicodedata.normalize("NFKC", text).casefold().translate(_APOSTROPHES).split()
    return re.sub(r"(?<!\d) | (?!\d)|(?<=[^\W\d])\.$", "", " ".join(words))


def none_is_an_answer(texts: Iterable[str]) -> bool:
    """Tell whether ``None`` is among a column's distinct cells as an answer, like ``Primary``.

    Among numbers, or ``True`` and ``False``, it is Python's word for a missing value.
    """
    distinct = set(texts)
    others = distinct - MISSING - {"True", "False"}
    return "None" in distinct and not all(map(looks_numeric, others))


def is_categorical(cells: pd.Series, value_labels: Mapping[str, str]) -> bool:
    """Tell whether a column is categories, even if it could be read as numbers.

    It is if pandas says so, if each value has a label, or if ``None`` is a third answer beside yes
    and no.
    """
    if str(cells.dtype) == "category":
        return True
    if not value_labels and pd.api.types.is_numeric_dtype(cells):
        return False
    texts = factorize(cells.to_numpy(object))[1]
    answers = set(texts) - MISSING
    if value_labels and answers <= value_labels.keys():
        return True
    return none_is_an_answer(texts) and all(text.casefold() in WORDS for text in answers)


def is_mostly_numbers(cells: pd.Series) -> bool:
    """Tell whether at least half of a column's distinct answers are numbers."""
    answers = set(factorize(cells.to_numpy(object))[1]) - MISSING
    return 2 * sum(map(looks_numeric, answers)) >= len(answers)


def read_answers(cells: pd.Series) -> Ids:
    """Read a column as ids, among which ``None`` is not missing if it is an answer."""
    answers = ["None"] if none_is_an_answer(factorize(cells.to_numpy(object))[1]) else []
    return read_ids([cells], "auto", answers=answers)


def read_categories(cells: pd.Series, value_labels: Mapping[str, str] | None = None) -> Categories:
    """Read categories and merge the spellings of each. Codes are named by their `value_labels`."""
    codes, spellings, _ = read_answers(cells)
    counts = np.bincount(codes[codes >= 0], minlength=len(spellings))
    category, _ = pd.factorize(np.array(list(map(plain_spelling, spellings)), object))
    commonest: dict[int, str] = {}
    for k in np.argsort(-counts, kind="stable"):
        commonest.setdefault(category[k], spellings[k])
    merged = {x: commonest[k] for x, k in zip(spellings, category, strict=True)}
    return Categories(
        np.append(category, -1)[codes[0]],
        named_by_labels([commonest[k] for k in range(len(commonest))], value_labels or {}),
        {spelling: name for spelling, name in merged.items() if spelling != name},
    )


def named_by_labels(codes: list[str], value_labels: Mapping[str, str]) -> list[str]:
    """Name codes by their labels, unless that would give two of them one name."""
    names = [value_labels.get(code, code) for code in codes]
    return names if len(set(names)) == len(names) else codes


class Levels(NamedTuple):
    """The values of a variable in sorted order, and each unit's position among them or -1."""

    names: list[str]
    codes: Ints

    def find(self, name: str) -> int | None:
        """Give the position of a value, however it is spelt; None if there is no such value."""
        keys = [_key(x) for x in self.names]
        return keys.index(wanted) if (wanted := _key(clean(name))) in keys else None


def read_levels(cells: pd.Series, known: Iterable[str] = ()) -> Levels:
    """Read a variable whose values may be spelt in several ways, as ``1`` and ``1.0`` or by case.

    ``None`` is a value, as is any of `known`, even if it would otherwise stand for a missing one.
    """
    codes, texts = factorize(cells.to_numpy(None if isinstance(cells.dtype, np.dtype) else object))
    absent = MISSING - {"None", *known}
    spellings: dict[tuple[int, float, str], str] = {}
    # A value is named by its commonest spelling.
    counts = np.bincount(codes, minlength=len(texts))
    for _, text in sorted(zip(-counts, texts, strict=True)):
        if text not in absent:
            spellings.setdefault(_key(text), text)
    order = {key: position for position, key in enumerate(sorted(spellings))}
    positions = np.array([-1 if text in absent else order[_key(text)] for text in texts])
    # A number is named by its value, as a spreadsheet may have added or dropped its decimals.
    names = [spellings[key] if key[0] else f"{key[1]:.15g}" for key in order]
    return Levels(names, positions[codes])


def _key(text: str) -> tuple[int, float, str]:
    """Sort numbers by value, and before words; letter case and spacing do not count."""
    if is_number(text):
        return 0, as_number(text), ""
    return 1, 0.0, plain_spelling(text)


_ARMS |= dict.fromkeys(("control", "ctrl", "untreated", "not treated", "unassigned"), 0.0)


def binary(cells: pd.Series, place: Callable[[int], str], key: str, one: str | None) -> Floats:
    """Read a variable as 0, 1 or NaN, shape (rows,).

    If `one` is given, that value is 1 and the only other value is 0. Otherwise the cells must be 0
    and 1, or words such as yes and no or treated and control. `place` describes a row and `key`
    names the variable, for messages.
    """
    codes, texts = factorize(cells.to_numpy(None if isinstance(cells.dtype, np.dtype) else object))
    absent = MISSING - {one, "None" if _none_is_an_arm(texts) else None}
    levels = [None if text in absent else _level(text) for text in texts]
    present = {x: text for x, text in zip(levels, texts, strict=True) if x is not None}
    if one is not None:
        if _level(clean(one)) not in present:
            raise unknown("assigned value", one, present.values())
        if len(present) > 2:
            raise InputError(
                f"{key} has {len(present)} values ({examples(present.values())}); recode it as "
                "two, or list in missing_codes any that mean missing"
            )
        return np.array([np.nan if x is None else x == _level(clean(one)) for x in levels])[codes]
    known: dict[str | float | None, float] = {None: np.nan, 0: 0.0, 1: 1.0}
    known.update((WORDS | _ARMS).items())
    for k, level in enumerate(levels):
        if level not in known:
            remedy = "recode it, or list it in missing_codes if it means missing"
            if key == "z" and len(present) == 2:
                options = " or ".join(f"assigned={text}" for text in present.values())
                remedy = f"name the value that means assigned: {options}"
            raise InputError(
                f"{place(int(np.argmax(codes == k)))} is '{texts[k]}', and {key} must be 0 or 1 "
                f"(or yes and no); {remedy}"
            )
    return np.array([known[level] for level in levels])[codes]


def _none_is_an_arm(texts: list[str]) -> bool:
    """Tell whether ``None`` is an arm, as beside ``cash``. Beside both yes and no it is missing."""
    levels = (_level(text) for text in texts if text not in MISSING)
    arms = {(WORDS | _ARMS).get(x) if isinstance(x, str) else x for x in levels}
    return none_is_an_answer(texts) and arms != {0, 1}


def _level(text: str) -> str | float:
    """Normalise a cell, so that ``1`` equals ``1.0`` and letter case is ignored."""
    return as_number(text) if is_number(text) else text.casefold()
