"""Plots of one measure over a study's scenarios, or against the paper's published values."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from simlate.core.errors import InputError
from simlate.report.figures.panels import (
    finish_user_axes,
    headline,
    label_rows,
    log_x,
    own_intervals_note,
    own_targets_note,
    per_estimand,
    scale,
    values_and_margins,
)
from simlate.report.figures.style import (
    COLOURS,
    GUIDE,
    escape_text,
    finish,
    label_panel,
    new_figure,
    round_ticks,
    row_height,
    series,
    wrapped,
)
from simlate.report.published import COMPARED, agreement
from simlate.report.view import StudyView
from simlate.report.wording import axis_name, describe, entry, heading, title

_MOST_ROWS, _MOST_CURVES = 40, 8

_VERDICTS = {"agrees": "Within tolerance", "differs": "Outside tolerance", "unstable": "Unstable"}


def factors(results: StudyView, name: str) -> list[str]:
    """List the dimensions, other than estimand and method, along which a measure varies."""
    return results.varying("bandwidth") if results.has(name, "bandwidth") else results.varying()


def _methods(results: StudyView, name: str) -> list[dict[str, Any]]:
    return results.points(["method"] if results.has(name, "method") else [])


def _heading(results: StudyView, name: str, scope: str = "", *, intervals: bool = True) -> str:
    detail = f"{scope}, with 95% Monte Carlo intervals" if intervals else scope
    return (
        title("measure", name)
        + detail
        + own_targets_note(results, name)
        + own_intervals_note(results, name)
    )


def curve_axis(results: StudyView, name: str) -> str | None:
    """Find a numeric axis with enough values for curves, if the curves would be few enough."""
    keys = factors(results, name)
    total = len(results.points(keys)) * len(_methods(results, name))
    for key in sorted(keys, key=lambda key: -len(results.values(key))):
        count = len(results.values(key))
        if results.dataset[key].dtype.kind in "if" and count > 2 and total <= _MOST_CURVES * count:
            return key
    return None


def automatic(
    results: StudyView, name: str, ax: Axes | None = None, *, compared: bool = False
) -> Figure:
    """Draw curves along a numeric axis, dots for a few scenarios, or a nested loop for many."""
    if key := curve_axis(results, name):
        return curves(results, name, key, ax)
    if len(results.points(factors(results, name))) <= _MOST_ROWS:
        return dots(results, name, ax, compared=compared)
    return nested_loop(results, name, ax)


def dots(
    results: StudyView, name: str, ax: Axes | None = None, *, compared: bool = False
) -> Figure:
    """Draw a dot plot, with one row for each scenario."""
    keys, methods = factors(results, name), _methods(results, name)
    points = results.points(keys or results.axes[:1])
    labels = [describe(point) for point in points]

    def draw(panel: Axes, estimand: str) -> None:
        drawn = []
        for k, method in enumerate(methods):
            value, half = values_and_margins(results, name, points, estimand=estimand, **method)
            y = np.arange(len(points)) + 0.7 / len(methods) * (k - (len(methods) - 1) / 2)
            label = escape_text(describe(method)) or ("simlate" if compared else "")
            panel.errorbar(value, y, xerr=half, ls="", ms=3, lw=1, label=label, **series(k))
            drawn.append(value)
            if compared:
                paper = [
                    results.published(name, {**p, **method, "estimand": estimand})[0]
                    for p in points
                ]
                panel.plot(paper, y, "x", ms=4, mew=0.8, color="black", label="Published", zorder=3)
        label_rows(panel, labels)
        scale(panel, "x", results, name, np.concatenate(drawn))
        label_panel(panel, title("measure", name), "", estimand)

    shown = list(map(wrapped, labels))
    size = (2.0, 0.7 + max(0.14 + 0.05 * len(methods), row_height(shown)) * len(points))
    margin = 0.3 + 0.062 * max(len(line) for label in shown for line in label.split("\n"))
    return per_estimand(results, ax, draw, _heading(results, name), size, margin=margin)


def curves(results: StudyView, name: str, key: str, ax: Axes | None = None) -> Figure:
    """Draw a measure along a numeric axis; RMSE against n gets log axes and the n^(-1/2) slope."""
    if key not in results.varying("bandwidth"):
        raise InputError(f"this study does not sweep {key}; give {key} a list of values")
    x = sorted(results.values(key))
    others = [other for other in factors(results, name) if other != key]
    lines = [
        point | method for point in results.points(others) for method in _methods(results, name)
    ]
    rate = (name, key) == ("rmse", "n")

    def draw(panel: Axes, estimand: str) -> None:
        found = [
            values_and_margins(results, name, [{key: v} for v in x], estimand=estimand, **line)
            for line in lines
        ]
        for k, (line, (value, half)) in enumerate(zip(lines, found, strict=True)):
            if len(lines) <= _MOST_CURVES:
                panel.errorbar(
                    x, value, half, ms=3, lw=1, label=escape_text(describe(line)), **series(k)
                )
            else:
                panel.plot(x, value, lw=0.6, alpha=0.5, color=COLOURS[0], label="Each scenario")
        values = np.array(found)[:, 0]
        if rate and np.isfinite(values[:, 0]).any():
            slope = 0.85 * np.nanmin(values[:, 0]) * np.sqrt(x[0] / np.array(x))
            panel.plot(x, slope, ls="--", label="Slope of $n^{-1/2}$", **GUIDE)
        if key == "n":
            log_x(panel, x)
        scale(panel, "y", results, name, values, log=rate)
        label_panel(panel, axis_name(key), title("measure", name), estimand)

    heading = _heading(results, name, intervals=len(lines) <= _MOST_CURVES)
    return per_estimand(results, ax, draw, heading)


def heatmap(results: StudyView, name: str, ax: Axes | None = None) -> Figure:
    """Draw a measure over two axes, for the first method."""
    keys, method = factors(results, name), _methods(results, name)[0]
    if len(keys) != 2:
        raise InputError(f"a heat map needs two axes, and this has {len(keys)}; select from {keys}")
    shape = [len(results.values(key)) for key in keys]

    def draw(panel: Axes, estimand: str) -> None:
        found = values_and_margins(results, name, results.points(keys), estimand=estimand, **method)
        grid, half = found.reshape(2, *shape)
        finite = grid[np.isfinite(grid)]
        centre = results.level if name == "coverage" else 0 if "bias" in name else None
        if centre is not None:
            # Never so narrow that Monte Carlo noise alone gives strong colours.
            noise = 2.5 * np.median(half[np.isfinite(half)]) if np.isfinite(half).any() else 0
            reach = np.abs(finite - centre).max(initial=max(noise, 1e-9))
            norm = Normalize(centre - reach, centre + reach)
        else:
            norm = (
                LogNorm() if len(finite) and 0 < 20 * finite.min() < finite.max() else Normalize()
            )
        image = panel.imshow(
            grid,
            norm=norm,
            cmap="cividis" if centre is None else "PuOr",
            aspect="auto",
            origin="lower",
        )
        panel.figure.colorbar(image, ax=panel).ax.tick_params(labelsize=8)
        for key, set_ticks, most in (
            (keys[0], panel.set_yticks, 12),
            (keys[1], panel.set_xticks, 6),
        ):
            shown = list(enumerate(results.values(key)))[
                :: math.ceil(len(results.values(key)) / most)
            ]
            set_ticks([k for k, _ in shown], [escape_text(entry(key, value)) for _, value in shown])
        label_panel(panel, axis_name(keys[1]), axis_name(keys[0]), estimand)

    heading = ", ".join(filter(None, [title("measure", name), describe(method)]))
    return per_estimand(results, ax, draw, heading, (3.8, 2.8), across=2)


def nested_loop(results: StudyView, name: str, ax: Axes | None = None) -> Figure:
    """Draw a nested loop plot: all scenarios in one line, above steps for each axis's value."""
    keys, methods = factors(results, name), _methods(results, name)
    points = results.points(keys)
    edges, banded = np.arange(len(points) + 1), "bias" in name

    def draw(panel: Axes, estimand: str) -> None:
        found = np.array(
            [values_and_margins(results, name, points, estimand=estimand, **m) for m in methods]
        )
        for k, (method, (values, half)) in enumerate(zip(methods, found, strict=True)):
            if banded:
                low, high = (np.pad(values + side * half, (0, 1), "edge") for side in (-1, 1))
                panel.fill_between(edges, low, high, step="post", color=COLOURS[k], alpha=0.2, lw=0)
            panel.stairs(
                values,
                edges,
                baseline=None,
                color=COLOURS[k],
                lw=1,
                label=escape_text(describe(method)),
            )
        scale(panel, "y", results, name, found[:, 0])
        panel.set(xlim=(0, len(points)), xticks=[])
        label_panel(panel, "", title("measure", name), estimand)

    estimands, rows = results.values("estimand"), max(1, len(keys))
    if ax is not None:
        draw(ax, estimands[0])
        _steps(ax.inset_axes((0, -0.03 - 0.12 * rows, 1, 0.12 * rows), sharex=ax), results, points)
        return finish_user_axes(results, ax)
    heights = [1.7] * len(estimands) + [0.45 * rows]
    figure = new_figure(9.6, 1 + sum(heights) + 0.3 * len(estimands))
    *panels, below = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    for panel, estimand in zip(panels, estimands, strict=True):
        draw(panel, estimand)
    _steps(below, results, points)
    text = _heading(results, name, " in every scenario", intervals=banded)
    return finish(figure, panels, headline(results, text))


