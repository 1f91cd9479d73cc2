"""latenetwork's results on three data sets, through the command line."""

import numpy as np
import pandas as pd
import pytest
from conftest import REFERENCE, expected_values

import simlate

pytestmark = pytest.mark.filterwarnings("ignore::simlate.ResultWarning")

KEYS = ["effect", "subpopulation", "exposure", "t", "t0", "at_z", "radius", "bandwidth"]
FOLDER = expected_values("estimators")


def cases():
    table = pd.read_csv(FOLDER / "expected.csv", dtype=dict.fromkeys(KEYS, str)).fillna(
        dict.fromkeys(KEYS, "")
    )
    groups = table.groupby(["data", *KEYS], sort=False)
    return [pytest.param(rows, id="-".join(filter(None, key))) for key, rows in groups]


@pytest.mark.parametrize("expected", cases())
@pytest.mark.slow
def test_every_case_of_latenetwork(cli, expected):
    case, folder = expected.iloc[0], FOLDER
    files = [
        f"units={folder}/{case.data}_units.csv",
        f"network.path={folder}/{case.data}_edges.csv",
    ]
    keys = [f"{key}={case[key]}" for key in KEYS if case[key]]
    keys += ["methods=[hac,bootstrap]", "figures=false"]
    assert cli("estimate", *files, *keys, "out=run").status == 0

    found = pd.read_csv("run/estimates.csv")
    assert ",".join(found).startswith("estimand,method,estimate,se,lower,upper,bandwidth,size")
    hac, bootstrap = (found[found.method == method] for method in ("hac", "bootstrap"))
    assert list(hac.estimand) == list(expected.estimand)
    np.testing.assert_allclose(
        hac[["estimate", "se", "lower", "upper"]],
        expected[["estimate", "hac_se", "hac_lower", "hac_upper"]],
        rtol=0,
        atol=1e-9,
    )
    assert np.array_equal(hac[["bandwidth", "size"]], expected[["bandwidth_used", "size"]])
    if expected.bootstrap_se.notna().all():
        np.testing.assert_allclose(bootstrap.se, expected.bootstrap_se, rtol=0.02)


def test_isolated_units_keep_their_term_in_the_first_stage():
    files = (REFERENCE / f"estimators/geometric_{kind}.csv" for kind in ("units", "edges"))
    assert simlate.indirect(*files, bandwidth=2).se["ADED"] == pytest.approx(0.05093168, abs=1e-8)


@pytest.mark.slow
def test_the_insurance_experiment_as_it_is_saved(shared, cli):
    units, edges = shared / "networks/insurance_units.tsv", shared / "networks/insurance_edges.csv"
    command = ["estimate", f"units={units}", f"network.path={edges}", "effect=indirect"]
    command += ["z=intensive", "y=takeup_survey", "out=run"]
    refused = cli(*command)
    assert refused.status == 2
    assert "takeup_survey is missing for 155 units" in refused.err
    done = cli(*command, "missing=drop")
    assert "4,777 units (17 isolated), 14,313 links" in done.out

    data = pd.read_csv(units, sep="\t").set_index("id")
    friends = {unit: set() for unit in data.index}
    for a, b in pd.read_csv(edges).query("id != friend_id").to_numpy():
        friends[a].add(b)
        friends[b].add(a)
    outcome = data.takeup_survey.to_dict()
    data["total"] = [sum(outcome[friend] for friend in friends[unit]) for unit in data.index]
    means = data.groupby("intensive").total.mean()
    found = pd.read_csv("run/estimates.csv").squeeze()
    assert found["estimate"] == pytest.approx(means[1] - means[0])
    assert found["size"] == data.total.count()
