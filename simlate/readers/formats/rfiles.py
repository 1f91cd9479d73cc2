"""R's data frames, matrices and igraph objects, in ``.rds`` and ``.rda`` files.

rdata's own conversion drops the attributes that give a column its meaning, and fails on a whole
file for one odd part. Here only what is used is converted.
"""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from simlate.core.errors import InputError
from simlate.readers.options import TableOptions
from simlate.readers.source import Source, check_expansion, check_units, choose, optional, parsing
from simlate.readers.tables.raw_table import Table
from simlate.readers.ties.ties import Graph, Matrix

_RAW, _WEAKREF, _HAS_ATTRIBUTES = 24, 23, 1 << 9

_MATRIX = re.compile(r"[dlni](?P<shape>[gst])(?P<storage>[CRTeyrp])Matrix")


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


def r_table(source: Source, options: TableOptions) -> Table:
    """Read the file's data frame or, if it has none, its matrix with named columns."""
    with parsing(source.name, "R data"):
        objects = _objects(source, options, lambda x: _is_frame(x) or _is_array(x))
        frames = {name: x for name, x in objects.items() if _is_frame(x)}
        found = choose(
            objects if options.sheet else frames or objects, "data frame", source, options
        )
        return _table(source.name, found)


def r_network(source: Source, options: TableOptions) -> Table | Matrix | Graph:
    """Read the file's data frame, matrix or igraph object."""

    def wanted(x: RValue) -> bool:
        return _is_frame(x) or _is_array(x) or "igraph" in x.classes or bool(_matrix_class(x))

    with parsing(source.name, "R data"):
        what = "data frame, matrix or igraph object"
        found = choose(_objects(source, options, wanted), what, source, options)
        if "igraph" in found.classes:
            return _igraph(found, source.name)
        if _matrix_class(found):
            return Matrix(_s4_matrix(found, source.name), *_dimnames(found, "Dimnames"))
        if _is_array(found) and len(set(found.get("dim"))) == 1 and found.kind != "STR":
            values = found.numbers().reshape(found.get("dim"), order="F")
            return Matrix(values, *_dimnames(found, "dimnames"))
        return _table(source.name, found)


def _objects(
    source: Source, options: TableOptions, wanted: Callable[[RValue], bool]
) -> dict[str, RValue]:
    """Return the file's `wanted` objects by name, looking inside plain lists if there are none."""
    top = parse(source, options.encoding)
    level = top.named() if top.kind == "LIST" else {options.sheet or "data": top}
    if top.kind != "LIST" and wanted(top):
        options.unused(f"{source.name}, which holds one object", "sheet")
    if not any(map(wanted, level.values())):
        level = {
            f"{outer}${name}" if top.kind == "LIST" else name: item
            for outer, x in level.items()
            if not x.classes
            for name, item in (x.named() or {str(k): v for k, v in enumerate(x.items(), 1)}).items()
        }
    return {name: x for name, x in level.items() if wanted(x)}


def _is_frame(value: RValue) -> bool:
    return "data.frame" in value.classes


def _is_array(value: RValue) -> bool:
    return len(value.get("dim") or ()) == 2 and value.kind in ("LGL", "INT", "REAL", "STR")


def _matrix_class(value: RValue) -> re.Match[str] | None:
    """Parse a class name of R's Matrix package, such as ``dgCMatrix``; None for other objects."""
    return _MATRIX.fullmatch(value.classes[0]) if value.kind == "S4" and value.classes else None


def _dimnames(value: RValue, attribute: str) -> list[Any]:
    """Return a matrix's row names and column names, each None if absent."""
    names = value.attributes[attribute].items() if attribute in value.attributes else []
    return [part.tolist() for part in names] or [None, None]


def _table(name: str, value: RValue) -> Table:
    """Convert a data frame or matrix, with the value labels that haven keeps on its columns."""
    labels = {
        heading: dict(zip(codes.tolist() or (), codes.get("names") or (), strict=False))
        for heading, column in value.named().items()
        if (codes := column.attributes.get("labels"))
    }
    return Table.of(name, _frame(value)).labelled(labels)


