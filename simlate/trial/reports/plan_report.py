"""The report of a plan, which can serve as the power section of a pre-analysis plan."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from simlate.core.errors import merged
from simlate.estimation.meanings import NOT_THE_USUAL_LATE, common_meaning, in_words
from simlate.measures.performance import USUAL_POWER
from simlate.report import page
from simlate.report.html_tables import paragraph
from simlate.report.markup import csv, table_files
from simlate.report.page import Report
from simlate.report.summary import Summary
from simlate.report.table import Cell, Panel, Row, Table
from simlate.report.wording import CAPTURED, captures, digits_for, fixed
from simlate.trial.planning import power as results
from simlate.trial.planning.power import Answer
from simlate.trial.saturation import MIXED, POOLED, SATURATION, saturations_in

_MOST_SENTENCES = 4
# Two detectable effects tie within about two Monte Carlo errors of their difference.
_TIED = 0.04
_METHOD = (
    "Each population is a fresh draw of the units' outcomes, of who would take up and, where these "
    "are shares, of who is eligible and what the survey sees. In each, the assignment is drawn "
    "{reps} times from the design and analysed as the real data will be. Power is the share of the "
    "{level:g}% intervals that leave out zero, averaged over {populations:,} populations, and its "
    "Monte Carlo error is the standard error of that average. The power at other sizes of an "
    "effect moves and rescales those intervals, as a few populations at other sizes show that they "
    "would. For a binary outcome, the detectable effect is itself simulated. "
    "The seed of the simulation was {seed}."
)


def plan_table(found: Answer) -> pd.DataFrame:
    """Tabulate a plan, with what else it found in the table's ``attrs``."""
    table = pd.DataFrame(_records(found))
    table.attrs = {"assumed": found.assumed, "populations": found.populations, "reps": found.reps}
    table.attrs |= _further_columns(found.rows)
    table.attrs |= {SATURATION: _records(found.by_saturation)} if found.by_saturation else {}
    return table


def _records(found: Answer) -> list[dict[str, Any]]:
    return [
        row.labels
        | {"estimand": row.estimand, "effect": row.effect, "power": row.power[0]}
        | {"mcse": row.power[1], "detectable": row.detectable}
        for row in found.rows
    ]


def _further_columns(rows: Sequence[results.Row]) -> dict[str, list[Any]]:
    found: dict[str, list[Any]] = {}
    if any(row.captured is not None for row in rows):
        found["captured_share"] = [1.0 if row.captured is None else row.captured for row in rows]
    if any(row.rank for row in rows):
        found |= {name: [getattr(row, name) for row in rows] for name in ("rank", "rmse", "bias")}
    return found


def summarise(found: Answer) -> Summary:
    """Say what a plan assumed and what it found. A saturation design leads with its own effects."""
    shown, table, notes = found.by_saturation or found, _table(found), list(found.notes)
    warnings = found.warnings
    if found.by_saturation:
        table = replace(_table(shown), name=SATURATION, caption="Power at each saturation")
        notes.append(POOLED.format("plan.csv and the report"))
        warnings = merged([[x for x in (*warnings, *shown.warnings) if x.code not in MIXED]], [""])
    rows, names = shown.rows, _estimands(shown.rows)
    if any(row.rank for row in rows):
        answer = _best(shown)
    else:
        answer = [_meaning([row for row in rows if row.estimand == name]) for name in names]
        answer += _ranked_cases([row for row in rows if row.estimand == names[0]])
    notes += [NOT_THE_USUAL_LATE] if "LATE" in names else []
    return Summary(answer, table, "power", notes, [x.text for x in warnings], assumed=found.assumed)


def _estimands(rows: Sequence[results.Row]) -> list[str]:
    """List the estimands in the order in which they were asked for."""
    return list(dict.fromkeys(row.estimand for row in sorted(rows, key=lambda row: row.at[1])))


def _digits(row: results.Row) -> int:
    sizes = [abs(x) for x in (row.effect * row.has_effect, row.detectable) if np.isfinite(x) and x]
    # The last digit is at most that of the Monte Carlo error, unless that would leave only one.
    size = max(sizes, default=np.nan)
    return max(digits_for(size), min(digits_for(size, 3), digits_for(3 * row.effect_mcse, 1)))


