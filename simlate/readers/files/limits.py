"""Limits on a file's declared and decompressed size, checked before memory is allocated."""

from simlate.core.errors import InputError

MAX_UNITS = 20_000_000
"""The most units that a file's header may claim."""

_MAX_RATIO = 200
# Bytes allowed whatever the ratio, as a dense adjacency matrix compresses extremely well. Text
# with more lines than any such matrix is "long", and is allowed less.
_ALWAYS = {"text": 2**27, "binary": 2**28, "long": 2**24}
_MATRIX_LINES = 50_000


def check_units(count: int, name: str) -> None:
    """Refuse a declared number of units over `MAX_UNITS`."""
    if count > MAX_UNITS:
        raise InputError(
            f"{name} claims {count:,} units, over the limit of {MAX_UNITS:,}; check its header"
        )


def check_expansion(size: int, packed: int, name: str, *, binary: bool, lines: int = 0) -> None:
    """Refuse a file of `packed` bytes that expands to an implausibly large `size` in bytes."""
    always = _ALWAYS["binary" if binary else "long" if lines > _MATRIX_LINES else "text"]
    if size > max(always, _MAX_RATIO * packed):
        raise InputError(
            f"{name} expands over the limit for a compressed file ({always // 2**20} MiB, or "
            f"{_MAX_RATIO} times its size if that is more); if it is real data, save it "
            "uncompressed"
        )
