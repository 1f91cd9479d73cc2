"""Read a table from delimited text, a workbook, or a Stata, SPSS, Parquet or R file."""

import csv
import re
from collections import Counter
from collections.abc import Callable
from functools import partial
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeAlias

import pandas as pd

from simlate.core.errors import InputError
from simlate.readers.formats.rfiles import r_table
from simlate.readers.options import TEXT_KEYS, TableOptions
from simlate.readers.source import Source, check_expansion, choose, optional, parsing
from simlate.readers.tables.conversion import exact_integers
from simlate.readers.tables.raw_table import HEAD_ROWS, Table, clean, without_blanks

IsHeader: TypeAlias = Callable[[list[str]], bool]
"""Tells whether a row of words, above nothing but whole numbers, is surely the header."""


# In order of preference: beside any of the others, a comma is a decimal comma.
_DELIMITERS = ("\t", ";", "|", ",")
_SAMPLE_LINES = 200
_MAX_COLUMNS = 50_000
# A quoted cell may run over several lines, and a # or % inside it starts no comment.
_MULTILINE_CELL = r'"(?<=[,;\t|]")(?:[^"\n]++|"")*+\n(?:[^"]++|"")*+"'
_ROW = re.compile(rf'(?:[^"\n]++|{_MULTILINE_CELL}|"[^"\n]*+"?)+')
# Group 1 is a possible comment, a Markdown code fence, or Excel's "sep=" line.
_SPECIAL_LINE = re.compile(rf'{_MULTILINE_CELL}|\n[ ]*([#%].*|```.*|"?sep=."?$)', re.MULTILINE)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!)")

_NETWORKS = (".mtx", ".npz", ".npy", ".graphml", ".gml", ".gexf", ".net", ".dl")


def read_delimited(
    source: Source, options: TableOptions, *, integers: IsHeader | None = None
) -> Table:
    """Split a text file into cells, keeping each row's line number.

    The cells are text. With `integers`, a long table of whole numbers is read as integers instead,
    provided that those are written exactly as the file has them, and that any row above them is one
    that `integers` takes for the header.
    """
    # Lines are emptied, never removed, and one is put first, so row k is line k.
    *skipped, rest = source.text(options).split("\n", options.skip)
    text = "\n" * (len(skipped) + 1) + rest
    unmarked = _replace_special_lines(lambda found: "\n" if found[1] else found[0], text)
    plain = [line for line in _first_lines(unmarked).values() if line.strip()]
    delimiter = options.delimiter or _delimiter(plain or list(_first_lines(text).values()))
    text = _without_comments(text, delimiter, plain, source.name, options)
    if delimiter == " ":
        # networkx ends an edge's line with a dictionary of attributes.
        text = re.sub(r" \{.*\}$", "", text.replace("\t", " "), flags=re.MULTILINE)
    widths = {k: len(_fields(line, delimiter)) for k, line in _first_lines(text).items()}
    width = max(widths.values(), default=1)
    if integers and (parsed := _parse_integers(text, delimiter, width, integers)):
        return Table(source.name, *parsed, delimiter=delimiter, widths=widths)
    body = without_blanks(_parse(text, delimiter, width, source.name))
    if body.empty:
        raise InputError(
            f"{source.name} has no rows of data; export it again, or set "
            f"{options.prefix}comments=false if its ids start with # or %"
        )
    return Table(source.name, body, delimiter=delimiter, widths=widths)


def _first_lines(text: str) -> dict[int, str]:
    """Return the first lines that are not empty, keyed by line number."""
    lines, start, number = {}, 0, 0
    for found in _ROW.finditer(text):
        number += text.count("\n", start, found.start())
        lines[number], start = found[0], found.end()
        if len(lines) == _SAMPLE_LINES:
            break
    return lines


def _fields(line: str, delimiter: str) -> list[str]:
    line = line.strip(" ") if delimiter == " " else line
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # A field too long for csv, as when a wide row meets the wrong delimiter.
        return [line]


