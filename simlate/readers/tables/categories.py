"""Read a column of answers as categories."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from simlate.core.arrays import Ints
from simlate.readers.tables.ids import Ids, read_ids
from simlate.readers.tables.table import factorize
from simlate.readers.tables.values import MISSING, WORDS, looks_numeric

_STRAY_BYTE = re.compile(r"\\x([89a-f][0-9a-f])")
_APOSTROPHES = str.maketrans("\u2018\u2019`", "'''")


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
