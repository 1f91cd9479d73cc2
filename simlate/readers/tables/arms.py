"""Convert a binary variable, such as the assignment Z, to zeros and ones."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from simlate.core.arrays import Floats
from simlate.core.errors import InputError, unknown
from simlate.readers.tables.categories import none_is_an_answer
from simlate.readers.tables.ids import examples
from simlate.readers.tables.table import clean, factorize
from simlate.readers.tables.values import MISSING, WORDS, as_number, is_number

_ARMS = dict.fromkeys(("treated", "treatment", "treat", "intervention", "assigned"), 1.0)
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
