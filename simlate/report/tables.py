"""The tables of a study, in the paper's layout."""

import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from simlate.performance import FAILURES
from simlate.report.layout import Cell, Panel, Row, Table
from simlate.report.results import Results
from simlate.report.wording import describe, entry, fixed, heading, title

_MOST_COLUMNS = 8
_VERDICT_MARKS = {"differs": "!", "unstable": "~"}
_FOOTNOTES = {
    "*": "Some repetitions failed and are left out of this figure; see the table of failures.",
    "!": "Outside the tolerance for 1,000 repetitions: 0.03 for coverage, and a quarter of the "
    "published RMSE for bias and RMSE.",
    "~": "Unstable from seed to seed, and not compared.",
}


def paper_tables(results: Results, *, compared: bool = False) -> list[Table]:
    """Lay out bias, RMSE and coverage; if `compared`, with the published row under each."""
    build = _Layout(results, compared)
    accuracy = ("measure", ["bias", "rmse"])
    estimands, methods, iems = ((key, results.values(key)) for key in ("estimand", "method", "iem"))
    rest = [key for key in results.axes if key not in ("dgp", "L", "n", "iem")]
    stubs = [key for key in ("L", "n") if key in results.axes] + rest
    coverage = f"Coverage of the {results.config['level'] * 100:g}% interval"

    if results.values("dgp") == ["network"]:
        stubs = results.varying()
        panels = build.panels("Estimation performance", {}, stubs, estimands, accuracy)
        panels += build.panels(coverage, {}, [*stubs, "bandwidth"], estimands, methods)
        return [build.table("summary", "Summary of the network simulation", panels)]

    panels = [
        panel
        for point in _points(results, ["dgp", "iem"])
        for panel in build.panels(describe(point), point, stubs, estimands, accuracy)
    ]
    tables = [build.table("bias_rmse", "Bias and RMSE", panels)]
    for method in methods[1]:
        panels = build.panels("", {"method": method}, ["dgp", *stubs, "bandwidth"], iems, estimands)
        caption = f"{coverage} ({title('method', method)})"
        tables.append(build.table(f"coverage_{method}", caption, panels))
    return tables


def truth_table(results: Results) -> Table:
    """List the true values, with the integrator's error where it was used."""
    data, stubs, rows = results.dataset, results.varying(), []
    estimands = results.values("estimand")
    for point in _points(results, stubs):
        found = [results.at("truth", {**point, "estimand": name}) for name in estimands]
        labels = [entry(key, value) for key, value in point.items()]
        rows.append(Row(labels, [Cell(fixed(row["value"], 4)) for row in found]))
        if data["truth_draws"].sel(point).item():
            errors = [Cell(f"({fixed(row['mcse'], 4)})") for row in found]
            rows.append(Row([""] * len(stubs), errors, minor=True))
    notes = ["Ratios are Wald ratios of the true contrasts."]
    if draws := int(data["truth_draws"].max()):
        notes.append(f"In brackets, the standard error of integrating over {draws:,} draws.")
    if share := float(data["truth_excluded_share"].max()):
        notes.append(
            f"The integrator left out up to {share:.1%} of the subpopulation: units that it "
            "never saw in both cells."
        )
    if data["truth"].isnull().any():
        notes.append("n/a: the true denominator cannot be told from zero, or no unit has a mean.")
    panel = Panel("", [heading(key) for key in stubs], [("", estimands)], rows)
    return _table(results, "truth", "True values", [panel], notes)


def failure_table(results: Results) -> Table:
    """List every count of redraws and failures that is not zero."""
    frame = results.frame
    found = frame[frame["measure"].isin(FAILURES) & (frame["value"] > 0)]
    inner = [key for key in ("estimand", "method", "bandwidth") if found[key].notna().any()]
    stubs = results.varying() + inner
    rows = [
        Row(
            ["all" if pd.isna(row[key]) else entry(key, row[key]) for key in stubs]
            + [row["measure"].replace("_", " ")],
            [Cell(f"{row['value']:.0f}")],
        )
        for row in found.to_dict("records")
    ]
    panel = Panel("", [*map(heading, stubs), "Event"], [("", ["Count"])], rows)
    seen = set(found["measure"])
    notes = [f"{k.replace('_', ' ').capitalize()}: {v}." for k, v in FAILURES.items() if k in seen]
    if absent := [name.replace("_", " ") for name in FAILURES if name not in seen]:
        notes.append(f"None {'other ' * bool(rows)}in any scenario: {', '.join(absent)}.")
    caption = f"Redraws and failures in {results.config['reps']:,} repetitions"
    return _table(results, "failures", caption, [panel] if rows else [], notes)


