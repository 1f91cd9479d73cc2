"""Tables of the estimates from a real experiment."""

import math

import pandas as pd

from simlate.report.formats.table import Cell, Panel, Row, Table
from simlate.report.wording import digits_for, fixed, title

_MOST_SENTENCES = 4
_CELLS = {
    "direct": ("n(Z=1)", "n(Z=0)"),
    "spillover": ("n(t)", "n(t0)"),
    "total": ("n(Z=1, t)", "n(Z=0, t0)"),
    "estimated": ("n(a)", "n(b)"),
}


def estimates_table(estimates: pd.DataFrame) -> Table:
    """Build the table for a result of `simlate.estimate`."""
    effect, named = estimates.attrs.get("effect", "estimated"), "estimator" in estimates
    exposed, rows = bool(estimates["t"].notna().any()), []
    for name, row in estimates.iterrows():
        digits = digits_for(row["se"], 3)
        labels = [str(name)]
        if exposed:
            labels.append(str(row["t"]) if pd.notna(row["t"]) else "")
        if named:
            labels.append(row["estimator"])
        labels += [str(row["bandwidth"]), title("method", row["method"])]
        figures = [
            fixed(row["estimate"], digits),
            fixed(row["se"], digits),
            _format_set(row, digits),
        ]
        figures += [format_p_value(row["p_value"]), f"{row['n_a']}", f"{row['n_b']}"]
        rows.append(Row(labels, [Cell(text) for text in figures]))
    columns = [
        "Estimate",
        "SE",
        f"{estimates.attrs['level'] * 100:g}% interval",
        "p",
        *_CELLS.get(effect, _CELLS["direct"]),
    ]
    stubs = ["Estimand", "t"] if exposed else ["Estimand"]
    if named:
        stubs.append("Estimator")
    panel = Panel("", [*stubs, "b", "Method"], [("", columns)], rows)
    size = " or ".join(f"{size:,}" for size in estimates["size"].unique())
    note = f"{size} units in the subpopulation; b is the bandwidth; n are the cell sizes."
    warnings = [f"Warning: {message}" for message in estimates.attrs["warnings"]]
    return Table(
        "estimates",
        f"{effect.capitalize()} effects",
        [panel],
        [note, *estimates.attrs["notes"], *warnings],
    )


def sentences(estimates: pd.DataFrame) -> list[str]:
    """State each of a few estimates, or else how many intervals leave out zero."""
    level = f"{estimates.attrs['level'] * 100:g}%"
    if len(estimates) > _MOST_SENTENCES or not estimates.index.is_unique:
        found = estimates["p_value"] < 1 - estimates.attrs["level"]
        which = f", for {', '.join(estimates.index[found].unique())}" if found.any() else ""
        return [f"Of {len(found)} intervals at {level}, {found.sum()} leave out zero{which}."]
    stated = []
    for name, row in estimates.iterrows():
        where = f" at t={row.t}" if pd.notna(row.t) else ""
        digits = digits_for(row["se"])
        stated.append(
            f"{name}{where} is {fixed(row['estimate'], digits)}; {level} interval "
            f"{_format_set(row, digits)}."
        )
    return stated


def implications_table(implications: pd.DataFrame) -> Table:
    """Lay out what `simlate.implications` returns."""
    exposed, rows = bool(implications["t"].notna().any()), []
    for row in implications.to_dict("records"):
        digits = digits_for(row["se"], 3)
        labels = [
            str(row["condition"]),
            *([str(row["t"])] if exposed else []),
            row["quantity"],
            row["expected"],
        ]
        figures = [
            fixed(row["estimate"], digits),
            fixed(row["se"], digits),
            format_p_value(row["p_value"]),
        ]
        figures += [str(row["n_a"]), str(row["n_b"])]
        rows.append(Row(labels, [Cell(text) for text in figures]))
    stubs = ["Condition", *(["t"] if exposed else []), "Contrast of", "Implied"]
    panel = Panel("", stubs, [("", ["Estimate", "HAC SE", "p", "n(a)", "n(b)"])], rows)
    notes = list(implications.attrs["readings"])
    if dropped := implications.attrs["dropped"]:
        notes.append(f"{dropped:,} units affected by missing values are left out.")
    return Table(
        "implications", "Testable implications (Appendix F.2)", [panel] if rows else [], notes
    )


def format_p_value(value: float) -> str:
    """Write a p-value for a table."""
    return "<0.001" if value < 0.001 else fixed(value, 3)


def _format_set(row: pd.Series, digits: int) -> str:
    """Write a confidence set: an interval, two rays, or the whole line."""
    if math.isnan(row["lower"]):
        return "n/a"
    if not math.isnan(row.get("gap_lower", math.nan)):
        return f"<= {fixed(row['gap_lower'], digits)} or >= {fixed(row['gap_upper'], digits)}"
    if math.isinf(row["upper"] - row["lower"]):
        return "whole line"
    return f"[{fixed(row['lower'], digits)}, {fixed(row['upper'], digits)}]"
