"""Text in figures, in any script and under any Matplotlib settings."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axis import Axis
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text
from matplotlib.ticker import ScalarFormatter

_log = logging.getLogger(__name__)


def escape_text(text: object) -> str:
    """Escape ``$``, and replace each character that no installed font has by its code point."""
    shown = (c if c.isascii() or _family(c) else _code_point(c) for c in str(text))
    return "".join(shown).replace("$", r"\$")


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
