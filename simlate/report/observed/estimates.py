"""The report of the estimates from a real experiment."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from simlate.report import page
from simlate.report.formats.markup import csv, table_files
from simlate.report.observed.estimate_tables import (
    estimates_table,
    implications_table,
    recommended_rows,
    recommended_table,
    sentences,
)
from simlate.report.observed.folder import Report, with_page
from simlate.report.observed.journal import journal_table
from simlate.report.summary import Summary


def summarise(estimates: pd.DataFrame) -> Summary:
    """Give the estimates' table and warnings."""
    table, warnings = estimates_table(estimates), estimates.attrs["warnings"]
    return Summary([], table, "forest", warnings=warnings, recommended=recommended_table(estimates))


def estimate_report(
    estimates: pd.DataFrame,
    implications: pd.DataFrame | str | None,
    profile: pd.DataFrame | None,
    formats: Sequence[str],
    config: str,
) -> Report:
    """Return the summary, every table, and each file by its path within the folder.

    `implications` is the reason, as text, if they could not be tested. `profile` has the standard
    errors at a range of bandwidths, if any were computed.
    """
    files = {"estimates.csv": csv(estimates.reset_index()).encode()}
    summary = summarise(estimates)
    tables = summary.tables
    recommended = recommended_rows(estimates)
    journals = [
        journal_table(estimates),
        recommended is not None and journal_table(recommended, "journal_recommended"),
    ]
    journal = [table for table in journals if table]
    if isinstance(implications, str):
        tables[0].notes.append(f"The implications of Appendix F.2 were not tested: {implications}.")
    elif implications is not None:
        files["implications.csv"] = csv(implications).encode()
        tables.append(implications_table(implications))
        readings = [f"For LADE, condition {text}" for text in implications.attrs["readings"]]
        summary = replace(summary, findings=readings)
    assumptions, tables = tables[len(summary.tables) :], [*tables, *journal]
    for table in tables:
        files |= table_files(table)
    if formats:
        from simlate.report.figures.estimates import forest, se_by_bandwidth
        from simlate.report.figures.style import render

        files |= render("forest", forest(estimates), formats)
        if profile is not None:
            files |= render("se_by_bandwidth", se_by_bandwidth(profile), formats)
    sections = [
        page.Section("For a journal", [page.table_item(table, summary) for table in journal]),
        page.Section("Bandwidth", page.figure_items(["se_by_bandwidth"], files)),
        page.Section(
            "Assumptions",
            [page.table_item(table, summary) for table in assumptions],
        ),
    ]
    worded = replace(summary, answer=sentences(estimates))
    title = "Estimates from an experiment"
    return summary, tables, with_page(files, title, worded, sections, "estimate", config)
