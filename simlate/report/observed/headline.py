"""The sentences that answer an estimate: the effect that was asked for, in words."""

import math

import pandas as pd

from simlate.estimation.estimands import ESTIMANDS
from simlate.estimation.messages.names import DIFFERENCE, Meaning, in_words
from simlate.report.observed.estimate_tables import (
    containing,
    format_p_value,
    format_set,
    recommended_rows,
)
from simlate.report.wording import digits_for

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
    if row["method"] == "randomisation":
        return f"{name}: {what}. The randomisation p-value is {format_p_value(row['p_value'])}."
    if math.isnan(row["lower"]):
        return f"{name}: {what}. It has no interval."
    bounds = format_set(row, digits)
    if bounds.startswith("["):
        bounds = f"from {bounds[1:-1].replace(', ', ' to ')}"
    zero = ", which includes zero" if row["p_value"] >= 1 - level else ""
    bounds = bounds.replace("whole", "the whole")
    return f"{name}: {what}. Its {100 * level:g}% interval is {bounds}{zero}."
