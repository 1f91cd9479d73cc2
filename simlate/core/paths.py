"""Paths as users type them."""

import os
from pathlib import Path

from simlate.core.errors import InputError


def user_path(path: str | os.PathLike[str]) -> Path:
    """Expand ``~`` as a shell does: ``~results`` is a plain name if no user has it."""
    name = os.fspath(path)
    if "\0" in name:
        raise InputError(f"{name!r} is not a path, as it has a null character; remove that")
    return Path(os.path.expanduser(name))  # noqa: PTH111 (Path's own raises on `~results`)
