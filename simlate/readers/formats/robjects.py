"""The objects in an R file, as rdata parses them.

rdata's own conversion drops the attributes that give a column its meaning, and fails on a whole
file for one odd part. Here only what is used is converted.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from simlate.readers.files.limits import check_expansion
from simlate.readers.files.source import Source, optional

_RAW, _WEAKREF, _HAS_ATTRIBUTES = 24, 23, 1 << 9


@dataclass(frozen=True)
class RValue:
    """One parsed R object. `encoding` is used for strings that do not declare their own."""

    node: Any
    encoding: str

    def _of(self, node: Any) -> "RValue":
        """Wrap another node of the same file, following it if it is a reference."""
        return RValue(node.referenced_object or node, self.encoding)

    @property
    def kind(self) -> str:
        """R's name of the storage type, such as ``VEC``, ``REAL`` or ``S4``."""
        return str(self.node.info.type.name)

    @cached_property
    def attributes(self) -> dict[str, "RValue"]:
        """The attributes, or an S4 object's slots."""
        return self._of(self.node.attributes).named() if self.node.attributes else {}

    @property
    def classes(self) -> list[str]:
        """The class attribute."""
        return self.get("class") or []

    def get(self, attribute: str) -> Any:
        """Give an attribute as a list, or None."""
        return self.attributes[attribute].tolist() if attribute in self.attributes else None

    def items(self) -> list["RValue"]:
        """Give a list's elements."""
        return list(map(self._of, self.node.value)) if self.kind == "VEC" else []

    def named(self) -> dict[str, "RValue"]:
        """Give the elements of a list or a pairlist by name."""
        found, node = dict(zip(self.get("names") or (), self.items(), strict=False)), self.node
        while node.info.type.name == "LIST":
            found[str(self._text(self._of(node.tag).node.value))] = self._of(node.value[0])
            node = node.value[1]
        return found

    def tolist(self) -> Any:
        """Give a vector as a list, and anything else as None."""
        if self.kind == "STR":
            return list(map(self._text, self.node.value))
        return self.node.value.tolist() if self.kind in ("LGL", "INT", "REAL") else None

    def numbers(self) -> Any:
        """Give a vector of numbers as floats, with NaN for NA."""
        if "integer64" in self.classes:
            return self.column().to_numpy(float, na_value=np.nan)
        return np.ma.filled(self.node.value.astype(float), np.nan)

    def column(self) -> Any:
        """Give a vector as R shows it: a factor's labels, and declared missing codes as missing."""
        values = self.node.value
        if self.kind == "VEC":
            return pd.Series([item.tolist() for item in self.items()], dtype=object)
        if "integer64" in self.classes:
            whole = values.view(np.int64)
            column = pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min))
        elif "factor" in self.classes:
            levels = np.array([None, *self.get("levels")], object)
            column = pd.Series(levels[np.ma.filled(values, 0).astype(int)], dtype=object)
        elif self.kind in ("LGL", "INT", "REAL"):
            column = pd.Series(self.numbers())
        else:
            column = pd.Series(self.tolist() or [], dtype=object)
        if codes := self.get("na_values"):
            column = column.mask(column.isin(codes))
        if span := self.get("na_range"):
            column = column.mask(column.between(*span))
        return column

    def _text(self, char: Any) -> str | None:
        """Decode one R string, or return None for NA."""
        if char.value is None:
            return None
        marked = {4: "latin-1", 8: "utf-8"}.get(char.info.gp & 12)
        try:
            return str(char.value.decode(marked or self.encoding))
        except (UnicodeError, LookupError):
            return str(char.value.decode("cp1252", errors="backslashreplace"))


def parse(source: Source, encoding: str | None) -> RValue:
    """Parse an ``.rds`` or ``.rda`` file."""
    parser = optional("rdata", "reading R data").parser

    def sequence(expand: Any, state: Any) -> Any:
        # R stores 1:n as three numbers, whatever n is.
        check_expansion(8 * int(state.value[0]), source.size, source.name, binary=True)
        return expand(state)

    expanders = {
        name: partial(sequence, expand) if name.startswith(b"compact") else expand
        for name, expand in parser.DEFAULT_ALTREP_MAP.items()
    }
    body = source.content[5:] if source.content.startswith(b"RDX") else source.content
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # rdata warns that it was given no file name.
        if body.startswith(b"X\n"):
            data = _xdr_parser(parser)(
                memoryview(body)[2:], expand_altrep=True, altrep_constructor_dict=expanders
            ).parse_all()
        else:
            data = parser.parse_data(source.content, altrep_constructor_dict=expanders)
    return RValue(data.object, encoding or data.extra.encoding or "utf-8")


def _xdr_parser(parser: Any) -> Any:
    """Subclass rdata's parser of R's binary format to skip raw vectors and weak references.

    igraph's objects contain weak references.
    """
    base = optional("rdata.parser._xdr", "reading R data").ParserXDR

    def parse_object(
        self: Any, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None
    ) -> Any:
        start = self.file.tell()
        flags = int.from_bytes(self.file.read(4))
        if info_int is not None or flags & 255 not in (_RAW, _WEAKREF):
            self.file.seek(start)
            return base.parse_R_object(self, reference_list, bytecode_rep_list, info_int)
        info = parser.RObjectInfo(parser.RObjectType(flags & 255), False, False, False, 0, 0)
        skipped = parser.RObject(info, None, None)
        if flags & 255 == _RAW:
            self.parse_string(self.parse_int())
        else:
            reference_list.append(skipped)
        if flags & _HAS_ATTRIBUTES:
            parse_object(self, reference_list, bytecode_rep_list)
        return skipped

    return type("Parser", (base,), {"parse_R_object": parse_object})
