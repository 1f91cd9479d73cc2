"""Read and compare ids. They are text: ``007`` is not ``7``, but a spreadsheet's ``7.0`` is."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simlate.core.arrays import Ints
from simlate.core.errors import InputError
from simlate.readers.tables.conversion import MISSING, exact_integers
from simlate.readers.tables.raw_table import factorize, only_digits

# Without a point or a signed exponent, 12E3 is more likely a code than a number.
_FLOAT = re.compile(r"-?(0|[1-9]\d*)([.,]\d+([eE][+-]?\d{1,2})?|[eE][+-]\d{1,2})")
# Spreadsheets round ids of twelve digits or more when they show an exponent.
_ROUNDED_FROM = 10**11
# Spaces, invisible marks, and what a stray byte or a wrong code page decodes to.
_STRAY = re.compile(r"\\x[0-9a-f]{2}|[\s\0-\x1f\x7f-\xff\u0152-\u02dc\u2000-\u2122\ufeff\ufffd]")


class Ids(NamedTuple):
    """Columns of ids, as positions in a list of labels.

    Attributes
    ----------
    codes : ndarray of int, shape (columns, rows)
        -1 where the id is missing.
    labels : list of str
        Distinct, in order of first appearance.
    literal : bool
        Whether labels such as ``7.0`` were left as they are written.
    """

    codes: Ints
    labels: list[str]
    literal: bool = False


def read_ids(
    columns: Sequence[Any], mode: str, missing: Collection[str] = (), answers: Collection[str] = ()
) -> Ids:
    """Read columns that share one set of ids.

    Parameters
    ----------
    columns : sequence of array_like, each of shape (rows,)
    mode : {"auto", "text", "number"}
        ``text`` changes nothing but stray spaces; ``number`` also drops leading zeros.
    missing : collection of str
        Codes for a missing id, beyond the usual ones.
    answers : collection of str
        Those of the usual codes that are not missing here.
    """
    arrays = [_to_numpy(column) for column in columns]
    if len({array.dtype for array in arrays}) > 1:
        arrays = [array.astype(object) for array in arrays]
    cells = np.concatenate(arrays)
    codes, labels = factorize(cells)
    if not missing and (
        cells.dtype.kind in "iu"
        or (mode != "number" and only_digits(cells.tolist()) and "" not in labels)
    ):
        # No id has another spelling, so there is nothing to merge.
        return Ids(codes.reshape(len(arrays), -1), labels, mode == "text")
    whole = {} if mode == "text" or only_digits(labels) else _whole_numbers(labels)
    if whole:
        labels = [whole.get(label, label) for label in labels]
    if mode == "number":
        labels = [str(int(label)) if label.isdecimal() else label for label in labels]
    absent = {"", *missing} if mode == "text" else {*MISSING.difference(answers), *missing}
    merged, kept = pd.factorize(np.array([None if x in absent else x for x in labels], object))
    return Ids(
        merged[codes].reshape(len(arrays), -1), kept.tolist(), mode == "text" or whole is None
    )


def _to_numpy(column: Any) -> Any:
    """Convert to NumPy without passing long whole numbers through floats."""
    series = column if isinstance(column, pd.Series) else pd.Series(column, dtype=object)
    return series.to_numpy(None if isinstance(series.dtype, np.dtype) else object)


def _whole_numbers(labels: Iterable[str]) -> dict[str, str] | None:
    """Map ids such as ``7.0`` or ``1e+05`` to plain digits; None if some id has a fraction."""
    plain = {}
    for label in labels:
        if label.isdecimal() and not label.isascii():
            plain[label] = "".join(str(int(digit)) for digit in label)
        elif not label.isdecimal() and _FLOAT.fullmatch(label):
            value = Decimal(label.replace(",", "."))
            if value != value.to_integral_value():
                return None
            if abs(value) >= _ROUNDED_FROM and int(value.as_tuple().exponent) > 0:
                raise InputError(
                    f"the id {label} has lost digits in a spreadsheet; export the ids as text, "
                    "or set network.ids=text if it is meant so"
                )
            plain[label] = str(int(value))
    return plain


def within_groups(ids: Ids, group: Any, mode: str) -> Ids:
    """Make ids that are unique only within a group unique overall, as ``group/id``."""
    groups = read_ids([group], mode)
    pairs = groups.codes.astype(np.int64) * len(ids.labels) + ids.codes
    known = (ids.codes >= 0) & (groups.codes >= 0)
    codes = np.full(pairs.shape, -1)
    codes[known], distinct = pd.factorize(pairs[known])
    parts = (divmod(pair, len(ids.labels)) for pair in distinct.tolist())
    return Ids(codes, [f"{groups.labels[g]}/{ids.labels[k]}" for g, k in parts], ids.literal)


def find(labels: Sequence[str], among: Sequence[str]) -> Ints:
    """Return the position of each label in `among`, or -1 if it is absent."""
    if (ours := _as_integers(labels)) is None or (theirs := _as_integers(among)) is None:
        ours, theirs = pd.Index(labels, dtype=object), pd.Index(among, dtype=object)
    return np.asarray(theirs.get_indexer(ours))


def _as_integers(labels: Sequence[str]) -> pd.Index | None:
    """Index labels as integers, if each is the one usual spelling of its number."""
    text = "\n".join(labels)
    numbers = exact_integers(text) if text.count("\n") == len(labels) - 1 else None
    return None if numbers is None or len(numbers) != len(labels) else pd.Index(numbers.ravel())


def normalise_id(label: str) -> str:
    """Remove case, spacing, stray bytes and leading zeros from an id, to detect near matches."""
    plain = unicodedata.normalize("NFKC", _STRAY.sub("", label)).casefold()
    return (plain.lstrip("0") or "0") if plain else label


def as_numbers(labels: Sequence[str] | None) -> Ints | None:
    """Convert ids to integers, or return None. A shared prefix, as in V1, X1 or n0, is ignored."""
    if not labels:
        return None
    digits = [x.removeprefix(labels[0][0]) for x in labels] if labels[0][0] in "VvXn" else labels
    if not all(x.isdecimal() and len(x) < 18 for x in digits):
        return None
    return np.array(list(map(int, digits)))


def as_positions(labels: Sequence[str] | None) -> Ints | None:
    """Return ids as positions from 0 if they are a permutation of 0..n-1 or 1..n, else None."""
    numbers = as_numbers(labels)
    if numbers is None or numbers.min() > 1:
        return None
    positions: Ints = numbers - numbers.min()
    return positions if np.array_equal(np.sort(positions), np.arange(len(numbers))) else None


def in_order(labels: Sequence[str] | None) -> bool:
    """Tell whether the ids are 0..n-1 or 1..n in order, and so only number the rows."""
    positions = as_positions(labels)
    return positions is not None and bool((np.diff(positions) == 1).all())


def examples(labels: Iterable[object], count: int | None = None) -> str:
    """Quote the first five labels for a message. `count` is the total, if only some are passed."""
    labels = list(labels)
    more = (len(labels) if count is None else count) > 5
    return ", ".join(repr(str(label)[:40]) for label in labels[:5]) + (", ..." if more else "")