def _name(row: results.Row) -> str:
    return f"Global effect (by {row.estimand})" if row.is_global else in_words(row.estimand)


def _meaning(rows: Sequence[results.Row]) -> str:
    """Say what one estimand is, and whatever its figures in the table do not show."""
    first, most = rows[0], f"{USUAL_POWER:.0%} power"
    if all(np.isnan(row.effect) for row in rows):
        return f"{_name(first)} is undefined, as no one complies or a cell stays empty."
    text = f"{_name(first)}: {common_meaning(row.meaning for row in rows)}."
    if not any(row.has_effect for row in rows):
        text += " It is zero within Monte Carlo error, so its power is the test's size."
    if lacking := [row for row in rows if np.isnan(row.detectable) and np.isfinite(row.effect)]:
        way = "fall" if lacking[0].sign < 0 else "rise"
        where = "" if len(lacking) == len(rows) else ", where the table says none"
        allowed = " that the outcome allows" if lacking[0].simulated is not None else ""
        text += f" No {way}{allowed} has {most}{where}."
    if captured := captures(row.captured for row in rows if row.captured is not None):
        text += f" The estimand {captured}."
    return text


def _ranked_cases(rows: Sequence[results.Row]) -> list[str]:
    """Put the cases in order of the effect that they can detect, for each other setting."""
    sentences = []
    for held, own in _rankings(rows, ["case"]).items() if "case" in rows[0].labels else ():
        own.sort(key=lambda row: (np.nan_to_num(abs(row.detectable), nan=np.inf), -row.power[0]))
        words = [str(own[0].labels["case"])]
        for row, before in zip(own[1:], own, strict=False):
            tied = abs(row.detectable / before.detectable - 1) < _TIED
            words.append(f"{'about equal to' if tied else 'then'} {row.labels['case']}")
        if len(own) > 1:
            start = f"With {held}, the" if held else "The"
            sentences.append(f"{start} best case for {_name(own[0])} is {', '.join(words)}.")
    return sentences[:_MOST_SENTENCES]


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
    return sentences[:_MOST_SENTENCES]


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
    least = "none" if np.isnan(row.detectable) else fixed(row.detectable, digits)
    return [Cell(fixed(row.effect, digits)), power, Cell(least)]


def _labels(row: results.Row) -> list[str]:
    """Write a row's value on each axis. An effect between two saturations names both."""
    found = {key: str(x) for key, x in row.labels.items()}
    if SATURATION in found:
        found[SATURATION] = saturations_in(row.meaning)
    return list(found.values())


def _powers(rows: Sequence[results.Row], shares: Sequence[float] | None) -> Panel:
    lines, columns = [], ["True effect", "Power", "Detectable", *(["Captured"] if shares else [])]
    for name in _estimands(rows):
        own = [k for k, row in enumerate(rows) if row.estimand == name]
        digits = max(_digits(rows[k]) for k in own)
        for k in own:
            cells = _figures(rows[k], digits) + ([Cell(fixed(shares[k], 2))] if shares else [])
            labels = [_name(rows[k]) if k == own[0] else "", *_labels(rows[k])]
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
    files, pooled = (
        {"plan.csv": csv(table).encode()},
        [_table(found)] if found.by_saturation else [],
    )
    for one in (*summary.tables, *pooled):
        files |= table_files(one)
    if found.by_saturation:
        files["saturation.csv"] = csv(pd.DataFrame(table.attrs[SATURATION])).encode()
    if further := _further_columns(found.rows):
        files["comparison.csv"] = csv(table.assign(**further)).encode()

    def figures() -> Iterator[tuple[str, Any]]:
        from simlate.trial.reports.trial_figures import power_curves

        yield "power", power_curves((found.by_saturation or found).rows)

    facts = {"reps": found.reps, "populations": found.populations, "seed": found.seed}
    method = _METHOD.format(level=100 * found.level, **facts)
    for one in pooled:
        one.notes += [x.text for x in found.warnings if x.code in MIXED]
    sections = [
        page.Section("Pooled over the saturations", [page.table_item(x, summary) for x in pooled]),
        page.Section("Method", [page.Item("", paragraph(method))]),
    ]
    title = "Power of a planned trial"
    return Report(
        title, summary, [*summary.tables, *pooled], files, sections, "plan", figures, "plan.yaml"
    )
