"""The report of a plan, which can serve as the power section of a pre-analysis plan."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from simlate.estimation.meanings import NOT_THE_USUAL_LATE, in_words
from simlate.measures.performance import USUAL_POWER
from simlate.report import page
from simlate.report.html_tables import paragraph
from simlate.report.markup import csv, table_files
from simlate.report.page import Report
from simlate.report.summary import Summary
from simlate.report.table import Cell, Panel, Row, Table
from simlate.report.wording import CAPTURED, captures, digits_for, fixed, span
from simlate.trial.planning import power as results
from simlate.trial.planning.power import Answer

_MOST_SENTENCES = 4
_METHOD = (
    "Each population is a fresh draw of the units' outcomes, of who would take up and, where these "
    "are shares, of who is eligible and what the survey sees. In each, the assignment is drawn "
    "{reps} times from the design and analysed as the real data will be. Power is the share of the "
    "{level:g}% intervals that leave out zero, averaged over {populations:,} populations, and its "
    "Monte Carlo error is the standard error of that average. The power at other sizes of an "
    "effect "
    "moves and rescales those intervals, as a few populations at other sizes show that they would. "
    "The seed of the simulation was {seed}."
)


def plan_table(found: Answer) -> pd.DataFrame:
    """Tabulate a plan, with what else it found in the table's ``attrs``."""
    table = pd.DataFrame(
        row.labels
        | {"estimand": row.estimand, "effect": row.effect, "power": row.power[0]}
        | {"mcse": row.power[1], "detectable": row.detectable}
        for row in found.rows
    )
    table.attrs = {"assumed": found.assumed, "populations": found.populations, "reps": found.reps}
    table.attrs |= _further_columns(found.rows)
    return table


def _further_columns(rows: Sequence[results.Row]) -> dict[str, list[Any]]:
    found: dict[str, list[Any]] = {}
    if any(row.captured is not None for row in rows):
        found["captured_share"] = [1.0 if row.captured is None else row.captured for row in rows]
    if any(row.rank for row in rows):
        found |= {name: [getattr(row, name) for row in rows] for name in ("rank", "rmse", "bias")}
    return found


def summarise(found: Answer) -> Summary:
    """Say what a plan assumed and what it found."""
    rows, names = found.rows, dict.fromkeys(row.estimand for row in found.rows)
    ranked = any(row.rank for row in rows)
    answer = (
        _best(found) if ranked else [_power([x for x in rows if x.estimand == k]) for k in names]
    )
    notes = [*found.notes, *([NOT_THE_USUAL_LATE] if "LATE" in names else [])]
    warnings = [notice.text for notice in found.warnings]
    return Summary(
        answer[:_MOST_SENTENCES], _table(found), "power", notes, warnings, assumed=found.assumed
    )


def _digits(row: results.Row) -> int:
    sizes = [abs(x) for x in (row.effect * row.has_effect, row.detectable) if np.isfinite(x) and x]
    # The last digit is at most that of the Monte Carlo error, unless that would leave only one.
    size = max(sizes, default=np.nan)
    return max(digits_for(size), min(digits_for(size, 3), digits_for(3 * row.effect_mcse, 1)))


def _name(row: results.Row) -> str:
    return f"Global effect (by {row.estimand})" if row.is_global else in_words(row.estimand)


def _power(rows: Sequence[results.Row]) -> str:
    """Describe one estimand over all cases."""
    first, digits, power = rows[0], max(map(_digits, rows)), span([x.power[0] for x in rows], 2)
    least = span([row.detectable for row in rows], digits)
    reach = f" An effect of {least} would have {USUAL_POWER:.0%} power." if least != "n/a" else ""
    if captured := captures(row.captured for row in rows if row.captured is not None):
        reach += f" The estimand {captured}."
    if not any(row.has_effect for row in rows):
        if all(np.isnan(row.effect) for row in rows):
            return f"{_name(first)}: it is undefined, as no one complies or a cell stays empty."
        size = "it is zero within Monte Carlo error"
        return f"{_name(first)}: {size}, and the test rejects at rate {power}.{reach}"
    alike = all(
        abs(x.effect - first.effect) <= 4 * (x.effect_mcse + first.effect_mcse) + 1e-12
        for x in rows
    )
    what = f"it is {span([row.effect for row in rows], digits)}"
    if alike and len({row.meaning for row in rows}) == 1:
        what = first.meaning.says(float(np.mean([row.effect for row in rows])), digits)
    return f"{_name(first)}: {what}. The power is {power}.{reach}"


