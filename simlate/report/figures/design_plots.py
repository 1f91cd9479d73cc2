"""Figures for choosing a bandwidth, a sample size, a design or an exposure mapping (IEM)."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simlate.core.arrays import Floats
from simlate.core.errors import InputError
from simlate.estimation.meanings import in_words
from simlate.measures.performance import REJECTIONS
from simlate.report.figures import measure_plots
from simlate.report.figures.panels import (
    finish_user_axes,
    headline,
    label_rows,
    log_x,
    own_intervals_note,
    per_estimand,
    scale,
    scenario_name,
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
from simlate.report.view import StudyView
from simlate.report.wording import OWN_TARGETS, axis_name, describe, entry, title, true_effect

_Draw = Callable[[Axes], None]
_USUAL_AXES, _MOST_PANELS = ("n", "effect_size", "p"), 4


def _grid(
    results: StudyView,
    ax: Axes | None,
    rows: Sequence[Sequence[_Draw]],
    heading: str,
    size: tuple[float, float],
) -> Figure:
    """Draw rows of panels in a new figure, or only the first panel if `ax` is given."""
    if ax is not None:
        rows[0][0](ax)
        return finish_user_axes(results, ax)
    figure = new_figure(max(6.0, size[0] * len(rows[0])), 1 + size[1] * len(rows))
    axes = figure.subplots(len(rows), len(rows[0]), squeeze=False).ravel()
    for panel, draw in zip(axes, (draw for row in rows for draw in row), strict=True):
        draw(panel)
    return finish(figure, axes, headline(results, heading))


def bandwidth(
    results: StudyView, ax: Axes | None = None, point: Mapping[str, Any] | None = None
) -> Figure:
    """Plot coverage and median length against the bandwidth, for one scenario."""
    scenario = dict(point or {})
    used = {
        rule: results.get("bandwidth_used", scenario | {"bandwidth": rule})
        for rule in results.values("bandwidth")
    }
    # An automatic bandwidth that each repetition chooses has no place on the axis.
    used = {rule: links for rule, links in used.items() if links >= 0}
    rules = sorted(used, key=used.__getitem__)

    def draw(name: str, estimand: str, panel: Axes) -> None:
        points = [scenario | {"bandwidth": rule, "estimand": estimand} for rule in rules]
        found = [
            values_and_margins(results, name, points, method=method)
            for method in results.values("method")
        ]
        for k, (method, (value, half)) in enumerate(
            zip(results.values("method"), found, strict=True)
        ):
            label = escape_text(title("method", method))
            panel.errorbar(sorted(used.values()), value, half, ms=3, lw=1, label=label, **series(k))
        if "auto" in used:
            panel.axvline(used["auto"], ls=":", color="black", lw=1, label="Automatic bandwidth")
        scale(panel, "y", results, name, np.array(found)[:, 0])
        panel.xaxis.set_major_locator(round_ticks(5, integer=True))
        label_panel(panel, "Bandwidth", title("measure", name), estimand)

    estimands = results.values("estimand")
    rows = [[partial(draw, name, e) for e in estimands] for name in ("coverage", "median_length")]
    rows = rows if len(estimands) <= 4 else [list(pair) for pair in zip(*rows, strict=True)]
    heading = f"Coverage and length against the bandwidth, {scenario_name(results, scenario)}"
    return _grid(results, ax, rows, heading, (2.7, 2.4))


def power(results: StudyView, ax: Axes | None = None) -> Figure:
    """Plot power against each numeric axis, with the other axes at a middle value."""
    numeric = [
        key for key in results.varying("bandwidth") if results.dataset[key].dtype.kind in "if"
    ]
    swept = [*(key for key in _USUAL_AXES if key in numeric)]
    swept += [key for key in numeric if key not in swept and (key != "bandwidth" or not swept)]
    if not (swept := swept[:_MOST_PANELS]):
        raise InputError("this study sweeps no numeric key; give one a list, as in n=[500,1000]")
    effect = next((key for key in swept if key not in ("n", "p")), "")
    middle = {key: results.values(key)[len(results.values(key)) // 2] for key in results.varying()}
    # With nothing else to tell lines apart, any other axis does.
    others = [key for key in results.varying() if key not in swept][:1]
    lines = results.points([effect] if effect else others)
    sizes = results.points(["n"] if "n" in swept else others)

    def draw(key: str, estimand: str, panel: Axes) -> None:
        x, shown = sorted(results.values(key)), sizes if key == effect else lines
        for k, line in enumerate(shown):
            value, half = values_and_margins(
                results, "power", [middle | line | {key: v} for v in x], estimand=estimand
            )
            # Lines of n and lines of effect size share a legend, so they must look apart.
            style = (
                series(k)
                if shown is lines or len(swept) == 1
                else {
                    "color": str(0.7 - 0.7 * k / max(1, len(shown) - 1)),
                    "marker": "o",
                    "ls": "--",
                }
            )
            panel.errorbar(x, value, half, ms=3, lw=1, label=escape_text(describe(line)), **style)
        panel.axhline(1 - results.level, label="Nominal size", **GUIDE)
        panel.set_ylim(0, 1.03)
        if key == "n":
            log_x(panel, x)
        held = describe({k: middle[k] for k in swept if k != key and k not in shown[0]})
        label_panel(
            panel, axis_name(key), "Rejection rate", ", ".join(filter(None, [estimand, held]))
        )

    rows = [
        [partial(draw, key, estimand) for key in swept] for estimand in results.values("estimand")
    ]
    fixed = middle | {key: results.values(key)[0] for key in ("method", "bandwidth")}
    drawn = {*swept, *lines[0], *(sizes[0] if effect else ())}
    fixed = {key: value for key, value in fixed.items() if key not in drawn}
    null = "; at effect size 0, its size" if {"effect_size": 0} in lines else ""
    null += own_intervals_note(results, "power")
    heading = f"Power of the test of no effect ({describe(fixed)}){null}"
    return _grid(results, ax, rows, heading, (3.2, 2.5))


def iems(results: StudyView, ax: Axes | None = None) -> Figure:
    """Plot each IEM's target, unexplained variance, expected cell sizes and performance."""
    if not results.has("limit"):
        raise InputError("the comparison of IEMs needs diagnostics; run with diagnostics=true")
    points = results.points(["iem"])
    labels = [f"{entry('iem', p['iem'])}, t={results.get('t_used', p)}" for p in points]
    panels: dict[str, dict[str, str]] = {
        "Target": {"truth": "Truth", "limit": "Limit"},
        "Unexplained share": {"unexplained_share": "Of Y", "unexplained_share_d": "Of D"},
        **(
            {"IEM test rejects": {"iem_rejection": "Of Y", "iem_rejection_d": "Of D"}}
            if results.has("iem_rejection")
            else {}
        ),
        "Expected cell size": {"cell_size_a": "Cell a", "cell_size_b": "Cell b"},
        "Bias": {"bias": ""},
        "RMSE, own target": {"rmse": ""},
        "Coverage": {"coverage": ""},
    }
    legends = dict.fromkeys(legend for names in panels.values() for legend in names.values())
    styles = {legend: k for k, legend in enumerate(legends)}

    def draw(label: str, estimand: str, panel: Axes) -> None:
        for k, (name, legend) in enumerate(panels[label].items()):
            value, half = values_and_margins(results, name, points, estimand=estimand)
            y = np.arange(len(points)) + (0.3 * k - 0.15 if legend else 0)
            style = series(styles[legend] if legend else 6)
            panel.errorbar(value, y, xerr=half, ls="", ms=3.5, lw=1, label=legend, **style)
        label_rows(panel, labels)
        panel.xaxis.set_major_locator(round_ticks(3))
        if not legend:
            scale(panel, "x", results, name, value)
        label_panel(panel, label, "", estimand if label == "Target" else "")

    rows = [
        [partial(draw, label, estimand) for label in panels]
        for estimand in results.values("estimand")
    ]
    held = describe(
        {k: results.values(k)[0] for k in results.varying("method", "bandwidth") if k != "iem"}
    )
    where = f" ({held})" if held else ""
    height = max(0.3, row_height(map(wrapped, labels)))
    heading = f"IEMs on the same draws{where}. {OWN_TARGETS}"
    return _grid(results, ax, rows, heading, (1.95, 0.8 + height * len(points)))