def _steps(below: Axes, results: StudyView, points: list[dict[str, Any]]) -> None:
    """Draw the step lines of a nested loop plot, one for each swept axis."""
    keys = list(points[0])
    for row, key in enumerate(keys):
        values = results.values(key)
        rank = np.array([values.index(point[key]) / (len(values) - 1) for point in points])
        below.stairs(
            0.4 * rank - row, np.arange(len(points) + 1), baseline=None, color="0.35", lw=0.7
        )
        shown = [entry(key, value) for value in values]
        shown = shown if len(shown) <= 12 else [*shown[:3], "...", shown[-1]]
        below.text(0, 0.47 - row, escape_text(f"{heading(key)}: {', '.join(shown)}"), fontsize=8)
    below.set_ylim(0.9 - max(1, len(keys)), 1)
    below.set_axis_off()


def published_scatter(
    results: StudyView, ax: Axes | None = None, measure: str = "coverage"
) -> Figure:
    """Plot bias, RMSE and coverage against the paper's; given `ax`, only `measure`."""
    if not results.has_published:
        raise InputError("the paper has no figure for these scenarios; run experiment=appendix")
    if ax is not None:
        _scatter(ax, results, measure)
        return finish_user_axes(results, ax)
    figure = new_figure(9.6, 4)
    axes = figure.subplots(1, len(COMPARED))
    for panel, name in zip(axes, COMPARED, strict=True):
        _scatter(panel, results, name)
    heading = f"Study {results.title}: {agreement(results.comparison)}"
    return finish(figure, axes, headline(results, heading))


def _scatter(ax: Axes, results: StudyView, name: str) -> None:
    rows = results.comparison.dropna(subset="published").query("measure == @name")
    for k, (verdict, label) in enumerate(_VERDICTS.items()):
        part = rows[rows["verdict"] == verdict]
        if len(part):
            ax.plot(
                part["published"], part["value"], ls="", ms=3.5, alpha=0.7, label=label, **series(k)
            )
    both = rows[["published", "value"]].to_numpy(float)
    if np.isfinite(both).any():
        ax.plot(*[[np.nanmin(both), np.nanmax(both)]] * 2, **GUIDE)
    ax.xaxis.set_major_locator(round_ticks(5))
    if name == "rmse":
        scale(ax, "x", results, name, both, log=True)
        scale(ax, "y", results, name, both, log=True)
    label_panel(ax, "Published", "simlate", title("measure", name))
