"""Tables of measures: in the layout of the paper's Appendix G, or with a column for each variable.

Stubs are the dimensions that label the rows. IEM stands for instrumental exposure mapping.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from simlate.estimation.methods import METHODS
from simlate.measures.performance import MEASURES
from simlate.report.table import Cell, Panel, Row, Table, blank_repeats
from simlate.report.view import StudyView
from simlate.report.wording import (
    OWN_TARGETS,
    column_digits,
    describe,
    entry,
    file_stem,
    fixed,
    format_value,
    heading,
    key_to,
    title,
)
from simlate.truth.diagnostics import VERDICTS

_MOST_COLUMNS = 8
_SHARES = ("coverage", "power", "unbounded_share")
_VERDICT_MARKS = {"differs": "!", "unstable": "~"}
_FOOTNOTES = {
    "!": "Outside the tolerance for 1,000 repetitions: 0.03 for coverage, and a quarter of the "
    "published RMSE for bias and RMSE.",
    "~": "Unstable from seed to seed, and not compared.",
    "s": "The true value is zero, so this is the size of the test.",
    "*": "Some repetitions failed, and are left out of this figure.",
    "r": "The true value averages only over the units that reached both cells.",
    "o": "This is of the estimator's own interval or test, whatever the method and bandwidth.",
}

# Readers compare these with the truth, so their Monte Carlo errors are always shown.
_NOISY = ("limit", "complier_effect")

_Columns = Mapping[str, tuple[str, dict[str, Any]]]


def paper_tables(results: StudyView, *, compared: bool = False) -> list[Table]:
    """Lay out bias, RMSE and coverage; if `compared`, with the published row under each."""
    build = _Layout(results, compared)
    accuracy = ("measure", ["bias", "rmse"])
    estimands, methods, iems = ((key, results.values(key)) for key in ("estimand", "method", "iem"))
    stated = results.linked and results.values("bandwidth") != [""]
    widths = ["bandwidth"] if stated or len(results.values("bandwidth")) > 1 else []
    rest = [key for key in results.varying() if key not in ("dgp", "L", "n", "iem")]
    stubs = [key for key in ("L", "n") if key in results.axes] + rest
    coverage = f"Coverage of the {results.level * 100:g}% interval"

    if results.values("dgp") == ["network"]:
        stubs = results.varying()
        panels = build.panels("Estimation performance", {}, stubs, estimands, accuracy)
        panels += build.panels(coverage, {}, [*stubs, *widths], estimands, methods)
        return [build.table("summary", "Summary of the network simulation", panels)]

    # The paper's two IEMs head panels and columns; a longer list reads better in rows.
    by_iem = set(iems[1]) <= {"correct", "incorrect"}
    stubs += [] if by_iem else ["iem"]
    panels = [
        panel
        for point in results.points(["dgp", "iem"] if by_iem else ["dgp"])
        for panel in build.panels(describe(point), point, stubs, estimands, accuracy)
    ]
    tables = [build.table("bias_rmse", "Bias and RMSE", panels)]
    if "iem" in results.varying() and not results.ranked:
        tables[0].notes.append(OWN_TARGETS)
    for method in () if results.lacks("coverage") else methods[1]:
        groups = iems if by_iem else ("method", [method])
        panels = build.panels("", {"method": method}, ["dgp", *stubs, *widths], groups, estimands)
        tables.append(
            build.table(f"coverage_{method}", f"{coverage}, {title('method', method)}", panels)
        )
    return tables


def design_tables(results: StudyView) -> list[Table]:
    """Lay out power and interval length, for the studies that are about them."""
    build, tables = _Layout(results, compared=False), []
    estimands, methods = ((key, results.values(key)) for key in ("estimand", "method"))
    stubs = results.varying("bandwidth")
    if "effect_size" in results.axes or results.parameters or results.has("p_value"):
        panels = build.panels("", {"measure": "power"}, stubs, estimands, methods)
        caption = f"Power of the {100 - results.level * 100:g}% test of no effect"
        tables.append(build.table("power", caption, panels))
    unbounded = any(METHODS[name].has_gaps for name in methods[1] if name in METHODS)
    if unbounded or sweeps_bandwidth(results):
        names = ["median_length"]
        if (results.dataset["unbounded_share"] > 0).any():
            names.append("unbounded_share")
        panels = [
            panel
            for name in names
            for panel in build.panels(
                title("measure", name), {"measure": name}, stubs, estimands, methods
            )
        ]
        tables.append(build.table("length", "Length of the confidence sets", panels))
    return tables


def further_tables(results: StudyView) -> Iterator[Table]:
    """Lay out each measure that asks for a table of its own, with its Monte Carlo errors."""
    for name in results.further_measures:
        inner = [key for key in ("estimand", "method", "bandwidth") if results.has(name, key)]
        stubs = [*inner[:1], *results.varying(*inner[1:])]
        label = title("measure", name)
        panel = listing(results, "", stubs, plain_columns({label: name}), errors=True)
        what = f"the {MEASURES[name].description}" if name in MEASURES else "your own measure"
        note = f"This is {what}, with its Monte Carlo error in brackets."
        yield captioned(
            results, name if name in MEASURES else f"measure_{name}", label, [panel], [note]
        )


def sweeps_bandwidth(results: StudyView) -> bool:
    """Tell whether the study has enough bandwidths for a curve."""
    return results.linked and len(results.values("bandwidth")) >= 4


def fixed_settings(results: StudyView) -> dict[str, Any]:
    """Give the axes that have one value."""
    return {key: results.values(key)[0] for key in results.axes if key not in results.varying()}


def captioned(
    results: StudyView, name: str, caption: str, panels: list[Panel], notes: list[str]
) -> Table:
    """Make a table whose caption names the network, and whose notes give the fixed settings."""
    constant = fixed_settings(results)
    if results.title != results.name:
        caption += f" ({results.title})"
    elif results.linked and "network" not in (*results.axes, *results.along_cases):
        caption += (
            f" ({'synthetic stand-in' if results.synthetic else results.networks[0]['name']})"
        )
    about = [f"{describe(constant)}."] if constant else []
    if (step := results.config.get("bandwidth_step", 1)) != 1:
        about.append(f"Bandwidths count steps of {step} links.")
    panels, footnotes = with_footnotes(panels)
    notes = about + notes + footnotes
    if results.synthetic:
        notes.append(results.caveat)
    stem, label = file_stem(f"{results.name}_{name}"), f"{results.title}_{name}"
    return Table(stem, caption, panels, notes, label)


def with_footnotes(panels: list[Panel]) -> tuple[list[Panel], list[str]]:
    """Write the footnotes. Where a cell has several marks, one letter stands for them all."""
    used = sorted({cell.mark for panel in panels for row in panel.rows for cell in row.cells})
    single = {x for x in used if len(x) == 1}
    letters = dict(zip((x for x in used if len(x) > 1), "abcdefghijk", strict=False))
    notes = [f"{mark} {text}" for mark, text in _FOOTNOTES.items() if mark in single]
    for marks, letter in letters.items():
        texts = (f"As for {x}." if x in single else _FOOTNOTES[x] for x in marks)
        notes.append(f"{letter} {' '.join(texts)}")

    def marked(row: Row) -> Row:
        return row._replace(cells=[Cell(text, letters.get(x, x)) for text, x in row.cells])

    return [replace(panel, rows=list(map(marked, panel.rows))) for panel in panels], notes


class _Layout:
    """Spreads measures over rows, column groups and columns."""

    def __init__(self, results: StudyView, compared: bool) -> None:
        self.results = results
        self.compared = compared

    def table(self, name: str, caption: str, panels: list[Panel]) -> Table:
        """Make a table from panels, with the notes and footnotes that they need."""
        results = self.results
        over = f" over {results.populations} populations" if results.populations > 1 else ""
        notes = [
            f"{results.reps:,} repetitions{over}, seed {results.config['seed']}. The last digit "
            "is of the order of the Monte Carlo error, which summary.csv gives.",
        ]
        if self.compared:
            name += "_vs_paper"
            notes.append("Paper: Hoshino and Yanagi, arXiv:2108.07455, Appendix G.")
        table = captioned(results, name, caption, panels, notes)
        return replace(table, notes=[*table.notes, *filter(None, [key_to(table.texts)])])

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
                points = [
                    {"measure": "coverage", **held, group_key: g, column_key: c}
                    for g in shown
                    for c in some
                ]
                header = [
                    (title(group_key, g), [title(column_key, c) for c in some]) for g in shown
                ]
                panels.append(Panel(name, headings, header, list(self._rows(stubs, points))))
        return panels

    def _rows(self, stubs: list[str], columns: list[dict[str, Any]]) -> Iterator[Row]:
        """Yield a row for each point of `stubs`, followed by the paper's row if compared."""
        results, points = self.results, self.results.points(stubs)
        digits = [self._digits([point | column for point in points]) for column in columns]
        labels = blank_repeats([self._labels(point, columns) for point in points])
        for point, shown in zip(points, labels, strict=True):
            cells = [point | column for column in columns]
            ours = [self._cell(cell, k) for cell, k in zip(cells, digits, strict=True)]
            yield Row([*shown, "ours"] if self.compared else shown, ours)
            found = [results.published(c["measure"], c) for c in cells] if self.compared else []
            if any(verdict for _, verdict in found):
                theirs = [
                    Cell(
                        fixed(value, 3 if c["measure"] == "coverage" else 4),
                        _VERDICT_MARKS.get(verdict, ""),
                    )
                    for c, (value, verdict) in zip(cells, found, strict=True)
                ]
                yield Row([""] * len(stubs) + ["paper"], theirs, minor=True)

    def _labels(self, point: dict[str, Any], columns: list[dict[str, Any]]) -> list[str]:
        labels = [entry(key, value) for key, value in point.items()]
        if point.get("bandwidth") in ("auto", "by case"):
            used = dict.fromkeys(
                str(self.results.get("bandwidth_used", point | c)) for c in columns
            )
            labels[-1] += "" if "-1" in used else f" ({', '.join(used)})"
        return labels

    def _digits(self, cells: list[dict[str, Any]]) -> int:
        name = cells[0]["measure"]
        if name in _SHARES:
            # From the error at 95%, so that all shares have the same digits.
            return column_digits([np.sqrt(0.05 * 0.95 / self.results.reps)])
        return column_digits([self.results.at(name, cell).mcse for cell in cells])

    def _cell(self, point: dict[str, Any], digits: int) -> Cell:
        """Format one value, with its footnote marks."""
        results, name = self.results, point["measure"]
        size = name == "power" and abs(results.get("truth", point)) < 1e-12
        mark = "*" if results.leaves_out(name, point) else "s" if size else ""
        text = "" if results.is_absent(point) else format_value(*results.at(name, point), digits)
        mark += qualifiers(results, name, point)
        return Cell(text, mark if text not in ("", "n/a") else "*" * ("*" in mark))


