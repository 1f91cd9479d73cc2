"""Tables as Markdown, LaTeX and CSV, with text escaped for each format."""

import re
from itertools import groupby

import pandas as pd

from simlate.report.table import Cell, Panel, Table

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
}
# More lines than this do not fit a page, and so cannot float.
_MOST_FLOAT_LINES = 62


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


def latex(table: Table) -> str:
    """Write a table as LaTeX for ``booktabs``; one longer than a page also needs ``longtable``."""
    alike = groupby(table.panels, lambda panel: (len(panel.stubs), len(panel.columns)))
    blocks = [("l" * shape[0] + "r" * shape[1], _block(list(panels))) for shape, panels in alike]
    label = re.sub(r"[^\w-]", "_", table.label or table.name, flags=re.ASCII)
    caption = rf"\caption{{{_latex(table.caption)}}}\label{{tab:{label}}}"
    notes = " ".join(map(_latex, table.notes))
    small = r"\footnotesize\setlength{\tabcolsep}{4.5pt}"
    if sum(len(body) for _, body in blocks) > _MOST_FLOAT_LINES:
        lines = [r"% Needs \usepackage{booktabs,longtable}.", r"\begingroup" + small]
        for k, (spec, body) in enumerate(blocks):
            begin = rf"\begin{{longtable}}{{{spec}}}"
            if k == 0:
                lines += [begin, caption + r" \\"]
            else:
                # Each longtable takes a number, and these are parts of one table.
                lines += [r"\addtocounter{table}{-1}", begin]
            lines += [*body, r"\end{longtable}"]
        lines += [rf"\noindent {notes}\par", r"\endgroup"]
    else:
        lines = [r"% Needs \usepackage{booktabs}.", r"\begin{table}[htbp]", r"\centering", caption]
        lines.append(r"\medskip" + small)
        for spec, body in blocks:
            lines += [rf"\begin{{tabular}}{{{spec}}}", *body, r"\end{tabular}\par\medskip"]
        lines += [rf"\parbox{{0.9\linewidth}}{{{notes}}}", r"\end{table}"]
    return "\n".join(lines) + "\n"


def _block(panels: list[Panel]) -> list[str]:
    """Put panels of one shape between a top and a bottom rule."""
    body = [line for panel in panels for line in [r"\midrule", *_panel(panel)]]
    return [r"\toprule", *body[1:], r"\bottomrule"]


def _panel(panel: Panel) -> list[str]:
    stubs, width = len(panel.stubs), len(panel.columns)

    def line(labels: list[str], cells: list[str]) -> str:
        padded = [*map(_latex, labels), *[""] * (stubs - len(labels)), *cells]
        return " & ".join(padded) + r" \\"

    def centred(text: str, span: int = 1) -> str:
        return rf"\multicolumn{{{span}}}{{c}}{{{_latex(text)}}}"

    lines = []
    if panel.title:
        lines.append(
            rf"\multicolumn{{{stubs + width}}}{{l}}{{\textit{{{_latex(panel.title)}}}}} \\"
        )
    if any(group for group, _ in panel.groups):
        lines.append(line([], [centred(group, len(columns)) for group, columns in panel.groups]))
        start, rules = stubs, ""
        for _, columns in panel.groups:
            rules += rf"\cmidrule(lr){{{start + 1}-{start + len(columns)}}}"
            start += len(columns)
        lines.append(rules)
    lines += [line(panel.stubs, [centred(column) for _, column in panel.columns]), r"\midrule"]
    return lines + [line(row.labels, [_cell(cell) for cell in row.cells]) for row in panel.rows]


def _cell(cell: Cell) -> str:
    text = re.sub(r"-(?=\d)", "$-$", _latex(cell.text))
    return text + (rf"\rlap{{{_latex(cell.mark)}}}" if cell.mark else "")


def _latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in " ".join(text.split()))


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
