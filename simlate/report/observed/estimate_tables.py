"""Tables of the estimates from a real experiment."""

import math

import pandas as pd

from simlate.estimation.contents import CONTAINS_DIRECT, CONTAINS_SPILLOVER, TOTAL_EFFECT
from simlate.report.formats.table import Cell, Panel, Row, Table
from simlate.report.wording import digits_for, fixed, title

LABELS = {
    "outcome": "Outcome",
    "arm": "Arm",
    "subgroup": "Subgroup",
    "t": "t",
    "estimator": "Estimator",
}
"""The columns that tell the rows of one estimand apart, with their headings."""

_MOST_SENTENCES = 4
_CELLS = {
    "direct": ("n(Z=1)", "n(Z=0)"),
    "spillover": ("n(t)", "n(t0)"),
    "total": ("n(Z=1, t)", "n(Z=0, t0)"),
    "estimated": ("n(a)", "n(b)"),
}


def estimates_table(estimates: pd.DataFrame) -> Table:
    """Build the table for a result of `simlate.estimate`."""
    effect = estimates.attrs.get("effect", "estimated")
    stubs = {
        key: x for key, x in LABELS.items() if key in estimates and estimates[key].notna().any()
    }
    adjusted, rows = "p_adjusted" in estimates, []
    for (name, row), mean in zip(
        estimates.iterrows(), estimates.attrs["control_mean"], strict=True
    ):
        digits = digits_for(_scale(estimates, name, row), 3)
        labels = [str(name), *(str(row[key]) if pd.notna(row[key]) else "" for key in stubs)]
        labels += [str(row["bandwidth"]), title("method", row["method"])]
        figures = [
            fixed(row["estimate"], digits),
            fixed(row["se"], digits),
            _format_set(row, digits),
        ]
        figures += [format_p_value(row[key]) for key in ("p_value", "p_adjusted") if key in row]
        figures += [
            "" if math.isnan(mean) else fixed(mean, digits),
            f"{row['n_a']}",
            f"{row['n_b']}",
        ]
        rows.append(Row(labels, [Cell(text) for text in figures]))
    columns = ["Estimate", "SE", f"{estimates.attrs['level'] * 100:g}% interval", "p"]
    columns += ["Holm p"] if adjusted else []
    columns += ["Control mean", *_CELLS.get(effect, _CELLS["direct"])]
    panel = Panel("", ["Estimand", *stubs.values(), "b", "Method"], [("", columns)], rows)
    sizes = sorted({x["units"] for x in estimates.attrs["samples"].values()})
    size = f"{sizes[0]:,}" + (f" to {sizes[-1]:,}" if len(sizes) > 1 else "")
    note = f"{size} units in the subpopulation; b is the bandwidth; n are the cell sizes."
    warnings = [f"Warning: {message}" for message in estimates.attrs["warnings"]]
    return Table(
        "estimates",
        f"{effect.capitalize()} effects{containing(estimates)}",
        [panel],
        [note, *estimates.attrs["notes"], *warnings],
    )


def _scale(estimates: pd.DataFrame, name: object, row: pd.Series) -> float:
    """Give the standard error that sets a row's digits; a randomisation row has none of its own."""
    if row["method"] != "randomisation":
        return float(row["se"])
    errors = estimates.loc[[name], "se"].dropna()
    return float(errors.iloc[0] if len(errors) else abs(row["estimate"]))


def containing(estimates: pd.DataFrame) -> str:
    """Qualify the name of an effect that contains another."""
    codes = {*estimates.attrs.get("warning_codes", ()), *estimates.attrs.get("note_codes", ())}
    if CONTAINS_DIRECT in codes:
        return ", containing direct effects"
    return ", containing the spillover" if codes & {CONTAINS_SPILLOVER, TOTAL_EFFECT} else ""


def recommended_rows(estimates: pd.DataFrame) -> pd.DataFrame | None:
    """Give the recommended result as a table of estimates, if there is one."""
    if not (found := estimates.attrs.get("recommended")):
        return None
    rows = pd.DataFrame(found["rows"]).set_index("estimand")
    rows.attrs = estimates.attrs | {
        key: found[key] for key in ("warnings", "control_mean", "samples")
    }
    rows.attrs["notes"] = [found["reason"], *found["notes"]]
    del rows.attrs["recommended"]
    return rows


def recommended_table(estimates: pd.DataFrame) -> Table | None:
    """Build the table of the recommended result, if the estimates come with one."""
    if (rows := recommended_rows(estimates)) is None:
        return None
    table = estimates_table(rows)
    return Table(
        "recommended", f"Recommended: {table.caption.lower()}", table.panels, table.notes[1:]
    )


def sentences(estimates: pd.DataFrame) -> list[str]:
    """State each of a few estimates, or else how many intervals leave out zero."""
    if (rows := recommended_rows(estimates)) is not None:
        return [*(f"Recommended: {text}" for text in sentences(rows)), *rows.attrs["notes"]]
    if (estimates["method"] == "randomisation").all():
        return [
            f"{name} is {row['estimate']:.3g}; randomisation p-value "
            f"{format_p_value(row['p_value'])}."
            for name, row in estimates.iloc[:_MOST_SENTENCES].iterrows()
        ]
    estimates = estimates[estimates["method"] != "randomisation"]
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