def designs(results: StudyView, ax: Axes | None = None) -> Figure:
    """Plot bias against standard deviation, with arcs of equal root mean squared error."""
    if not results.ranked:
        raise InputError("nothing competes here; sweep a design or an estimator with target=global")
    points = results.points(results.ranked)
    names = [", ".join(entry(key, value) for key, value in point.items()) for point in points]

    def draw(panel: Axes, estimand: str) -> None:
        (x, x_error), (y, y_error) = (
            values_and_margins(results, k, points, estimand=estimand)
            for k in ("empirical_se", "bias")
        )
        panel.errorbar(x, y, y_error, x_error, "o", ms=4, lw=0.8, color=COLOURS[0], mfc="none")
        panel.axhline(0, **GUIDE)
        panel.set_xlim(0, 2.2 * np.nanmax([1e-12, *x]))
        panel.set_ylim(panel.get_ylim())
        angle = np.linspace(-np.pi / 2, np.pi / 2, 200)
        for rmse in round_ticks(5).tick_values(0, np.nanmax([1e-12, *np.hypot(x, y)]))[1:]:
            panel.plot(
                rmse * np.cos(angle), rmse * np.sin(angle), ":", color="0.75", lw=0.8, zorder=0
            )
        _label_points(panel, x, y, names)
        panel.xaxis.set_major_locator(round_ticks(4))
        truth = results.at("truth", {"estimand": estimand}).value
        name = f"{in_words(estimand)}; {true_effect(truth)}"
        label_panel(panel, "Standard deviation", "Bias", name)

    held = describe({k: results.values(k)[0] for k in results.varying() if k not in results.ranked})
    heading = (
        f"Bias and spread against the global effect{f' ({held})' if held else ''}\n"
        "Bars are 95% Monte Carlo intervals, and dotted arcs join equal root mean squared errors"
    )
    return per_estimand(results, ax, draw, heading, (6.4, max(3.2, 0.17 * len(points))), across=1)


