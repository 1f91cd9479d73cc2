"""The output folder of a command: its lock, its files, and the subfolders of a ``--multirun``.

Files are written atomically. A manifest lists those that simlate wrote, and only they are deleted.
"""

import errno
import hashlib
import itertools
import logging
import os
import re
import secrets
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path

from simlate.config.keys import Key, flag, text
from simlate.core.errors import InputError
from simlate.core.usercode import user_path

_NO_LOCKS = {errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL}
# Outlasts another command that only looks whether the folder is free.
_WAIT_SECONDS = 0.2
_log = logging.getLogger(__name__)

_MANIFEST, _LOCK, _WORK = ".simlate-files", ".simlate-lock", ".simlate-work"

ASSIGNMENT, _OF_DRAW, _EARLIER = "assignment.csv", ("config.yaml", "report.html"), "earlier"

# A list, and not links named 0, 1, ..., through which a program that reads every subfolder would
# count each job twice.
_ORDER = ".simlate-jobs"
# Windows allows 260 characters in a whole path. Release 0.2.0 cut names at the second length.
_LONGEST_NAME, _LONGEST_RELEASED = 56, 120


@contextmanager
def file_lock(path: Path) -> Iterator[None]:
    """Hold a lock on a file, or warn if its file system has no locks.

    The operating system releases the lock if this process dies.
    """
    from filelock import FileLock, Timeout

    lock = FileLock(path)
    if _has_locks(path.parent):
        try:
            lock.acquire(timeout=_WAIT_SECONDS)
        except Timeout:
            raise InputError(
                f"another run is using {path.parent}; wait for it, or choose another out"
            ) from None
    else:
        _warn_unlocked(path.parent)
    try:
        yield
    finally:
        lock.release()


def _has_locks(folder: Path) -> bool:
    """Tell whether a folder's file system supports locks, by locking a temporary file.

    Some releases of filelock report any failure as a busy lock, so it cannot be asked.
    """
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder, prefix="._") as file:
            try:
                fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                return error.errno not in _NO_LOCKS
    return True


@cache
def _warn_unlocked(folder: Path) -> None:
    _log.warning(f"{folder} is on a file system without locks; start no second command on it")


KEYS = {
    "out": Key(text, "the folder for results; by default a new one under outputs/"),
    "overwrite": Key(flag, "whether results that are already in out may be replaced"),
}


def write_atomically(target: Path, content: bytes | memoryview) -> None:
    """Write a file under another name, then rename it, so that it is never seen in part."""
    target.parent.mkdir(parents=True, exist_ok=True)
    # A new name, so that neither a link left there nor another writer can be in the way.
    temporary = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with temporary.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        raise OSError(error.errno, f"cannot write {target}: {error.strerror}") from error
    finally:
        temporary.unlink(missing_ok=True)


def is_junk_file(path: Path) -> bool:
    """Tell whether a file was left by a file manager or by an interrupted write."""
    temporary = path.name.startswith(".") and path.suffix == ".part"
    return temporary or path.name.startswith("._") or path.name in (".DS_Store", "Thumbs.db")


