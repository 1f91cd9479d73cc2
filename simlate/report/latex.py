"""Tables as LaTeX that pdfLaTeX compiles, whatever their labels, and that fit a page."""

# ruff: noqa: RUF001

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

from simlate.report.table import Cell, Panel, Row, Table

_SYMBOLS = (
    "≥ geq ≤ leq ≠ neq ≈ approx ± pm × times ÷ div · cdot ∞ infty → to ← leftarrow √ surd ∑ sum "
    "∆ Delta α alpha β beta γ gamma δ delta ε varepsilon ζ zeta η eta θ theta ι iota κ kappa "
    "λ lambda μ mu µ mu ν nu ξ xi π pi ρ rho σ sigma ς varsigma τ tau υ upsilon φ varphi χ chi "
    "ψ psi ω omega Γ Gamma Δ Delta Θ Theta Λ Lambda Ξ Xi Π Pi Σ Sigma Υ Upsilon Φ Phi Ψ Psi "
    "Ω Omega"
)
_WRITTEN = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{x: f"$\\{name}$" for x, name in re.findall(r"(\S) (\w+)", _SYMBOLS)},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
    # LaTeX's default fonts have these.
    **{character: character for character in "ßæÆøØœŒłŁı–—‘’“”…§¶†‡£€¥°²³¹½¼¾¡¿©®‰"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "−": "$-$",
    "đ": r"d\llap{\raisebox{.75ex}{-}}",
    "Đ": r"\mbox{\rlap{\raisebox{.3ex}{-}}D}",
}
# Combining marks, each with the command that sets it.
_ABOVE = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c",
        "`'^~=u.\"rHv",
        strict=True,
    )
)
_BELOW = dict(zip("\u0323\u0326\u0327\u0328\u0331", "dcccb", strict=True))
_HOOK, _HORN = "\u0309", "\u031b"
_FALLBACK = [
    "% pdfLaTeX shows some characters by their code points; XeLaTeX and LuaLaTeX show them.",
    r"\providecommand{\unicodeor}[2]{\ifdefined\Umathcode #1\else #2\fi}",
]
# More lines than this do not fit a page, and so cannot float.
_MOST_FLOAT_LINES = 62
# In points, at the tables' type size: an article's line, the space between two columns, and the
# widths beyond which a label and a heading are wrapped.
_LINE, _GAP, _LABEL, _HEADING = 345, 9, 85, 45
# A table is scaled down to the line by this much at most. A wider one is set in several parts.
_SMALLEST_SCALE = 0.72


def latex(table: Table) -> str:
    """Write a table for ``booktabs``. Its first line names any other package that it needs."""
    long = sum(len(panel.rows) + 4 for panel in table.panels) > _MOST_FLOAT_LINES
    panels = [x for panel in table.panels for x in _parts(panel, 1 if long else _SMALLEST_SCALE)]
    if not long and sum(len(panel.rows) + 4 for panel in panels) > _MOST_FLOAT_LINES:
        long, panels = True, [x for panel in table.panels for x in _parts(panel, 1)]
    label = re.sub(r"[^\w-]", "_", table.label or table.name, flags=re.ASCII)
    caption = rf"\caption{{{_text(table.caption)}}}\label{{tab:{label}}}"
    notes = r"\raggedright " + " ".join(map(_text, table.notes))
    body = "\n".join((_over_pages if long else _floating)(_blocks(panels), caption, notes))
    needed = {"booktabs": True, "longtable": long, "graphicx": r"\resizebox" in body}
    header = [rf"% Needs \usepackage{{{','.join(filter(needed.get, needed))}}}."]
    return "\n".join([*header, *(_FALLBACK if r"\unicodeor" in body else []), body, ""])


_SMALL = rf"\footnotesize\setlength{{\tabcolsep}}{{{_GAP / 2}pt}}"


def _floating(blocks: list[list[Panel]], caption: str, notes: str) -> Iterator[str]:
    yield from (r"\begin{table}[htbp]", r"\centering", caption, r"\medskip" + _SMALL)
    # Widths are only estimated here, so LaTeX decides whether to scale.
    near = [_width(block, _is_wide(block)) > 0.9 * _LINE for block in blocks]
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


def _length(text: str) -> float:
    """Estimate the width of some text, in points."""
    shown = text if text.isascii() else "".join(x if _character(x) else "X" * 7 for x in text)
    return sum(
        7
        if x in "mwMW%@=<>+" or not x.isascii()
        else 6.4
        if x.isupper()
        else 3
        if x in " .,il()[]"
        else 4.3
        for x in shown
    )


def _room(text: str, most: float) -> float:
    """Give the width that some text needs, if it is wrapped beyond the width `most`."""
    words = re.split(r" |(?<=[_/])", text) if text.isascii() else [""]
    return min(_length(text), max(most, *(min(_length(x) + 3, 2 * most) for x in words)))


def _width(block: list[Panel], wrapped: bool) -> float:
    """Estimate the width of some panels of one shape, set one under another."""
    widths = []
    for panel in block:
        stubs = len(panel.stubs)
        limits = [_LABEL] * stubs + [_HEADING] * len(panel.columns)
        lines = [[*panel.stubs, *(column for _, column in panel.columns)]]
        lines += [
            [*x.labels, *[""] * (stubs - len(x.labels)), *(c.text for c in x.cells)]
            for x in panel.rows
        ]
        for k, line in enumerate(lines):
            found = [
                _room(text, most)
                if wrapped and (j < stubs or not k or _is_prose(text))
                else _length(text)
                for j, (text, most) in enumerate(zip(line, limits, strict=False))
            ]
            widths.append(found)
        start = stubs
        for group, columns in panel.groups:
            each = (_room(group, _HEADING * len(columns)) if wrapped else _length(group)) / len(
                columns
            )
            widths.append([0.0] * start + [each - _GAP * (1 - 1 / len(columns))] * len(columns))
            start += len(columns)
    return sum(max(x[j] for x in widths if j < len(x)) + _GAP for j in range(max(map(len, widths))))


