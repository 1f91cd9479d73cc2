"""The table whose measures, rows and columns the user chooses."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from simlate.core.errors import InputError, unknown
from simlate.measures.own import SHOWN, check_layout, own_measures
from simlate.measures.performance import mean_over_reps
from simlate.measures.pooling import mean_across
from simlate.report.html_tables import STYLE, table_html
from simlate.report.latex import latex
from simlate.report.markup import markdown
from simlate.report.table import Cell, Panel, Row, Table, blank_repeats
from simlate.report.tables.layouts import qualifiers, with_footnotes
from simlate.report.view import INNER as DIMENSIONS
from simlate.report.view import StudyView
from simlate.report.wording import column_digits, entry, format_value, heading, title

ERRORS_NOTE = "Monte Carlo standard errors are in brackets."
_USUAL = ("truth", "bias", "rmse", "coverage", "power", "median_length")
# The variable under which a view holds the mean of one that has a value for each repetition.
_MEAN = "mean of "


class _Figure(NamedTuple):
    value: float
    mcse: float
    mark: str


Labels = tuple[Any, ...]
"""A row's or a column's value of each of its keys; None for a key that its measure lacks."""


@dataclass(frozen=True, repr=False)
class StudyTable:
    """What `simlate.table` returns. A notebook displays it, and `print` gives it as Markdown."""

    _figures: dict[tuple[Labels, Labels], _Figure]
    _rows: dict[Labels, None]
    _columns: dict[Labels, None]
    _keys: tuple[list[str], list[str]]
    _labels: Mapping[Any, str]
    _caption: str
    _notes: list[str]
    _mcse: bool

    def to_pandas(self) -> pd.DataFrame:
        """Give the numbers, unrounded. Any Monte Carlo errors are the measures ``NAME_mcse``.

        If everything labels the rows, the columns are ``value`` and ``mcse``.
        """
        parts, sides = ("value", "mcse")[: 1 + self._mcse], []
        in_rows = bool(self._keys[1]) and "measure" in self._keys[0]
        for found, has_parts in ((self._rows, in_rows), (self._columns, not in_rows)):
            sides.append([(x, part) for x in found for part in (parts if has_parts else [""])])
        values = [
            [
                getattr(self._figures.get((row, column)), one or other, np.nan)
                for column, other in sides[1]
            ]
            for row, one in sides[0]
        ]
        return pd.DataFrame(values, *map(self._index, self._keys, sides), dtype=float)

    def _index(self, keys: list[str], side: list[tuple[Labels, str]]) -> pd.Index:
        def named(key: str, value: Any, part: str) -> Any:
            label = "" if value is None else self._labels.get(value, value)
            return f"{label}_mcse" if (key, part) == ("measure", "mcse") else label

        if not keys:
            return pd.Index([part for _, part in side])
        labels = [tuple(map(named, keys, own, itertools.repeat(part))) for own, part in side]
        index = pd.MultiIndex.from_tuples(labels, names=[self._labels.get(x, x) for x in keys])
        return index if len(keys) > 1 else index.get_level_values(0)

    def to_markdown(self) -> str:
        """Write it as Markdown."""
        return markdown(self.laid_out())

    def to_latex(self, label: str | None = None) -> str:
        """Write it as LaTeX for ``booktabs``, labelled ``tab:`` and `label`, or its caption."""
        table = self.laid_out()
        table.label = label or "_".join(table.caption.lower().replace(",", "").split()[:6])
        return latex(table)

    def __repr__(self) -> str:
        return self.to_markdown()

    def _repr_html_(self) -> str:
        body = f"<b>{escape(self._caption)}</b>{table_html(self.laid_out())}"
        return f'<div class="simlate"><style>{STYLE}</style>{body}</div>'

    def laid_out(self) -> Table:
        """Give it as text, in the form from which every format is written."""
        panels, notes = with_footnotes([self.panel()])
        errors = [ERRORS_NOTE] if self._mcse else []
        return Table("table", self._caption, panels, [*errors, *notes, *self._notes])

    def panel(self) -> Panel:
        """Give its figures as text, with their marks and without notes."""
        of_rows = self._keys[0]
        headers = [self._header(column) for column in self._columns]
        groups = [
            (group, [column for _, column in own])
            for group, own in itertools.groupby(headers, lambda header: header[0])
        ]
        labels = [list(map(self._entry, of_rows, row)) for row in self._rows]
        digits = self._digits()
        rows = [
            Row(shown, [self._cell((row, column), digits) for column in self._columns])
            for row, shown in zip(self._rows, blank_repeats(labels), strict=True)
        ]
        stubs = [self._labels.get(key, heading(key)) for key in of_rows]
        return Panel("", stubs, groups, rows)

    def _entry(self, key: str, value: Any) -> str:
        shown = title(key, value) if key == "measure" else entry(key, value)
        return str(self._labels.get(value, shown))

    def _header(self, column: Labels) -> tuple[str, str]:
        """Give a column's spanning heading, and its own."""
        words = [
            str(self._labels[value])
            if value in self._labels
            else f"{self._labels[key]}={entry(key, value)}"
            if key in self._labels and key != "measure"
            else title(key, value)
            for key, value in zip(self._keys[1], column, strict=True)
            if value is not None
        ]
        return ", ".join(words[:-1]), "".join(words[-1:])

    def _kind(self, at: tuple[Labels, Labels]) -> Any:
        """Say which figures share their digits: those of one measure, in one column."""
        return dict(zip(self._keys[0], at[0], strict=True)).get("measure"), at[1]

    def _digits(self) -> dict[Any, int]:
        alike: dict[Any, list[_Figure]] = {}
        for at, figure in self._figures.items():
            alike.setdefault(self._kind(at), []).append(figure)
        return {kind: _digits_of(figures) for kind, figures in alike.items()}

    def _cell(self, at: tuple[Labels, Labels], digits: Mapping[Any, int]) -> Cell:
        if at not in self._figures:
            return Cell("")
        value, mcse, mark = self._figures[at]
        return Cell(format_value(value, mcse, digits[self._kind(at)], bracket=self._mcse), mark)


