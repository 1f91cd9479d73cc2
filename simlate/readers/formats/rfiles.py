"""R's data frames, matrices and igraph objects, in ``.rds`` and ``.rda`` files."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from simlate.core.errors import InputError
from simlate.readers.files.limits import check_units
from simlate.readers.files.source import Source, choose, parsing
from simlate.readers.formats.robjects import RValue, parse
from simlate.readers.options import TableOptions
from simlate.readers.tables.table import Table
from simlate.readers.ties.ties import Graph, Matrix

_MATRIX = re.compile(r"[dlni](?P<shape>[gst])(?P<storage>[CRTeyrp])Matrix")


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
