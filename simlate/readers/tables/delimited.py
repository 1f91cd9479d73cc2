"""Delimited text: CSV, TSV, and columns set apart by spaces."""

import csv
import re
from collections import Counter
from collections.abc import Callable
from io import BytesIO
from typing import TypeAlias

import pandas as pd

from simlate.core.errors import InputError
from simlate.readers.files.source import Source
from simlate.readers.options import TableOptions
from simlate.readers.tables.integers import exact_integers
from simlate.readers.tables.table import HEAD_ROWS, Table, clean, without_blanks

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
