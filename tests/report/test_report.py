"""Figures, tables and the page, and runs stored by earlier releases."""

import itertools
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from conftest import ROOT
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import simlate
from simlate import InputError, plot, simulate
from simlate.report.answers import findings
from simlate.report.figures.choice import study_figures
from simlate.report.study_report import study_tables
from simlate.report.view import StudyView
from simlate.report.wording import column_digits, format_value, percent
from simlate.version import FORMAT_VERSION


@pytest.fixture(scope="module")
def study():
    keys = {"dgp": "dgp1", "n": [250, 500, 1000], "L": 2, "bandwidth": 3, "reps": 100}
    keys |= {"methods": ["hac", "robust"], "estimands": ["ADEY", "LADE"]}
    return simulate(**keys, diagnostics=True, diagnostic_draws=200)


@pytest.mark.parametrize(
    "name", sorted({*plot.__all__} - {"designs", "forest", "se_by_bandwidth", "measure"})
)
@pytest.mark.sampled(4)
def test_each_figure_draws_on_the_axes_it_is_given(study, name):
    figure = Figure()
    ax, other = figure.subplots(2)
    assert getattr(plot, name)(study, ax) is figure
    assert ax.has_data()
    assert ax.get_xlabel() or ax.get_ylabel()
    assert not other.has_data()
    assert not figure.legends


def test_a_figure_shows_the_selected_numbers(study):
    chosen = {"estimand": "LADE", "iem": "incorrect", "method": "robust"}
    expected = study.coverage.sel(chosen).values.ravel()
    for figure in (plot.coverage(study, **chosen), plot.coverage(study.sel(chosen))):
        (ax,) = figure.axes
        line = ax.containers[0][0]
        assert line.get_xdata().tolist() == [250, 500, 1000]
        assert np.array_equal(line.get_ydata(), expected)
    with pytest.raises(InputError, match="n=7 is not in this study"):
        plot.bias(study, n=7)


@pytest.mark.thorough
def test_no_labels_overlap_or_leave_the_figure(study):
    many = simulate(
        n=[60, 100, 120], L=[1, 2], t=1, p=[0.3, 0.4, 0.5], effect_size=[0, 1], reps=9, bandwidth=2
    )
    for name, draw in (study_figures(StudyView(study)) | study_figures(StudyView(many))).items():
        figure = draw()
        FigureCanvasAgg(figure).draw()
        texts = [*figure.texts, *figure.legends]
        for ax in (ax for ax in figure.axes if ax.axison):
            for axis in (ax.xaxis, ax.yaxis):
                low, high = sorted(axis.get_view_interval())
                ticks = [t for t in axis.get_major_ticks() if low <= t.get_loc() <= high]
                texts += [axis.label, *(tick.label1 for tick in ticks)]
        texts += [text for ax in figure.axes for text in (ax.title, *ax.texts)]
        boxes = [text.get_window_extent() for text in texts if text.get_visible()]
        boxes = [box for box in boxes if box.width > 1]
        assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2)), name
        assert all(figure.bbox.padded(1).count_contains(b.corners()) == 4 for b in boxes), name


def test_figures_of_the_stand_in_say_so():
    ds = simulate("network", n=1300, bandwidth=2, reps=20, truth="exact")
    for name, draw in study_figures(StudyView(ds)).items():
        assert "synthetic stand-in" in draw().get_suptitle(), name
    assert "synthetic stand-in" in plot.bias(ds, Figure().subplots()).axes[0].get_title()


