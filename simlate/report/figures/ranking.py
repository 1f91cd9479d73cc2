"""Bias against standard deviation, for designs that aim at one target."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simlate.core.errors import InputError
from simlate.report.figures.frame import per_estimand, values_and_margins
from simlate.report.figures.style import (
    COLOURS,
    GUIDE,
    MARKERS,
    escape_text,
    label_panel,
    round_ticks,
)
from simlate.report.view import StudyView
from simlate.report.wording import describe


def designs(results: StudyView, ax: Axes | None = None) -> Figure:
    """Plot bias against standard deviation, with arcs of equal root mean squared error.

    Each design has a colour, and each estimator a marker.
    """
    if not results.ranked:
        raise InputError("nothing competes here; sweep a design or an estimator with target=global")
    colours = results.points([key for key in results.ranked if key != "estimator"])
    markers = results.points([key for key in results.ranked if key == "estimator"])
    points = [a | b for a in colours for b in markers]

    def draw(panel: Axes, estimand: str) -> None:
        (x, x_error), (y, y_error) = (
            values_and_margins(results, k, points, estimand=estimand)
            for k in ("empirical_se", "bias")
        )
        for k in range(len(points)):
            design, marker = divmod(k, len(markers))
            style: dict[str, Any] = {
                "color": COLOURS[design % len(COLOURS)],
                "marker": MARKERS[marker % len(MARKERS)],
            }
            panel.errorbar(
                x[k],
                y[k],
                y_error[k],
                x_error[k],
                ms=5,
                lw=0.8,
                mfc="none",
                ecolor=style["color"],
                **style,
            )
        for k, design_point in enumerate(colours if colours[0] else ()):
            panel.plot(
                [],
                [],
                lw=4,
                color=COLOURS[k % len(COLOURS)],
                label=escape_text(describe(design_point)),
            )
        for k, estimator in enumerate(markers if markers[0] else ()):
            panel.plot(
                [],
                [],
                MARKERS[k % len(MARKERS)],
                color="0.2",
                mfc="none",
                label=escape_text(describe(estimator)),
            )
        panel.axhline(0, **GUIDE)
        panel.set_xlim(0, 1.25 * np.nanmax([1e-12, *x]))
        panel.set_ylim(panel.get_ylim())
        angle = np.linspace(-np.pi / 2, np.pi / 2, 200)
        for rmse in round_ticks(5).tick_values(0, np.nanmax([1e-12, *np.hypot(x, y)]))[1:]:
            arc = rmse * np.cos(angle), rmse * np.sin(angle)
            panel.plot(*arc, ":", color="0.7", lw=0.8, zorder=0, label="Equal RMSE")
        panel.xaxis.set_major_locator(round_ticks(4))
        label_panel(panel, "Standard deviation", "Bias", estimand)

    held = describe({k: results.values(k)[0] for k in results.varying() if k not in results.ranked})
    heading = "Bias and spread against the global effect"
    if held:
        heading += f" ({held})"
    return per_estimand(
        results, ax, draw, f"{heading}, with 95% Monte Carlo intervals", (3.6, 3.6), across=3
    )
