"""Tables from each file format."""

import warnings
from collections.abc import Callable, Mapping
from io import BytesIO
from typing import Any

import pandas as pd

from simlate.errors import InputError, unknown
from simlate.readers.delimited import read_delimited
from simlate.readers.options import TableOptions
from simlate.readers.source import Source, optional, parsing
from simlate.readers.table import Table, clean, without_blanks


def read_table(source: Source, options: TableOptions) -> Table:
    """Read a table in the format that its extension names; anything else is delimited text."""
    return _READERS.get(source.suffix, read_delimited)(source, options)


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
    # A sheet of notes is no rival to a table.
    tables = {name: frame for name, frame in filled.items() if min(frame.shape) > 1}
    filled = tables if tables and options.sheet is None else filled
    frame = _one(filled, "sheet", source, options).map(clean).astype(object)
    body = without_blanks(frame.set_axis(frame.index + 1).iloc[options.skip :])
    body = body.loc[:, (body != "").any().cummax()]
    return Table(source.name, body.set_axis(range(body.shape[1]), axis=1))


def _stata(source: Source, options: TableOptions) -> Table:
    with parsing(source.name, "Stata"):
        # The codes, not their value labels, are the data.
        frame = pd.read_stata(BytesIO(source.content), convert_categoricals=False)
    return Table.of(source.name, frame)


def _parquet(source: Source, options: TableOptions) -> Table:
    optional("pyarrow", "reading Parquet")
    with parsing(source.name, "Parquet"):
        frame = pd.read_parquet(BytesIO(source.content), dtype_backend="numpy_nullable")
    return from_frame(source.name, frame)


def _r_data(source: Source, options: TableOptions) -> Table:
    rdata = optional("rdata", "reading R data")
    with parsing(source.name, "R data"), warnings.catch_warnings():
        # rdata warns of R classes that it lacks, such as a tibble's; the columns are kept.
        warnings.simplefilter("ignore")
        content = rdata.conversion.convert(rdata.parser.parse_data(source.content))
    objects = content if isinstance(content, Mapping) else {"data": content}
    frames = {str(k): v for k, v in objects.items() if isinstance(v, pd.DataFrame)}
    return Table.of(source.name, _one(frames, "data frame", source, options))


def from_frame(name: str, frame: pd.DataFrame) -> Table:
    """Wrap a data frame, turning a named index into columns."""
    named = [level for level in frame.index.names if level is not None and level not in frame]
    return Table.of(name, frame.reset_index(named) if named else frame)


def _one(found: dict[str, Any], what: str, source: Source, options: TableOptions) -> pd.DataFrame:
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


_READERS: dict[str, Callable[[Source, TableOptions], Table]] = {
    **dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), _excel),
    **dict.fromkeys((".rda", ".rdata", ".rds"), _r_data),
    **dict.fromkeys((".parquet", ".pq"), _parquet),
    ".dta": _stata,
}
