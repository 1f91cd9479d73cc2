"""What a file may claim or expand to, checked before the memory is spent."""

from simlate.core.errors import InputError

MAX_UNITS = 20_000_000
"""The most units that a file's header may claim."""

_MAX_RATIO = 200
# A dense adjacency matrix packs far better than any other table, so some size is always allowed.
_ALWAYS = {"text": 2**27, "binary": 2**28, "long": 2**24}
_MATRIX_LINES = 50_000


def check_units(count: int, name: str) -> None:
    """Refuse a number of units that no real file has."""
    if count > MAX_UNITS:
        raise InputError(
            f"{name} claims {count:,} units, over the limit of {MAX_UNITS:,}; check its header"
        )


def check_expansion(size: int, packed: int, name: str, *, binary: bool, lines: int = 0) -> None:
    """Refuse `size` bytes of content from a file of `packed` bytes, if that is far too many."""
    always = _ALWAYS["binary" if binary else "long" if lines > _MATRIX_LINES else "text"]
    if size > max(always, _MAX_RATIO * packed):
        raise InputError(
            f"{name} expands over the limit for a compressed file ({always // 2**20} MiB, or "
            f"{_MAX_RATIO} times its size if that is more); if it is real data, save it "
            "uncompressed"
        )