def _digits_of(figures: Sequence[_Figure]) -> int:
    known = [x for x in figures if np.isfinite(x.value)]
    if any(x.mcse > 0 for x in known):
        return column_digits(x.mcse for x in known)
    return next((k for k in range(4) if all(round(x.value, k) == x.value for x in known)), 4)


def usual_measures(study: StudyView) -> list[str]:
    """Name the measures of a study's main table: those that it lists, or the usual ones."""
    named = [x for x in study.layout.get("measures", []) if study.has(x)]
    usual = named or [x for x in _USUAL if not study.lacks(x)]
    return list(dict.fromkeys([*usual, *own_measures(study.dataset)]))


def chosen_table(
    study: StudyView,
    measures: Sequence[str],
    rows: Any = None,
    columns: Any = None,
    *,
    labels: Mapping[Any, str] | None = None,
    caption: str | None = None,
    mcse: bool = False,
) -> StudyTable:
    """Lay out some measures. Any dimension that varies and has no place is added to the rows."""
    by_population = "population" in [*np.ravel(rows), *np.ravel(columns)]
    results = _with_means(study, measures, pooled=not by_population)
    keys = _places(
        results, measures, *check_layout(rows, columns, [*study.axes, *study.along_cases])
    )
    figures = {
        (tuple(map(point.get, keys[0])), tuple(map(point.get, keys[1]))): figure
        for name in measures
        for point, figure in _figures(results, name, keys[0])
    }
    order = {
        key: list(dict.fromkeys(_values(results, key)))
        for key in (*keys[0], *keys[1])
        if key != "measure"
    }
    order["measure"] = list(measures)

    def in_order(side: int) -> dict[Labels, None]:
        def place(found: Labels) -> list[int]:
            pairs = zip(keys[side], found, strict=True)
            return [-1 if x is None else order[key].index(x) for key, x in pairs]

        return dict.fromkeys(sorted({at[side] for at in figures}, key=place))

    labels = dict(labels or {})
    names = [str(labels.get(name, title("measure", name))) for name in measures]
    caption = ", ".join(names) if caption is None else str(caption)
    notes = [results.caveat] if results.caveat else []
    return StudyTable(figures, in_order(0), in_order(1), keys, labels, caption, notes, mcse)


