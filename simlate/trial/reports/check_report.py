"""The report of ``simlate check``, and its tables. IEM stands for instrumental exposure mapping."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from simlate.report import page
from simlate.report.markup import csv, table_files
from simlate.report.page import Report
from simlate.report.summary import Summary
from simlate.report.table import Cell, Panel, Row, Table
from simlate.trial.checks.suite import Checked
from simlate.trial.reports.estimate_tables import format_p_value, implications_table

# Each check's caption, the heading of its statistic, and its note.
_LAYOUT = {
    "iem": (
        "IEM test",
        "Covariance (SD)",
        "An exact randomisation test from {draws:,} redraws. The statistic is the covariance of "
        "the residual with the finer exposure over the focal units, in standard deviations of the "
        "redraws. Not rejecting is no proof.",
    ),
    "balance": (
        "Balance",
        "Difference (SD)",
        "The difference of the cells' means, in standard deviations of the variable, against "
        "{draws:,} redraws of the declared design. For categories, the most extreme one.",
    ),
    "attrition": (
        "Attrition",
        "Difference",
        "The share that lacks the value in the first of two groups, less that in the second, "
        "tested under the declared design.",
    ),
    "equality": (
        "Estimates across IEMs (Section 3.2)",
        "Difference",
        "Both are weighted to the same units, and the error holds their covariance.",
    ),
    "monotonicity": (
        "Monotonicity",
        "Estimate",
        "Each contrast is at least zero under its assumption. The p-values are one-sided, and n/a "
        "where the sign cannot be wrong.",
    ),
}
_STUBS = {"iem": "IEM", "against": "Against", "subject": "Of"}


def check_tables(checks: pd.DataFrame) -> list[Table]:
    """Build one table for each kind of check in the result of `simlate.check`.

    The implications of the paper's Appendix F.2 are in `implications_table` instead.
    """
    tables = []
    for name, (caption, statistic, note) in _LAYOUT.items():
        part = checks[checks["check"] == name]
        if part.empty:
            continue
        stubs = [key for key in _STUBS if part[key].any()]
        rows, reasons = [], []
        for line in part.to_dict("records"):
            value = "n/a" if math.isnan(line["statistic"]) else f"{line['statistic']:z.3g}"
            figures = [value, format_p_value(line["p_value"]), f"{line['size']:,}"]
            if name == "iem" and line["detail"]:
                reasons.append(f"{line['iem']}, {line['subject']}: {line['detail']}.")
            if name != "iem":
                figures.append(line["detail"])
            rows.append(Row([line[key] for key in stubs], list(map(Cell, figures))))
        columns = [statistic, "p", *(["Focal units"] if name == "iem" else ["Units", "Detail"])]
        panel = Panel("", [_STUBS[key] for key in stubs], [("", columns)], rows)
        notes = [note.format(draws=checks.attrs["draws"]), *reasons]
        tables.append(Table(f"check_{name}", caption, [panel], notes))
    return tables


def summarise(checks: pd.DataFrame) -> Summary:
    """Give the one verdict, and then each check's question with its answer."""
    attrs = checks.attrs
    findings = [*attrs["answers"], *attrs["assumed"]]
    return Summary([attrs["verdict"]], None, "check_iem", findings, attrs["warnings"])


def in_notebook(checks: pd.DataFrame) -> Summary:
    """Return the summary that a notebook shows, which includes the IEM test's table."""
    return replace(summarise(checks), table=check_tables(checks)[0])


def check_report(checked: Checked) -> Report:
    """Build the report of some checks."""
    (tested, balanced, *_), table = checked.findings, checked.table
    files, tables = {"checks.csv": csv(table).encode()}, check_tables(table)
    if checked.implications is not None:
        files["implications.csv"] = csv(checked.implications).encode()
        tables.append(implications_table(checked.implications))
    for one in tables:
        files |= table_files(one)

    def figures() -> Iterator[tuple[str, Any]]:
        from simlate.trial.reports.trial_figures import balance, randomisation

        if tested.redrawn:
            yield "check_iem", randomisation(tested.redrawn)
        if balanced.redrawn:
            yield "check_balance", balance(balanced.redrawn, table.attrs["level"])

    summary = summarise(table)
    sections = [
        page.Section("Tables", [page.table_item(one, summary) for one in tables]),
        page.Section("Figures", figures=["check_balance"]),
    ]
    title = "Checks of an experiment"
    return Report(title, summary, tables, files, sections, "check", figures)
