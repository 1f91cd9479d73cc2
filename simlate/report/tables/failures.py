"""The table of redraws and failures."""

import pandas as pd

from simlate.report.formats.table import Cell, Panel, Row, Table
from simlate.report.tables.measures import captioned
from simlate.report.view import StudyView
from simlate.report.wording import entry, heading

_MOST_FAILURE_ROWS = 60


def failure_table(results: StudyView) -> Table:
    """List the counts of redraws and failures that are not zero."""
    found = pd.concat(map(results.rows, results.failures), ignore_index=True).query("value > 0")
    shown = found.nlargest(_MOST_FAILURE_ROWS, "value").sort_index()
    inner = [key for key in ("estimand", "method", "bandwidth") if shown[key].notna().any()]
    stubs = results.varying() + inner
    rows = [
        Row(
            ["all" if pd.isna(row[key]) else entry(key, row[key]) for key in stubs]
            + [row["measure"].replace("_", " ")],
            [Cell(f"{row['value']:.0f}")],
        )
        for row in shown.to_dict("records")
    ]
    panel = Panel("", [*map(heading, stubs), "Event"], [("", ["Count"])], rows)
    seen = set(found["measure"])
    notes = [
        f"{k.replace('_', ' ').capitalize()}: {v}."
        for k, v in results.failures.items()
        if k in seen
    ]
    if len(shown) < len(found):
        notes.append(f"The largest {len(shown)} of {len(found):,} counts; summary.csv has all.")
    if absent := [name.replace("_", " ") for name in results.failures if name not in seen]:
        notes.append(f"Zero in every scenario: {', '.join(absent)}.")
    notes += [warning for warning in results.warnings if warning.startswith("Failed")]
    caption = f"Redraws and failures in {results.reps:,} repetitions"
    return captioned(results, "failures", caption, [panel] if rows else [], notes)
