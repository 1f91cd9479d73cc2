"""Figures of a real trial: its planned power, its estimates, its balance and its test of an IEM.

In `redrawn`, each row of ``checks.csv`` maps to its statistic under every redrawn assignment.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simlate.core.arrays import Floats
from simlate.estimation.estimands import is_on_take_up
from simlate.estimation.meanings import in_words
from simlate.measures.performance import USUAL_POWER
from simlate.report.figures.style import (
    COLOURS,
    GUIDE,
    draw_sets,
    escape_text,
    finish,
    finish_panel,
    label_panel,
    new_figure,
    round_ticks,
    row_height,
    series,
    wrapped,
)
from simlate.report.wording import title
from simlate.trial.checks.findings import Line, show_p
from simlate.trial.planning.power import Row
from simlate.trial.reports.estimate_tables import as_shown

_MOST_LINES, _ACROSS = 6, 3

_BINS = 40


def power_curves(rows: Sequence[Row]) -> Figure:
    """Draw a panel for each estimand and a line for each case, with a dot at the assumed effect."""
    names = list(dict.fromkeys(row.estimand for row in rows))
    across, down = min(len(names), _ACROSS), -(-len(names) // _ACROSS)
    figure = new_figure(max(6.5, 1 + 2.7 * across), 0.9 + 2.7 * down)
    axes = list(figure.subplots(down, across, squeeze=False).ravel())
    for panel in axes[len(names) :]:
        panel.remove()
    for panel, name in zip(axes, names, strict=False):
        own = [row for row in rows if row.estimand == name]
        _draw(panel, sorted(own, key=lambda row: row.rank or 0)[:_MOST_LINES])
        label_panel(panel, "True effect", "Power", "Global effect" if own[0].is_global else name)
    heading = "Power against the size of the effect; a dot marks the effect that was assumed"
    if len(rows) > _MOST_LINES * len(names):
        heading += f"\n(the first {_MOST_LINES} cases; the table has all)"
    return finish(figure, axes[: len(names)], heading)


def _draw(panel: Axes, rows: Sequence[Row]) -> None:
    ends = np.array([[0, 1.1 * x.effect, 1.5 * x.detectable, x.sign * x.limit] for x in rows])
    # With no detectable effect, the curve runs as far as the outcome allows.
    ends[np.isfinite(ends[:, 2]), 3] = 0
    ends = ends[np.isfinite(ends)]
    effects = np.linspace(ends.min(), ends.max() if np.ptp(ends) else 1, 61)
    for row, colour in zip(rows, COLOURS, strict=False):
        label = ", ".join(f"{key}={x}" for key, x in row.labels.items() if x != "none")
        possible = effects[row.sign * effects <= row.limit]
        panel.plot(possible, row.curve(possible), color=colour, lw=1.4, label=escape_text(label))
        panel.plot(row.effect, row.power[0], "o", color=colour, ms=5, clip_on=False)
    panel.axhline(USUAL_POWER, ls=":", **GUIDE)
    panel.set_ylim(0, 1.02)
    panel.xaxis.set_major_locator(round_ticks(5))


def _row_names(table: pd.DataFrame, known: str) -> pd.Series:
    """Name each row by its effect and by whatever else differs, apart from the column `known`."""
    keys = ["outcome", "arm", "subgroup", "saturation", "t", "estimator", "bandwidth"]
    keys = [key for key in keys if key in table and key != known and table[key].nunique() > 1]
    prefixes = {"t": "exposure ", "bandwidth": "bandwidth "}
    return pd.Series(
        wrapped(
            ", ".join(
                [in_words(row["estimand"])]
                + [f"{prefixes.get(key, '')}{row[key]}" for key in keys if pd.notna(row[key])]
            )
        )
        for row in table.to_dict("records")
    )


def forest(estimates: pd.DataFrame, ax: Axes | None = None) -> Figure:
    """Plot estimates with their confidence sets; arrows mark an unbounded set.

    Take-up and each outcome have their own panel, as their scales differ.

    Parameters
    ----------
    estimates : pandas.DataFrame
        A result of `simlate.estimate`, or of `simlate.direct` and the like.
    ax : matplotlib.axes.Axes, optional
        One panel for all the estimates; by default, a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import numpy as np, simlate
    >>> rng = np.random.default_rng(0)
    >>> z, noise = rng.integers(0, 2, 200), rng.normal(size=200)
    >>> path = np.eye(200, k=1) + np.eye(200, k=-1)
    >>> table = simlate.direct(network=path, y=z + noise, z=z, bandwidth=2)
    >>> figure = simlate.plot.forest(table)
    """
    table = as_shown(estimates).reset_index()
    heading = f"Estimates with {estimates.attrs.get('level', 0.95) * 100:g}% confidence sets"
    methods = list(table["method"].unique())
    if ax is not None:
        _draw_forest(ax, table, _row_names(table, ""), methods, "Effect")
        return finish_panel(ax, ax, heading)
    outcomes = table.get("outcome", "the outcome")
    on_take_up = list(map(is_on_take_up, table["estimand"]))
    scales = pd.Series(np.where(on_take_up, "take-up", outcomes))
    parts = {
        x: table[scales == x].reset_index() for x in sorted(scales.unique(), key="take-up".__eq__)
    }
    names = {scale: _row_names(part, "outcome") for scale, part in parts.items()}
    # Outcomes that have different units also have different effects on take-up.
    if "take-up" in parts:
        alike = parts["take-up"].groupby([names["take-up"], "method"])["estimate"]
        if alike.nunique().max() > 1:
            names["take-up"] = _row_names(parts["take-up"], "")
    heights = [
        0.3 + max(0.16 + 0.12 * len(methods), row_height(own)) * own.nunique()
        for own in names.values()
    ]
    figure = new_figure(7.5, 0.8 + sum(heights) + 0.55 * len(parts))
    axes = figure.subplots(len(parts), squeeze=False, height_ratios=heights).ravel()
    for panel, (scale, part) in zip(axes, parts.items(), strict=True):
        _draw_forest(panel, part, names[scale], methods, f"Effect on {scale}")
    return finish(figure, axes, heading)


def _draw_forest(
    panel: Axes, table: pd.DataFrame, names: pd.Series, methods: list[str], label: str
) -> None:
    position, rows = pd.factorize(names)
    shown = table.reindex(
        columns=["estimate", "lower", "upper", "gap_lower", "gap_upper"]
    ).to_numpy(float)
    finite = np.append(shown[np.isfinite(shown)], 0)
    margin = 0.08 * (np.ptp(finite) or 1)
    span = (finite.min() - margin, finite.max() + margin)
    for k, method in enumerate(methods):
        part, style = table[table["method"] == method], series(k)
        y = position[part.index] + 0.24 * (k - (len(methods) - 1) / 2)
        draw_sets(panel, y, shown[part.index, 1:].T, span, color=style["color"], linewidth=1.2)
        panel.plot(part["estimate"], y, ls="", ms=4, label=title("method", method), **style)
        for side, end, arrow in (("lower", span[0], "<"), ("upper", span[1], ">")):
            unbounded = y[np.isinf(part[side].to_numpy())]
            panel.plot([end] * len(unbounded), unbounded, arrow, ms=4, color=style["color"])
    panel.axvline(0, **GUIDE)
    panel.set_yticks(range(len(rows)), list(rows))
    panel.set_ylim(len(rows) - 0.5, -0.5)
    label_panel(panel, label)


def se_by_bandwidth(estimates: pd.DataFrame, ax: Axes | None = None) -> Figure:
    """Plot standard errors against the bandwidth, with one panel for each estimand.

    Parameters
    ----------
    estimates : pandas.DataFrame
        A result of `simlate.estimate` at several bandwidths.
    ax : matplotlib.axes.Axes, optional
        One panel for all estimands; by default, a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import numpy as np, simlate
    >>> rng = np.random.default_rng(0)
    >>> z, noise = rng.integers(0, 2, 200), rng.normal(size=200)
    >>> path = np.eye(200, k=1) + np.eye(200, k=-1)
    >>> table = simlate.direct(network=path, y=z + noise, z=z, bandwidth=[1, 2, 4])
    >>> figure = simlate.plot.se_by_bandwidth(table)
    """
    names = estimates.index.unique()
    figure = new_figure(1 + 2.3 * max(2, len(names)), 3.2)
    axes = [ax] * len(names) if ax else list(figure.subplots(1, len(names), squeeze=False)[0])
    for panel, name in zip(axes, names, strict=True):
        own = estimates.assign(estimator=estimates.get("estimator", "")).loc[[name]]
        groups = own.groupby(["t", "method", "estimator"], dropna=False, sort=False)
        for k, ((t, method, estimator), rows) in enumerate(groups, len(panel.lines)):
            label = (
                title("method", method)
                + ("" if pd.isna(t) else f", t={t}")
                + (f", {estimator}" if estimator else "")
            )
            rows = rows.sort_values("bandwidth")
            label = f"{name}, {label}" if ax else label
            panel.plot(
                rows["bandwidth"], rows["se"], ms=3, lw=1, label=escape_text(label), **series(k)
            )
        for used in estimates.attrs.get("used", []) if not ax else []:
            panel.axvline(used, ls=":", label="Bandwidth used", **GUIDE)
        panel.set_ylim(
            0, 1.1 * np.nanmax([1e-12, *(estimates if ax else estimates.loc[[name]])["se"]])
        )
        panel.xaxis.set_major_locator(round_ticks(6, integer=True))
        label_panel(panel, "Bandwidth", "Standard error", "" if ax else name)
    heading = "Standard error against the bandwidth"
    return finish_panel(ax, ax, heading) if ax else finish(figure, axes, heading)


def randomisation(redrawn: Mapping[Line, Floats]) -> Figure:
    """Plot each IEM test's randomisation distribution, and mark the observed statistic.

    Both are absolute values, so the p-value is the share at or to the right of the mark.
    """
    rows = list(dict.fromkeys(line.iem for line in redrawn))
    columns = list(dict.fromkeys(line.subject for line in redrawn))
    figure = new_figure(max(5, 3.6 * len(columns)), 0.8 + 2.3 * len(rows))
    grid = figure.subplots(len(rows), len(columns), squeeze=False)
    for line, values in redrawn.items():
        panel = grid[rows.index(line.iem), columns.index(line.subject)]
        panel.hist(np.abs(values), _BINS, color=COLOURS[0], alpha=0.6, label="Redraws")
        panel.axvline(abs(line.statistic), color=COLOURS[1], linewidth=1.8, label="Observed")
        what = f"{line.iem} against {line.against}\n{line.subject.upper()}, {show_p(line.p_value)}"
        label_panel(panel, "|Covariance with the finer exposure| (SD)", "Redraws", what)
    for panel in grid.flat:
        panel.set_visible(panel.has_data())
    return finish(figure, list(grid.flat), "The IEM test's randomisation distribution")


def balance(redrawn: Mapping[Line, Floats], level: float) -> Figure:
    """Plot each variable's difference in means, over the central `level` range of its redraws."""
    cells = list(dict.fromkeys(line.detail for line in redrawn))
    names = [wrapped(f"{x.subject}, {x.detail}" if len(cells) > 1 else x.subject) for x in redrawn]
    figure = new_figure(6.5, 1.6 + max(0.3, row_height(names)) * len(redrawn))
    panel, y = figure.subplots(), np.arange(len(redrawn))
    low, high = np.quantile(list(redrawn.values()), [(1 - level) / 2, (1 + level) / 2], axis=1)
    most = f"{level * 100:g}% of redraws"
    panel.hlines(y, low, high, color=COLOURS[0], alpha=0.4, linewidth=7, label=most)
    observed = [line.statistic for line in redrawn]
    panel.plot(observed, y, "o", ms=5, color=COLOURS[1], label="Observed")
    panel.axvline(0, **GUIDE)
    panel.set_yticks(y, names)
    panel.set_ylim(len(y) - 0.5, -0.5)
    label_panel(panel, "Difference in means, in standard deviations")
    return finish(figure, [panel], f"Balance: {cells[0]}" if len(cells) == 1 else "Balance")
