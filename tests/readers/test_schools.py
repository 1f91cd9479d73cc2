"""A generated file in the layout of ICPSR 37070. The real file may not be shipped."""

import runpy

import numpy as np
import pandas as pd
import pytest
import rdata
import textbook
from conftest import ROOT

import simlate

pytestmark = pytest.mark.filterwarnings("ignore::simlate.ResultWarning")

FRIENDS = [f"ST{k}" for k in range(1, 11)]
CODES = ["", " ", "-55", "-97", "999", "--blank--"]


def school(rng, number, size, programme):
    ids = np.arange(1, size + 1)
    named = (ids[:, None] + rng.integers(-15, 16, (size, 10))) % size + 1
    named[0, 0] = 900  # a schoolmate who did not answer
    cells = np.where(
        rng.random(named.shape) < 0.35, rng.choice(CODES, named.shape), named.astype(str)
    )
    treat = rng.choice([0, 1, 2], size, p=[0.8, 0.1, 0.1])
    meetings = {f"RTSM{k}": np.where(treat == 1, rng.choice([0, 1, 99], size), -99) for k in (1, 2)}
    wore = rng.choice(["0", "1", "99", "--blank--"], size, p=[0.6, 0.36, 0.02, 0.02])
    columns = {"SCHID": number, "ID": ids, "SCHTREAT": programme, "TREAT": treat, "WRISTOW2": wore}
    return pd.DataFrame(cells, columns=FRIENDS).assign(**columns, **meetings)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    rng = np.random.default_rng(0)
    layout = [(1, 800, 1), (2, 501, 0), (3, 500, 1), (4, 790, 1), (5, 490, 1)]
    data = pd.concat([school(rng, *keys) for keys in layout], ignore_index=True)
    path = tmp_path_factory.mktemp("icpsr") / "37070-0001-Data.tsv"
    pd.concat([data, data[:2].assign(ID=999)]).to_csv(path, sep="\t", index=False)

    row = {(s, str(i)): k for k, (s, i) in enumerate(zip(data.SCHID, data.ID, strict=True))}
    links = np.zeros((len(data), len(data)))
    for k, student in data.iterrows():
        for j in {row.get((student.SCHID, friend), k) for friend in student[FRIENDS]} - {k}:
            links[k, j] = links[j, k] = 1
    return path, data, links


@pytest.mark.slow
def test_the_simulation_keeps_the_schools_of_over_500(study):
    path, data, links = study
    ds = simlate.simulate("network", network=path, bandwidth=2, reps=5, truth="exact")
    large = data.SCHID.isin([1, 2, 4])
    assert ds.population_size == large.sum()
    assert ds.subpopulation_size == (links[large].sum(axis=1) == 11).sum()


@pytest.mark.slow
def test_stata_and_r_files_read_as_the_text_file(study):
    path = study[0]
    coded = pd.read_csv(path, sep="\t", dtype=str).apply(pd.to_numeric, errors="coerce")
    coded.to_stata(path.with_suffix(".dta"))
    labels = coded.TREAT.map({0: "(0) Not eligible", 1: "(1) Treatment", 2: "(2) Control"})
    factor = pd.Categorical(labels, categories=pd.Index(sorted(set(labels)), dtype=object))
    rdata.write_rda(path.with_suffix(".rda"), {"da37070.0001": coded.assign(TREAT=factor)})
    for suffix in (".dta", ".rda"):
        assert simlate.read_icpsr(path.with_suffix(suffix)).equals(simlate.read_icpsr(path))


@pytest.mark.slow
def test_the_empirical_tables(study):
    path, data, links = study
    tables = runpy.run_path(ROOT / "experiments/school_tables.py")["tables"](path, "zero")
    eligible = ((data.SCHTREAT == 1) & (data.TREAT > 0)).to_numpy()
    z = eligible & (data.TREAT == 1).to_numpy()
    d = ((data.RTSM1 == 1) | (data.RTSM2 == 1)).to_numpy()
    y = (data.WRISTOW2 == "1").to_numpy()
    counts, described = list(tables.values())[:2]
    assert list(counts["count"].iloc[[0, 1, 3]]) == [3081, 2091, eligible.sum()]
    assert described.loc[("IEM1", 1), "Z=0"] == (eligible & ~z & (links @ z > 0)).sum()

    s = np.flatnonzero(eligible & (links @ eligible == 2))
    exposed = (links @ d > 0)[s]
    value, v = textbook.ipw(y[s], z[s] & exposed, ~z[s] & exposed)
    near = links[s] @ links[:, s] + links[np.ix_(s, s)] > 0
    found = tables["Direct effects at T = 1"].loc[("IEM2", "S(2)")]
    assert list(found.iloc[:3]) == pytest.approx([len(s), value, (v @ near @ v) ** 0.5 / len(s)])