def _frame(value: RValue) -> pd.DataFrame:
    """Convert an R data frame or matrix to a DataFrame."""
    if _is_array(value):
        rows, columns = _dimnames(value, "dimnames")
        cells = value.column().to_numpy(object).reshape(value.get("dim"), order="F")
        return pd.DataFrame(cells, rows, columns)
    rows = value.get("row.names")
    # Rows with no names are stored as NA and their count.
    numbered = len(rows) == 2 and rows[0] is None
    n = abs(rows[1]) if numbered else len(rows)
    check_units(n, "the data frame")
    columns = [_frame_column(item, n) for item in value.items()]
    frame = pd.concat(columns, axis=1, ignore_index=True).set_axis(value.get("names"), axis=1)
    return frame if numbered else frame.set_axis(pd.Index(rows, dtype=object))


def _frame_column(value: RValue, n: int) -> pd.Series:
    """Convert a column of `n` rows. A nested matrix or table becomes placeholder text.

    Such a column then causes an error only if it is used.
    """
    column = value.column()
    fits = len(column) == n and not (
        value.kind == "VEC" and {"data.frame", "POSIXlt"} & {*value.classes}
    )
    return column if fits else pd.Series(["(not one value a unit)"] * n, dtype=object)


def _s4_matrix(value: RValue, name: str) -> Any:
    """Convert an object of R's Matrix package to a SciPy sparse array.

    Its class name gives the shape (general, symmetric or triangular) and the storage (``C`` or
    ``R`` for compressed columns or rows, ``T`` for triplets, ``p`` for packed, and otherwise
    dense).
    """
    found, slots, shape = _matrix_class(value), value.attributes, tuple(value.get("Dim"))
    assert found is not None
    check_units(max(shape), name)
    index = {key: slots[key].node.value for key in "ijp" if key in slots}
    data = (
        slots["x"].numbers() if "x" in slots else np.ones(len(index["i" if "i" in index else "j"]))
    )
    upper = value.get("uplo") == ["U"]
    if found["storage"] in "CR":
        build, inner = (
            (sparse.csc_array, "i") if found["storage"] == "C" else (sparse.csr_array, "j")
        )
        matrix = build((data, index[inner], index["p"]), shape=shape)
        matrix.check_format()
    elif found["storage"] == "T":
        matrix = sparse.coo_array((data, (index["i"], index["j"])), shape=shape)
    elif found["storage"] == "p":
        if len(data) != shape[0] * (shape[0] + 1) // 2:
            raise InputError(f"{name} has too few entries for its size; save it again")
        packed = (np.tril_indices if upper else np.triu_indices)(shape[0])
        matrix = sparse.coo_array((data, packed[::-1]), shape=shape)
    else:
        matrix = sparse.coo_array(data.reshape(shape, order="F"))
    if found["shape"] == "g":
        return matrix
    half = sparse.triu if upper else sparse.tril
    mirrored = half(matrix, 1 if upper else -1).T
    return half(matrix) + mirrored if found["shape"] == "s" else half(matrix)


def _igraph(value: RValue, name: str) -> Graph:
    """Convert an R igraph object.

    It is a list. Items 0 to 3 are the number of vertices, whether the graph is directed, and the
    two ends of each edge; item 8 has the attributes.
    """
    parts = value.items()
    n = int(parts[0].tolist()[0])
    check_units(n, name)
    ends = np.column_stack([part.numbers() for part in parts[2:4]])
    nodes, edges = (
        {key: column for key, x in part.named().items() if len(column := x.column()) == size}
        for part, size in zip(parts[8].items()[2:4], (n, len(ends)), strict=True)
    )
    if not ((ends >= 0) & (ends < n)).all():
        raise InputError(f"{name} has edges between vertices that it lacks; save it again")
    id_attribute = "name" if "name" in nodes else None
    return Graph(n, nodes, id_attribute, ends.astype(int), not parts[1].tolist()[0], edges)
