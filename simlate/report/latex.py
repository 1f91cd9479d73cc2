"""Tables as LaTeX that pdfLaTeX compiles, whatever their labels, and that fit a page."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby, zip_longest

from simlate.report.latex_text import FALLBACK, escaped, printed_width
from simlate.report.table import Cell, Panel, Row, Table

# More lines than this do not fit a page, and so cannot float.
_MOST_FLOAT_LINES = 54
# In points, at the tables' type size: an article's line, the space between two columns, and the
# widths beyond which a label may be wrapped. A column's heading gets half of that.
_LINE, _GAP, _LIMITS = 345, 9, (300, 200, 150, 115, 85)
# A table is scaled down to the line by this much at most. A wider one is set in several parts.
_SMALLEST_SCALE = 0.72


def latex(table: Table) -> str:
    """Write a table for ``booktabs``. Its first line names any other package that it needs."""
    blocks = _blocks([x for panel in table.panels for x in _parts(panel, _SMALLEST_SCALE)])
    notes = r"\raggedright " + " ".join(map(escaped, table.notes))
    height = sum(map(_height, blocks)) + printed_width(" ".join(table.notes)) / (0.9 * _LINE)
    if long := height > _MOST_FLOAT_LINES:
        blocks = _blocks([x for panel in table.panels for x in _parts(panel, 1)])
    label = re.sub(r"[^\w-]", "_", table.label or table.name, flags=re.ASCII)
    caption = rf"\caption{{{escaped(table.caption)}}}\label{{tab:{label}}}"
    body = "\n".join((_over_pages if long else _floating)(blocks, caption, notes))
    needed = {"booktabs": True, "longtable": long, "graphicx": r"\resizebox" in body}
    header = [rf"% Needs \usepackage{{{','.join(filter(needed.get, needed))}}}."]
    return "\n".join([*header, *(FALLBACK if r"\unicodeor" in body else []), body, ""])


_SMALL = rf"\footnotesize\setlength{{\tabcolsep}}{{{_GAP / 2}pt}}"


def _floating(blocks: list[list[Panel]], caption: str, notes: str) -> Iterator[str]:
    yield from (r"\begin{table}[htbp]", r"\centering", caption, r"\medskip" + _SMALL)
    # Widths are only estimated here, so LaTeX decides whether to scale.
    near = [_width(block, _limit(block)) > 0.9 * _LINE for block in blocks]
    if any(near):
        yield r"\providecommand{\resizebox}[3]{#3}% Without graphicx it keeps its width."
    for block, scaled in zip(blocks, near, strict=True):
        if scaled:
            yield r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
        yield from (rf"\begin{{tabular}}{{{_alignment(block)}}}", *_lines(block))
        yield r"\end{tabular}" + "}" * scaled + r"\par\medskip"
    yield from (rf"\parbox{{0.9\linewidth}}{{{notes}}}", r"\end{table}")


def _over_pages(blocks: list[list[Panel]], caption: str, notes: str) -> Iterator[str]:
    yield r"\begingroup" + _SMALL + r"\setlength{\LTcapwidth}{0.9\linewidth}"
    for k, block in enumerate(blocks):
        begin = rf"\begin{{longtable}}{{{_alignment(block)}}}"
        # Each longtable takes a number, and these are parts of one table.
        yield from (r"\addtocounter{table}{-1}", begin) if k else (begin, caption + r" \\")
        yield from (*_lines(block), r"\end{longtable}")
    yield from (rf"\noindent {notes}\par", r"\endgroup")


def _alignment(block: list[Panel]) -> str:
    return "l" * len(block[0].stubs) + "r" * len(block[0].columns)


def _room(text: str, most: float) -> float:
    """Give the width that some text needs, if it is wrapped beyond the width `most`."""
    words = re.split(r" |(?<=[_/])", text) if text.isascii() else [""]
    return min(
        printed_width(text), max(most, *(min(printed_width(x) + 3, 2 * most) for x in words))
    )


def _width(block: list[Panel], most: float = _LIMITS[-1]) -> float:
    """Estimate the width of some panels of one shape, if labels are wrapped beyond `most`."""
    lines = []
    for panel in block:
        stubs = len(panel.stubs)
        lines.append(
            [_room(x, most) for x in panel.stubs] + [_room(x, most / 2) for _, x in panel.columns]
        )
        for row in (row for row in panel.rows if row.cells):
            labels = [_room(x, most) for x in row.labels] + [0.0] * (stubs - len(row.labels))
            lines.append(
                labels
                + [
                    _room(x.text, most) if _is_prose(x.text) else printed_width(x.text)
                    for x in row.cells
                ]
            )
        # A spanning heading shares its width among its columns.
        spans = [
            (_room(group, most / 2 * len(own)) + _GAP) / len(own) - _GAP
            for group, own in panel.groups
            for _ in own
        ]
        lines.append([0.0] * stubs + spans)
    return sum(max(column) + _GAP for column in zip_longest(*lines, fillvalue=0))


def _is_prose(cell: str) -> bool:
    return printed_width(cell) > _LIMITS[-1] and any(map(str.isalpha, cell))


def _limit(block: list[Panel]) -> float:
    """Choose the greatest width for labels at which some panels fit the line, or else the least."""
    return next((most for most in _LIMITS if _width(block, most) <= _LINE), _LIMITS[-1])


def _height(block: list[Panel]) -> float:
    """Estimate how many lines some panels take."""
    most = _limit(block)
    texts = ([*x.labels, *(c.text for c in x.cells)] for panel in block for x in panel.rows)
    lines = (max((printed_width(x) // (0.9 * most) + 1 for x in own), default=1) for own in texts)
    return 5 * len(block) + sum(lines)


def _with_subheadings(panel: Panel) -> Panel:
    """Save a column, by giving each of the rows' first labels a line of its own."""
    rows = []
    for row in panel.rows:
        rows += [Row(row.labels[:1], [])] if row.labels[0] else []
        rows.append(row._replace(labels=row.labels[1:]))
    return replace(panel, stubs=panel.stubs[1:], rows=rows)


