"""The short overview table in a study's summary."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from operator import itemgetter
from typing import Any

import pandas as pd

from simlate.estimation.methods import Own
from simlate.measures.own import own_measures
from simlate.report.published import COMPARED
from simlate.report.table import Cell, Panel, Row, Table, blank_repeats
from simlate.report.tables.layouts import captioned, fixed_settings, listing, plain_columns
from simlate.report.view import StudyView
from simlate.report.wording import CAPTURED, describe, digits_for, entry, fixed, heading, title

MOST_ROWS = 16
"""The most rows that fit on one screen together with the summary's sentences."""


def overview_table(
    results: StudyView, by: Sequence[str] = ("estimand",), measures: Sequence[str] = COMPARED
) -> Table:
    """List each scenario's main measures; if there are too many, the ranges of `measures`."""
    stubs = [*results.varying(), "estimand", *results.varying("method", "bandwidth")]
    stubs = list(dict.fromkeys(stubs))
    own = own_measures(results.dataset)
    if sum(not results.is_absent(point) for point in results.points(stubs)) > MOST_ROWS:
        apart = ["estimator"] if "estimator" in stubs else []
        shown = [x for x in (*measures, *own) if not results.lacks(x)] or ["power"]
        figures = pd.concat(results.rows(x).assign(failed=_failed(results, x)) for x in shown)
        panel = _ranges(figures, [*by, *apart])
        table = captioned(results, "glance", "Range over everything else", [panel], [])
        return truncated(table)
    columns = {"True effect": "truth", "Bias": "bias", "RMSE": "rmse", "Coverage": "coverage"}
    columns |= {"Power": "power", "Length": "median_length"}
    columns = {label: x for label, x in columns.items() if not results.lacks(x)} | {
        x: x for x in own
    }
    columns |= {"Captured": "captured_share"} if results.has("captured_share") else {}
    held = {key: results.values(key)[0] for key in ("method", "bandwidth") if key not in stubs}
    reps = f"{results.reps:,} repetitions."
    notes = [f"{describe(held)}, {reps}" if held and not results.assumed else reps]
    notes[0] += " Length is that of the median interval." if "Length" in columns else ""
    if results.has("captured_share"):
        notes.append(CAPTURED)
    panel = listing(results, "", stubs, plain_columns(columns))
    table = captioned(results, "glance", "At a glance", [panel], notes)
    # The lines above it have said what is held fixed.
    return (
        replace(table, notes=table.notes[1:])
        if results.assumed and fixed_settings(results)
        else table
    )


def _failed(results: StudyView, name: str) -> Any:
    """Mark the rows of a power that leave out some repetitions."""
    counted = "tests_used" if results.has("tests_used") else "intervals_used"
    return results.rows(counted)["value"] < results.reps if name == "power" else False


def published_ranges_table(studies: Sequence[StudyView]) -> Table:
    """Tabulate the ranges of our values and the published ones, and how many agree."""
    rows = pd.concat([study.comparison for study in studies])
    rows = rows[rows["verdict"].isin(["agrees", "differs"])]
    panel = _ranges(rows.assign(iem=rows.get("iem", "")), ["dgp", "iem"], compared=True)
    notes = list(dict.fromkeys(study.caveat for study in studies if study.caveat))
    return Table("glance", "Range of the figures that the paper also has", [panel], notes)


def truncated(table: Table) -> Table:
    """Keep the first rows of a table's first panel."""
    panel = replace(table.panels[0], rows=table.panels[0].rows[:MOST_ROWS])
    more = table.rows - len(panel.rows)
    notes = [f"The report's tables have {more} more rows."] if more else []
    return replace(table, panels=[panel], notes=table.notes + notes)


def _ranges(figures: pd.DataFrame, stubs: list[str], *, compared: bool = False) -> Panel:
    """Tabulate the range of each measure in a long-form frame, grouped by the columns `stubs`."""
    figures = figures.assign(method=figures.get("method", "")).fillna(
        dict.fromkeys([*stubs, "method"], "")
    )
    if "own_interval" in figures:
        figures["method"] = figures["method"].mask(figures["own_interval"].eq(True), Own.name)
        figures = figures.sort_values(
            "measure", key=lambda x: pd.Series(pd.factorize(x)[0]), kind="stable"
        )
    columns = list(dict.fromkeys(zip(figures["measure"], figures["method"], strict=True)))
    groups = list(figures.groupby(stubs, sort=False))
    labels = [list(map(entry, stubs, key)) for key, _ in groups]
    rows = []
    for shown, (_, group) in zip(blank_repeats(labels), groups, strict=True):
        parts = [group[(group["measure"] == a) & (group["method"] == b)] for a, b in columns]
        ours = [_span(part, "value") for part in parts]
        if not compared:
            rows.append(Row(shown, ours))
            continue
        count = Cell(f"{(group['verdict'] == 'agrees').sum()} of {len(group)}")
        theirs = [_span(part, "published") for part in parts]
        rows.append(Row([*shown, "ours"], [*ours, count]))
        rows.append(Row([*[""] * len(stubs), "paper"], [*theirs, Cell("")], minor=True))
    headings = list(map(heading, stubs))
    spans = []
    for name, pairs in groupby(columns, itemgetter(0)):
        methods = [title("method", method) for _, method in pairs if method]
        spans.append(
            (title("measure", name), methods) if methods else ("", [title("measure", name)])
        )
    if compared:
        headings.append("")
        spans.append(("", ["Agree"]))
    return Panel("", headings, spans, rows)


def _span(rows: pd.DataFrame, name: str) -> Cell:
    low, high = rows[name].min(), rows[name].max()
    if pd.isna(low):
        return Cell("n/a")
    share = rows["measure"].isin(["coverage", "power"]).all()
    ends = [fixed(x, 3 if share else digits_for(abs(x))) for x in (low, high)]
    return Cell(
        " to ".join(dict.fromkeys(ends)), "*" if "failed" in rows and rows["failed"].any() else ""
    )
