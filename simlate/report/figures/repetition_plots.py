"""Figures of single repetitions: zip plots and normal quantile plots. SE is standard error."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from simlate.core.arrays import divide
from simlate.measures.performance import Variables, contains
from simlate.report.figures.panels import per_estimand, scenario_name
from simlate.report.figures.style import COLOURS, GUIDE, draw_sets, label_panel, round_ticks
from simlate.report.view import StudyView
from simlate.report.wording import describe

_MOST_SETS, _MOST_LINES = 400, 60
_EDGE = 4.5


def _worst(results: StudyView) -> dict[str, Any]:
    """Find the scenario, method and bandwidth whose coverage is farthest from its level."""
    miss = abs(results.dataset["coverage"] - results.level).fillna(-1).max("estimand")
    at = np.unravel_index(int(miss.values.argmax()), miss.shape)
    return {str(dim): results.values(str(dim))[k] for dim, k in zip(miss.dims, at, strict=True)}


def _studentised(results: StudyView, point: dict[str, Any]) -> Any:
    error = results.get("estimate", point) - results.get("truth", point)
    return divide(error, results.get("se", point))


def _has_se(results: StudyView, points: list[dict[str, Any]], estimand: str) -> bool:
    return any(np.isfinite(results.get("se", x | {"estimand": estimand})).any() for x in points)


def zip_plot(results: StudyView, ax: Axes | None = None) -> Figure:
    """Stack the confidence sets of the worst-covered scenario, in order of ``|error| / SE``."""
    scenario = _worst(results)

    def draw(panel: Axes, estimand: str) -> None:
        point = scenario | {"estimand": estimand}
        truth, score = results.get("truth", point), np.abs(_studentised(results, point))
        order = np.argsort(score)[: np.isfinite(score).sum()]
        label_panel(panel, "Confidence set", "Centile of |error| / SE", estimand)
        if not len(order):
            return
        # Evenly spaced centiles, since thousands of lines would only overprint.
        ranks = np.unique(np.linspace(0, len(order) - 1, _MOST_SETS).astype(int))
        names = ("lower", "upper", "gap_lower", "gap_upper")
        blank = np.full(len(score), np.nan)
        sets = np.array(
            [(results.get(k, point) if results.has(k) else blank)[order[ranks]] for k in names]
        )
        limits: Variables = {k: xr.Variable("rep", row) for k, row in zip(names, sets, strict=True)}
        covers = contains(limits, xr.Variable((), truth)).values == 1
        reach = np.abs(sets[np.isfinite(sets)] - truth)
        half = min(1.05 * reach.max(), 3 * np.quantile(reach, 0.75)) if reach.any() else 1
        span = (truth - half, truth + half)
        for inside, colour, label in (
            (covers, COLOURS[5], "Covers"),
            (~covers, COLOURS[1], "Misses"),
        ):
            centile = 100 * (ranks[inside] + 1) / len(order)
            draw_sets(
                panel, centile, sets[:, inside], span, color=colour, linewidth=0.5, label=label
            )
        panel.axvline(truth, color="black", lw=0.8, label="True value")
        panel.axhline(100 * results.level, ls="--", label="Nominal level", **GUIDE)
        panel.set(xlim=span, ylim=(0, 101))
        panel.xaxis.set_major_locator(round_ticks(4))

    where = scenario_name(results, scenario, "method", "bandwidth")
    several = results.dataset["coverage"].size > len(results.values("estimand"))
    heading = f"Zip plot for {where}"
    if several:
        heading += ", where coverage is farthest from its level"
    return per_estimand(results, ax, draw, heading, having=partial(_has_se, results, [scenario]))


def studentised(results: StudyView, ax: Axes | None = None) -> Figure:
    """Plot quantiles of (estimate - truth) / SE against normal ones, one line per scenario."""
    points = results.points(results.varying())
    points = points[:: -(-len(points) // _MOST_LINES)]
    held = {key: results.values(key)[0] for key in ("method", "bandwidth")}
    held |= {"bandwidth": "auto"} if "auto" in results.values("bandwidth") else {}
    shares = (np.arange(100) + 0.5) / 100

    def draw(panel: Axes, estimand: str) -> None:
        for point in points:
            scores = _studentised(results, point | held | {"estimand": estimand})
            if np.isfinite(scores).any():
                quantiles = np.quantile(scores[np.isfinite(scores)], shares)
                alpha = max(0.3, len(points) ** -0.3)
                panel.plot(
                    ndtri(shares),
                    quantiles,
                    color=COLOURS[0],
                    lw=0.9,
                    alpha=alpha,
                    label="A scenario",
                )
        panel.axline((0, 0), slope=1, color="black", lw=0.8, ls="--", label="Standard normal")
        panel.set(xlim=(-3, 3), ylim=(-_EDGE, _EDGE))
        label_panel(panel, "Normal quantile", "(Estimate - truth) / SE", estimand)

    heading = f"Studentised estimates, {describe(held)}"
    having = partial(_has_se, results, [point | held for point in points])
    return per_estimand(results, ax, draw, heading, having=having)
