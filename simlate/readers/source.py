"""Open a user's file: detect its format, check its size, decompress it and decode its text."""

import bz2
import codecs
import gzip
import hashlib
import logging
import lzma
import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from io import BytesIO
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar
from zipfile import ZipFile

from simlate.core.errors import InputError, counted, unknown
from simlate.core.usercode import user_path
from simlate.readers.options import TableOptions

_SIGNATURES = {
    rb"RD[XAB][23]\r?\n|[XB]\n\0\0\0[\x02\x03]": ".rds",
    rb"\$FL[23]": ".sav",
    rb"PAR1.*\0": ".parquet",
    rb"<stata_dta>": ".dta",
    rb"\x93NUMPY": ".npy",
    rb"\xd0\xcf\x11\xe0": ".xls",
    rb"PK\x03\x04.*(\[Content_Types\]\.xml|xl/|_rels/|docProps/)": ".xlsx",
    rb"PK\x03\x04.*opendocument\.spreadsheet": ".ods",
    rb"PK\x03\x04.{26}[^\0/]{1,99}\.npy": ".npz",
    rb"%PDF-": "a PDF",
    rb"MATLAB \d": "a MATLAB file",
    rb"\x89HDF": "an HDF5 file",
    rb"ARROW1": "a Feather file",
    rb"SQLite format": "an SQLite database",
    rb".{257}ustar[\0 ]|7z\xbc\xaf|Rar!\x1a": "an archive other than zip",
}
_COMMENTS = r"(?:[ \t]*+(?:[#%][^\n]*+)?\n)*+\s*+"
_TEXT_SIGNATURES = {
    r"\s*%%MatrixMarket": ".mtx",
    _COMMENTS + r"\*(network|vertices)\b": ".net",
    r"\s*dl(?=[\s,])[^\0]{0,200}?\bn[rc]?(\s*=\s*|[ \t]+)\d": ".dl",
    r"\s*<(.*<)?graphml\b": ".graphml",
    r"\s*<(.*<)?gexf\b": ".gexf",
    _COMMENTS + r"((creator|version)\s[^\n]*+\s*+)*+graph\s*\[": ".gml",
    r"\s*<(\?xml|!doctype|html)": "XML or HTML",
    r"""\s*(\{\s*"[^"\n]*"\s*:|\[\s*[\[{])""": "JSON",
    _COMMENTS + r"(/\*.*?\*/\s*)?(strict\s+)?(di)?graph\b[^\n,;]*\s*\{": "a Graphviz file",
    r"\s*\*(node|tie) data": "a VNA file",
    r"\s*nodedef>": "a GDF file",
    r"\s*version https://git-lfs": "a Git LFS pointer",
}
# These look like delimited text, and would be misread as an edge list.
_BY_NAME = {".lgl": "an LGL file", ".tgf": "a TGF file", ".##h": "a UCINET system file"}
_ALIASES = {".rda": ".rds", ".rdata": ".rds", ".zsav": ".sav", ".pq": ".parquet", ".mm": ".mtx"}

MAX_UNITS = 20_000_000
"""The most units that a file's header may claim."""


_MAX_RATIO = 200
# Bytes allowed whatever the ratio, as a dense adjacency matrix compresses extremely well. Text
# with more lines than any such matrix is "long", and is allowed less.
_ALWAYS = {"text": 2**27, "binary": 2**28, "long": 2**24}
_MATRIX_LINES = 50_000

MAX_BYTES = 2**30
"""The largest file that is read, after any compression is undone."""


