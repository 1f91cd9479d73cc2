"""A run's folder: files arrive whole, and only simlate's own are ever replaced."""

import os
from collections.abc import Callable
from pathlib import Path

from simlate.errors import InputError

_MANIFEST = ".simlate-files"


class Folder:
    """The folder that a command writes to. It is made by the first write."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()

    def check(self, *, overwrite: bool) -> None:
        """Refuse a folder that cannot be written or, unless `overwrite`, that holds anything."""
        nearest = next(path for path in (self.path, *self.path.parents) if path.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(
                f"cannot write to {self.path}, as {nearest} is not a writable folder; change out"
            )
        if not overwrite and self.path.exists() and any(self.path.iterdir()):
            raise InputError(
                f"{self.path} already holds files; choose another out, or add overwrite=true"
            )

    def files(self) -> list[str]:
        """List the files that simlate wrote here."""
        manifest = self.path / _MANIFEST
        return manifest.read_text(encoding="utf-8").splitlines() if manifest.exists() else []

    def write(self, name: str, content: bytes | Callable[[Path], object]) -> None:
        """Write a file under another name, then rename it, so that it is never seen in part."""
        target = self.path / name
        target.parent.mkdir(parents=True, exist_ok=True)
        if name != _MANIFEST and name not in (files := self.files()):
            self._record([*files, name])
        draft = target.with_name(f".{target.name}.{os.getpid()}.part")
        try:
            draft.write_bytes(content) if isinstance(content, bytes) else content(draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)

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
        self.write(_MANIFEST, "".join(f"{name}\n" for name in names).encode())
