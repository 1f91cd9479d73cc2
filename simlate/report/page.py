"""A report as one self-contained HTML page: its contents, the answer, then the details."""

import base64
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, NamedTuple

from simlate.core.errors import counted
from simlate.report.html_tables import STYLE, lines, paragraph, table_html
from simlate.report.summary import Summary
from simlate.report.table import Table
from simlate.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 62rem; margin: 1.5rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.5rem; margin: 0 } h2 { margin-top: 2.2rem; border-bottom: 1px solid #ccc }
h3, summary { margin: 1.4rem 0 .3rem; font-size: 1.05rem; font-weight: bold }
summary { cursor: pointer } summary span { font-weight: normal } a { color: #0072b2 }
pre { overflow-x: auto; background: #f5f5f5; padding: .8rem; font-size: .8rem }
figure { margin: 1.2rem 0 } img { max-width: 100%; height: auto } section img { min-width: 36rem }
.answer { font-size: 1.15rem; margin: .5rem 0 } nav { font-size: .85rem; margin: .5rem 0 }
nav ul, nav li, nav div { display: inline; padding: 0 } nav li > a { font-weight: bold }
nav a { margin-left: .8rem; display: inline-block }
"""
_MOST_OPEN_ROWS, _MOST_MAIN_ROWS = 14, 40


class Item(NamedTuple):
    """A table or a figure as HTML, with its entry in the contents."""

    name: str
    html: str


class Section(NamedTuple):
    """Items under one heading, and then those of the named figures that were drawn."""

    title: str
    items: Sequence[Item] = ()
    figures: Sequence[str] = ()


def page(
    title: str, summary: Summary, sections: Sequence[Section], files: Mapping[str, bytes]
) -> bytes:
    """Write the page. `files` has the figures, by their paths in the run's folder."""
    body = [lines(summary.assumed, "assumed")]
    body += [paragraph(text, "answer") for text in summary.answer]
    if summary.warnings:
        body.append(f'<a href="#warnings">See {counted(len(summary.warnings), "warning")}.</a>')
    body += [item.html for item in _figure_items([summary.figure], files)]
    body += [table_item(table, summary, _MOST_MAIN_ROWS).html for table in summary.tables]
    if summary.findings:
        body += ["<ul>", *(f"<li>{escape(text)}</li>" for text in summary.findings), "</ul>"]
    body.append(paragraph(summary.key, "note"))
    if summary.warnings:
        body += ['<h2 id="warnings">Warnings</h2>']
        body += [paragraph(text, "warning") for text in summary.warnings]

    contents, details = [], []
    filled = [(x.title, [*x.items, *_figure_items(x.figures, files)]) for x in sections]
    for k, (heading, items) in enumerate((one for one in filled if one[1]), 1):
        links = [_link(f"part-{k}-{j}", x.name) for j, x in enumerate(items, 1) if x.name]
        contents.append(f"<li>{_link(f'part-{k}', heading)}<div>{' '.join(links)}</div></li>")
        details.append(f'<section><h2 id="part-{k}">{escape(heading)}</h2>')
        details += [f'<div id="part-{k}-{j}">{x.html}</div>' for j, x in enumerate(items, 1)]
        details.append("</section>")
    nav = f'<nav aria-label="Contents"><b>Contents</b><ul>{"".join(contents)}</ul></nav>'
    body = [f"<h1>{escape(title)}</h1>", nav, *body, *details]
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n<style>{_STYLE}{STYLE}</style>\n</head>\n"
        '<body class="simlate">\n' + "\n".join(body) + "\n</body>\n</html>\n"
    ).encode()


def _link(target: str, text: str) -> str:
    return f'<a href="#{target}">{escape(text)}</a>'


def table_item(table: Table, summary: Summary, most_rows: int = _MOST_OPEN_ROWS) -> Item:
    """Render a table without the warnings that the page already shows; collapse a long one."""
    caption, html = escape(table.caption), table_html(summary.without_warnings(table))
    if table.rows <= most_rows:
        return Item(table.caption, f"<h3>{caption}</h3>{html}")
    label = f'<summary>{caption} <span class="note">{table.rows} rows</span></summary>'
    return Item(table.caption, f"<details>{label}{html}</details>")


def _figure_items(names: Sequence[str], files: Mapping[str, bytes]) -> list[Item]:
    """Embed those of the figures that were drawn."""
    items = []
    for name in (name for name in names if f"figures/{name}.png" in files):
        png, label = files[f"figures/{name}.png"], name.replace("_", " ")
        source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
        # The PNG's header gives its width, at 150 dots an inch.
        width = int.from_bytes(png[16:20]) * 100 // 150
        path = f"figures/{name}.{'pdf' if f'figures/{name}.pdf' in files else 'png'}"
        image = f'<div class="scroll"><img alt="{escape(label)}" width="{width}" src="{source}">'
        caption = f'<figcaption class="note">{escape(path)}</figcaption>'
        items.append(Item(label, f"<figure>{image}</div>{caption}</figure>"))
    return items


def settings_item(command: str, file: str, config: str, versions: str) -> Item:
    """Render the settings file, the versions, and the command that repeats the run."""
    name, *keys = command.split()
    typed = escape(" ".join([name, file, *keys]))
    again = f"<p>To run it again: <code>simlate {typed}</code></p>"
    folded = f"<details><summary>{escape(file)}</summary><pre>{escape(config)}</pre></details>"
    return Item("", again + folded + paragraph(versions, "note"))


@dataclass(frozen=True)
class Report:
    """What a command on a real trial has to show. Its figures have yet to be drawn.

    Attributes
    ----------
    files : dict of str to bytes
        Its tables and data, by their paths within the folder.
    command : str
        The command that makes it again, when given its `settings_file`.
    figures : callable
        Draws each figure, and yields it with its name.
    """

    title: str
    summary: Summary
    tables: list[Table]
    files: dict[str, bytes]
    sections: Sequence[Section]
    command: str
    figures: Callable[[], Iterable[tuple[str, "Figure"]]] = tuple
    settings_file: str = "config.yaml"

    def all_files(self, config: str, pictures: dict[str, bytes]) -> dict[str, bytes]:
        """Give its `files`, with the figures' files, the settings `config` and ``report.html``."""
        files = self.files | pictures | {self.settings_file: config.encode()}
        item = settings_item(self.command, self.settings_file, config, f"simlate {__version__}.")
        sections = [*self.sections, Section("Settings", [item])]
        return files | {"report.html": page(self.title, self.summary, sections, files)}


def rendered(
    figures: Callable[[], Iterable[tuple[str, "Figure"]]], formats: Sequence[str]
) -> dict[str, bytes]:
    """Draw a report's `figures`, and give their files by their paths."""
    if not formats:
        return {}

    from simlate.report.figures.style import render

    return {k: x for name, figure in figures() for k, x in render(name, figure, formats).items()}
