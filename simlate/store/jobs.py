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
    """Name a job's subfolder by its settings, or keep release 0.2.0's longer name if it exists."""
    released = _file_name(settings, _LONGEST_RELEASED)
    used = released and Folder(out / released).used()
    return released if used else _file_name(settings, _LONGEST_NAME)


def _file_name(text: str, longest: int) -> str:
    """Turn any text into a valid file name. If that changes it, a hash keeps the name unique."""
    name = re.sub(r"[^\w=,.+-]|\.$", "_", text).encode()[:longest].decode(errors="ignore")
    digest = hashlib.sha256(text.encode(errors="replace")).hexdigest()[:8]
    return name if name == text else f"{name}~{digest}"


def record_order(out: Path, names: Sequence[str]) -> None:
    """Write the names of the jobs' subfolders, in order, for `find_run` to number them by."""
    write_atomically(out / _ORDER, "".join(f"{name}\n" for name in names).encode())


def find_run(path: str | os.PathLike[str]) -> Folder:
    """Return the folder of the run at `path`.

    If ``out/1`` does not exist, it means the second job of the multirun in ``out``. A job whose
    folder name was shortened is also found by its settings in full.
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
