"""Tables of the estimates from a real experiment, and the one for a journal."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from simlate.estimation.contents import CONTAINS_DIRECT, CONTAINS_SPILLOVER, TOTAL_EFFECT
from simlate.estimation.estimands import ESTIMANDS, KINDS, MARGINAL, is_on_take_up, kinds_of
from simlate.estimation.meanings import Meaning, in_words
from simlate.estimation.methods import RANDOMISATION, Own
from simlate.report.table import Cell, Panel, Row, Table, blank_repeats
from simlate.report.wording import digits_for, entry, fixed, title
from simlate.trial.saturation import SATURATION, saturations_in

LABELS = {
    "outcome": "Outcome",
    "arm": "Arm",
    "subgroup": "Subgroup",
    SATURATION: "Saturation",
    "t": "Exposure",
    "estimator": "Estimator",
    "bandwidth": "Bandwidth",
    "method": "Method",
}
"""The columns that tell the rows of one estimand apart, with their headings."""


def as_shown(estimates: pd.DataFrame) -> pd.DataFrame:
    """Leave out the labels that say nothing, and the rows and figures that then repeat or mislead.

    An estimator's own interval has one row, labelled so, in place of one for each method. With no
    network there is no bandwidth. A sum over neighbours has no control mean on the outcome's scale.
    """
    attrs, rows = dict(estimates.attrs), estimates.reset_index()
    rows.attrs, pairs = {}, attrs.pop("own_intervals", []) if "estimator" in rows else []
    own = pd.Series(False, rows.index)
    if pairs:
        names = rows[["estimator", "estimand"]].values.tolist()
        own = np.array([pair in pairs for pair in names]) & (rows["method"] != RANDOMISATION)
        rows["method"] = rows["method"].mask(own, Own.name)
    if (blank := own | (not attrs.get("linked", True))).any():
        rows["bandwidth"] = rows["bandwidth"].astype(object).mask(blank, None)
    kept = ~(blank & rows.duplicated([key for key in ("estimand", *LABELS) if key in rows]))
    if len(means := attrs.get("control_mean", ())) == len(rows):
        sums = [x in ESTIMANDS and ESTIMANDS[x].numerator.sums for x in rows["estimand"]]
        attrs["control_mean"] = np.where(sums, np.nan, means).tolist()
    shown = rows[kept].set_index("estimand")
    shown.attrs = attrs | {
        key: list(compress(attrs[key], kept)) for key in {"control_mean", "meanings"} & attrs.keys()
    }
    return shown


def estimates_table(estimates: pd.DataFrame) -> Table:
    """Build the table for a result of `simlate.estimate`."""
    rows = []
    stubs = {
        key: x for key, x in LABELS.items() if key in estimates and estimates[key].nunique() > 1
    }
    shown = _shown_rows(estimates, list(stubs))
    for k, labels in zip(shown, blank_repeats(list(shown.values())), strict=True):
        name, row = estimates.index[k], estimates.iloc[k]
        digits, mean = digits_for(_scale(estimates, name, row)), estimates.attrs["control_mean"][k]
        figures = [
            fixed(row["estimate"], digits),
            fixed(row["se"], digits),
            format_set(row, digits),
        ]
        figures += [format_p_value(row[key]) for key in ("p_value", "p_adjusted") if key in row]
        figures += ["" if math.isnan(mean) else fixed(mean, digits)]
        # A regression may extrapolate to an exposure that no unit has.
        figures += [f"{row[key]:,.0f}" if row[key] > 0 else "" for key in ("n_a", "n_b")]
        rows.append(Row(labels, [Cell(text) for text in figures]))
    columns = ["Estimate", "SE", f"{estimates.attrs['level'] * 100:g}% interval", "p"]
    columns += ["Holm p"] if "p_adjusted" in estimates else []
    columns += ["Control mean", *_cell_headings(estimates)]
    if estimates["n_a"].isna().all():
        # An estimator of the whole experiment has no cells.
        columns, rows = columns[:-3], [row._replace(cells=row.cells[:-3]) for row in rows]
    elif np.isnan(estimates.attrs["control_mean"]).all():
        del columns[-3]
        rows = [row._replace(cells=[*row.cells[:-3], *row.cells[-2:]]) for row in rows]
    panel = Panel("", ["Effect", *stubs.values()], [("", columns)], rows)
    warnings = [f"Warning: {message}" for message in estimates.attrs["warnings"]]
    caption = (
        f"{estimates.attrs.get('effect', 'estimated').capitalize()} effects{containing(estimates)}"
    )
    return Table(
        "estimates",
        caption,
        [panel],
        [_method(estimates, stubs), *estimates.attrs["notes"], *warnings],
    )


def _shown_rows(estimates: pd.DataFrame, stubs: list[str]) -> dict[int, list[str]]:
    """Give the positions of the rows to show, effect by effect, each with its labels.

    An effect on take-up is the same for every outcome that has the same units, so it is shown once.
    """
    rows, shown, seen = estimates.reset_index().to_dict("records"), {}, set()
    for k in pd.factorize(estimates.index)[0].argsort(kind="stable").tolist():
        row = rows[k]
        labels = {key: _label(key, row[key]) for key in stubs}
        if is_on_take_up(row["estimand"]):
            same = (
                *(row[key] for key in ("estimand", "estimate", "size")),
                str(labels | {"outcome": ""}),
            )
            if same in seen:
                continue
            seen.add(same)
            sizes = {x["units"] for x in estimates.attrs["samples"].values()}
            labels |= {"outcome": ""} if "outcome" in labels and len(sizes) == 1 else {}
        shown[k] = [in_words(row["estimand"]), *labels.values()]
    return shown


def _cell_headings(estimates: pd.DataFrame) -> tuple[str, str]:
    """Name the two cells as the effect that was asked for does, or else in general terms."""
    if "effect" in estimates.attrs:
        return KINDS[estimates.attrs["effect"]].headings
    if any(kind.switches_exposure for kind in kinds_of(estimates.index)):
        return "Units", "Compared with"
    return KINDS[MARGINAL].headings


def _label(key: str, value: object) -> str:
    return "" if pd.isna(value) else entry(key, value)


def _method(estimates: pd.DataFrame, stubs: dict[str, str]) -> str:
    """Give the number of units, and whatever all rows share."""
    sizes = sorted({x["units"] for x in estimates.attrs["samples"].values()})
    size = f"{sizes[0]:,}" + (f" to {sizes[-1]:,}" if len(sizes) > 1 else "")
    shared = {"estimator": "paper"} | {
        key: estimates[key].dropna().iloc[0]
        for key in LABELS
        if key in estimates and estimates[key].notna().any()
    }
    if not estimates.attrs["exposed"]:
        shared.pop("t", None)
    said = [
        f"{LABELS[key].lower()}: {entry(key, x)}" for key, x in shared.items() if key not in stubs
    ]
    return "; ".join([f"{size} units", *said]) + "."


def _scale(estimates: pd.DataFrame, name: object, row: pd.Series) -> float:
    """Give the standard error that sets a row's digits; a randomisation row has none of its own."""
    if row["method"] != RANDOMISATION:
        return float(row["se"] if row["se"] >= 0 else (row["upper"] - row["lower"]) / 4)
    errors = estimates.loc[[name], "se"].dropna()
    return float(errors.iloc[0] if len(errors) else abs(row["estimate"]))


