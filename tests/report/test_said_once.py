"""What is printed is said once, and tables and figures survive real labels."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import simlate
from simlate.report.answers import summarise
from simlate.report.latex import latex
from simlate.report.table import Cell, Panel, Row, Table
from simlate.report.tables.layouts import with_footnotes
from simlate.report.view import StudyView

OUTCOMES = ["score ≥50", "Δ weight", "thu nhập ở Hà Nội", "収入", "income_per_head_at_endline_2027"]


@pytest.fixture(scope="module")
def units():
    found, rng = simlate.example()["endline"], np.random.default_rng(0)
    for name in OUTCOMES:
        lost = rng.random(len(found)) < 0.05 + 0.2 * found.z
        found[name] = np.where(lost, np.nan, 1000 * rng.normal(size=len(found)))
    return found


@pytest.fixture(scope="module")
def five(units, tmp_path_factory):
    out = tmp_path_factory.mktemp("five")
    keys = {"missing": "drop", "test_draws": 199, "figures": False}
    return simlate.estimate(units, y=OUTCOMES, **keys, out=out), out


def test_warnings_of_one_kind_are_merged_and_stay_out_of_the_journals_table(five):
    table, out = five
    assert table.attrs["warning_codes"] == ["missing_values", "differential_attrition"]
    assert all(name in text for name in OUTCOMES for text in table.attrs["warnings"])
    assert "Attrition" not in (out / "tables/journal.md").read_text(encoding="utf-8")


def test_with_no_network_no_bandwidth_is_shown(five):
    table, out = five
    assert "bandwidth" in table
    assert "bandwidth" not in table._repr_html_().lower()
    assert "bandwidth" not in (out / "tables/journal.md").read_text(encoding="utf-8")


def compiled(text, folder):
    """Compile a table with the packages that its first line names, and give the log."""
    document = rf"\documentclass{{article}}{text.splitlines()[0].removeprefix('% Needs ')[:-1]}"
    document += "\\begin{document}\n" + text + r"\end{document}"
    Path(folder, "one.tex").write_text(document, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-draftmode", "one.tex"]
    subprocess.run(command, cwd=folder, check=True, input=b"", capture_output=True)
    return Path(folder, "one.log").read_text(errors="replace")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_tables_with_real_labels_compile_and_fit_the_page(five, tmp_path):
    texts = [path.read_text(encoding="utf-8") for path in five[1].glob("tables/*.tex")]
    letters = "".join(map(chr, [*range(32, 0x250), *range(0x370, 0x460), *range(0x1E00, 0x2300)]))
    words = re.findall(".{1,8}", letters, re.DOTALL)
    rows = [Row([x], [Cell("-1,234.567", "*")] * 14) for x in words]
    panel = Panel("", ["Label"], [("", ["A heading of some length"] * 14)], rows)
    texts.append(latex(Table("all", "Δ ≥ 50 in 東京", [panel], ["Hà Nội"])))
    assert len(texts) >= 3
    for text in texts:
        assert not re.search("Overfull .hbox|Float too large", compiled(text, tmp_path))


def test_long_labels_are_wrapped_and_not_cut(units):
    start = "Households whose head reported at the baseline survey that the dwelling is "
    group = np.where(units.index % 2, start + "rented", start + "owned")
    figure = simlate.plot.forest(simlate.estimate(units, by=group, estimands="ADEY"))
    figure.draw_without_rendering()
    labels = figure.axes[0].get_yticklabels()
    assert len({x.get_text() for x in labels}) == 3
    boxes = [x.get_window_extent() for x in labels]
    assert min(box.x0 for box in boxes) >= 0
    assert not any(boxes[k].overlaps(boxes[k + 1]) for k in range(2))


def test_a_cell_has_one_mark():
    rows = [Row([], [Cell("1", "*r"), Cell("2", "r"), Cell("3")])]
    (panel,), notes = with_footnotes([Panel("", [], [("", list("xyz"))], rows)])
    assert [cell.mark for cell in panel.rows[0].cells] == ["a", "r", ""]
    assert [note[0] for note in notes] == ["r", "a"]
    assert all(words in notes[1] for words in ("repetitions failed", "As for r"))


@pytest.fixture(scope="module")
def sweep():
    keys = {"n": [100, 200], "L": [2, 3], "bandwidth": [2, 4, 6, 8], "reps": 30, "jobs": 1}
    return simlate.simulate(dgp="dgp1", iem="correct", **keys, truth_draws=100)


def test_a_sweeps_answer_shows_the_sweep(sweep):
    summary = summarise([StudyView(sweep)])
    (panel,) = summary.table.panels
    assert (panel.stubs, len(panel.rows)) == (["Effect", "n", "L"], 16)
    last = sweep.sel(estimand="ADEY", n=200, L=3).squeeze()
    values = [last.bias, last.rmse, *last.coverage.transpose("method", "bandwidth").values.flat]
    for cell, value in zip(panel.rows[3].cells, values, strict=True):
        assert cell.text == f"{float(value):z.{len(cell.text.partition('.')[2])}f}"
    assert not any("closest" in text for text in summary.answer)


def test_a_bandwidth_is_best_only_beyond_monte_carlo_error(sweep):
    view = StudyView(sweep)
    coverage = xr.where(view.dataset.bandwidth == 4, 0.95, 0.5) + 0 * view.dataset.coverage
    clear = view.derive(view.dataset.assign(coverage=coverage))
    assert all("closest to 0.95 at b=4" in text for text in summarise([clear]).answer)


def test_each_exposure_is_described_under_its_mappings_name():
    keys = {"n": 100, "reps": 2, "truth_draws": 100, "estimands": "ADEY", "jobs": 1}
    said = StudyView(simlate.simulate("design", iem=["any", "count"], **keys)).assumed
    exposures = [line for line in said if "exposure" in line]
    assert "iem=any: 1 with at least 1" in exposures[0]
    assert "iem=count: the number of" in exposures[1]


def test_a_check_opens_with_one_verdict_and_names_what_it_tested(units):
    edges, keys = simlate.example()["edges"], {"test_draws": 199, "missing": "drop", "d": None}
    attrs = simlate.check(units, edges, y=OUTCOMES[0], **keys).attrs
    assert re.fullmatch(r"\d of 4 checks found .*unequal attrition\.", attrs["verdict"])
    assert all(line.count("?") == 1 for line in attrs["answers"])
    assert "over the number of neighbours)" in attrs["answers"][1]
    assert "covariates=" in attrs["answers"][1]
    named = simlate.check(units, edges, covariates="age", **keys).attrs["answers"][1]
    assert "over the number of neighbours, age)" in named


@pytest.mark.filterwarnings("error::UnicodeWarning")
def test_a_librarys_warning_about_a_file_is_a_plain_line(cli, units):
    units[["y", "z"]].assign(town="café").to_stata("units.dta", version=118)
    Path("units.dta").write_bytes(Path("units.dta").read_bytes().replace("é".encode(), b"\xe9 "))
    done = cli("estimate", "units=units.dta", "figures=false")
    assert (done.status, done.err) == (0, "")
    assert "units.dta: some of its text is not UTF-8" in done.out


def test_the_example_trial_follows_the_assignment_that_was_drawn(cli):
    cli("example")
    cli("assign", "units=baseline.csv", "seed=1", "out=drawn")
    assert cli("example", "z=drawn/assignment.csv", "out=later").status == 0
    later = pd.read_csv("later/endline.csv")
    assert later.z.equals(pd.read_csv("drawn/assignment.csv").z)
    assert (later.d <= later.z).all()
    pd.read_csv("drawn/assignment.csv")[::-1].to_csv("saved.csv", sep=";", encoding="utf-16")
    assert list(simlate.example(z="saved.csv")["endline"].z) == list(later.z)
    assert "unknown column 'z'" in cli("example", "z=baseline.csv").err
