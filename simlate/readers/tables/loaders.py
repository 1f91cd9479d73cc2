"""Read a table from delimited text, a workbook, or a Stata, SPSS, Parquet or R file."""

from collections.abc import Callable
from functools import partial
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from simlate.core.errors import InputError
from simlate.readers.files.limits import check_expansion
from simlate.readers.files.source import Source, choose, optional, parsing
from simlate.readers.formats.rfiles import r_table
from simlate.readers.options import TEXT_KEYS, TableOptions
from simlate.readers.tables.delimited import IsHeader, read_delimited
from simlate.readers.tables.table import Table, clean, without_blanks

_NETWORKS = (".mtx", ".npz", ".npy", ".graphml", ".gml", ".gexf", ".net", ".dl")


def read_table(source: Source, options: TableOptions, *, integers: IsHeader | None = None) -> Table:
    """Read a table with the reader of its format; an unknown format is read as delimited text.

    `integers` lets text that is all whole numbers come as integers; see `read_delimited`.
    """
    if source.suffix in _NETWORKS:
        raise InputError(f"{source.name} is a {source.suffix} file, not a table; give one as CSV")
    as_text = partial(read_delimited, integers=integers), "sheet", ""
    reader, harmless, harmful = _READERS.get(source.suffix, as_text)
    options.unused(source.name, harmless, harmful)
    return reader(source, options)


def _excel(source: Source, options: TableOptions) -> Table:
    optional("python_calamine", "reading a workbook")
    with parsing(source.name, "a workbook"):
        sheets = pd.read_excel(
            BytesIO(source.content),
            None,
            header=None,
            dtype=object,
            na_filter=False,
            engine="calamine",
        )
    filled = {name: frame for name, frame in sheets.items() if not frame.empty}
    # Ignore sheets of one row or column, which are usually notes, if there is a larger one.
    tables = {name: frame for name, frame in filled.items() if min(frame.shape) > 1}
    filled = tables if tables and options.sheet is None else filled
    sheet = choose(filled, "sheet", source, options)
    frame = sheet.map(clean).astype(object)
    body = without_blanks(frame.set_axis(frame.index + 1).iloc[options.skip :])
    body = body.loc[:, (body != "").any().cummax()]
    # A cell that is a number leaves no doubt about its decimal mark, so it stays one.
    cells = sheet.loc[body.index - 1, body.columns].set_axis(body.index)
    body = body.mask(cells.map(lambda cell: isinstance(cell, float) and cell % 1 > 0), cells)
    return Table(source.name, body.set_axis(range(body.shape[1]), axis=1))


def _stata(source: Source, options: TableOptions) -> Table:
    with (
        parsing(source.name, "Stata"),
        pd.read_stata(BytesIO(source.content), iterator=True) as reader,
    ):
        # The codes are the data, and their labels are kept beside them.
        frame = reader.read(convert_categoricals=False, convert_dates=False)
        sets = reader.value_labels()
        # Columns may share a set of labels, and pandas has no public way to say which each uses.
        used = zip(frame.columns, reader._lbllist, strict=True)
    return Table.of(source.name, frame).labelled({name: sets.get(x, {}) for name, x in used})


def _spss(source: Source, options: TableOptions) -> Table:
    pyreadstat = optional("pyreadstat", "reading SPSS data")
    with parsing(source.name, "SPSS data"), TemporaryDirectory() as folder:
        path = Path(folder, "data.sav")
        path.write_bytes(source.content)
        _, about = pyreadstat.read_sav(path, metadataonly=True, encoding=options.encoding)
        _check_cells((about.number_rows or 0) * about.number_columns, source)
        # Declared missing codes come as NaN.
        frame, about = pyreadstat.read_sav(
            path, disable_datetime_conversion=True, encoding=options.encoding
        )
    return Table.of(source.name, frame).labelled(about.variable_value_labels)


def _parquet(source: Source, options: TableOptions) -> Table:
    optional("pyarrow", "reading Parquet")
    with parsing(source.name, "Parquet"):
        about = optional("pyarrow.parquet", "reading Parquet").read_metadata(
            BytesIO(source.content)
        )
        _check_cells(about.num_rows * about.num_columns, source)
        groups = map(about.row_group, range(about.num_row_groups))
        _check_cells(sum(group.total_byte_size for group in groups) // 8, source)
        frame = pd.read_parquet(BytesIO(source.content), dtype_backend="numpy_nullable")
    return Table.of(source.name, frame)


def _check_cells(cells: int, source: Source) -> None:
    """Refuse a file that declares too many cells for its size, at eight bytes a cell."""
    check_expansion(8 * cells, source.size, source.name, binary=True)


# Each reader, with the keys that do not apply to it: harmless ones, then harmful ones.
_READERS: dict[str, tuple[Callable[[Source, TableOptions], Table], str, str]] = {
    **dict.fromkeys((".xlsx", ".xls", ".ods"), (_excel, "comments delimiter encoding", "")),
    ".rds": (r_table, "comments delimiter", "skip"),
    ".sav": (_spss, "comments delimiter sheet", "skip"),
    ".parquet": (_parquet, TEXT_KEYS, "skip"),
    ".dta": (_stata, TEXT_KEYS, "skip"),
}