def containing(estimates: pd.DataFrame, name: str | None = None) -> str:
    """Qualify the name of an effect that contains another: of one estimand, or of them all."""
    codes = {*estimates.attrs.get("warning_codes", ()), *estimates.attrs.get("note_codes", ())}
    kinds = kinds_of(estimates.index if name is None else [name])
    if CONTAINS_DIRECT in codes and not all(kind.has_direct for kind in kinds):
        return ", containing direct effects"
    mixed = codes & {CONTAINS_SPILLOVER, TOTAL_EFFECT}
    return ", containing the spillover" if mixed and not all(x.has_spillover for x in kinds) else ""


def recommended_rows(estimates: pd.DataFrame) -> pd.DataFrame | None:
    """Give the recommended result as a table of estimates, if there is one."""
    if not (found := estimates.attrs.get("recommended")):
        return None
    return _beside(estimates, found | {"notes": [found["reason"], *found["notes"]]})


def _beside(estimates: pd.DataFrame, found: dict[str, Any]) -> pd.DataFrame:
    """Turn a result that is kept in the attributes of `estimates` into a table of the same form."""
    rows = pd.DataFrame(found["rows"]).set_index("estimand")
    shared = {k: x for k, x in estimates.attrs.items() if k not in ("recommended", SATURATION)}
    rows.attrs = shared | {key: x for key, x in found.items() if key in shared}
    return as_shown(rows)