class Folder:
    """The folder that a command writes to. It is made by the first write."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = user_path(path)
        self.work = self.path / _WORK

    def inside(self, name: str | Path) -> Path:
        """Return the path of `name` in this folder, refusing one that could lead out of it.

        A folder may come from anyone, so neither its file names nor its symbolic links are trusted.
        """
        relative = Path(name)
        if relative.anchor or ".." in relative.parts or not relative.parts or "\0" in str(name):
            raise InputError(f"{str(name)!r} is not a name within {self.path}; run the study again")
        for part in (relative, *relative.parents[:-1]):
            if (self.path / part).is_symlink():
                raise InputError(
                    f"{self.path / part} is a symbolic link, which simlate does not write "
                    "through; remove it"
                )
        return self.path / relative

    def used(self) -> bool:
        """Tell whether simlate has stored anything here."""
        return self.work.exists() or bool(self.files())

    def check(self, *, overwrite: bool, resumable: bool = False) -> None:
        """Refuse a folder that cannot be written, is in use, or holds files that must be kept.

        If `resumable`, a folder that holds a run is accepted, and the caller compares that run with
        its own.
        """
        nearest = next(path for path in (self.path, *self.path.parents) if os.path.lexists(path))
        if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(
                f"cannot write to {self.path}, as {nearest} is not a writable folder; change out"
            )
        with self.locked() if (self.path / _LOCK).exists() else nullcontext():
            self._check_contents(overwrite, resumable)

    def _check_contents(self, overwrite: bool, resumable: bool) -> None:
        held = any(path.name != _LOCK and not is_junk_file(path) for path in self.path.glob("*"))
        a_run = self.work.exists() or any(name.endswith(".nc") for name in self.files())
        if held and not overwrite and not (resumable and a_run):
            raise InputError(
                f"{self.path} already holds files; choose another out, or add overwrite=true"
            )

    @contextmanager
    def locked(self, *, overwrite: bool | None = None, resumable: bool = False) -> Iterator[None]:
        """Lock the folder. A writer gives `overwrite`, as another may have written meanwhile."""
        self.path.mkdir(parents=True, exist_ok=True)
        with file_lock(self.inside(_LOCK)):
            if overwrite is not None:
                self._check_contents(overwrite, resumable)
                self._keep_draw()
            yield

    def _keep_draw(self) -> None:
        """Set aside a drawn assignment with its record and its seed, before they are replaced."""
        if (self.path / ASSIGNMENT).is_file() and set(self.files()) == set(_OF_DRAW):
            names = [x for x in (ASSIGNMENT, *_OF_DRAW) if (self.path / x).is_file()]
            place = self.set_aside(*names)
            _log.warning(f"The assignment that was drawn here is kept, with its seed, in {place}")

    def set_aside(self, *names: str) -> Path:
        """Copy files to the first of ``earlier/1``, ``earlier/2``, ... with no different ones.

        The copies are not listed in the manifest, so no later command replaces or deletes them.
        """
        contents = {name: (self.path / name).read_bytes() for name in names}
        for k in itertools.count(1):
            copies = {self.inside(Path(_EARLIER, str(k), name)): x for name, x in contents.items()}
            if all(not path.exists() or path.read_bytes() == x for path, x in copies.items()):
                break
        for path, content in copies.items():
            write_atomically(path, content)
        return self.path / _EARLIER / str(k)

    def lines(self, name: str) -> list[str]:
        """Read the lines of a text file in this folder; none if it is missing or a link."""
        path = self.path / name
        if path.is_symlink() or not path.is_file():
            return []
        return path.read_text(encoding="utf-8", errors="replace").splitlines()

    def files(self) -> list[str]:
        """List the files that simlate wrote here."""
        return self.lines(_MANIFEST)

    def write(self, name: str, content: bytes | memoryview) -> None:
        """Write a file, and list it in the manifest."""
        target = self._target(name)
        if name not in (files := self.files()):
            self._write_manifest([*files, name])
        write_atomically(target, content)

    def replace(self, files: Mapping[str, bytes], *, overwrite: bool) -> None:
        """Under the lock, write these files and delete simlate's others."""
        with self.locked(overwrite=overwrite):
            for name, content in files.items():
                self.write(name, content)
            self.prune(keep=files.__contains__)

    def prune(self, keep: Callable[[str], bool]) -> None:
        """Delete the files in the manifest for whose names `keep` is false."""
        files = self.files()
        for name in files:
            with suppress(InputError):
                if not keep(name) and not (path := self._target(name)).is_dir():
                    path.unlink(missing_ok=True)
        if files:
            self._write_manifest([name for name in files if keep(name)])

    def _target(self, name: str) -> Path:
        """Return the path of a file to replace or delete.

        Unlike in `inside`, the file itself may be a symbolic link, since replacing or deleting a
        link does not touch what it points to.
        """
        path = Path(name)
        if path.name in ("", "..") or "\0" in name:
            return self.inside(name)
        return (self.inside(path.parent) if path.parent.parts else self.path) / path.name

    def _write_manifest(self, names: list[str]) -> None:
        write_atomically(self.path / _MANIFEST, "".join(f"{name}\n" for name in names).encode())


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
