"""The report of the estimates from a real experiment, which opens with each effect in words."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from simlate.estimation.estimands import is_on_take_up
from simlate.estimation.meanings import DIFFERENCE, UNDESCRIBED, Meaning, common_meaning, in_words
from simlate.report import page
from simlate.report.markup import csv, table_files
from simlate.report.page import Report
from simlate.report.summary import Summary
from simlate.trial.reports.estimate_tables import (
    as_shown,
    containing,
    estimates_table,
    implications_table,
    journal_table,
    recommended_rows,
    recommended_table,
    saturation_rows,
    saturation_table,
)
from simlate.trial.saturation import SATURATION


def headline(estimates: pd.DataFrame) -> list[str]:
    """Say once what each effect is. The tables have the numbers."""
    shown = saturation_rows(estimates)
    shown = estimates if shown is None else shown
    meanings: dict[str, list[Meaning]] = {}
    for name, parts in zip(shown.index, shown.attrs["meanings"], strict=True):
        # An effect on take-up that was not named is only a ratio's first stage.
        aside = "effect" in shown.attrs and is_on_take_up(name)
        if (meaning := Meaning(*parts)) not in (DIFFERENCE, UNDESCRIBED) and not aside:
            meanings.setdefault(name, []).append(meaning)
    return [
        f"{in_words(x)}{containing(shown, x)}: {common_meaning(own)}."
        for x, own in meanings.items()
    ]


def summarise(estimates: pd.DataFrame) -> Summary:
    """Say what was assumed and what was found, with the table and the warnings."""
    estimates = as_shown(estimates)
    table, attrs = estimates_table(estimates), estimates.attrs
    recommended = recommended_table(estimates)
    # Those that only the recommended result has are marked as such, and shown with the others.
    own = attrs["recommended"]["warnings"] if recommended else []
    warnings = [*attrs["warnings"], *(f"In the recommended result: {text}" for text in own)]
    if leading := saturation_table(estimates):
        warnings += [x for x in attrs[SATURATION]["warnings"] if x not in warnings]
        table.caption = "Effects pooled over the saturations"
    answer = headline(estimates)
    return Summary(answer, table, "forest", (), warnings, recommended, attrs["assumed"], leading)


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
    if (identified := saturation_rows(estimates)) is not None:
        files["saturation.csv"] = csv(identified.reset_index()).encode()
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

        pooled = _with_recommended(estimates, recommended)
        yield "forest", forest(pooled if identified is None else identified)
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
