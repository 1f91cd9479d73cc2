"""A run's folder: files arrive whole, and only simlate's own are ever replaced."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from simlate.errors import InputError
from simlate.keys import Key
from simlate.keys.checks import flag, text

_MANIFEST, _LOCK, _WORK = ".simlate-files", ".simlate-lock", ".simlate-work"
KEYS = {
    "out": Key(text, "the folder for results; by default a new one under outputs/"),
    "overwrite": Key(flag, "whether results in it may be replaced"),
}


def write_whole(target: Path, content: bytes | memoryview) -> None:
    """Write a file under another name, then rename it, so that it is never seen in part."""
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{target.name}.part")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, f"cannot write {target}: {error.strerror}") from error
    finally:
        draft.unlink(missing_ok=True)


class Folder:
    """The folder that a command writes to. It is made by the first write."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        self.work = self.path / _WORK

    def check(self, *, overwrite: bool, resumable: bool = False) -> None:
        """Refuse a folder that cannot be written, or that holds files and may not be replaced.

        If `resumable`, a folder that holds a run is let through, for the run to be compared.
        """
        nearest = next(path for path in (self.path, *self.path.parents) if path.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(
                f"cannot write to {self.path}, as {nearest} is not a writable folder; change out"
            )
        held = self.path.exists() and any(path.name != _LOCK for path in self.path.iterdir())
        a_run = self.work.exists() or any(name.endswith(".nc") for name in self.files())
        if held and not overwrite and not (resumable and a_run):
            raise InputError(
                f"{self.path} already holds files; choose another out, or add overwrite=true"
            )

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs out. The system lifts the lock when its holder dies."""
        from filelock import FileLock, Timeout

        self.path.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.path / _LOCK)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            raise InputError(
                f"another run is using {self.path}; wait for it, or choose another out"
            ) from None
        try:
            yield
        finally:
            lock.release()

    def files(self) -> list[str]:
        """List the files that simlate wrote here."""
        manifest = self.path / _MANIFEST
        return manifest.read_text(encoding="utf-8").splitlines() if manifest.exists() else []

    def write(self, name: str, content: bytes | memoryview) -> None:
        """Write one of simlate's files."""
        if name not in (files := self.files()):
            self._record([*files, name])
        write_whole(self.path / name, content)

    def replace(self, files: Mapping[str, bytes]) -> None:
        """Write these files, and delete simlate's others."""
        for name, content in files.items():
            self.write(name, content)
        self.prune(keep=files.__contains__)

    def prune(self, keep: Callable[[str], bool]) -> None:
        """Delete simlate's files, other than those to `keep`."""
        files = self.files()
        for name in files:
            path = self.path / name
            if not keep(name) and path.resolve().is_relative_to(self.path.resolve()):
                path.unlink(missing_ok=True)
        if files:
            self._record([name for name in files if keep(name)])

    def _record(self, names: list[str]) -> None:
        write_whole(self.path / _MANIFEST, "".join(f"{name}\n" for name in names).encode())