def _table(
    results: Results, name: str, caption: str, panels: list[Panel], notes: list[str]
) -> Table:
    constant = {key: results.values(key)[0] for key in results.axes if key not in results.varying()}
    network = results.config["network"]
    if "network" not in results.axes:
        caption += f" ({'synthetic stand-in' if results.synthetic else network})"
    about = [f"{describe(constant)}."] if constant else []
    caveats = [results.caveat] if results.caveat else []
    return Table(f"{results.name}_{name}", caption, panels, about + notes + caveats)


def _points(results: Results, keys: Sequence[str]) -> Iterator[dict[str, Any]]:
    for values in itertools.product(*map(results.values, keys)):
        yield dict(zip(keys, values, strict=True))


class _Layout:
    """Spreads measures over rows, column groups and columns."""

    def __init__(self, results: Results, compared: bool) -> None:
        self.results = results
        self.compared = compared

    def table(self, name: str, caption: str, panels: list[Panel]) -> Table:
        config = self.results.config
        marks = {c.mark for panel in panels for row in panel.rows for c in row.cells}
        notes = [
            f"{config['reps']:,} repetitions, seed {config['seed']}; "
            "Monte Carlo errors are in summary.csv.",
            *(f"{mark} {text}" for mark, text in _FOOTNOTES.items() if mark in marks),
            *json.loads(self.results.dataset.attrs["warnings"]),
        ]
        if self.compared:
            name += "_vs_paper"
            notes.insert(1, "Paper: Hoshino and Yanagi, arXiv:2108.07455, Appendix G.")
        return _table(self.results, name, caption, panels, notes)

    def panels(
        self,
        name: str,
        held: Mapping[str, Any],
        stubs: list[str],
        groups: tuple[str, list[Any]],
        columns: tuple[str, list[Any]],
    ) -> list[Panel]:
        """Make one panel, or several if the columns would not fit a page."""
        (group_key, all_groups), (column_key, all_columns) = groups, columns
        headings = [*map(heading, stubs), *([""] if self.compared else [])]
        panels = []
        for some in _chunks(all_columns, _MOST_COLUMNS):
            for shown in _chunks(all_groups, _MOST_COLUMNS // len(some)):
                points = [{**held, group_key: g, column_key: c} for g in shown for c in some]
                header = [
                    (title(group_key, g), [title(column_key, c) for c in some]) for g in shown
                ]
                panels.append(Panel(name, headings, header, list(self._rows(stubs, points))))
        return panels

    def _rows(self, stubs: list[str], columns: list[dict[str, Any]]) -> Iterator[Row]:
        above: list[str] = []
        for point in _points(self.results, stubs):
            found = [self._find({**point, **column}) for column in columns]
            labels = [entry(key, value) for key, value in point.items()]
            if point.get("bandwidth") == "auto":
                used = dict.fromkeys(f"{row['bandwidth_used']:.0f}" for row, _ in found)
                labels[-1] += f" ({', '.join(used)})"
            # As in the paper, a label is written once for the rows that share it.
            shown = [x * (labels[: k + 1] != above[: k + 1]) for k, x in enumerate(labels)]
            above = labels
            ours = [Cell(_figure(row, "value"), "*" * failed) for row, failed in found]
            yield Row([*shown, "ours"] if self.compared else shown, ours)
            if self.compared and any(row["verdict"] for row, _ in found):
                theirs = [
                    Cell(_figure(row, "published"), _VERDICT_MARKS.get(row["verdict"], ""))
                    for row, _ in found
                ]
                yield Row([""] * len(stubs) + ["paper"], theirs, minor=True)

    def _find(self, point: dict[str, Any]) -> tuple[dict[str, Any], bool]:
        """Find a figure's row, and whether repetitions are missing from it."""
        measure = point.get("measure", "coverage")
        used = self.results.at(
            "intervals_used" if measure == "coverage" else "estimates_used", point
        )
        return self.results.at(measure, point), used["value"] < self.results.config["reps"]


def _figure(row: Mapping[str, Any], column: str) -> str:
    return fixed(row[column], 3 if row["measure"] == "coverage" else 4)


def _chunks(values: list[Any], size: int) -> list[list[Any]]:
    return [values[start : start + size] for start in range(0, len(values), size)]
