"""A user's file as bytes and as text."""

import codecs
import gzip
import hashlib
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from io import BytesIO
from pathlib import Path
from types import ModuleType

from simlate.errors import InputError
from simlate.readers.options import TableOptions

MAX_BYTES = 2**30
"""The largest file that is read, after any gzip is undone."""

# UTF-32's marks come first, as one of them starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Source:
    """A file's content. `suffix` is in lower case, and ignores a closing ``.gz``."""

    name: str
    suffix: str
    content: bytes
    sha256: str

    def text(self, options: TableOptions) -> str:
        """Decode the content, with every kind of line end turned into a newline."""
        key = f"{options.prefix}encoding"
        marked = next(
            (name for mark, name in _MARKS.items() if self.content.startswith(mark)), None
        )
        encoding = marked or options.encoding or self._wide() or "utf-8"
        try:
            text = self.content.decode(encoding)
        except UnicodeError:
            if encoding != "utf-8" or options.encoding:
                raise InputError(f"{self.name} is not valid {encoding}; set {key}") from None
            # This keeps distinct ids distinct under any code page; only their look can be off.
            text = self.content.decode("cp1252", errors="backslashreplace")
            _log.info(
                f"{self.name} is not UTF-8, so it is read as Windows-1252; {key} changes that"
            )
        if "\0" in text:
            raise InputError(f"{self.name} is not text; give it the extension of its format")
        return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")

    def _wide(self) -> str | None:
        """Recognise UTF-16 with no byte-order mark, by the zero bytes on one side."""
        head = self.content[:2000]
        even, odd = head[::2].count(0), head[1::2].count(0)
        if max(even, odd) <= max(len(head) / 8, 10 * min(even, odd)):
            return None
        return "utf-16-be" if even > odd else "utf-16-le"


def open_source(path: str | os.PathLike[str], key: str) -> Source:
    """Read the file that `key` names."""
    name, file = os.fspath(path), Path(path).expanduser()
    if not file.exists() or file.is_dir():
        cause = "is a folder" if file.is_dir() else "does not exist"
        raise InputError(f"the file {name} {cause}; check {key}")
    too_large = InputError(f"{name} is over the limit of {MAX_BYTES:,} bytes; keep fewer columns")
    if file.stat().st_size > MAX_BYTES:
        raise too_large
    with file.open("rb") as stream:
        content = stream.read(MAX_BYTES + 1)
    digest = hashlib.sha256(content).hexdigest()
    if content.startswith(b"\x1f\x8b"):
        with parsing(name, "gzip"):
            content = gzip.GzipFile(fileobj=BytesIO(content)).read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise too_large
    if not content.strip():
        raise InputError(f"{name} is empty; export it again")
    return Source(name, Path(file.name.lower().removesuffix(".gz")).suffix, content, digest)


@contextmanager
def parsing(name: str, kind: str) -> Iterator[None]:
    """Report a library's failure to parse a file, whichever of its many errors it raises."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{name} cannot be read as {kind} ({detail}); save it again") from error


def optional(module: str, purpose: str) -> ModuleType:
    """Import a library of the ``formats`` extra."""
    try:
        return import_module(module)
    except ImportError:
        package = module.replace("_", "-")
        raise InputError(f"{purpose} needs {package}; run: pip install {package}") from None
