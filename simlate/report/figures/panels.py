"""Layout and axis helpers for a study's figures, which have one panel for each estimand."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, NullLocator
from scipy.special import ndtri

from simlate.core.arrays import Floats
from simlate.estimation.methods import Own
from simlate.measures.performance import REJECTIONS
from simlate.report.figures.style import (
    GUIDE,
    finish,
    finish_panel,
    is_own_figure,
    new_figure,
    round_ticks,
    wrapped,
)
from simlate.report.view import StudyView
from simlate.report.wording import OWN_INTERVALS, OWN_TARGETS, describe

_MOST_COLUMNS = 4
_OUTLIER_RATIO = 8
Side = Literal["x", "y"]


def per_estimand(
    results: StudyView,
    ax: Axes | None,
    draw: Callable[[Axes, str], None],
    heading: str,
    size: tuple[float, float] = (2.4, 2.6),
    *,
    margin: float = 0.6,
    across: int = _MOST_COLUMNS,
    having: Callable[[str], Any] = bool,
) -> Figure:
    """Call `draw` on a new panel for each estimand, or on `ax` for the first estimand only.

    Estimands for which `having` is false are left out, unless all are.
    """
    estimands = list(filter(having, results.values("estimand"))) or results.values("estimand")
    if ax is not None:
        draw(ax, estimands[0])
        return finish_user_axes(results, ax)
    columns = min(across, len(estimands))
    rows = math.ceil(len(estimands) / columns)
    figure = new_figure(max(6.0, margin + size[0] * columns), 1.0 + size[1] * rows)
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for panel, estimand in zip(axes, estimands, strict=False):
        draw(panel, estimand)
    for spare in axes[len(estimands) :]:
        spare.remove()
    return finish(figure, axes[: len(estimands)], headline(results, heading))


def finish_user_axes(results: StudyView, ax: Axes) -> Figure:
    """Finish axes that the caller supplied, noting in the title if the network is synthetic."""
    if results.synthetic:
        ax.set_title(f"{ax.get_title()} (synthetic stand-in)".strip(), fontsize=10)
    return finish_panel(ax, ax, "")


def headline(results: StudyView, heading: str) -> str:
    """Add the caveat about a synthetic network, if there is one, to a heading."""
    return f"{heading}\n{results.caveat}".strip()


def scenario_name(results: StudyView, point: Mapping[str, Any], *inner: str) -> str:
    """Name a point by the dimensions that vary, each at its first value unless `point` says."""
    keys = [*(results.varying() or results.axes[:1]), *inner]
    named = {key: point.get(key, results.values(key)[0]) for key in keys}
    if "method" in inner and results.is_own("coverage", point):
        named |= {"method": Own.name, "bandwidth": ""}
    return describe(named)


def values_and_margins(
    results: StudyView, name: str, points: Sequence[Mapping[str, Any]], **held: Any
) -> Floats:
    """Return a measure at `points`, and the half-widths of its 95% Monte Carlo intervals.

    The shape is (2, points), and infinite values become NaN. `held` fixes further dimensions.
    """
    found = np.array([results.at(name, {**point, **held}) for point in points]).T
    found[1] *= results.critical_value(0.95)
    return np.where(np.isfinite(found), found, np.nan)


def own_targets_note(results: StudyView, name: str) -> str:
    """Return a note that RMSE cannot rank exposure mappings with different targets, if needed."""
    if name == "rmse" and "iem" in results.varying() and not results.ranked:
        return f". {OWN_TARGETS}"
    return ""


def own_intervals_note(results: StudyView, name: str) -> str:
    """Return a note that some of a method's figures are the estimators' own, if they are."""
    points = (
        results.points(results.varying("estimand", "method"))
        if results.has("gives_interval")
        else []
    )
    return f".\n{OWN_INTERVALS}" if any(results.is_own(name, point) for point in points) else ""


def label_rows(ax: Axes, labels: Sequence[str]) -> None:
    """Name the rows of a dot plot, from the top."""
    rows, place = range(len(labels)), ax.get_subplotspec()
    # Ticks are the slowest part to draw, so only the first panel in a row has them.
    if is_own_figure(ax) and place and not place.is_first_col():
        ax.set_yticks([])
    else:
        ax.set_yticks(rows, list(map(wrapped, labels)))
    ax.hlines(rows, 0, 1, "0.93", transform=ax.get_yaxis_transform(), linewidth=0.8, zorder=0.5)
    ax.set_ylim(len(labels) - 0.5, -0.5)


def scale(
    ax: Axes, side: Side, results: StudyView, name: str, values: Floats, *, log: bool = False
) -> None:
    """Set the scale, ticks and reference line of a measure's axis.

    If a few values are far larger than the rest, the scale is logarithmic (symmetric for a bias).
    """
    axis, set_scale = (ax.xaxis, ax.set_xscale) if side == "x" else (ax.yaxis, ax.set_yscale)
    line, span = (ax.axvline, ax.axvspan) if side == "x" else (ax.axhline, ax.axhspan)
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    heavy = len(sizes) > 2 and sizes.max() > _OUTLIER_RATIO * np.quantile(sizes, 0.25)
    axis.set_major_locator(round_ticks(4 if side == "x" else 6))
    if not np.isfinite(values).any():
        ax.text(0.5, 0.5, "undefined", transform=ax.transAxes, ha="center", backgroundcolor="white")
    if name == "coverage":
        half_width = ndtri(0.975) * math.sqrt(results.level * (1 - results.level) / results.reps)
        span(
            results.level - half_width,
            results.level + half_width,
            color="0.9",
            zorder=0,
            label="Nominal, with its 95% Monte Carlo band",
        )
        line(results.level, **GUIDE)
    elif "bias" in name:
        line(0, **GUIDE)
        if heavy and sizes.max() > 3 * _OUTLIER_RATIO * np.median(sizes):
            linear = 10.0 ** math.ceil(math.log10(np.median(sizes)))
            set_scale("symlog", linthresh=linear)
            axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
    elif name == "power":
        (ax.set_xlim if side == "x" else ax.set_ylim)(0, 1.03)
    elif name not in ("unbounded_share", *REJECTIONS) and len(sizes) and (log or heavy):
        set_scale("log")
        decades = math.log10(sizes.max() / sizes.min())
        steps = (1, 1.5, 2, 3, 5, 7) if decades < 0.8 else (1, 2, 5) if decades < 1.7 else (1,)
        axis.set_major_locator(LogLocator(subs=steps if side == "y" or decades < 0.8 else (1,)))
        axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
        axis.set_minor_formatter(NullFormatter())


def log_x(ax: Axes, values: Sequence[float]) -> None:
    """Put sizes on a log axis, with a tick at up to five of them."""
    ax.set_xscale("log")
    ticks = sorted(values)[:: math.ceil(len(values) / 5)]
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.xaxis.set_minor_locator(NullLocator())
