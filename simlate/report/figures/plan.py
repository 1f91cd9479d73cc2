"""Power against the size of the effect, for a plan."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simlate.measures.planned import Row
from simlate.measures.power_curve import USUAL_POWER
from simlate.report.figures.style import (
    COLOURS,
    GUIDE,
    escape_text,
    finish,
    label_panel,
    new_figure,
    round_ticks,
)

_MOST_LINES, _ACROSS = 6, 3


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
    ends = np.array([[0, 1.1 * row.effect, 1.5 * row.detectable] for row in rows])
    ends = ends[np.isfinite(ends)]
    effects = np.linspace(ends.min(), ends.max() if np.ptp(ends) else 1, 61)
    for row, colour in zip(rows, COLOURS, strict=False):
        label = ", ".join(f"{key}={x}" for key, x in row.labels.items() if x != "none")
        panel.plot(effects, row.curve(effects), color=colour, lw=1.4, label=escape_text(label))
        panel.plot(row.effect, row.power[0], "o", color=colour, ms=5, clip_on=False)
    panel.axhline(USUAL_POWER, ls=":", **GUIDE)
    panel.set_ylim(0, 1.02)
    panel.xaxis.set_major_locator(round_ticks(5))
