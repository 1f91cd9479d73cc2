"""Reading text as integers, which are much faster to compare, where that loses nothing."""

import numpy as np

from simlate.core.arrays import Ints

_LARGEST = 10**18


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
