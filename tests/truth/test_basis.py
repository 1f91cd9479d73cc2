"""True values that average over different units."""

import json

import pytest
from conftest import ROOT

import simlate
from simlate.report.study_report import study_tables
from simlate.report.tables.summary_csv import summary
from simlate.report.view import StudyView

KEYS = {"dgp": "dgp2", "n": 60, "L": 2, "iem": "correct", "bandwidth": 3, "reps": 20}
KEYS |= {"estimands": ["ADEY", "AIEY"], "methods": "hac", "truth_draws": 200}


@pytest.mark.slow
def test_an_integral_over_fewer_units_is_marked_beside_a_closed_form():
    ds = simlate.simulate(**KEYS, assignment=["bernoulli", "complete"], populations=2)
    assert ds.truth_basis.squeeze()[:, 0].values.tolist() == [["all", "all"], ["reached", "all"]]
    assert "true ADEY must not be compared" in " ".join(json.loads(ds.attrs["warnings"]))

    rows = summary([StudyView(ds)]).dropna(subset="estimand")
    partial = (rows["assignment"] == "complete") & (rows["estimand"] == "ADEY")
    assert rows["truth_basis"].tolist() == partial.map({True: "reached", False: "all"}).tolist()

    tables = {table.name: table for table in study_tables(StudyView(ds))}
    for name, width in (("truth", 1), ("bias_rmse", 2), ("coverage_hac", 1)):
        table = tables[f"ring_{name}"]
        marks = [["r" in cell.mark for cell in row.cells] for row in table.panels[0].rows]
        assert marks == [[False] * 2 * width, [True] * width + [False] * width]
        assert any(note.startswith("r The true value") for note in table.notes)


def test_a_sweep_that_is_all_integrated_has_no_such_neighbours():
    ds = simlate.simulate(**KEYS, assignment=["bernoulli", "complete"], truth="integrate")
    assert (ds.truth_basis.sel(estimand="ADEY") == "reached").all()
    assert "must not be compared" not in ds.attrs["warnings"]


def test_a_run_of_format_1_gains_the_basis():
    assert (simlate.open_run(ROOT / "tests/stored/1")["stored"].truth_basis == "all").all()
