"""A variable with a few values, such as an arm or a subgroup."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from simlate.core.arrays import Ints
from simlate.readers.tables.categories import plain_spelling
from simlate.readers.tables.table import clean, factorize
from simlate.readers.tables.values import MISSING, as_number, is_number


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
