"""The main job at full size, as a user runs it."""

import subprocess
import sys

import pandas as pd
import pytest
import xarray as xr

from simlate.report.published import published

pytestmark = pytest.mark.slow

KEYS = ["dgp", "n", "L", "iem", "estimand", "method", "bandwidth", "measure"]


@pytest.fixture(scope="module")
def appendix(tmp_path_factory):
    home = tmp_path_factory.mktemp("appendix")
    command = [sys.executable, "-m", "simlate", "run"]
    done = subprocess.run(command, cwd=home, capture_output=True, text=True, check=True)
    (folder,) = (home / "outputs").iterdir()
    return folder, done.stdout


def test_at_least_96_percent_of_the_published_figures_are_met(appendix, shared):
    folder, printed = appendix
    paper = pd.read_csv(shared / "reference/published.csv")
    both = paper.merge(pd.read_csv(folder / "summary.csv"), on=KEYS, validate="one_to_one")
    assert len(both) == 408
    rmse = paper[paper.measure == "rmse"][[*KEYS[:5], "published"]]
    both = both.merge(rmse, on=KEYS[:5], suffixes=("", "_rmse"))
    both = both.query("~(dgp=='dgp1' & iem=='incorrect' & estimand=='LADE' & measure!='coverage')")
    tolerance = (both.published_rmse / 4).mask(both.measure == "coverage", 0.03)
    met = ((both.value - both.published).abs() <= tolerance + 1e-12).sum()
    assert len(both) == 400
    assert met >= 384
    assert f"{met} of 400 comparable" in printed
    verdicts = pd.read_csv(folder / "comparison.csv").verdict.value_counts()
    assert (verdicts["agrees"], verdicts["unstable"]) == (met, 8)


def test_the_carried_figures_are_the_published_ones(shared):
    both = pd.read_csv(shared / "reference/published.csv").merge(published(), on=KEYS)
    assert len(both) == len(published()) == 408
    assert both.published_x.equals(both.published_y)


def test_every_promised_file_is_written(appendix):
    folder, _ = appendix
    tables = ["ring_bias_rmse", "ring_coverage_hac", "ring_coverage_bootstrap", "network_summary"]
    names = [f"tables/{table}.{kind}" for table in tables for kind in ("md", "tex")]
    for study in ("ring", "network"):
        for measure in ("bias", "rmse", "coverage"):
            names += [f"figures/{study}_{measure}.{kind}" for kind in ("png", "pdf")]
    assert [name for name in names if not (folder / name).stat().st_size] == []
    with xr.open_dataset(folder / "ring.nc") as ds:
        assert ds.coverage.sel(dgp="dgp1", n=500).shape == (2, 2, 4, 2, 2)
        assert ds.sizes["rep"] == 1000
        assert {"format_version", "config", "seed", "versions", "input_hashes"} <= set(ds.attrs)


def test_table_cells_are_the_datasets(appendix):
    folder, _ = appendix
    ds = xr.load_dataset(folder / "ring.nc")
    last = ds.coverage.sel({"dgp": "dgp2", "L": 3, "n": 1000, "bandwidth": "L+2", "method": "hac"})
    rows = [x for x in (folder / "tables/ring_coverage_hac.md").read_text().split("\n") if "|" in x]
    assert len(rows) == 2 + 16
    assert [float(x) for x in rows[-1].split("|")[5:-1]] == last.values.ravel().tolist()


def test_whatever_uses_the_stand_in_says_so(appendix):
    folder, _ = appendix
    tables = list(folder.glob("tables/network_*"))
    assert tables
    assert all("synthetic stand-in" in path.read_text() for path in tables)
    rows = pd.read_csv(folder / "summary.csv").query("dgp == 'network'")
    assert rows.network.str.contains("synthetic stand-in").all()


@pytest.mark.thorough
def test_the_insurance_network_runs(cli, shared):
    edges = shared / "networks/insurance_edges.csv"
    keys = ["degree=6", "threshold=3", "bandwidth=[2,3]", "out=run"]
    result = cli("run", "experiment=network", f"network.path={edges}", *keys)
    assert result.status == 0
    assert "14,313 links" in result.out
    assert "54 self-links" in result.out
    assert "synthetic" not in result.out
    ds = xr.load_dataset("run/network.nc")
    assert ds.subpopulation_size == 850
    assert (ds.intervals_used == 1000).all()
    assert (abs(ds.bias) < ds.rmse / 4).all()