def _with_means(study: StudyView, measures: Sequence[str], *, pooled: bool) -> StudyView:
    """Check the measures, and average any variable that has a value for each repetition."""
    data, means = study.dataset, dict[str, xr.Variable]()
    numeric = [str(k) for k, x in data.data_vars.items() if x.dtype.kind in "biuf"]
    for name in measures:
        if name not in numeric:
            raise unknown("measure", name, [*SHOWN, *own_measures(data), *study.extras])
        if "rep" in data[name].dims:
            finite = data.variables[name].astype(float)
            value, mcse = map(xr.DataArray, mean_over_reps(finite.where(np.isfinite(finite))))
            if pooled and "population" in study.varying():
                value, mcse = mean_across(value, mcse)
            means |= {_MEAN + name: value.variable, f"{_MEAN}{name}_mcse": mcse.variable}
        elif pooled and not study.can_pool(name):
            raise InputError(f"{name} is not pooled over populations; add population to rows")
    results = study.pooled if pooled else study
    return results.derive(results.dataset.assign(means))


def _places(
    results: StudyView, measures: Sequence[str], rows: list[str], columns: list[str]
) -> tuple[list[str], list[str]]:
    """Give every dimension that varies, and the measures, a place in the rows or the columns."""
    placed = [*rows, *columns]
    dims = {str(dim) for name in measures for dim in results.dataset[name].dims}
    named = [key for key in placed if key in results.along_cases]
    if named and len(set(zip(*(_values(results, key) for key in named), strict=True))) == len(
        results.values("case")
    ):
        placed.append("case")
    others = [x for x in results.varying(*(x for x in DIMENSIONS if x in dims)) if x not in placed]
    rows = [*rows, *others]
    columns = columns if "measure" in placed else ["measure", *columns]
    return rows or (["estimand"] if "estimand" in dims - {*columns} else []), columns


def _values(results: StudyView, key: str) -> list[Any]:
    """List a key's values; a case that has none gets a blank."""
    return ["" if value != value else value for value in results.values(key)]


def _figures(
    results: StudyView, name: str, rows: Sequence[str]
) -> Iterator[tuple[dict[str, Any], _Figure]]:
    """Yield a measure's figures with their labels. It repeats along any rows that it lacks."""
    variable = _MEAN + name if results.has(_MEAN + name) else name
    dims = [str(dim) for dim in results.dataset[variable].dims]
    dims += [key for key in rows if key in results.dataset.dims and key not in dims]
    cases = {key: _values(results, key) for key in results.along_cases if "case" in dims}
    for point in results.points(dims):
        value = float(results.get(variable, point))
        if results.is_absent(point) and (
            name != "truth" or "estimator" in results.varying() or np.isnan(value)
        ):
            continue
        mcse = (
            float(results.get(f"{variable}_mcse", point))
            if results.has(f"{variable}_mcse")
            else np.nan
        )
        judged = name != "truth" and variable == name and np.isfinite(mcse)
        mark = "*" if judged and results.leaves_out(name, point) else ""
        at = results.values("case").index(point["case"]) if cases else 0
        labels = point | {key: values[at] for key, values in cases.items()} | {"measure": name}
        yield labels, _Figure(value, mcse, mark + qualifiers(results, name, point))
