"""The report of the estimates from a real experiment, which opens with the effect in words."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from simlate.estimation.estimands import ESTIMANDS
from simlate.estimation.meanings import DIFFERENCE, Meaning, in_words
from simlate.estimation.methods import RANDOMISATION
from simlate.measures.performance import excludes
from simlate.report import page
from simlate.report.markup import csv, table_files
from simlate.report.page import Report
from simlate.report.summary import Summary
from simlate.report.wording import digits_for
from simlate.trial.reports.estimate_tables import (
    as_shown,
    containing,
    estimates_table,
    format_p_value,
    format_set,
    implications_table,
    journal_table,
    recommended_rows,
    recommended_table,
)

_MOST_SENTENCES = 4
_COMPARISON = ["estimand", "outcome", "arm", "subgroup", "t"]


def headline(estimates: pd.DataFrame) -> list[str]:
    """State the effects on the outcome, by the recommended result if there is one."""
    recommended = recommended_rows(estimates)
    table = estimates if recommended is None else recommended
    rows = table.assign(meaning=table.attrs["meanings"]).reset_index()
    rows.attrs = {}
    # Each comparison is stated once, by its first estimator, bandwidth and method.
    rows = rows.drop_duplicates([key for key in _COMPARISON if key in rows])
    if "effect" in table.attrs:
        rows = rows[[ESTIMANDS[name].numerator.variable == "y" for name in rows["estimand"]]]
    if len(rows) > _MOST_SENTENCES and "effect" in table.attrs:
        rows = rows[rows["estimand"] == rows["estimand"].iloc[0]]
    qualifier = containing(estimates) + ("" if recommended is None else ", as recommended")
    level = table.attrs["level"]
    stated = [_sentence(row, qualifier, level) for _, row in rows[:_MOST_SENTENCES].iterrows()]
    more = len(rows) - len(stated)
    return stated + ([f"The table has {more} more."] if more else [])


def _sentence(row: pd.Series, qualifier: str, level: float) -> str:
    digits = digits_for(row["se"] if row["se"] > 0 else abs(row["estimate"]) / 10)
    among = [f"{key} {row[key]}" for key in ("arm", "subgroup") if pd.notna(row.get(key))]
    name = ", ".join([in_words(row["estimand"]), *among]) + qualifier
    meaning = Meaning(*row["meaning"])
    what = meaning.says(row["estimate"], digits)
    if meaning == DIFFERENCE and pd.notna(row.get("outcome")):
        what += f" on {row['outcome']}"
    start = f"{name}: {what}. " if what else f"{name}: "
    if math.isnan(row["lower"]) and not math.isnan(row["p_value"]):
        kind = "randomisation " if row["method"] == RANDOMISATION else ""
        return f"{start}The {kind}p-value is {format_p_value(row['p_value'])}."
    if math.isnan(row["lower"]):
        return f"{start}It has no interval."
    bounds = format_set(row, digits)
    if bounds.startswith("["):
        bounds = f"from {bounds[1:-1].replace(', ', ' to ')}"
    zero = ", which includes zero" if not excludes(row, 0) else ""
    bounds = bounds.replace("whole", "the whole")
    return f"{start}Its {100 * level:g}% interval is {bounds}{zero}."


def summarise(estimates: pd.DataFrame) -> Summary:
    """Say what was assumed and what was found, with the table and the warnings."""
    estimates = as_shown(estimates)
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
    profile: Callable[[], pd.DataFrame] | None,
) -> Report:
    """Build the report of some estimates.

    `implications` is the reason, as text, if they could not be tested. `profile` gives the standard
    errors at a range of bandwidths, for its figure.
    """
    files = {"estimates.csv": csv(estimates.reset_index()).encode()}
    estimates = as_shown(estimates)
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

    def figures() -> Iterator[tuple[str, Any]]:
        from simlate.trial.reports.trial_figures import forest, se_by_bandwidth

        yield "forest", forest(_with_recommended(estimates, recommended))
        if profile and estimates["bandwidth"].notna().any():
            yield "se_by_bandwidth", se_by_bandwidth(profile())

    sections = [
        page.Section("For a journal", [page.table_item(table, summary) for table in journal]),
        page.Section("Bandwidth", figures=["se_by_bandwidth"]),
        page.Section(
            "Assumptions",
            [page.table_item(table, summary) for table in assumptions],
        ),
    ]
    title = "Estimates from an experiment"
    return Report(title, summary, tables, files, sections, "estimate", figures)


def _with_recommended(estimates: pd.DataFrame, recommended: pd.DataFrame | None) -> pd.DataFrame:
    """Add the recommended rows as one more method, for the figure."""
    if recommended is None:
        return estimates
    both = pd.concat(
        [estimates, recommended.drop(columns="estimator").assign(method="recommended")]
    )
    both.attrs = estimates.attrs
    return both
