"""Designs and estimators, ranked by root mean squared error (RMSE) against one target."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from simlate.measures.ranking import ranks
from simlate.report.formats.table import Cell, Panel, Row, Table
from simlate.report.tables.measures import captioned
from simlate.report.view import StudyView
from simlate.report.wording import (
    column_digits,
    describe,
    entry,
    format_value,
    heading,
    title,
    true_effect,
)

_SHOWN = ("rmse", "bias", "empirical_se", "coverage", "power")
_MOST_SENTENCES = 3


def rankings_by_scenario(study: StudyView) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    """Yield a point and its ranking, for each estimand and each value of the unranked axes."""
    results, candidates = study.pooled, study.points(study.ranked)
    populations = study.points([key for key in study.varying() if key == "population"])
    others = [key for key in results.varying() if key not in study.ranked]
    for held in results.points([*others, "estimand"]):
        points = [held | candidate for candidate in candidates]
        errors = [
            [study.get("estimate", p | one) - study.get("truth", p | one) for one in populations]
            for p in points
        ]
        table = pd.DataFrame(candidates).assign(rank=ranks(np.array(errors)))
        for name in _SHOWN:
            table[[name, f"{name}_mcse"]] = [results.at(name, point) for point in points]
        table["estimates_used"] = [int(results.get("estimates_used", point)) for point in points]
        yield held, table.sort_values(["rank", "rmse"], kind="stable")


def ranking(study: StudyView) -> pd.DataFrame:
    """List all rankings in one table."""
    tables = [
        pd.DataFrame(held, table.index).join(table) for held, table in rankings_by_scenario(study)
    ]
    return pd.concat(tables, ignore_index=True)


def ranking_table(study: StudyView) -> Table:
    """Build the table of rankings, with one panel for each."""
    results, panels = study.pooled, []
    for held, table in rankings_by_scenario(study):
        digits = {name: column_digits(table[f"{name}_mcse"]) for name in _SHOWN}
        rows = [
            Row(
                [f"{row['rank']}" + ("=" if (table["rank"] == row["rank"]).sum() > 1 else "")]
                + [entry(key, row[key]) for key in study.ranked],
                [
                    Cell(
                        format_value(row[k], row[f"{k}_mcse"], digits[k], bracket=True),
                        "*" if k in ("rmse", "power") and results.leaves_out(k, held | row) else "",
                    )
                    for k in _SHOWN
                ],
            )
            for row in table.to_dict("records")
        ]
        columns = [title("measure", name).replace("Empirical SE", "SD") for name in _SHOWN]
        panels.append(
            Panel(
                f"{describe(held)}: {true_effect(results.at('truth', held).value)}",
                ["Rank", *map(heading, study.ranked)],
                [("", columns)],
                rows,
            )
        )
    first = describe({key: results.values(key)[0] for key in ("method", "bandwidth")})
    notes = [
        "All are scored against the global effect: every eligible unit assigned, against none. "
        f"= marks a tie within Monte Carlo error, which is in brackets. Intervals: {first}.",
    ]
    return captioned(results, "ranking", "Designs and estimators by RMSE", panels, notes)


def best_designs(study: StudyView) -> list[str]:
    """Name the best of each of the first few rankings."""
    sentences = []
    for held, table in list(rankings_by_scenario(study))[:_MOST_SENTENCES] if study.ranked else ():
        best = table[table["rank"] == 1].dropna(subset="rmse").to_dict("records")
        names = [describe({key: row[key] for key in study.ranked}) for row in best]
        if best:
            rmse, error = best[0]["rmse"], best[0]["rmse_mcse"]
            ties = f", tied with {'; '.join(names[1:])}" if len(names) > 1 else ""
            truth = true_effect(study.pooled.at("truth", held).value)
            sentences.append(
                f"For {describe(held)}, {truth}. The lowest RMSE is "
                f"{format_value(rmse, error, column_digits([error]))}, with {names[0]}{ties}."
            )
    return sentences