def qualifiers(results: StudyView, name: str, point: Mapping[str, Any]) -> str:
    """Mark a figure whose true value leaves out units, or that is the estimator's own."""
    return "r" * results.has_partial_truth(name, point) + "o" * results.is_own(name, point)


def _chunks(values: list[Any], size: int) -> list[list[Any]]:
    return [values[start : start + size] for start in range(0, len(values), size)]


def plain_columns(columns: Mapping[str, str]) -> dict[str, tuple[str, dict[str, Any]]]:
    """Turn ``{label: variable}`` into columns for `listing`, with no dimension held fixed."""
    return {label: (name, {}) for label, name in columns.items()}


def listing(
    results: StudyView,
    name: str,
    stubs: list[str],
    columns: _Columns,
    estimands: list[str] | None = None,
    *,
    errors: bool = False,
) -> Panel:
    """Build a panel titled `name`, with a row for each combination of the dimensions `stubs`.

    `columns` maps each heading to a variable and the labels at which to hold other dimensions.
    `estimands` restricts the rows, and `errors` adds Monte Carlo errors in brackets.
    """
    points = [p for p in results.points(stubs) if estimands is None or p["estimand"] in estimands]
    if set(results.varying()) <= set(stubs):
        points = [point for point in points if not results.is_absent(point)]
    cells = [
        _column(results, variable, [p | held for p in points], errors)
        for variable, held in columns.values()
    ]
    labels = blank_repeats([[entry(key, value) for key, value in p.items()] for p in points])
    rows = [
        Row(shown, list(row)) for shown, row in zip(labels, zip(*cells, strict=True), strict=True)
    ]
    return Panel(name, list(map(heading, stubs)), [("", list(columns))], rows)


def _column(
    results: StudyView, name: str, points: list[dict[str, Any]], errors: bool
) -> list[Cell]:
    """Format one variable at `points`, as text, a verdict or a number."""
    if name == "captured_share":
        return [Cell(fixed(results.get(name, point), 2)) for point in points]
    if not results.has(f"{name}_mcse"):
        return [Cell(str(results.get(name, point))) for point in points]
    found = [results.at(name, point) for point in points]
    if name in VERDICTS:
        return [Cell({1: "holds", 0: "fails"}.get(value, "n/a")) for value, _ in found]  # type: ignore[call-overload]
    errors = errors or name in _NOISY
    whole = all(value % 1 == 0 and not mcse > 0 for value, mcse in found) and not errors
    digits = 0 if whole else column_digits([mcse for _, mcse in found])
    return [
        Cell(
            format_value(value, mcse, digits, bracket=errors),
            ("*" if name == "power" and results.leaves_out(name, point) else "")
            + qualifiers(results, name, point),
        )
        for (value, mcse), point in zip(found, points, strict=True)
    ]
