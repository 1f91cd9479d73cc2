"""The style, fonts and rendering of figures. Matplotlib's global settings are not changed."""

import logging
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from io import BytesIO
from typing import Any, cast

import numpy as np
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from simlate.core.arrays import Floats
from simlate.estimation.estimands import ESTIMANDS
from simlate.estimation.meanings import in_words

_log = logging.getLogger(__name__)

# Okabe and Ito's colours and a grey, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
MARKERS = "osD^vPoX"
GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.8, "zorder": 1}
_CHARACTER_WIDTH = 0.09  # inches, generously, in a heading
# In characters.
_ROW_LABEL, _AXIS_LABEL, _TITLE, _LEGEND_ENTRY = 44, 52, 30, 80
_OPTIONS: dict[str, dict[str, Any]] = {
    "png": {"pil_kwargs": {"compress_level": 3}},
    "pdf": {"metadata": {"CreationDate": None}},
}


def escape_text(text: object) -> str:
    """Escape ``$``, and replace each character that no installed font has by its code point."""
    shown = (c if c.isascii() or _family(c) else _code_point(c) for c in str(text))
    return "".join(shown).replace("$", r"\$")


def wrapped(text: object, width: int = _ROW_LABEL) -> str:
    """Escape a label, and break its lines that have over `width` characters."""
    # Escaping first would let a break part a dollar from its backslash.
    shown = escape_text(text).replace(r"\$", "$")
    lines = (textwrap.fill(line, width, break_on_hyphens=False) for line in shown.split("\n"))
    return "\n".join(lines).replace("$", r"\$")


def row_height(labels: Iterable[str]) -> float:
    """Give the inches that a row needs for the tallest of some `wrapped` labels."""
    return 0.05 + 0.135 * max((label.count("\n") + 1 for label in labels), default=1)


def apply_fonts(part: Artist, skip: Iterable[Text] = ()) -> None:
    """Turn off TeX for the text in a figure or panel, and add fallback fonts where needed.

    Our labels are not written for TeX, which may not be installed either. Text in `skip` is left
    alone.
    """
    found = part.findobj(lambda artist: isinstance(artist, Axis | Text))
    for axis in (artist for artist in found if isinstance(artist, Axis)):
        # Ticks that are made later copy the first of their kind.
        for tick in (*axis.get_major_ticks(1), *axis.get_minor_ticks(1)):
            tick.label1.set_usetex(False)
            tick.label2.set_usetex(False)
        for formatter in (axis.get_major_formatter(), axis.get_minor_formatter()):
            # Matplotlib 3.9 has no such switch, and its labels for TeX can be drawn without it.
            if isinstance(formatter, ScalarFormatter) and hasattr(formatter, "set_usetex"):
                formatter.set_usetex(False)
    texts = [text for text in found if isinstance(text, Text) and text not in skip]
    letters = sorted({c for text in texts for c in text.get_text() if not c.isascii()})
    families = dict.fromkeys(filter(None, map(_family, letters)))
    for text in texts:
        text.set_usetex(False)
        text.set_parse_math(True)
        own = text.get_fontfamily()
        text.set_fontfamily([*own, *(family for family in families if family not in own)])


def _code_point(character: str) -> str:
    _warn_no_font()
    return f"<U+{ord(character):04X}>"


@cache
def _warn_no_font() -> None:
    _log.warning(
        "No installed font has some characters of the labels, so figures give their code points; "
        "install one, such as Noto Sans CJK, and draw them again"
    )


@cache
def _family(character: str) -> str | None:
    """Name an installed font that has a character."""
    for entry in _fonts():
        # Fonts of coloured bitmaps, and files that have gone, cannot be loaded.
        with suppress(OSError, RuntimeError):
            if FT2Font(entry.fname).get_char_index(ord(character)):
                found = font_manager.findfont(font_manager.FontProperties(family=[entry.name]))
                if font_manager.get_font(found).get_char_index(ord(character)):
                    return entry.name
    return None


def _fonts() -> Iterator[font_manager.FontEntry]:
    """List the fonts, Matplotlib's own and sans-serif ones first."""
    yield from _listed()
    if _list_new_fonts():
        yield from _listed()


def _listed() -> list[font_manager.FontEntry]:
    """List the fonts that Matplotlib knows, in order of preference."""
    # The Last Resort font has every character, but only as a placeholder box.
    fonts = [f for f in font_manager.fontManager.ttflist if "lastresort" not in _squeeze(f.name)]
    return sorted(fonts, key=lambda f: (f.name != "DejaVu Sans", "Sans" not in f.name, f.name))


def _squeeze(name: str) -> str:
    return name.replace(" ", "").lower()


@cache
def _list_new_fonts() -> bool:
    """Add the fonts installed since Matplotlib made its list, which it never does by itself."""
    known = {str(font.fname) for font in font_manager.fontManager.ttflist}
    new = sorted(set(font_manager.findSystemFonts()) - known)
    for path in new:
        with suppress(OSError, RuntimeError):
            font_manager.fontManager.addfont(path)
    return bool(new)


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
            wrapped(label, _AXIS_LABEL) + (f" (log beyond {linear:g})" if linear else ""), size=9
        )
    # With its height given, no drawing has to measure the ticks to place it.
    share = 1 / place.get_geometry()[1] if (place := ax.get_subplotspec()) else 1
    room = max(_TITLE, int(share * ax.figure.bbox.width / ax.figure.dpi / _CHARACTER_WIDTH))
    ax.set_title(wrapped(_in_words(title), room), fontsize=10, y=1)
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
        labels = [textwrap.fill(label, _LEGEND_ENTRY, break_long_words=False) for label in entries]
        room = figure.get_figwidth()
        columns = len(entries) if sum(inches) < room else max(1, int(room / max(inches)))
        figure.legend(
            entries.values(),
            labels,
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
