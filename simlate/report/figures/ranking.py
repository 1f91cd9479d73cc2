"""Bias against standard deviation, for designs that aim at one target."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simlate.core.arrays import Floats
from simlate.core.errors import InputError
from simlate.estimation.messages.names import in_words
from simlate.report.figures.frame import per_estimand, values_and_margins
from simlate.report.figures.style import (
    COLOURS,
    GUIDE,
    escape_text,
    label_panel,
    round_ticks,
)
from simlate.report.view import StudyView
from simlate.report.wording import describe, entry, true_effect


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
