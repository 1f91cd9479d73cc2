"""Scatter plots of a study's results against the paper's published values."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simlate.core.errors import InputError
from simlate.report.figures.frame import finish_user_axes, headline, scale
from simlate.report.figures.style import GUIDE, finish, label_panel, new_figure, round_ticks, series
from simlate.report.published import COMPARED, agreement
from simlate.report.view import StudyView
from simlate.report.wording import title

_VERDICTS = {"agrees": "Within tolerance", "differs": "Outside tolerance", "unstable": "Unstable"}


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
    heading = f"Study {results.name}: {agreement(results.comparison)}"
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
