"""Figures of balance and of the instrumental exposure mapping (IEM) test.

In `redrawn`, each row of ``checks.csv`` maps to its statistic under every redrawn assignment.
"""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from simlate.analysis.checks.findings import Line, show_p
from simlate.core.arrays import Floats
from simlate.measures.names import REJECTIONS
from simlate.report.figures import measures
from simlate.report.figures.frame import headline
from simlate.report.figures.style import (
    COLOURS,
    GUIDE,
    escape_text,
    finish,
    label_panel,
    new_figure,
)
from simlate.report.view import StudyView

_BINS = 40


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
    figure = new_figure(6.5, 1.6 + 0.3 * len(redrawn))
    panel, y = figure.subplots(), np.arange(len(redrawn))
    low, high = np.quantile(list(redrawn.values()), [(1 - level) / 2, (1 + level) / 2], axis=1)
    most = f"{level * 100:g}% of redraws"
    panel.hlines(y, low, high, color=COLOURS[0], alpha=0.4, linewidth=7, label=most)
    observed = [line.statistic for line in redrawn]
    panel.plot(observed, y, "o", ms=5, color=COLOURS[1], label="Observed")
    panel.axvline(0, **GUIDE)
    names = (
        f"{line.subject}, {line.detail}" if len(cells) > 1 else line.subject for line in redrawn
    )
    panel.set_yticks(y, list(map(escape_text, names)))
    panel.set_ylim(len(y) - 0.5, -0.5)
    label_panel(panel, "Difference in means, in standard deviations")
    return finish(figure, [panel], f"Balance: {cells[0]}" if len(cells) == 1 else "Balance")


def rejections(results: StudyView) -> Figure:
    """Plot how often the IEM test rejects over a study's grid, for Y and for D."""
    curves = measures.curve_axis(results, "iem_rejection")
    rows = 0 if curves else min(40, len(results.points(results.varying())))
    figure = new_figure(9, max(3.6, 1.2 + 0.2 * rows))
    panels = figure.subplots(1, 2, sharey=True)
    for panel, name in zip(panels, REJECTIONS, strict=True):
        measures.automatic(results, name, panel)
        panel.set_title("Take-up, D" if name.endswith("_d") else "Outcome, Y", fontsize=10)
        if legend := panel.get_legend():
            legend.remove()
        across = panel.get_xlabel().startswith("IEM test")
        (panel.axvline if across else panel.axhline)(1 - results.level, label="Level", **GUIDE)
        (panel.set_xlim if across else panel.set_ylim)(-0.03, 1.03)
        (panel.xaxis if across else panel.yaxis).set_label_text("Rejection rate")
    heading = "How often the IEM test rejects, with 95% Monte Carlo intervals"
    return finish(figure, panels, headline(results, heading))