def _label_points(panel: Axes, x: Floats, y: Floats, names: list[str]) -> None:
    """List the points' names at the right, in order of height, each with a line to its point."""
    known = [k for k in np.argsort(y, kind="stable") if np.isfinite(x[k] + y[k])]
    for place, k in enumerate(known):
        panel.annotate(
            escape_text(names[k]),
            (x[k], y[k]),
            (0.62, (place + 0.5) / len(known)),
            textcoords="axes fraction",
            size=8,
            va="center",
            arrowprops={"arrowstyle": "-", "color": "0.6", "lw": 0.5, "relpos": (0, 0.5)},
        )


def rejections(results: StudyView) -> Figure:
    """Plot how often the IEM test rejects over a study's grid, for Y and for D."""
    curves = measure_plots.curve_axis(results, "iem_rejection")
    rows = 0 if curves else min(40, len(results.points(results.varying())))
    figure = new_figure(9, max(3.6, 1.2 + 0.2 * rows))
    panels = figure.subplots(1, 2, sharey=True)
    for panel, name in zip(panels, REJECTIONS, strict=True):
        measure_plots.automatic(results, name, panel)
        panel.set_title("Take-up, D" if name.endswith("_d") else "Outcome, Y", fontsize=10)
        if legend := panel.get_legend():
            legend.remove()
        across = panel.get_xlabel().startswith("IEM test")
        (panel.axvline if across else panel.axhline)(1 - results.level, label="Level", **GUIDE)
        (panel.set_xlim if across else panel.set_ylim)(-0.03, 1.03)
        (panel.xaxis if across else panel.yaxis).set_label_text("Rejection rate")
    heading = "How often the IEM test rejects, with 95% Monte Carlo intervals"
    return finish(figure, panels, headline(results, heading))