def saturation_rows(estimates: pd.DataFrame) -> pd.DataFrame | None:
    """Give the effects that a saturation design identifies, if the estimates come with them."""
    if not (found := estimates.attrs.get(SATURATION)):
        return None
    rows = _beside(estimates, found | {"note_codes": []})
    rows.attrs.pop("effect", None)
    words = [saturations_in(Meaning(*parts)) for parts in rows.attrs["meanings"]]
    # A difference between subgroups follows them, and is at their saturation.
    rows.insert(0, SATURATION, pd.Series(words).replace("", None).ffill().to_numpy())
    return rows.drop(columns="t")


def saturation_table(estimates: pd.DataFrame) -> Table | None:
    """Build the table of `saturation_rows`."""
    if (rows := saturation_rows(estimates)) is None:
        return None
    return replace(estimates_table(rows), name=SATURATION, caption="Effects at each saturation")


def recommended_table(estimates: pd.DataFrame) -> Table | None:
    """Build the table of the recommended result, if the estimates come with one."""
    if (rows := recommended_rows(estimates)) is None:
        return None
    table = estimates_table(rows)
    return Table("recommended", f"Recommended: {table.caption.lower()}", table.panels, table.notes)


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


def format_set(row: pd.Series, digits: int) -> str:
    """Write a confidence set: an interval, two rays, or the whole line."""
    if math.isnan(row["lower"]):
        return "n/a"
    if not math.isnan(row.get("gap_lower", math.nan)):
        return f"<= {fixed(row['gap_lower'], digits)} or >= {fixed(row['gap_upper'], digits)}"
    if math.isinf(row["upper"]) and math.isinf(row["lower"]):
        return "whole line"
    return f"[{fixed(row['lower'], digits)}, {fixed(row['upper'], digits)}]"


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
        *estimates.attrs["for_readers"],
    ]
    single = rows["estimand"].nunique() == 1
    what = in_words(rows["estimand"].iloc[0]) if single else "Estimated effects"
    return Table(name, f"{what}{containing(estimates)}", panels, notes)


def _heading(rows: pd.DataFrame) -> str:
    first, widths = rows.iloc[0], " or ".join(map(str, rows["bandwidth"].dropna().unique()))
    method = title("method", first["method"])
    where = widths and f"; bandwidth: {widths}"
    return f"Estimator: {first['estimator'] or 'paper'}; inference: {method}{where}"


def _panel(
    rows: pd.DataFrame, outcomes: list[str], samples: dict[str, dict[str, int]], headed: bool
) -> Panel:
    # Each column has the digits that its smallest standard error calls for.
    digits = {x: digits_for(_column_scale(rows[rows["outcome"] == x]), 2) for x in outcomes}
    lines = [*_effects(rows, outcomes, digits), *_control_means(rows, outcomes, digits)]
    for counted in samples[outcomes[0]]:
        lines.append(_line(counted.capitalize(), [f"{samples[x][counted]:,}" for x in outcomes]))
    columns = [outcome or "Effect" for outcome in outcomes]
    return Panel(_heading(rows) if headed else "", [""], [("", columns)], lines)


def _column_scale(rows: pd.DataFrame) -> float:
    errors = rows["se"][rows["se"] > 0]
    return float(errors.min() if len(errors) else rows["estimate"].abs().max() / 10)


def _line(label: str, texts: list[str], *, minor: bool = False) -> Row:
    return Row([label], [Cell(text) for text in texts], minor)


def _joined_label(*parts: Any) -> str:
    return ", ".join(str(part) for part in parts if part)


def _effects(rows: pd.DataFrame, outcomes: list[str], digits: dict[str, int]) -> Iterator[Row]:
    # The effect needs naming only if there are several, or nothing else names the row.
    named = rows["estimand"].nunique() > 1 or not (rows["arm"].any() or rows["subgroup"].any())
    ordered = rows.iloc[pd.factorize(rows["estimand"])[0].argsort(kind="stable")]
    for (estimand, arm, subgroup, t), part in ordered.groupby(
        ["estimand", "arm", "subgroup", "t"], sort=False
    ):
        found = part.set_index("outcome").reindex(outcomes)
        label = _joined_label(
            in_words(estimand) if named else "", arm, subgroup, t and f"exposure {t}"
        )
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
            label = _joined_label("Control mean", subgroup, t and f"exposure {t}")
            yield _line(label, [fixed(means[x], digits[x]) for x in outcomes])
