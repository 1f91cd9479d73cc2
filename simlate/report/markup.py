"""A table's files, and tables as Markdown and CSV, with text escaped for each format."""

import re

import pandas as pd

from simlate.report.latex import latex
from simlate.report.table import Table


def table_files(table: Table) -> dict[str, bytes]:
    """Give a table's Markdown and LaTeX files, by their paths in a run's folder."""
    stem = f"tables/{table.name}"
    return {f"{stem}.md": markdown(table).encode(), f"{stem}.tex": latex(table).encode()}


def markdown(table: Table) -> str:
    """Write a table as Markdown, one pipe table a panel."""
    blocks = [f"## {_markdown(table.caption)}"]
    for panel in table.panels:
        header = panel.stubs + [" ".join(column).strip() for column in panel.columns]
        body = [row.labels + ["".join(cell) for cell in row.cells] for row in panel.rows]
        lines = [[_markdown(text) for text in line] for line in (header, *body)]
        lines.insert(1, [":--"] * len(panel.stubs) + ["--:"] * len(panel.columns))
        if panel.title:
            blocks.append(f"**{_markdown(panel.title)}**")
        blocks.append("\n".join(f"| {' | '.join(line)} |" for line in lines))
    return "\n\n".join(blocks + [_markdown(note) for note in table.notes]) + "\n"


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*|<>\[\]&$]|\b_|_\b)", r"\\\1", " ".join(text.split()))


def is_formula(value: object) -> bool:
    """Tell whether a spreadsheet would run a cell. A number with a sign is only a number."""
    return isinstance(value, str) and bool(
        re.match(r"(?![+-][0-9]+(\.[0-9]+)?\Z)[=+\-@\t\r]", value)
    )


def csv(frame: pd.DataFrame) -> str:
    """Write a data frame as CSV, escaping text that a spreadsheet would run as a formula."""

    def escape_formula(value: object) -> object:
        return f"'{value}" if is_formula(value) else value

    text = frame.select_dtypes(exclude="number").columns
    safe = frame.assign(**{name: frame[name].map(escape_formula) for name in text})
    return str(safe.rename(columns=escape_formula).to_csv(index=False, lineterminator="\n"))