def _best(found: Answer) -> list[str]:
    """Give the effect that all aim at, and the best design or analysis for each other setting."""
    competing, first = found.competing, found.rows[0]
    sentences = []
    if all(np.isclose(row.effect, first.effect, 0.05) for row in found.rows):
        sentences.append(f"Global effect: {first.meaning.says(first.effect, _digits(first))}.")
    for held, rows in _rankings(found.rows, competing).items():
        best, ties = rows[0], sum(row.rank == 1 for row in rows) - 1
        name = " ".join(
            f"{k}={x}" for k, x in best.labels.items() if k in competing and x != "none"
        )
        tied = f" It ties with {ties} more." if ties else ""
        sentences.append(
            f"{f'With {held}, the' if held else 'The'} smallest error is that of {name}: a root "
            f"mean square of {fixed(best.rmse, digits_for(best.rmse))}, with power "
            f"{best.power[0]:.2f}.{tied}"
        )
    return sentences


def _rankings(
    rows: Sequence[results.Row], competing: Sequence[str]
) -> dict[str, list[results.Row]]:
    """Group the rows that compete, best first, under the labels that they share."""
    groups: dict[str, list[results.Row]] = {}
    several = len({row.estimand for row in rows}) > 1
    for row in rows:
        held = [f"{key}={x}" for key, x in row.labels.items() if key not in competing]
        groups.setdefault(" ".join([*held, *([row.estimand] if several else [])]), []).append(row)
    return {k: sorted(x, key=lambda row: (row.rank or 1, row.rmse)) for k, x in groups.items()}


def _table(found: Answer) -> Table:
    rows, competing = found.rows, found.competing
    further = _further_columns(rows)
    if "rank" in further:
        panels = [_ranking(k, x, competing) for k, x in _rankings(rows, competing).items()]
    else:
        panels = [_powers(rows, further.get("captured_share"))]
    notes = [
        f"Means over {found.populations:,} populations; the Monte Carlo error of a power is at "
        "most "
        f"{max(row.power[1] for row in rows):.3f}. The detectable effect has {USUAL_POWER:.0%} "
        "power."
    ]
    if "rank" in further:
        notes.append(
            "RMSE is the root mean squared error, and = marks a tie within Monte Carlo error."
        )
    if "captured_share" in further:
        notes.append(CAPTURED)
    if any(row.failed for row in rows):
        notes.append("* Some repetitions gave no interval, and count as not detecting the effect.")
    return Table(
        "plan", "Designs and analyses, best first" if "rank" in further else "Power", panels, notes
    )


def _figures(row: results.Row, digits: int) -> list[Cell]:
    power = Cell(f"{row.power[0]:.2f}", "*" if row.failed else "")
    return [Cell(fixed(row.effect, digits)), power, Cell(fixed(row.detectable, digits))]


def _powers(rows: Sequence[results.Row], shares: Sequence[float] | None) -> Panel:
    lines, columns = [], ["True effect", "Power", "Detectable", *(["Captured"] if shares else [])]
    for name in dict.fromkeys(row.estimand for row in rows):
        own = [k for k, row in enumerate(rows) if row.estimand == name]
        digits = max(_digits(rows[k]) for k in own)
        for k in own:
            cells = _figures(rows[k], digits) + ([Cell(fixed(shares[k], 2))] if shares else [])
            labels = [_name(rows[k]) if k == own[0] else "", *map(str, rows[k].labels.values())]
            lines.append(Row(labels, cells))
    return Panel("", ["Effect", *rows[0].labels], [("", columns)], lines)


def _ranking(held: str, rows: Sequence[results.Row], competing: Sequence[str]) -> Panel:
    keys, lines = [key for key in rows[0].labels if key in competing], []
    digits = max(digits_for(rows[0].rmse), _digits(rows[0]))
    for row in rows:
        tied = sum(other.rank == row.rank for other in rows) > 1
        labels = [f"{row.rank}{'=' if tied else ''}", *(str(row.labels[key]) for key in keys)]
        errors = [Cell(fixed(x, digits)) for x in (row.rmse, row.bias)]
        lines.append(Row(labels, errors + _figures(row, digits)))
    columns = ["RMSE", "Bias", "True effect", "Power", "Detectable"]
    return Panel(held, ["Rank", *keys], [("", columns)], lines)


def plan_report(found: Answer, table: pd.DataFrame, summary: Summary) -> Report:
    """Build the report of a plan, from its `plan_table` and its summary."""
    files = {"plan.csv": csv(table).encode()} | table_files(summary.tables[0])
    if further := _further_columns(found.rows):
        files["comparison.csv"] = csv(table.assign(**further)).encode()

    def figures() -> Iterator[tuple[str, Any]]:
        from simlate.trial.reports.trial_figures import power_curves

        yield "power", power_curves(found.rows)

    facts = {"reps": found.reps, "populations": found.populations, "seed": found.seed}
    method = _METHOD.format(level=100 * found.level, **facts)
    sections = [page.Section("Method", [page.Item("", paragraph(method))])]
    title = "Power of a planned trial"
    return Report(title, summary, summary.tables, files, sections, "plan", figures, "plan.yaml")
