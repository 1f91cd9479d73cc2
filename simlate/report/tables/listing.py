"""A table panel with one column for each variable and one row for each scenario."""

from collections.abc import Mapping
from typing import Any

from simlate.report.formats.table import Cell, Panel, Row, blank_repeats
from simlate.report.view import StudyView
from simlate.report.wording import column_digits, entry, fixed, format_value, heading
from simlate.truth.diagnostics import VERDICTS

# Readers compare these with the truth, so their Monte Carlo errors are always shown.
_NOISY = ("limit", "complier_effect")


_Columns = Mapping[str, tuple[str, dict[str, Any]]]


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
            + ("r" if results.has_partial_truth(name, point) else ""),
        )
        for (value, mcse), point in zip(found, points, strict=True)
    ]
