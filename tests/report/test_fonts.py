"""Figures in a notebook, under a user's Matplotlib settings, and in other scripts."""

import warnings
from functools import cache

import matplotlib
import pytest
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from simlate import plot, simulate
from simlate.report.figures import style
from simlate.report.figures.style import render


@pytest.fixture(scope="module")
def study():
    return simulate("design", n=[60, 90, 200], p=[0.3, 0.4, 0.5], reps=9)


def test_a_notebook_is_given_a_picture(study):
    assert plot.bias(study)._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["rmse_by_n", "heatmap", "nested_loop"])
@pytest.mark.slow
def test_no_figure_needs_tex(study, name, monkeypatch):
    monkeypatch.setattr("matplotlib.texmanager.TexManager.make_dvi", None)
    with matplotlib.rc_context({"text.usetex": True}):
        assert render(name, getattr(plot, name)(study))
        assert render(name, getattr(plot, name)(study, Figure().subplots()))


def drawn(study, label):
    figure = plot.bias(study.isel(n=0, p=0).assign_coords(dgp=[label]))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        render("bias", figure)
    return " ".join(text.get_text() for text in figure.findobj(Text))


def test_a_character_is_taken_from_any_font_that_has_it(study):
    # Matplotlib ships this hiragana in STIX, and not in its default font.
    assert "の" in drawn(study, "の")


def test_a_character_that_no_font_has_is_spelt_out(study, monkeypatch, caplog):
    own = [f for f in font_manager.fontManager.ttflist if matplotlib.get_data_path() in f.fname]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", own)
    monkeypatch.setattr(style, "_list_new_fonts", lambda: False)
    # Caches of its own, since another test may have found a font for this character.
    for name in ("_family", "_warn_no_font"):
        monkeypatch.setattr(style, name, cache(getattr(style, name).__wrapped__))
    assert "<U+6751>" in drawn(study, "村")
    assert "Noto Sans CJK" in caplog.text
