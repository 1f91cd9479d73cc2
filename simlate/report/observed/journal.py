"""The table for a journal: outcomes as columns, and each effect over its standard error."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from simlate.estimation.messages.names import in_words
from simlate.report.formats.table import Cell, Panel, Row, Table
from simlate.report.observed.estimate_tables import containing, format_p_value
from simlate.report.wording import digits_for, fixed, title


def journal_table(estimates: pd.DataFrame, name: str = "journal") -> Table | None:
    """Lay out a list of comparisons, with a panel for each estimator, method and bandwidth."""
    if "p_adjusted" not in estimates:
        return None
    rows = estimates.assign(control_mean=estimates.attrs["control_mean"]).reset_index()
    rows.attrs = {}
    for column in ("outcome", "arm", "subgroup", "estimator"):
        rows[column] = rows.get(column, "")
    rows["t"] = ["" if pd.isna(t) else str(t) for t in rows["t"]]
    # An automatic bandwidth may differ between outcomes, so panels go by its place in the list.
    same = ["estimand", "outcome", "arm", "subgroup", "t", "estimator", "method"]
    rows["place"] = rows.groupby(same, sort=False).cumcount()
    outcomes = list(rows["outcome"].unique())
    groups = [part for _, part in rows.groupby(["estimator", "method", "place"], sort=False)]
    panels = [
        _panel(part, outcomes, estimates.attrs["samples"], len(groups) > 1) for part in groups
    ]
    notes = [
        "Standard errors are in parentheses, and p-values with Holm's adjustment in brackets.",
        *([] if len(groups) > 1 else [f"{_heading(rows)}."]),
        *estimates.attrs["notes"],
        *(f"Warning: {message}" for message in estimates.attrs["warnings"]),
    ]
    single = rows["estimand"].nunique() == 1
    what = in_words(rows["estimand"].iloc[0]) if single else "Estimated effects"
    return Table(name, f"{what}{containing(estimates)}", panels, notes)


def _heading(rows: pd.DataFrame) -> str:
    first, widths = rows.iloc[0], " or ".join(map(str, rows["bandwidth"].unique()))
    method = title("method", first["method"])
    return f"Estimator: {first['estimator'] or 'paper'}; inference: {method}; bandwidth: {widths}"


def _panel(
    rows: pd.DataFrame, outcomes: list[str], samples: dict[str, dict[str, int]], headed: bool
) -> Panel:
    # Each column has the digits that its smallest standard error calls for.
    digits = {x: digits_for(_scale(rows[rows["outcome"] == x]), 2) for x in outcomes}
    lines = [*_effects(rows, outcomes, digits), *_control_means(rows, outcomes, digits)]
    for counted in samples[outcomes[0]]:
        lines.append(_line(counted.capitalize(), [f"{samples[x][counted]:,}" for x in outcomes]))
    columns = [outcome or "Effect" for outcome in outcomes]
    return Panel(_heading(rows) if headed else "", [""], [("", columns)], lines)


def _scale(rows: pd.DataFrame) -> float:
    errors = rows["se"][rows["se"] > 0]
    return float(errors.min() if len(errors) else rows["estimate"].abs().max() / 10)


def _line(label: str, texts: list[str], *, minor: bool = False) -> Row:
    return Row([label], [Cell(text) for text in texts], minor)


def _label(*parts: Any) -> str:
    return ", ".join(str(part) for part in parts if part)


def _effects(rows: pd.DataFrame, outcomes: list[str], digits: dict[str, int]) -> Iterator[Row]:
    # The effect needs naming only if there are several, or nothing else names the row.
    named = rows["estimand"].nunique() > 1 or not (rows["arm"].any() or rows["subgroup"].any())
    ordered = rows.iloc[pd.factorize(rows["estimand"])[0].argsort(kind="stable")]
    for (estimand, arm, subgroup, t), part in ordered.groupby(
        ["estimand", "arm", "subgroup", "t"], sort=False
    ):
        found = part.set_index("outcome").reindex(outcomes)
        label = _label(in_words(estimand) if named else "", arm, subgroup, t and f"exposure {t}")
        yield _line(label, [fixed(found.at[x, "estimate"], digits[x]) for x in outcomes])
        if found["se"].notna().any():
            yield _line(
                "", [f"({fixed(found.at[x, 'se'], digits[x])})" for x in outcomes], minor=True
            )
        yield _line("", [f"[{format_p_value(p)}]" for p in found["p_adjusted"]], minor=True)


def _control_means(
    rows: pd.DataFrame, outcomes: list[str], digits: dict[str, int]
) -> Iterator[Row]:
    """Give the mean of the first estimand's variable in the first comparison's control cell."""
    first = rows[
        (rows["estimand"] == rows["estimand"].iloc[0]) & (rows["arm"] == rows["arm"].iloc[0])
    ]
    for (subgroup, t), part in first.groupby(["subgroup", "t"], sort=False):
        means = part.set_index("outcome")["control_mean"].reindex(outcomes)
        if not all(map(math.isnan, means)):
            label = _label("Control mean", subgroup, t and f"exposure {t}")
            yield _line(label, [fixed(means[x], digits[x]) for x in outcomes])
