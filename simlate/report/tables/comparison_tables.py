"""Tables that compare exposure mappings (IEMs), estimators, or designs against one target."""

from collections.abc import Iterator
from functools import reduce
from operator import or_
from typing import Any

import numpy as np
import pandas as pd

from simlate.measures.paired import paired_differences, ranks
from simlate.report.table import Cell, Panel, Row, Table
from simlate.report.tables.layouts import captioned, listing, plain_columns
from simlate.report.view import StudyView
from simlate.report.wording import (
    OWN_TARGETS,
    column_digits,
    describe,
    entry,
    format_value,
    heading,
    title,
    true_effect,
)

_TEST_NOTE = (
    "A rejection rate is the IEM test's size where the IEM is correct, and otherwise its power."
)

_SHOWN = ("rmse", "bias", "empirical_se", "coverage", "power")
_MOST_SENTENCES, _ROUNDING = 3, 1e-9


def compares_iems(results: StudyView) -> bool:
    """Tell whether the study has what the comparison of IEMs needs."""
    return results.has("limit") and "iem" in results.varying()


def rejection_table(results: StudyView) -> Table:
    """List how often the IEM test rejects in each scenario."""
    stubs, columns = results.varying(), {"Tested against": "against_used"}
    columns |= {"Focal units": "focal_units"}
    columns |= {"Rejects for Y": "iem_rejection", "Rejects for D": "iem_rejection_d"}
    panel = listing(results, "", stubs, plain_columns(columns), errors=True)
    notes = [
        f"{_TEST_NOTE} Each test is at {1 - results.level:.3g}, and on data that have both Y and D "
        "the verdict of simlate check asks half that of each. Monte Carlo standard errors are in "
        "brackets.",
    ]
    if results.populations > 1:
        notes.append("Focal units are those of the first population.")
    notes += [text for text in results.warnings if "IEM test" in text]
    return captioned(results, "iem_test", "Rejection rate of the IEM test", [panel], notes)


def iem_table(results: StudyView, single: StudyView) -> Table:
    """Compare IEMs on the same draws, with paired differences from the first of them.

    `single` is a view of one population, from whose repetitions the differences are computed.
    """
    stubs = [*(key for key in results.varying("estimand") if key != "iem"), "iem"]
    intervals = [
        *stubs[:-1],
        *results.varying("method", "bandwidth")[len(results.varying()) :],
        "iem",
    ]
    target = {
        "t": "t_used",
        "K": "radius_used",
        "True effect": "truth",
        "Limit": "limit",
        "Unexplained": "unexplained_share",
    }
    tested = results.has("iem_rejection")
    target |= {"Test rejects Y": "iem_rejection"} if tested else {}
    target |= {"Cell a": "cell_size_a", "Cell b": "cell_size_b"}
    performance = {"Bias": "bias", "RMSE": "rmse", "Coverage": "coverage"}
    paired = single.derive(single.dataset.assign(paired_differences(single.dataset)))
    differences = {
        name.capitalize(): f"{name}_difference" for name in ("estimate", "bias", "coverage")
    }
    first = results.values("iem")[0]
    panels = [
        listing(results, "What each estimates, and how wrong it is", stubs, plain_columns(target)),
        listing(
            results,
            "Performance, each against its own truth",
            intervals,
            plain_columns(performance),
            errors=True,
        ),
        listing(
            paired,
            f"Paired differences from {first}",
            intervals,
            plain_columns(differences),
            errors=True,
        ),
    ]
    notes = [
        f"{OWN_TARGETS} Unexplained is the share of Y's "
        "variance left given Z and the exposure, zero for a correct IEM. Monte Carlo standard "
        "errors are in brackets.",
    ]
    if tested:
        notes.append(_TEST_NOTE)
    if results.populations > 1:
        notes.append("Paired differences are from the first population.")
    return captioned(results, "comparison", "IEMs on the same draws", panels, notes)


def estimator_table(results: StudyView, single: StudyView) -> Table:
    """Compare estimators, with paired differences from the first of them.

    `single` is a view of one population, from whose repetitions the differences are computed.
    """
    others = [
        key for key in results.varying("estimand", "method", "bandwidth") if key != "estimator"
    ]
    stubs = [*others, "estimator"]
    own = {
        "Truth": "truth",
        "Bias": "bias",
        "RMSE": "rmse",
        "Coverage": "coverage",
        "Power": "power",
    }
    own |= {"Trimmed": "trimmed"} if results.has("trimmed") else {}
    data, found = single.dataset, paired_differences(single.dataset, "estimator")
    # A difference between estimates of different targets would not be one between estimators.
    targets = [
        data["truth"],
        *([data["trimmed"]] if "trimmed" in data and not results.ranked else []),
    ]
    gaps = (abs(x - x.isel(estimator=0, drop=True)) > _ROUNDING * (1 + abs(x)) for x in targets)
    unlike = reduce(or_, gaps)
    paired = single.derive(data.assign(found.where(~unlike)))
    names = {"Estimate": "estimate", "MSE": "mse", "Coverage": "coverage", "Power": "power"}
    differences = plain_columns({label: f"{name}_difference" for label, name in names.items()})
    first = results.values("estimator")[0]
    panels = [
        listing(results, "Performance", stubs, plain_columns(own)),
        listing(paired, f"Paired differences from {first}", stubs, differences, errors=True),
    ]
    notes = ["Monte Carlo standard errors are in brackets."]
    if not results.ranked:
        notes.append("Each is scored against the truth on the units that it keeps.")
    if unlike.any():
        notes.append(
            "Estimators that keep different units are not paired. With trim=True in its "
            "declaration, your estimator keeps those that hajek does."
        )
    if results.populations > 1:
        notes.append("Paired differences are from the first population.")
    return captioned(results, "estimators", "Estimators on the same draws", panels, notes)


def rankings_by_scenario(study: StudyView) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    """Yield a point and its ranking, for each estimand and each value of the unranked axes."""
    results, candidates = study.pooled, study.points(study.ranked)
    populations = study.points([key for key in study.varying() if key == "population"])
    others = [key for key in results.varying() if key not in study.ranked]
    for held in results.points([*others, "estimand"]):
        points = [held | candidate for candidate in candidates]
        points = [point for point in points if not results.is_absent(point)] or points
        errors = [
            [study.get("estimate", p | one) - study.get("truth", p | one) for one in populations]
            for p in points
        ]
        table = pd.DataFrame(points)[study.ranked].assign(rank=ranks(np.array(errors)))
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