def _is_prose(cell: str) -> bool:
    return _length(cell) > _LABEL and any(map(str.isalpha, cell))


def _is_wide(block: list[Panel]) -> bool:
    return _width(block, wrapped=False) > _LINE


def _parts(panel: Panel, scale: float) -> list[Panel]:
    """Divide a panel's columns among as few panels as fit the line, each with the rows' labels."""
    count = len(panel.columns)
    for parts in range(1, count + 1):
        size = -(-count // parts)
        found = [_some_columns(panel, slice(k, k + size)) for k in range(0, count, size)]
        if all(scale * _width([x], wrapped=True) <= _LINE for x in found):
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
        if alike and _width([*blocks[-1], panel], True) <= max(_LINE, _width([panel], True)):
            blocks[-1].append(panel)
        else:
            blocks.append([panel])
    return blocks


def _lines(block: list[Panel]) -> list[str]:
    """Put some panels between a top and a bottom rule."""
    wide = _is_wide(block)
    body = [line for panel in block for line in [r"\midrule", *_panel(panel, wide)]]
    return [r"\toprule", *body[1:], r"\bottomrule"]


def _panel(panel: Panel, wide: bool) -> list[str]:
    stubs, width = len(panel.stubs), len(panel.columns)

    def line(labels: list[str], cells: list[str]) -> str:
        shown = [_wrapped(x, _LABEL) if wide else _text(x) for x in labels]
        return " & ".join([*shown, *[""] * (stubs - len(labels)), *cells]) + r" \\"

    def centred(text: str, span: int = 1) -> str:
        shown = _wrapped(text, _HEADING * span, r"\centering") if wide else _text(text)
        return rf"\multicolumn{{{span}}}{{c}}{{{shown}}}"

    lines = []
    if panel.title:
        title = _wrapped(panel.title, 0.8 * _LINE)
        lines.append(rf"\multicolumn{{{stubs + width}}}{{l}}{{\textit{{{title}}}}} \\")
    if any(group for group, _ in panel.groups):
        lines.append(line([], [centred(group, len(columns)) for group, columns in panel.groups]))
        start, rules = stubs, ""
        for group, columns in panel.groups:
            rules += rf"\cmidrule(lr){{{start + 1}-{start + len(columns)}}}" if group else ""
            start += len(columns)
        lines.append(rules)
    lines += [line(panel.stubs, [centred(column) for _, column in panel.columns]), r"\midrule"]
    return lines + [line(row.labels, [_cell(x, wide) for x in row.cells]) for row in panel.rows]


def _wrapped(text: str, most: float, alignment: str = r"\raggedright") -> str:
    if (room := _room(text, most)) >= _length(text):
        return _text(text)
    shown = re.sub(r"(\\_|/)", r"\1\\allowbreak{}", _text(text))
    return rf"\parbox[t]{{{room:.0f}pt}}{{{alignment}\hspace{{0pt}}{shown}\strut}}"


def _cell(cell: Cell, wide: bool) -> str:
    if wide and _is_prose(cell.text):
        return _wrapped(cell.text, _HEADING)
    text = re.sub(r"-(?=\d)", "$-$", _text(cell.text))
    mark = rf"\textsuperscript{{{cell.mark}}}" if cell.mark.isalpha() else _text(cell.mark)
    return text + (rf"\rlap{{{mark}}}" if cell.mark else "")


def _text(text: str) -> str:
    """Escape text. A character that pdfLaTeX cannot set is given with its code point."""
    return "".join(
        _character(x)
        or rf"\unicodeor{{{x if x.isprintable() else ''}}}{{{{[}}U+{ord(x):04X}]\allowbreak}}"
        for x in unicodedata.normalize("NFC", " ".join(text.split()))
    )


def _character(character: str) -> str | None:
    """Write a character with the commands and the fonts that every LaTeX has, if that can be."""
    if character in _WRITTEN or (character.isascii() and character.isprintable()):
        return _WRITTEN.get(character, character)
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if not (marks and letter.isascii() and {*marks} <= {*_ABOVE, *_BELOW, _HOOK, _HORN}):
        return None
    above, below = ([known[x] for x in marks if x in known] for known in (_ABOVE, _BELOW))
    shown = r"\i" if letter == "i" and (above or _HOOK in marks) else letter
    for accent in (*above[:1], *below):
        shown = f"\\{accent}{{{shown}}}"
    # Vietnamese has a second mark above, and a horn, for which these fonts have no commands.
    for mark in [f"\\{x}{{}}" for x in above[1:]] + [r"\hspace{.12em}'"] * (_HOOK in marks):
        height = 0.5 * bool(above) + 0.6 * letter.isupper() + 0.2
        shown = rf"\rlap{{\raisebox{{{height:.1f}ex}}{{{mark}}}}}{shown}"
    shown += r"\kern-.12em'\kern-.1em" if _HORN in marks else ""
    return rf"\mbox{{{shown}}}" if len(marks) > 1 or {_HOOK, _HORN} & {*marks} else shown
