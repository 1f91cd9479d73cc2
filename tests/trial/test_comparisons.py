"""Arms, outcomes, subgroups and weights, each against the same analysis done by hand."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import assert_within_error, random_network, warning

import simlate
from simlate import InputError
from simlate.trial.estimate_rows import holm
from simlate.trial.request import KEYS

RELEASED = str.split(
    "method estimate se lower upper bandwidth size t p_value n_a n_b first_stage_f"
)
NUMBERS = ["estimate", "se", "lower", "upper", "p_value"]


@pytest.fixture(scope="module")
def trial():
    rng = np.random.default_rng(0)
    network = random_network(400, 3, rng)
    arm = rng.choice(["none", "cash", "advice"], 400)
    z = (arm == "cash").astype(int)
    d = z * (rng.random(400) < 0.8)
    units = pd.DataFrame({"arm": arm, "z": z, "d": d, "x": rng.normal(size=400)})
    units["y"] = d + units.x + 0.3 * (network.adjacency @ d) + rng.normal(size=400)
    units["y2"] = np.where(rng.random(400) < 0.05, np.nan, rng.normal(size=400))
    units["sex"], units["w"] = rng.choice(["male", "female"], 400), rng.integers(1, 4, 400)
    return units, network


def test_one_outcome_and_one_arm_give_the_released_columns(trial):
    assert list(simlate.estimate(*trial).columns) == RELEASED
    assert list(simlate.estimate(*trial, weights="w").columns) == RELEASED
    listed = simlate.estimate(*trial, y=["y"], z="arm", control="none", d=None, by="sex")
    assert list(listed.columns) == [*RELEASED, "outcome", "arm", "subgroup", "p_adjusted"]


@pytest.mark.parametrize("effect", ["direct", "indirect"])
def test_each_outcome_has_its_own_missing_values(trial, effect):
    keys = {"effect": effect, "missing": "drop", "methods": ["hac", "robust"]}
    both = simlate.estimate(*trial, y=["y", "y2"], **keys)
    for name in ("y", "y2"):
        alone = simlate.estimate(*trial, y=name, **keys)
        pd.testing.assert_frame_equal(both[both.outcome == name][alone.columns], alone)
    assert both["size"].nunique() == 2


@pytest.mark.parametrize("more", [{}, {"effect": "indirect"}, {"iem": "any", "t": 1}])
def test_the_other_arms_count_as_ineligible(trial, more):
    units, network = trial
    keys = {"estimator": "hajek", "methods": "robust", "d": None, "bandwidth": 2, **more}
    arms = simlate.estimate(units, network, z="arm", control="none", **keys)
    assert arms.arm.tolist() == ["advice", "cash"]
    for arm in arms.arm:
        recoded = units.assign(z=units.arm == arm, able=units.arm.isin([arm, "none"]))
        by_hand = simlate.estimate(recoded, network, eligible="able", **keys)
        np.testing.assert_allclose(arms[arms.arm == arm][NUMBERS], by_hand[NUMBERS])
    chosen = simlate.estimate(units, network, z="arm", control="none", assigned="cash", **keys)
    assert chosen.estimate.tolist() == [arms.estimate.iloc[1]]


def test_three_values_of_z_name_the_key(trial):
    with pytest.raises(InputError, match="as in control=none"):
        simlate.estimate(*trial, z="arm")
    with pytest.raises(InputError, match="cash"):
        simlate.estimate(*trial, z="arm", control="csah")


def test_arms_and_subgroups_go_by_their_value_labels(trial, tmp_path):
    units = trial[0][["y", "arm", "sex"]].astype({"arm": "category", "sex": "category"})
    units.to_stata(tmp_path / "units.dta", write_index=False)
    keys = {"z": "arm", "by": "sex"}
    plain = simlate.estimate(units, control="none", **keys)
    for control in ("none", "2"):
        found = simlate.estimate(tmp_path / "units.dta", control=control, **keys)
        pd.testing.assert_frame_equal(found, plain)


@pytest.mark.parametrize("estimator", ["paper", "ht", "hajek", "adjusted", "ols"])
@pytest.mark.parametrize("effect", ["direct", "indirect"])
@pytest.mark.sampled(3)
def test_a_subgroup_is_a_subpopulation(trial, estimator, effect):
    units, network = trial
    keys = {"estimator": estimator, "effect": effect, "bandwidth": 2, "covariates": "x", "p": 1 / 3}
    keys |= {"methods": ["hac", "robust"]}
    found = simlate.estimate(units, network, by="sex", **keys)
    for sex in ("female", "male"):
        alone = simlate.estimate(units, network, subpopulation=units.sex == sex, **keys)
        np.testing.assert_allclose(found[found.subgroup == sex][NUMBERS], alone[NUMBERS], 1e-6)
    female, male, gap = (x.estimate.values for _, x in found.groupby("subgroup"))
    np.testing.assert_allclose(gap, male - female)


def test_a_difference_counts_the_dependence_between_subgroups(trial):
    units, network = trial
    score = np.zeros(400)
    for (sex, z), part in units.groupby(["sex", "z"]):
        sign = (1 if sex == "male" else -1) * (2 * z - 1)
        score[part.index] = sign * (part.y - part.y.mean()) / len(part)
    near = network.adjacency.toarray() + np.eye(400)
    found = simlate.estimate(units, network, by="sex", estimands="ADEY", bandwidth=1)
    assert found.subgroup.tolist() == ["female", "male", "male - female"]
    assert found.se.iloc[2] == pytest.approx(np.sqrt(score @ near @ score))


@pytest.mark.thorough
def test_a_difference_between_subgroups_holds_its_level(monkeypatch):
    # Each of these many analyses would otherwise try its own interval on redraws.
    monkeypatch.setattr("simlate.trial.estimates._MOST_CHECKED", 0)
    rng, n, reps = np.random.default_rng(1), 600, 250
    ring = simlate.Network.from_edges(np.arange(n), (np.arange(n) + 1) % n, n)
    # Neighbours are of different subgroups and share their shocks.
    sex, rejected = np.arange(n) % 2, []
    for _ in range(reps):
        z, shock = rng.integers(2, size=n), rng.normal(size=n)
        y = z + ring.adjacency @ (shock + 0.5 * z) + shock
        keys = {"estimands": "AIEY", "methods": "robust", "bandwidth": 4}
        rejected.append(simlate.estimate(None, ring, y=y, z=z, by=sex, **keys).p_value.iloc[2])
    assert_within_error(np.mean(np.array(rejected) < 0.05), 0.05, np.sqrt(0.05 * 0.95 / reps))


@pytest.mark.parametrize("estimator", ["paper", "ht", "hajek", "adjusted", "ols"])
def test_a_whole_weight_is_that_many_units_of_one_cluster(trial, estimator):
    units = trial[0].assign(unit=np.arange(400))
    keys = {"estimator": estimator, "covariates": "x", "p": 1 / 3}
    found = simlate.estimate(units, weights="w", **keys)
    copies = units.loc[units.index.repeat(units.w)].reset_index(drop=True)
    by_hand = simlate.estimate(copies, clusters="unit", **keys)
    np.testing.assert_allclose(found[NUMBERS], by_hand[NUMBERS], 1e-6, 1e-12)


@pytest.mark.parametrize("estimator", ["paper", "ht", "hajek", "adjusted", "ols"])
def test_the_scale_of_the_weights_does_not_matter(trial, estimator):
    units, network = trial
    keys = {"estimator": estimator, "covariates": "x", "effect": "overall"}
    keys |= {"methods": ["hac", "bootstrap", "robust"]}
    one, other, equal = (
        simlate.estimate(units, network, weights=w, **keys)[NUMBERS]
        for w in (units.w, units.w * 1e6, np.full(400, 7))
    )
    np.testing.assert_allclose(one, other, 1e-6)
    np.testing.assert_allclose(equal, simlate.estimate(units, network, **keys)[NUMBERS], 1e-6)


def test_bad_weights_are_refused(trial):
    with pytest.raises(InputError, match="negative weight"):
        simlate.estimate(*trial, weights="x")
    with pytest.raises(InputError, match="missing=drop"):
        simlate.estimate(*trial, weights=trial[0].y2.abs())


def test_holms_adjustment(trial):
    found = holm(np.array([0.04, np.nan, 0.01, 0.03, 0.5]))
    np.testing.assert_allclose(found, [0.09, np.nan, 0.04, 0.09, 0.5])
    keys = {"missing": "drop", "methods": ["hac", "robust"], "bandwidth": [1, 2]}
    table = simlate.estimate(*trial, y=["y", "y2"], by="sex", **keys)
    for _, family in table.groupby(["estimand", "method", "bandwidth"]):
        assert len(family) == 6
        np.testing.assert_allclose(family.p_adjusted, holm(family.p_value.values))


def test_the_table_for_a_journal(trial, cli):
    units = trial[0].drop(columns="d").rename(columns={"y2": "50% & more"})
    units.assign(village=np.arange(400) // 4).to_csv("units.csv", index=False)
    Path("keys.yaml").write_text("y: [y, 50% & more]\nz: arm\ncontrol: none\n")
    line = "keys.yaml units=units.csv clusters=village missing=drop methods=robust figures=false"
    assert cli("estimate", *line.split(), "out=o").status == 0
    rows = [x.split("|")[1:-1] for x in Path("o/tables/journal.md").read_text().splitlines()]
    cells = {row[0].strip(): [x.strip() for x in row[1:]] for row in rows if row}
    means = units.groupby("arm").y.mean()
    assert float(cells["cash"][0]) == pytest.approx(means["cash"] - means["none"], abs=0.005)
    assert float(cells["Control mean"][0]) == pytest.approx(means["none"], abs=0.005)
    assert cells["Units"] == ["400", str(units["50% & more"].count())]
    assert cells["Clusters"][0] == "100"
    assert r"50\% \& more" in Path("o/tables/journal.tex").read_text()


# A value for each key that is not its default. The others say how files are read or results shown.
CHANGED = {
    "y": "x",
    "d": "z",
    "z": "d",
    "seed": 5,
    "estimands": "AIEY",
    "effect": "indirect",
    "at_z": 1,
    "iem": "any",
    "exposure": "any",
    "radius": 2,
    "inner": 2,
    "threshold": 2,
    "bins": [0.5],
    "fraction": 0.8,
    "t": 1,
    "t0": 1,
    "subpopulation": "linked",
    "degree": 3,
    "eligible": "z",
    "assignment": "cluster",
    "p": 0.9,
    "strata": 100,
    "clusters": 4,
    "peers": "sex",
    "fixed": False,
    "saturations": [0.2, 0.8],
    "blocks": 4,
    "estimator": "ols",
    "trim": 0.2,
    "covariates": "x",
    "categorical": "w",
    "bandwidth": 0,
    "bandwidth_step": 2,
    "methods": "robust",
    "level": 0.9,
    "bootstrap_draws": 99,
    "test_draws": 99,
    "control": "0",
    "assigned": "0",
    "by": "sex",
    "weights": "w",
    "where": "z:1",
}
OF_FILES = "units id group missing missing_codes decimal skip comments delimiter encoding sheet"


def test_every_key_is_tried():
    others = {*OF_FILES.split(), "figures", "verbose", "out", "overwrite"}
    assert {key for key in KEYS if not key.startswith("network")} - others == set(CHANGED)


@pytest.mark.parametrize("key", CHANGED)
@pytest.mark.sampled(14)
def test_no_key_is_ignored(trial, key):
    usual, stated = simlate.estimate(*trial), {key: CHANGED[key]}
    try:
        found = simlate.estimate(*trial, **stated)
    except InputError:
        return
    said = [x for x in (*found.attrs["warnings"], *found.attrs["notes"]) if key in x]
    understood = found.attrs["design"] != usual.attrs["design"]
    assert said or understood or not found.equals(usual)


def test_an_idle_key_says_what_it_is_for(trial):
    assert "effect=spillover" in warning(simlate.estimate(*trial, at_z=1), "idle_key")


def test_a_few_huge_weights_are_warned_of(trial):
    weights = np.append(np.ones(399), 5000)
    assert "count as 1" in warning(simlate.estimate(*trial, weights=weights), "extreme_weights")
    assert "extreme_weights" not in simlate.estimate(*trial, weights="w").attrs["warning_codes"]


@pytest.mark.parametrize("column", ["d", "z"])
def test_subgroups_must_come_before_the_assignment(trial, column):
    with pytest.raises(InputError, match="fixed before"):
        simlate.estimate(*trial, by=column)


def test_spellings_of_a_subgroup_are_merged(trial):
    sex = trial[0].sex.copy()
    sex[sex.index[sex == "male"][:3]] = ["Male", "male.", "\uff4dale"]
    pd.testing.assert_frame_equal(
        simlate.estimate(*trial, by=sex), simlate.estimate(*trial, by="sex")
    )


def test_many_subgroups_do_not_give_as_many_warnings(trial):
    found = simlate.estimate(*trial, by=np.arange(400) % 40)
    assert len(found.attrs["warnings"]) < 20