def _delimiter(lines: list[str]) -> str:
    """Guess the delimiter that splits most lines consistently, or else a space."""
    data = lines[len(lines) // 2 :]  # Titles and notes stand at the top.

    def score(delimiter: str) -> tuple[int, int]:
        counts = Counter(len(_fields(line, delimiter)) for line in data)
        split = [times for fields, times in counts.items() if fields > 1]
        # The header breaks a tie in the score, as cells may list friends with another separator.
        above = sum(delimiter in line for line in lines[: len(lines) // 2])
        return (max(split) + sum(split), above) if 2 * sum(split) > len(data) else (0, 0)

    best = max(_DELIMITERS, key=score)
    return best if score(best)[0] else " "


def _without_comments(
    text: str, delimiter: str, plain: list[str], name: str, options: TableOptions
) -> str:
    """Empty the comment lines, refusing any that could as well be a row of data.

    `plain` are the first lines that are certainly not comments.
    """
    width = len(_fields(plain[-1], delimiter)) if plain else 0
    data_start = text.find("\n" + plain[0]) if plain else len(text)

    def drop_comment(found: re.Match[str]) -> str:
        line = found[1]
        if line is None:
            return found[0]
        if line[0] not in "#%":
            return "\n"
        if options.comments is False or _SPREADSHEET_ERROR.match(line):
            return found[0]
        like_data = re.match(r".[^\s#%]", line) and len(_fields(line, delimiter)) == width
        if options.comments is None and like_data:
            marked_id = re.escape(_fields(line, delimiter)[0]) + r"\b"
            if found.start() > data_start or len(re.findall(marked_id, text)) > 1:
                number = text.count("\n", 0, found.start() + 1)
                raise InputError(
                    f"{name}, line {number} could be a comment or a row whose id starts with "
                    f"{line[0]}; set {options.prefix}comments=true or false"
                )
        return "\n"

    return _replace_special_lines(drop_comment, text)


def _replace_special_lines(replacement: Callable[[re.Match[str]], str], text: str) -> str:
    """Substitute the matches of `_SPECIAL_LINE`, skipping that slow search if it is needless."""
    # One character is found many times faster than several.
    marked = any(mark[-1] in text and mark in text for mark in ("#", "%", "```", "sep="))
    return _SPECIAL_LINE.sub(replacement, text) if marked else text


def _parse_integers(
    text: str, delimiter: str, width: int, is_header: IsHeader
) -> tuple[pd.DataFrame, list[str] | None] | None:
    """Parse full rows of plain digits, and any header above them; None for any other text."""
    content = text.lstrip("\n")
    first, _, rest = content.partition("\n")
    header = _fields(first, delimiter)
    plain = all(re.fullmatch(r"[^\W\d][^\s\"]*", x) for x in header)
    headed = len(header) == width and plain and is_header(header := list(map(clean, header)))
    values = exact_integers(rest if headed else content, delimiter, width)
    if values is None or len(values) <= width + HEAD_ROWS:
        return None
    line = len(text) - len(content) + headed
    body = pd.DataFrame(values, range(line, line + len(values)), copy=False)
    return body, header if headed else None


def _parse(text: str, delimiter: str, width: int, name: str) -> pd.DataFrame:
    """Parse the text into cells, and retry with more columns if a row is wider than `width`."""
    content = text.encode()
    while width <= _MAX_COLUMNS:
        # A full first row fixes the number of columns, and is dropped with the blank rows.
        first = delimiter.join(['""'] * width).encode()
        try:
            return pd.read_csv(
                BytesIO(first + content),
                sep=r"\s+" if delimiter == " " else delimiter,
                header=None,
                names=range(width),
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
            )
        except pd.errors.ParserError as error:
            if wider := re.search(r"Expected \d+ fields in line \d+, saw (\d+)", str(error)):
                width = max(int(wider[1]), width + width // 2)
                continue
            quote = re.search(r"EOF inside string starting at row (\d+)", str(error))
            cause = f"the quote on line {quote[1]} is never closed" if quote else str(error).strip()
            raise InputError(f"{name} cannot be read: {cause}; mend the file") from error
    raise InputError(f"{name} has over {_MAX_COLUMNS:,} columns; save it as an edge list")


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
