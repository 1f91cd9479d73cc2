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
)
from simlate.report.observed.folder import Report, with_page
from simlate.report.observed.headline import headline
from simlate.report.observed.journal import journal_table
from simlate.report.summary import Summary


def summarise(estimates: pd.DataFrame) -> Summary:
    """Say what was assumed and what was found, with the table and the warnings."""
    table, attrs = estimates_table(estimates), estimates.attrs
    recommended = recommended_table(estimates)
    # Those that only the recommended result has are marked as such, and shown with the others.
    own = attrs["recommended"]["warnings"] if recommended else []
    warnings = [*attrs["warnings"], *(f"In the recommended result: {text}" for text in own)]
    return Summary(
        headline(estimates), table, "forest", (), warnings, recommended, attrs["assumed"]
    )


def _on_conditions(implications: pd.DataFrame) -> list[str]:
    """Report the conditions for reading LADE causally that the data contradict, if any."""
    readings, contradicted = implications.attrs["readings"], implications.attrs["contradicted"]
    return [f"For a causal reading of LADE, condition {readings[k - 1]}" for k in contradicted]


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
        if {"LADE", "LADE_marginal"} & set(estimates.index):
            summary = replace(summary, findings=_on_conditions(implications))
    assumptions, tables = tables[len(summary.tables) :], [*tables, *journal]
    for table in tables:
        files |= table_files(table)
    if formats:
        from simlate.report.figures.estimates import forest, se_by_bandwidth
        from simlate.report.figures.style import render

        files |= render("forest", forest(_with_recommended(estimates, recommended)), formats)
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
    title = "Estimates from an experiment"
    return summary, tables, with_page(files, title, summary, sections, "estimate", config)


def _with_recommended(estimates: pd.DataFrame, recommended: pd.DataFrame | None) -> pd.DataFrame:
    """Add the recommended rows as one more method, for the figure."""
    if recommended is None:
        return estimates
    both = pd.concat(
        [estimates, recommended.drop(columns="estimator").assign(method="recommended")]
    )
    both.attrs = estimates.attrs
    return both
