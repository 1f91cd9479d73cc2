"""The short overview table in a study's summary."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from operator import itemgetter

import pandas as pd

from simlate.measures.own import own_measures
from simlate.report.published import COMPARED
from simlate.report.table import Cell, Panel, Row, Table, blank_repeats
from simlate.report.tables.chosen import chosen_table
from simlate.report.tables.layouts import captioned, fixed_settings, listing, plain_columns
from simlate.report.view import StudyView
from simlate.report.wording import CAPTURED, describe, digits_for, entry, fixed, heading, title

MOST_ROWS = 16
"""The most rows that fit on one screen together with the summary's sentences."""
_MOST_SWEEP_ROWS, _MOST_COLUMNS, _MOST_BANDWIDTHS = 24, 8, 12


def overview_table(results: StudyView, *, power: bool = False) -> Table:
    """List each scenario's main measures; if there are too many for that, give `sweep_table`."""
    stubs = [*results.varying(), "estimand", *results.varying("method", "bandwidth")]
    stubs = list(dict.fromkeys(stubs))
    own = own_measures(results.dataset)
    if sum(not results.is_absent(point) for point in results.points(stubs)) > MOST_ROWS:
        usual = ("truth", "bias", "rmse", "power", "coverage") if power else COMPARED
        return sweep_table(
            results, [x for x in (*usual, *own) if not results.lacks(x)] or ["power"]
        )
    columns = {"True effect": "truth", "Bias": "bias", "RMSE": "rmse", "Coverage": "coverage"}
    columns |= {"Power": "power", "Length": "median_length"}
    columns = {label: x for label, x in columns.items() if not results.lacks(x)} | {
        x: x for x in own
    }
    columns |= {"Captured": "captured_share"} if results.has("captured_share") else {}
    held = _held(results)
    reps = f"{results.reps:,} repetitions."
    notes = [f"{held}, {reps}" if held and not results.assumed else reps]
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


def _held(results: StudyView) -> str:
    """Name the method and the bandwidth, where there is only one."""
    keys = ("method", "bandwidth") if results.linked else ("method",)
    return describe({k: results.values(k)[0] for k in keys if len(results.values(k)) == 1})


def sweep_table(results: StudyView, measures: Sequence[str]) -> Table:
    """Lay out some measures with the study's axes in the rows, and its bandwidths in the columns.

    What would not fit a screen is left out: first the later methods, then the later estimands.
    """
    sizes, of_intervals = results.dataset.sizes, sum(results.has(x, "method") for x in measures)
    columns, rows = list[str](), ["estimand", *results.varying()]
    for key in results.varying("bandwidth", "method")[len(results.varying()) :]:
        width = math.prod([of_intervals, *(sizes[x] for x in (*columns, key))])
        fits = width <= (_MOST_COLUMNS if key == "method" else _MOST_BANDWIDTHS)
        (columns if fits else rows).insert(0 if fits else len(rows), key)
    shown, left_out = results, []
    for key in (x for x in ("method", "estimand") if x in rows):
        count = sum(not shown.is_absent(point) for point in shown.points(rows))
        if (kept := max(1, sizes[key] * _MOST_SWEEP_ROWS // max(1, count))) < sizes[key]:
            left_out += [title(key, x) for x in results.values(key)[kept:]]
            shown = shown.derive(shown.dataset.isel({key: slice(kept)}))
    rows = [key for key in rows if key != "method" or shown.dataset.sizes[key] > 1]
    panel = chosen_table(shown, measures, rows, columns).panel()
    notes = [", ".join(filter(None, [_held(shown), f"{results.reps:,} repetitions."]))]
    notes += [f"The report's tables also have {', '.join(left_out)}."] if left_out else []
    table = captioned(results, "glance", "At a glance", [panel], notes)
    return truncated(table, _MOST_SWEEP_ROWS + 6)


def published_ranges_table(studies: Sequence[StudyView]) -> Table:
    """Tabulate the ranges of our values and the published ones, and how many agree."""
    rows = pd.concat([study.comparison for study in studies])
    rows = rows[rows["verdict"].isin(["agrees", "differs"])]
    panel = _ranges(rows.assign(iem=rows.get("iem", "")), ["dgp", "iem"])
    notes = list(dict.fromkeys(study.caveat for study in studies if study.caveat))
    return Table("glance", "Range of the figures that the paper also has", [panel], notes)


def truncated(table: Table, most: int = MOST_ROWS) -> Table:
    """Keep the first rows of a table's first panel."""
    panel = replace(table.panels[0], rows=table.panels[0].rows[:most])
    more = table.rows - len(panel.rows)
    notes = [f"The report's tables have {more} more rows."] if more else []
    return replace(table, panels=[panel], notes=table.notes + notes)


def _ranges(figures: pd.DataFrame, stubs: list[str]) -> Panel:
    """Tabulate the range of each measure in a long-form frame, grouped by the columns `stubs`."""
    figures = figures.assign(method=figures.get("method", "")).fillna(
        dict.fromkeys([*stubs, "method"], "")
    )
    columns = list(dict.fromkeys(zip(figures["measure"], figures["method"], strict=True)))
    groups = list(figures.groupby(stubs, sort=False))
    labels = [list(map(entry, stubs, key)) for key, _ in groups]
    rows = []
    for shown, (_, group) in zip(blank_repeats(labels), groups, strict=True):
        parts = [group[(group["measure"] == a) & (group["method"] == b)] for a, b in columns]
        ours = [_span(part, "value") for part in parts]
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
    return Panel("", [*headings, ""], [*spans, ("", ["Agree"])], rows)


def _span(rows: pd.DataFrame, name: str) -> Cell:
    low, high = rows[name].min(), rows[name].max()
    if pd.isna(low):
        return Cell("n/a")
    share = rows["measure"].eq("coverage").all()
    ends = [fixed(x, 3 if share else digits_for(abs(x))) for x in (low, high)]
    return Cell(" to ".join(dict.fromkeys(ends)))