_DECOMPRESSORS: dict[bytes, Callable[[BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
_ZIP = b"PK\x03\x04"
_MAX_LAYERS = 3
# UTF-32's byte-order marks come first, as one of them starts with UTF-16's.
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_NOT_UNICODE = (
    "some of its text is not UTF-8 and was read as Latin-1, so check any accented letters"
)
_T = TypeVar("_T")
_log = logging.getLogger(__name__)


_BY_NAME |= {".##d": _BY_NAME[".##h"], ".sas7bdat": "a SAS file", ".pkl": "a pickle"}
_ALIASES |= {".xlsm": ".xlsx", ".xlsb": ".xlsx", ".paj": ".net", ".pajek": ".net"}


def detect_format(content: bytes, suffix: str) -> str:
    """Return the format's standard extension, such as ``.rds``.

    A format that is recognised but not supported is described in words instead, such as ``a PDF``.
    If nothing is recognised, `suffix` is returned.
    """
    head = content[:8000]
    for signature, kind in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return kind
    # Without its zero bytes and its byte-order mark, UTF-16 reads as ASCII.
    text = head.replace(b"\0", b"").decode("ascii", "ignore").replace("\r", "\n")
    for pattern, kind in _TEXT_SIGNATURES.items():
        if re.match(pattern, text, re.DOTALL | re.IGNORECASE):
            return kind
    if suffix in (".net", ".dl") and not re.search(r"(?im)^\s*(\*[a-z]|data\s*:)", text):
        return ".txt"  # Plain edge lists go by these names too.
    return _BY_NAME.get(suffix) or _ALIASES.get(suffix, suffix)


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


@dataclass(frozen=True)
class Source:
    """A file's decompressed content.

    `suffix` is the standard extension of its detected format. `sha256` and `size` are those of the
    file on disk.
    """

    name: str
    suffix: str
    content: bytes
    sha256: str
    size: int

    def text(self, options: TableOptions) -> str:
        """Decode the content, with every kind of line end turned into a newline."""
        key = f"{options.prefix}encoding"
        marked = next((name for mark, name in _BOMS.items() if self.content.startswith(mark)), None)
        encoding = marked or options.encoding or self._guess_utf16() or "utf-8"
        try:
            text = self.content.decode(encoding)
        except UnicodeError:
            if encoding != "utf-8" or options.encoding:
                raise InputError(f"{self.name} is not valid {encoding}; set {key}") from None
            text = self._decode_leniently(key)
        if "\0" in text:
            raise InputError(f"{self.name} is not text; give it the extension of its format")
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        return text.rstrip("\x1a")

    def xml(self) -> bytes:
        """Give XML in a form that its parser takes, whatever it declares against its own mark.

        An editor that saves as UTF-16 adds a byte-order mark, and leaves the declaration as it was.
        """
        marked = next((name for mark, name in _BOMS.items() if self.content.startswith(mark)), None)
        if marked is None:
            return self.content
        return re.sub(r"^\s*<\?xml[^>]*>", "", self.content.decode(marked)).encode()

    def _decode_leniently(self, key: str) -> str:
        """Decode invalid UTF-8: as UTF-8 if it mostly is, and otherwise as Windows-1252.

        Bytes that cannot be decoded are escaped, so distinct ids stay distinct.
        """
        valid = self.content.decode("utf-8", errors="ignore")
        stray = len(self.content) - len(valid.encode())
        if stray < len(valid) - len(valid.encode("ascii", errors="ignore")) - stray:
            _log.info(f"{self.name} is UTF-8 but for {counted(stray, 'stray byte')}")
            return self.content.decode("utf-8", errors="backslashreplace")
        _log.info(f"{self.name} is not UTF-8, so it is read as Windows-1252; {key} changes that")
        return self.content.decode("cp1252", errors="backslashreplace")

    def _guess_utf16(self) -> str | None:
        """Detect UTF-16 with no byte-order mark, from zero bytes at even or at odd positions."""
        head = self.content[:2000]
        even, odd = head[::2].count(0), head[1::2].count(0)
        if max(even, odd) <= max(len(head) / 8, 10 * min(even, odd)):
            return None
        return "utf-16-be" if even > odd else "utf-16-le"


def open_source(path: str | os.PathLike[str], key: str, *, data: bool = True) -> Source:
    """Read and decompress a file. `key` is the setting that gave the path, for messages.

    If `data` is true, formats that are recognised but not supported are refused.
    """
    name = os.fspath(path)
    file = user_path(name)
    if not file.exists() or file.is_dir():
        cause = "is a folder" if file.is_dir() else "does not exist"
        raise InputError(f"the file {name} {cause}; check {key}")
    _check_size(file.stat().st_size, name)
    with file.open("rb") as stream:
        content = stream.read(MAX_BYTES + 1)
    _check_size(len(content), name)
    digest, size = hashlib.sha256(content).hexdigest(), len(content)
    with parsing(name, "a compressed file"):
        content, kind = _unpack(content, file.name, name)
    if not content.strip():
        raise InputError(f"{name} is empty; export it again")
    if data and kind and not kind.startswith("."):
        raise InputError(f"{name} is {kind}, which is not read; export the data as CSV")
    return Source(name, kind, content, digest, size)


def _unpack(content: bytes, inner: str, name: str) -> tuple[bytes, str]:
    """Undo every layer of compression, and return the content and its format.

    `inner` is the file name whose extension hints at the format, and `name` is for messages.
    """
    packed = len(content)
    for _ in range(_MAX_LAYERS + 1):
        inner = re.sub(r"\.(gz|bz2|xz)$", "", inner.lower())
        kind = detect_format(content, Path(inner).suffix)
        count = partial(
            _check_expanded_size, packed=packed, name=name, binary=kind in (".rds", ".npz", ".npy")
        )
        if decompress := next(
            (p for mark, p in _DECOMPRESSORS.items() if re.match(mark, content)), None
        ):
            count([decompress(BytesIO(content))])
            content = decompress(BytesIO(content)).read()
            continue
        if not content.startswith(_ZIP):
            return content, kind
        archive = ZipFile(BytesIO(content))
        if kind in (".xlsx", ".ods", ".npz") and not inner.endswith(".zip"):
            count(map(archive.open, archive.infolist()))
            return content, kind
        # Archivers add folders and hidden files of their own.
        files = [x for x in archive.namelist() if not re.search(r"(^|/)(\.|__MACOSX)|/$", x)]
        if len(files) != 1:
            raise InputError(
                f"{name} holds {len(files)} files ({', '.join(files[:5])}); unpack it and name one"
            )
        count([archive.open(inner := files[0])])
        content = archive.read(inner)
    raise InputError(f"{name} is compressed over the limit of {_MAX_LAYERS} times; unpack it")


def _check_expanded_size(streams: Iterable[Any], *, packed: int, name: str, binary: bool) -> None:
    """Check the decompressed size by reading the streams, as a declared size may be false."""
    size = lines = 0
    for stream in streams:
        while chunk := stream.read(2**20):
            size, lines = size + len(chunk), lines + chunk.count(b"\n")
            _check_size(size, name)
            check_expansion(size, packed, name, binary=binary, lines=lines)


def _check_size(size: int, name: str) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{name} is over the limit of {MAX_BYTES:,} bytes; keep fewer columns")


@contextmanager
def parsing(name: str, kind: str) -> Iterator[None]:
    """Turn any error of a parsing library into an InputError that names the file and format.

    Its warnings are logged in a line that names the file, without the library's code.
    """
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UnicodeWarning)
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{name} cannot be read as {kind} ({detail}); save it again") from error
    for text in dict.fromkeys(
        _NOT_UNICODE if x.category is UnicodeWarning else " ".join(str(x.message).split())
        for x in caught
        if not issubclass(x.category, DeprecationWarning | FutureWarning | ResourceWarning)
    ):
        _log.warning(f"{name}: {text}")


def choose(found: dict[str, _T], what: str, source: Source, options: TableOptions) -> _T:
    """Return the file's only sheet or object, or the one that the key ``sheet`` names."""
    if not found:
        raise InputError(f"{source.name} has no {what} with data; save it again")
    if options.sheet is None and len(found) > 1:
        raise InputError(
            f"{source.name} has more than one {what} ({', '.join(found)}); "
            f"choose with {options.prefix}sheet"
        )
    if options.sheet is not None and options.sheet not in found:
        raise unknown(f"{what} of {source.name}:", options.sheet, found)
    return found[options.sheet or next(iter(found))]


def optional(module: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or raise an InputError that says how to install it."""
    try:
        return import_module(module)
    except ImportError:
        package = module.replace("_", "-")
        raise InputError(f"{purpose} needs {package}; run: pip install {package}") from None
