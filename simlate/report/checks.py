"""Every file of a check's report."""

from html import escape

from simlate.analysis.checks.battery import Checked
from simlate.report import page
from simlate.report.figures import checks as figures
from simlate.report.figures.style import render
from simlate.report.tables.checks import check_tables
from simlate.report.tables.estimates import implications_table
from simlate.report.tables.markup import csv, table_files
from simlate.version import __version__


def check_files(checked: Checked, config: str) -> dict[str, bytes]:
    """Give each file's path within the folder, and its content. `config` is the keys, as YAML."""
    (tested, balanced, *_), table = checked.findings, checked.table
    files, tables = {"checks.csv": csv(table).encode()}, check_tables(table)
    if checked.implications is not None:
        files["implications.csv"] = csv(checked.implications).encode()
        tables.append(implications_table(checked.implications))
    for one in tables:
        files |= table_files(one)
    drawn = {}
    if tested.redrawn:
        drawn["check_iem"] = figures.randomisation(tested.redrawn)
    if balanced.redrawn:
        drawn["check_balance"] = figures.balance(balanced.redrawn, table.attrs["level"])
    for name, figure in drawn.items():
        files |= render(name, figure)

    body = ["<ul>"]
    for title, verdict in table.attrs["verdicts"].items():
        body.append(f"<li><b>{escape(title)}.</b> {escape(verdict)}</li>")
    body += [f"<li><b>Warning.</b> {escape(text)}</li>" for text in table.attrs["warnings"]]
    body += ["</ul>", "<h2>Details</h2>"]
    for one in tables:
        body.append(page.table_html(one))
        if one.name in drawn:
            body.append(page.figure_html(one.name, files[f"figures/{one.name}.png"]))
    body += [
        "<h2>Settings</h2>",
        "<p>To run it again: <code>simlate check config.yaml</code>, with this file.</p>",
        f'<pre>{escape(config)}</pre><p class="note">simlate {__version__}.</p>',
    ]
    html = page.document("Checks of an experiment", body)
    return files | {"config.yaml": config.encode(), "report.html": html.encode()}
