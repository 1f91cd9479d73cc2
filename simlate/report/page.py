"""The report as one self-contained HTML page."""

import base64
import json
from collections.abc import Mapping, Sequence
from html import escape
from typing import NamedTuple

from simlate.report.findings import findings, what_was_run
from simlate.report.tables.table import Panel, Table
from simlate.report.view import StudyView

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.7rem } h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc }
h3 { margin: 2rem 0 .3rem; font-size: 1.05rem } a { color: #0072b2 }
.scroll, pre { overflow-x: auto } pre { background: #f5f5f5; padding: .8rem; font-size: .8rem }
table { border-collapse: collapse; font-size: .85rem; font-variant-numeric: tabular-nums;
        margin: .6rem 0; border-top: 2px solid; border-bottom: 2px solid }
caption { text-align: left; font-style: italic; white-space: nowrap }
th, td { padding: .1rem .6rem; text-align: right; white-space: nowrap }
thead { border-bottom: 1px solid } .label { text-align: left }
th[colspan].group { text-align: center; border-bottom: 1px solid #bbb }
td sup { display: inline-block; width: 0; line-height: 0; font-weight: bold; color: #b34700 }
.minor, .note { color: #595959 } .note { font-size: .8rem; margin: .3rem 0 }
figure { margin: 1.5rem 0 } img { max-width: 100%; height: auto; min-width: 36rem }
"""


class Section(NamedTuple):
    """What the page shows of one study. `figures` maps each name to its PNG."""

    results: StudyView
    tables: Sequence[Table]
    figures: Mapping[str, bytes]


def page(sections: Sequence[Section]) -> str:
    """Write the page: each study's findings, then its tables and figures, then how to rerun it."""
    body = []
    for results, _, _ in sections:
        name = escape(results.name)
        body += [f"<h2>Study {name}</h2>", f"<p>{escape(what_was_run(results.pooled))}</p>", "<ul>"]
        body += [f"<li>{escape(sentence)}</li>" for sentence in findings(results)]
        links = (
            f'<a href="#{name}-{part}">{part}</a>' for part in ("tables", "figures", "settings")
        )
        body += ["</ul>", f"<p>See its {', '.join(links)}.</p>"]
    for results, tables, figures in sections:
        body += [
            _heading(results, "tables"),
            *map(table_html, tables),
            _heading(results, "figures"),
        ]
        body += [figure_html(name, png) for name, png in figures.items()]
    for results, _, _ in sections:
        body += [_heading(results, "settings"), *_settings(results)]
    return document("Simulation report", body)


def document(title: str, body: Sequence[str]) -> str:
    """Put lines of HTML under a title, in a page that needs no other file."""
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n"
        + "\n".join([f"<h1>{title}</h1>", *body])
        + "\n</body>\n</html>\n"
    )


def _heading(results: StudyView, part: str) -> str:
    name = escape(results.name)
    return f'<h2 id="{name}-{part}">{part.capitalize()} of study {name}</h2>'


def table_html(table: Table) -> str:
    """Write a table with its caption and notes."""
    panels = "".join(f'<div class="scroll">{_panel(panel)}</div>' for panel in table.panels)
    return (
        f"<h3>{escape(table.caption)}</h3>{panels}<p "
        f'class="note">{escape(" ".join(table.notes))}</p>'
    )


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
        + "".join(
            f"<td>{escape(c.text)}{f'<sup>{c.mark}</sup>' * bool(c.mark)}</td>" for c in row.cells
        )
        + "</tr>"
        for row in panel.rows
    ]
    caption = f"<caption>{escape(panel.title)}</caption>" * bool(panel.title)
    return f"<table>{caption}<thead>{head}</thead><tbody>{''.join(rows)}</tbody></table>"


def figure_html(name: str, png: bytes) -> str:
    """Embed a figure."""
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    # The PNG's header gives its width, at 150 dots an inch.
    width = int.from_bytes(png[16:20]) * 100 // 150
    return (
        f'<figure><div class="scroll"><img alt="{escape(name.replace("_", " "))}" width="{width}" '
        f'src="{source}"></div><figcaption '
        f'class="note">figures/{escape(name)}.pdf</figcaption></figure>'
    )


def _settings(results: StudyView) -> list[str]:
    attrs = results.dataset.attrs
    versions = ", ".join(
        f"{name} {version}" for name, version in json.loads(attrs["versions"]).items()
    )
    hashes = (
        f" SHA-256 of {name}: {digest}."
        for name, digest in json.loads(attrs["input_hashes"]).items()
    )
    return [
        (
            f"<p>To run it again: <code>simlate run {escape(results.name)}.yaml</code>, with "
            "this file.</p>"
        ),
        f"<pre>{escape(attrs['config'])}</pre>",
        f'<p class="note">{escape(versions)}.{escape("".join(hashes))}</p>',
    ]