def _parts(panel: Panel, scale: float) -> list[Panel]:
    """Divide a panel's columns among as few panels as fit the line, each with the rows' labels."""
    count, first = len(panel.columns), (printed_width(row.labels[0]) for row in panel.rows)
    if len(panel.stubs) > 1 and _width([panel]) > _LINE and max(first, default=0) > _LIMITS[-1]:
        panel = _with_subheadings(panel)
    for parts in range(1, count + 1):
        size = -(-count // parts)
        found = [_some_columns(panel, slice(k, k + size)) for k in range(0, count, size)]
        if all(scale * _width([x]) <= _LINE for x in found):
            return found
    return [_some_columns(panel, slice(k, k + 1)) for k in range(count)] or [panel]


def _some_columns(panel: Panel, some: slice) -> Panel:
    if some.stop - some.start >= len(panel.columns):
        return panel
    groups = [(k, [x for _, x in own]) for k, own in groupby(panel.columns[some], lambda x: x[0])]
    rows = [Row(row.labels, row.cells[some], row.minor) for row in panel.rows]
    return replace(panel, groups=groups, rows=rows)


def _blocks(panels: list[Panel]) -> list[list[Panel]]:
    """Put together neighbouring panels of one shape, unless sharing columns makes them too wide."""
    blocks: list[list[Panel]] = []
    for panel in panels:
        alike = blocks and _alignment(blocks[-1]) == _alignment([panel])
        if alike and _width([*blocks[-1], panel]) <= max(_LINE, _width([panel])):
            blocks[-1].append(panel)
        else:
            blocks.append([panel])
    return blocks


def _lines(block: list[Panel]) -> list[str]:
    """Put some panels between a top and a bottom rule."""
    most = _limit(block)
    body = [line for panel in block for line in [r"\midrule", *_panel(panel, most)]]
    return [r"\toprule", *body[1:], r"\bottomrule"]


def _panel(panel: Panel, most: float) -> list[str]:
    stubs, width = len(panel.stubs), len(panel.columns)

    def line(labels: list[str], cells: list[str]) -> str:
        shown = [_wrapped(x, most) for x in labels]
        return " & ".join([*shown, *[""] * (stubs - len(labels)), *cells]) + r" \\"

    def centred(text: str, span: int = 1) -> str:
        shown = _wrapped(text, most / 2 * span, r"\centering")
        return rf"\multicolumn{{{span}}}{{c}}{{{shown}}}"

    def across(text: str) -> str:
        shown = _wrapped(text, 0.8 * _LINE)
        return rf"\multicolumn{{{stubs + width}}}{{l}}{{\textit{{{shown}}}}} \\"

    lines = [across(panel.title)] if panel.title else []
    if any(group for group, _ in panel.groups):
        lines.append(line([], [centred(group, len(columns)) for group, columns in panel.groups]))
        start, rules = stubs, ""
        for group, columns in panel.groups:
            rules += rf"\cmidrule(lr){{{start + 1}-{start + len(columns)}}}" if group else ""
            start += len(columns)
        lines.append(rules)
    lines += [line(panel.stubs, [centred(column) for _, column in panel.columns]), r"\midrule"]
    return lines + [
        line(row.labels, [_cell(x, most) for x in row.cells]) if row.cells else across(*row.labels)
        for row in panel.rows
    ]


def _wrapped(text: str, most: float, alignment: str = r"\raggedright") -> str:
    if (room := _room(text, most)) >= printed_width(text):
        return escaped(text)
    shown = re.sub(r"(\\_|/)", r"\1\\allowbreak{}", escaped(text))
    return rf"\parbox[t]{{{room:.0f}pt}}{{{alignment}\hspace{{0pt}}{shown}\strut}}"


def _cell(cell: Cell, most: float) -> str:
    if _is_prose(cell.text):
        return _wrapped(cell.text, most)
    text = re.sub(r"-(?=\d)", "$-$", escaped(cell.text))
    mark = rf"\textsuperscript{{{cell.mark}}}" if cell.mark.isalpha() else escaped(cell.mark)
    return text + (rf"\rlap{{{mark}}}" if cell.mark else "")
