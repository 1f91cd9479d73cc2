"""The shared style and rendering of figures. Matplotlib's global settings are not changed."""

import re
from collections.abc import Iterable, Sequence
from io import BytesIO
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import get_registered_canvas_class
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from simlate.core.arrays import Floats
from simlate.estimation.estimands import ESTIMANDS
from simlate.estimation.messages.names import in_words
from simlate.report.figures.fonts import apply_fonts
from simlate.report.figures.fonts import escape_text as escape_text

# Okabe and Ito's colours and a grey, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
MARKERS = "osD^vPoX"
GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.8, "zorder": 1}
_CHARACTER_WIDTH = 0.09  # inches, generously, in a heading
_OPTIONS: dict[str, dict[str, Any]] = {
    "png": {"pil_kwargs": {"compress_level": 3}},
    "pdf": {"metadata": {"CreationDate": None}},
}


def series(k: int) -> dict[str, Any]:
    """Give the k-th series its colour and marker."""
    return {"color": COLOURS[k % len(COLOURS)], "marker": MARKERS[k % len(MARKERS)]}


class _Figure(Figure):
    """A figure that displays in a notebook even if pyplot has never been imported."""

    def _repr_png_(self) -> bytes:
        buffer = BytesIO()
        self.savefig(buffer, format="png", dpi="figure")
        return buffer.getvalue()


def new_figure(width: float, height: float) -> Figure:
    """Make a figure outside pyplot, sized in inches."""
    return _Figure(figsize=(width, height), layout="constrained")


def is_own_figure(ax: Axes) -> bool:
    """Tell whether axes belong to a figure that simlate created, and not to the caller's."""
    return isinstance(ax.figure, _Figure)


def label_panel(ax: Axes, xlabel: str = "", ylabel: str = "", title: str = "") -> None:
    """Label a panel and lighten its frame."""
    for axis, label in ((ax.xaxis, xlabel), (ax.yaxis, ylabel)):
        linear = getattr(axis.get_transform(), "linthresh", None)
        axis.set_label_text(
            escape_text(label) + (f" (log beyond {linear:g})" if linear else ""), size=9
        )
    # With its height given, no drawing has to measure the ticks to place it.
    ax.set_title(escape_text(_in_words(title)), fontsize=10, y=1)
    ax.tick_params(which="both", labelsize=8)
    ax.spines[["top", "right"]].set_visible(False)


def _in_words(title: str) -> str:
    """Spell out an estimand that starts a title, over two lines so that it fits a narrow panel."""
    name, comma, rest = title.partition(",")
    if name not in ESTIMANDS:
        return title
    return re.sub(r" (?=per|on )", "\n", in_words(name)) + comma + rest


def round_ticks(most: int, *, integer: bool = False) -> MaxNLocator:
    """Place at most `most` + 1 ticks, at numbers that are short to write."""
    return MaxNLocator(most, steps=[1, 2, 5, 10], integer=integer)


def _legend_entries(axes: Iterable[Axes]) -> dict[str, Any]:
    return {k: h for ax in axes for h, k in zip(*ax.get_legend_handles_labels(), strict=True)}


def finish(figure: Figure, axes: Iterable[Axes], heading: str) -> Figure:
    """Add the heading, and one legend for all panels."""
    entries = _legend_entries(axes)
    if entries:
        inches = [0.6 + 0.065 * len(label) for label in entries]
        room = figure.get_figwidth()
        columns = len(entries) if sum(inches) < room else max(1, int(room / max(inches)))
        figure.legend(
            entries.values(),
            entries,
            loc="outside lower center",
            ncols=columns,
            frameon=False,
            fontsize=8,
        )
    # Wrapping measures the text word by word, so it is left off where the text is sure to fit.
    widest = max(map(len, heading.splitlines()), default=0)
    fits = heading.isascii() and widest * _CHARACTER_WIDTH < figure.get_figwidth()
    figure.suptitle(escape_text(heading), fontsize=10, wrap=not fits)
    apply_fonts(figure)
    return figure


def prepare(labels: object, formats: Sequence[str]) -> None:
    """Find fonts and load the backends now, so that forked processes need not each do it."""
    escape_text(labels)
    for kind in formats:
        get_registered_canvas_class(kind)


def render(name: str, figure: Figure, formats: Sequence[str] = ("png", "pdf")) -> dict[str, bytes]:
    """Give a figure's files, by their paths in a run's folder."""
    files = {}
    figure.set_dpi(150)
    FigureCanvasAgg(figure)
    # Laid out once, not again for each format.
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)
    for kind in formats:
        buffer = BytesIO()
        figure.savefig(buffer, format=kind, dpi=figure.dpi, **_OPTIONS[kind])
        files[f"figures/{name}.{kind}"] = buffer.getvalue()
    return files


def finish_panel(panel: Axes, given: Axes | None, heading: str) -> Figure:
    """Finish a one-panel figure. If the caller supplied the axes, `given`, change nothing else."""
    figure = cast("Figure", panel.figure)
    if given is None:
        return finish(figure, [panel], heading)
    if entries := _legend_entries([panel]):
        panel.legend(entries.values(), entries, frameon=False, fontsize=8)
    # Notes that the caller wrote on the panel may be meant for TeX.
    for part in (panel, *(image.colorbar.ax for image in panel.images if image.colorbar)):
        apply_fonts(part, skip=panel.texts)
    return figure


def draw_sets(ax: Axes, y: Floats, sets: Floats, span: tuple[float, float], **style: Any) -> None:
    """Draw confidence sets as horizontal lines at heights `y`, clipped to `span`.

    `sets` has shape (4, len(y)): ``lower``, ``upper``, ``gap_lower`` and ``gap_upper``.
    """
    lower, upper, gap_lower, gap_upper = np.clip(sets, *span)
    rays = ~np.isnan(gap_lower)
    starts = np.append(lower, gap_upper[rays])
    ends = np.append(np.where(rays, gap_lower, upper), upper[rays])
    # One broken line draws much faster than many.
    x = np.column_stack([starts, ends, np.full(len(starts), np.nan)]).ravel()
    ax.plot(x, np.repeat(np.append(y, y[rays]), 3), solid_capstyle="butt", **style)