@pytest.mark.slow
def test_drawing_changes_no_global_state():
    code = """
import sys, matplotlib
before = dict(dict.items(matplotlib.rcParams))
import simlate
simlate.plot.bias(simlate.simulate("design", reps=5))
assert dict(dict.items(matplotlib.rcParams)) == before
assert "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_findings_name_what_is_beyond_monte_carlo_error(study):
    ds = study.copy(deep=True)
    ds["coverage"].values[:], ds["bias"].values[:] = 0.93, 0
    coverage, bias, *_ = findings(StudyView(ds))
    assert "within 3 Monte Carlo errors" in coverage
    assert bias.startswith("Bias is within")
    at = {"n": 500, "iem": "correct", "estimand": "ADEY"}
    ds["coverage"].loc[at | {"method": "hac"}], ds["bias"].loc[at] = 0.8, 0.5
    coverage, bias, *_ = findings(StudyView(ds))
    assert (
        "below it in 1 (as far as 0.800, for Direct effect (ADEY), n=500, Correct IEM, HAC)"
        in coverage
    )
    assert "in 1 of 12 cases. It matters most for Direct effect (ADEY), n=500, Correct IEM" in bias


@pytest.mark.parametrize(("errors", "digits"), [([0.004], 3), ([0.03, 0.05, 9], 2), ([40], 0)])
def test_digits_follow_the_monte_carlo_error(errors, digits):
    assert column_digits(errors) == digits


def test_no_figure_loses_its_leading_digits(study):
    ds = study.copy(deep=True)
    ds["rmse"].values[:], ds["rmse_mcse"].values[:] = 5000, 900
    at = {"n": 500, "iem": "correct", "estimand": "LADE"}
    ds["rmse"].loc[at], ds["rmse_mcse"].loc[at] = 0.4412, 0.013
    iems, accuracy, *_ = study_tables(StudyView(ds, compare=False))
    for table, text in ((iems, "0.44 (0.01)"), (accuracy, "0.44")):
        assert text in [c.text for panel in table.panels for row in panel.rows for c in row.cells]
    assert [format_value(x, 30, 0) for x in (-0.06, 1e-17, 12.3)] == ["-0.06", "0", "12"]
    assert percent(0.0004, 1) == "0.04%"


def test_findings_claim_nothing_of_cells_that_are_undefined(study):
    ds = study.copy(deep=True)
    ds["coverage"].values[:] = ds["bias"].values[:] = np.nan
    coverage, bias, *_ = findings(StudyView(ds))
    assert coverage.startswith("Coverage is undefined")
    assert bias.startswith("Bias cannot be judged")
    ds["coverage"].values.flat[:2] = 0.95
    assert "in both cases (it is undefined in 22 more)" in findings(StudyView(ds))[0]


@pytest.fixture(scope="module")
def two_populations():
    return simulate("design", n=60, reps=100, populations=2)


@pytest.mark.slow
def test_two_populations_find_no_bias_that_is_not_there(two_populations):
    ds = two_populations.copy(deep=True)
    # Each is within an error of zero, and they agree by chance.
    ds["bias"].values.flat, ds["bias_mcse"].values.flat = [0.010, 0.011], 0.02
    assert not any("exceeds" in sentence for sentence in findings(StudyView(ds)))
    stale = ds.assign(bias_population_mean_mcse=0 * ds.bias_population_mean_mcse)
    assert StudyView(stale).at("bias_population_mean", {}).mcse == pytest.approx(0.02 / 2**0.5)
    bar = plot.bias(ds).axes[0].containers[0][2][0].get_segments()[0]
    assert np.ptp(bar[:, 0]) / 2 == pytest.approx(12.7062 * 0.02 / 2**0.5, rel=1e-5)


def test_a_bias_that_is_plain_in_two_populations_is_said_of_those_alone(two_populations):
    ds = two_populations.copy(deep=True)
    ds["bias"].values.flat, ds["bias_mcse"].values.flat = [0.2, 0.3], 0.02
    said = findings(StudyView(ds))
    assert said[1].startswith("Bias is within 236 Monte Carlo errors")
    assert any(re.match("In the 2 populations that were drawn.*bias exceeds 3", s) for s in said)


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """A run whose IEM has a name that means something in every output format."""
    folder = tmp_path_factory.mktemp("awkward")
    iems = ["correct", {"kind": "any", "name": r"=<script>$x_{%&\input"}]
    keys = {"n": 100, "reps": 20, "truth_draws": 100, "diagnostic_draws": 200}
    simulate("iems", iem=iems, **keys, methods=["hac", "robust"], populations=2, out=folder)
    simlate.write_report(folder)
    return folder


@pytest.mark.slow
def test_the_page_is_self_contained_and_users_text_stays_text(awkward):
    page = (awkward / "report.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;" in page
    assert "<script" not in page
    assert set(re.findall(r'(?:src|href)="(#|data:|[^"]*)', page)) == {"#", "data:"}
    assert page.count("<img") == len(list(awkward.glob("figures/*.png")))
    assert not pd.read_csv(awkward / "summary.csv").iem.str.startswith("=").any()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_latex_tables_compile(awkward, tmp_path):
    tables = "".join(path.read_text() for path in awkward.glob("tables/*.tex"))
    preamble = r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
    (tmp_path / "all.tex").write_text(preamble + "\n" + tables + r"\end{document}")
    subprocess.run(["pdflatex", "-halt-on-error", "all.tex"], cwd=tmp_path, check=True, input=b"")


@pytest.mark.thorough
def test_a_runs_own_settings_file_runs_it_again(cli):
    keys = [
        "experiment=design",
        "dgp=both",
        "network=lattice",
        "n=[80,90]",
        "bandwidth=1",
        "reps=9",
        "seed=4",
    ]
    cli("run", *keys, "iem=[any,{kind:count,radius:2}]", "truth_draws=100", "name=own", "out=a")
    assert cli("run", "a/own.yaml", "out=b").status == 0
    xr.testing.assert_equal(*(simlate.open_run(out)["own"] for out in "ab"))


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
@pytest.mark.slow
def test_runs_stored_by_every_release_open_whole(version, cli):
    shutil.copytree(ROOT / f"tests/stored/{version}", "run")
    before = pd.read_csv("run/summary.csv")
    ds = simlate.open_run("run")["stored"]
    np.testing.assert_allclose((ds.estimate - ds.truth).mean("rep"), ds.bias)
    assert cli("report", "run").status == 0
    after = pd.read_csv("run/summary.csv")
    pd.testing.assert_frame_equal(
        before.drop(columns=["value", "mcse"]).merge(after)[list(before)], before
    )
    assert Path("run/report.html").exists()


def test_a_newer_or_damaged_run_is_refused(tmp_path):
    xr.Dataset(attrs={"format_version": FORMAT_VERSION + 1}).to_netcdf(tmp_path / "a.nc")
    with pytest.raises(InputError, match="upgrade simlate"):
        simlate.open_run(tmp_path)
    (tmp_path / "a.nc").write_bytes(b"\x80\x04not netCDF")
    with pytest.raises(InputError, match="damaged"):
        simlate.open_run(tmp_path)
