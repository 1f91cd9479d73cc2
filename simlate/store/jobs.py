"""The order of the jobs of a ``--multirun``, by which a job can be found from its number."""

import os
from collections.abc import Sequence
from pathlib import Path

from simlate.store.folder import Folder, write_whole

# A list, and not links named 0, 1, ..., through which a program that reads every subfolder would
# count each job twice.
_ORDER = ".simlate-jobs"


def record_order(out: Path, names: Sequence[str]) -> None:
    """Note the subfolders of the latest command's jobs."""
    write_whole(out / _ORDER, "".join(f"{name}\n" for name in names).encode())


def find_run(path: str | os.PathLike[str]) -> Folder:
    """Give the folder at `path`; ``out/1``, if there is no such, is the second job of ``out``."""
    folder = Folder(path)
    out, number = Folder(folder.path.parent), folder.path.name
    if folder.path.exists() or not number.isdecimal():
        return folder
    names = out.lines(_ORDER)
    return Folder(out.inside(names[int(number)])) if int(number) < len(names) else folder
