"""Tables as HTML, for the report page and for notebooks. All text is escaped."""

from collections.abc import Sequence
from html import escape

from simlate.report.table import Cell, Panel, Table

STYLE = """
.simlate .scroll { overflow-x: auto }
.simlate table { border-collapse: collapse; font-size: .85rem; font-variant-numeric: tabular-nums;
                 margin: .6rem 0; border-top: 2px solid; border-bottom: 2px solid }
.simlate caption { caption-side: top; text-align: left; font-style: italic; white-space: nowrap }
.simlate th, .simlate td { padding: .1rem .6rem; text-align: right; white-space: nowrap }
.simlate thead { border-bottom: 1px solid } .simlate table .label { text-align: left }
.simlate th.group:not(:empty) { text-align: center; border-bottom: 1px solid #bbb }
.simlate sup { display: inline-block; width: 0; line-height: 0; font-weight: bold; color: #b34700 }
.simlate .minor, .simlate .note { opacity: .72 }
.simlate .note { font-size: .8rem; margin: .3rem 0 }
.simlate .assumed { font-size: .9rem; border-left: 4px solid #ccc; padding: .2rem .8rem }
.simlate .warning { border-left: 4px solid #d55e00; padding: .2rem .8rem; margin: .6rem 0 }
"""


def table_html(table: Table) -> str:
    """Write a table's panels and notes, without its caption."""
    panels = "".join(f'<div class="scroll">{_panel(panel)}</div>' for panel in table.panels)
    return panels + paragraph(" ".join(table.notes), "note")


def paragraph(text: str, kind: str = "") -> str:
    """Wrap text in a paragraph with the CSS class `kind`; empty text gives an empty string."""
    if not text:
        return ""
    attribute = f" class={kind!r}" if kind else ""
    return f"<p{attribute}>{escape(text)}</p>"


def lines(texts: Sequence[str], kind: str) -> str:
    """Put each text on a line of one paragraph with the CSS class `kind`."""
    return f"<p class={kind!r}>{'<br>'.join(map(escape, texts))}</p>" if texts else ""


def _cell(cell: Cell) -> str:
    mark = f"<sup>{cell.mark}</sup>" if cell.mark else ""
    return f"<td>{escape(cell.text)}{mark}</td>"


def _panel(panel: Panel) -> str:
    head = ""
    if any(group for group, _ in panel.groups):
        spans = (f'<th class="group" colspan="{len(c)}">{escape(g)}</th>' for g, c in panel.groups)
        head = f"<tr>{'<td></td>' * len(panel.stubs)}{''.join(spans)}</tr>"
    head += "<tr>" + "".join(f'<th class="label">{escape(stub)}</th>' for stub in panel.stubs)
    head += "".join(f"<th>{escape(column)}</th>" for _, column in panel.columns) + "</tr>"
    rows = [
        ('<tr class="minor">' if row.minor else "<tr>")
        + "".join(f'<td class="label">{escape(label)}</td>' for label in row.labels)
        + "".join(map(_cell, row.cells))
        + "</tr>"
        for row in panel.rows
    ]
    caption = f"<caption>{escape(panel.title)}</caption>" if panel.title else ""
    return f"<table>{caption}<thead>{head}</thead><tbody>{''.join(rows)}</tbody></table>"
