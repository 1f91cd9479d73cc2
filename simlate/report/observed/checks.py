"""The report of ``simlate check``. IEM stands for instrumental exposure mapping."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from simlate.analysis.checks.suite import Checked
from simlate.report import page
from simlate.report.formats.markup import csv, table_files
from simlate.report.observed.check_tables import check_tables
from simlate.report.observed.estimate_tables import implications_table
from simlate.report.observed.folder import Report, with_page
from simlate.report.summary import Summary


def summarise(checks: pd.DataFrame) -> Summary:
    """Give the IEM test's verdict as the answer, and the others' as findings."""
    first, *others = (f"{title}. {text}" for title, text in checks.attrs["verdicts"].items())
    question = "The first test asks whether others' assignments matter to a unit"
    constant = (checks["iem"] == "constant").any()
    question += " at all, as iem=constant denies." if constant else " beyond its exposure."
    assumed = [*checks.attrs["assumed"], question]
    return Summary([first], None, "check_iem", others, checks.attrs["warnings"], assumed=assumed)


def in_notebook(checks: pd.DataFrame) -> Summary:
    """Return the summary that a notebook shows, which includes the IEM test's table."""
    return replace(summarise(checks), table=check_tables(checks)[0])


def check_report(checked: Checked, formats: Sequence[str], config: str) -> Report:
    """Give the summary, every table, and each file by its path within the folder."""
    (tested, balanced, *_), table = checked.findings, checked.table
    files, tables = {"checks.csv": csv(table).encode()}, check_tables(table)
    if checked.implications is not None:
        files["implications.csv"] = csv(checked.implications).encode()
        tables.append(implications_table(checked.implications))
    for one in tables:
        files |= table_files(one)
    if formats:
        from simlate.report.figures.checks import balance, randomisation
        from simlate.report.figures.style import render

        if tested.redrawn:
            files |= render("check_iem", randomisation(tested.redrawn), formats)
        if balanced.redrawn:
            files |= render(
                "check_balance", balance(balanced.redrawn, table.attrs["level"]), formats
            )
    summary = summarise(table)
    sections = [
        page.Section("Tables", [page.table_item(one, summary) for one in tables]),
        page.Section("Figures", page.figure_items(["check_balance"], files)),
    ]
    title = "Checks of an experiment"
    return summary, tables, with_page(files, title, summary, sections, "check", config)
