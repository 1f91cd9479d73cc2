"""The subfolders of a ``--multirun``: their names, and finding a job from its number."""

import hashlib
import os
import re
from collections.abc import Sequence
from pathlib import Path

from simlate.store.folder import Folder, write_atomically

# A list, and not links named 0, 1, ..., through which a program that reads every subfolder would
# count each job twice.
_ORDER = ".simlate-jobs"
# Windows allows 260 characters in a whole path. Release 0.2.0 cut names at the second length.
_LONGEST_NAME, _LONGEST_RELEASED = 56, 120


def job_name(out: Path, settings: str) -> str:
    """Name a job's subfolder by its settings. A longer name that is in use already is kept."""
    released = _file_name(settings, _LONGEST_RELEASED)
    used = released and Folder(out / released).used()
    return released if used else _file_name(settings, _LONGEST_NAME)


def _file_name(text: str, longest: int) -> str:
    """Make one name of any text; a digest keeps apart texts that had to be changed."""
    name = re.sub(r"[^\w=,.+-]|\.$", "_", text).encode()[:longest].decode(errors="ignore")
    digest = hashlib.sha256(text.encode(errors="replace")).hexdigest()[:8]
    return name if name == text else f"{name}~{digest}"


def record_order(out: Path, names: Sequence[str]) -> None:
    """Note the subfolders of the latest command's jobs."""
    write_atomically(out / _ORDER, "".join(f"{name}\n" for name in names).encode())


def find_run(path: str | os.PathLike[str]) -> Folder:
    """Give the folder at `path`; ``out/1``, if there is no such, is the second job of ``out``.

    A job whose name was shortened is also found by its settings in full.
    """
    folder = Folder(path)
    out, number = Folder(folder.path.parent), folder.path.name
    if folder.path.exists():
        return folder
    if not number.isdecimal():
        shortened = out.path / _file_name(number, _LONGEST_NAME)
        return Folder(shortened) if shortened.exists() else folder
    names = out.lines(_ORDER)
    return Folder(out.inside(names[int(number)])) if int(number) < len(names) else folder
