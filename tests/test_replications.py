"""Other papers' studies, at a small size, against their published numbers."""

import runpy

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT

import simlate

FOLDER = ROOT / "experiments/replications"
SMALL = {
    "vazquez_bare": {"cases": {3: {"peers": 4, "n": 1200, "t": 3}}, "draws": 200, "reps": 300},
    "leung": {"n": [500], "reps": 120},
    "ditraglia": {"n": [150 * 116], "reps": 60},
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::simlate.ResultWarning")
@pytest.mark.parametrize("name", SMALL)
def test_a_study_agrees_within_monte_carlo_error(name):
    study, reps = runpy.run_path(FOLDER / f"{name}.py")["STUDY"], SMALL[name]["reps"]
    paper = pd.read_csv(FOLDER / f"{name}.csv", dtype={"published": str})
    rows = list(paper)[:-1]
    ds = simlate.simulate(**study | SMALL[name], jobs=1)
    ours = simlate.table(ds, paper["measure"].unique(), rows, mcse=True).to_pandas()
    both = paper.join(ours, on=rows, how="inner")
    published = both["published"].astype(float)
    # A share's own error is zero if it came out as 0 or 1.
    binomial = np.sqrt((published * (1 - published)).clip(0) / reps)
    error = both["mcse"].mask(both["measure"].isin(["coverage", "undefined"]), binomial)
    rounding = 0.5 * 10.0 ** -both["published"].str.partition(".")[2].str.len()
    both["allowed"] = 4 * error * np.sqrt(1 + reps / study["reps"]) + rounding
    assert len(both) >= 18
    outside = both[~((both["value"] - published).abs() <= both["allowed"])]
    assert outside.empty, outside.to_string()


@pytest.mark.parametrize("name", SMALL)
def test_the_published_numbers_are_the_references(name, shared):
    theirs = pd.read_csv(shared / f"reference/replications/{name}.csv").iloc[:, -1]
    assert sorted(pd.read_csv(FOLDER / f"{name}.csv")["published"]) == sorted(theirs)
