"""A user's whole study from a file of keys: run, carried on, reported and run again."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from conftest import ROOT

import simlate

pytestmark = pytest.mark.slow

STUDY = """
dgp: mine.py:Mine
network: mine.py:friends
resample: network
n: 60
cases:
  small: {mean_degree: 2, estimator: "mine.py:regression", estimands: {slope: "mine.py:slope"}}
  test only: {estimator: "mine.py:permutation", estimands: {slope: 1}}
methods: [hac, "mine.py:hc0"]
bandwidth: 1
figures: false
"""


@pytest.fixture
def run(cli):
    shutil.copy(ROOT / "tests/own_study.py", "mine.py")
    Path("study.yaml").write_text(STUDY)

    def stored(*keys, out):
        result = cli("run", *keys, f"out={out}")
        assert result.status == 0, result.err
        return simlate.open_run(out)["ring"]

    return stored


def test_it_is_carried_on_and_run_again_from_its_record(run):
    run("study.yaml", "reps=4", out="first")
    carried = run("study.yaml", "reps=8", out="first")
    again = run("first/ring.yaml", "figures=false", out="second")
    for name in ("estimate", "se", "p_value", "truth"):
        xr.testing.assert_allclose(carried[name], again[name], rtol=1e-12)
    assert r"(Mine)}\label{tab:Mine_" in Path("first/tables/ring_bias_rmse.tex").read_text()


@pytest.mark.parametrize("old", ["inflate * np", "mean_degree // 2", 'population["beta"].mean()'])
@pytest.mark.sampled(2)
def test_changed_code_is_noticed(run, cli, quick_store, old):
    run("study.yaml", "reps=2", out="first")
    Path("mine.py").write_text(Path("mine.py").read_text().replace(old, f"2 * {old}"))
    assert "overwrite=true" in cli("run", "study.yaml", "reps=2", "out=first").err


def test_a_report_adds_a_measure_and_takes_a_layout(run, cli):
    keys = "dgp=mine.py:Mine network=mine.py:friends n=60 estimator=mine.py:regression reps=6"
    run(*keys.split(), "estimands={slope:mine.py:slope,constant:0}", "figures=false", out="first")
    result = cli("report", "first", "measures=mine.py:worst", "columns=estimand", "figures=png")
    assert "Performance" in result.out
    ds = simlate.open_run("first")["ring"]
    np.testing.assert_allclose(ds.worst, abs(ds.estimate - ds.truth).max("rep"))
    assert Path("first/figures/ring_measure_worst.png").exists()
