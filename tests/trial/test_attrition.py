"""Missing values, attrition, and effects on those who could not be assigned."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_within_error, random_network, warning

import simlate
from simlate import InputError


@pytest.mark.parametrize(
    ("name", "line", "right"),
    [
        ("blank_z_ineligible", "eligible=eligible p=0.5 exposure=any t=0 estimator=hajek", 0.5724),
        ("missing_cluster", "clusters=village missing=drop", 0.3468),
        (
            "ineligible",
            "eligible=poor subpopulation=ineligible assignment=cluster blocks=village "
            "effect=spillover iem=any t=1 t0=0 at_z=0",
            0.4742,
        ),
    ],
)
def test_blanks_and_the_ineligible(case, name, line, right):
    assert case(name, line).estimate.iloc[0] == pytest.approx(right, abs=5e-5)


def test_a_blank_cluster_follows_missing(case):
    with pytest.raises(InputError, match="missing=drop"):
        case("missing_cluster", "clusters=village")
    found = case("missing_cluster", "clusters=village missing=drop")
    assert (round(found.se.item(), 4), found["size"].item()) == (0.0981, 397)


def test_attrition_that_differs_by_arm(case):
    line = "clusters=village missing=drop"
    said = warning(case("attrition", line), "differential_attrition")
    assert "0.0% of the assigned and 32.3% of the others" in said
    checked = case("attrition", f"{line} test_draws=99", simlate.check)
    assert checked[checked.check == "attrition"].p_value.item() == 1 / 100
    assert "before attrition" in checked.attrs["verdicts"]["Balance"]


def test_attrition_by_whole_villages_is_judged_by_village():
    village = np.arange(1200) // 60
    # Two of ten assigned villages are lost, and one of ten others: chance, though not by unit.
    y = np.where(np.isin(village, [0, 1, 3]), np.nan, np.cos(np.arange(1200)))
    units = pd.DataFrame({"y": y, "z": village % 2, "village": village})
    found = simlate.estimate(units, assignment="cluster", clusters="village", missing="drop")
    assert "20.0% of the assigned and 10.0% of the others" in warning(found, "missing_values")
    assert "differential_attrition" not in found.attrs["warning_codes"]


def test_sums_over_the_observed_neighbours():
    rng = np.random.default_rng(0)
    network = random_network(600, 6, rng)
    z, y = rng.integers(2, size=600), rng.normal(size=600)
    y[rng.random(600) < 0.15] = np.nan
    keys = {"y": y, "z": z, "estimands": "AIEY"}
    dropped = simlate.estimate(None, network, missing="drop", **keys)
    assert "missing=observed keeps them" in warning(dropped, "missing_values")
    found, sums = simlate.estimate(None, network, missing="observed", **keys), np.nan_to_num(y)
    sums = network.adjacency @ sums
    assert found["size"].item() == 600 > 2 * dropped["size"].item()
    assert found.estimate.item() == pytest.approx(sums[z == 1].mean() - sums[z == 0].mean())


def test_a_blank_group_is_in_neither_the_test_of_shares_nor_their_range():
    def estimate(shares):
        z = np.tile(np.arange(600) / 600, 3) < np.repeat(shares, 600)
        region = np.repeat(["a", "b", None], 600)
        return simlate.estimate(pd.DataFrame({"y": np.cos(range(1800)), "z": z, "region": region}))

    assert "shares_differ" not in estimate([0.21, 0.23, 0.6]).attrs["warning_codes"]
    assert "21% to 43%" in warning(estimate([0.21, 0.43, 0.6]), "shares_differ")


def test_a_far_out_outcome_and_its_advice():
    rng = np.random.default_rng(0)
    units = pd.DataFrame({"y": rng.normal(size=200), "z": rng.integers(2, size=200), "x": 1.0})
    units.loc[:2, "y"], units["x"] = -999, np.append(rng.normal(size=199), 9999)
    assert "missing_codes=[-999]" in warning(simlate.estimate(units), "far_out_value")
    keys = {"missing_codes": [-999], "missing": "drop"}
    mended, means = simlate.estimate(units, **keys), units[3:].groupby("z").y.mean()
    assert mended.estimate.item() == pytest.approx(means[1] - means[0])
    adjusted = simlate.estimate(units, estimator="ols", covariates="x", **keys)
    assert "x is 9999" in warning(adjusted, "far_out_value")
    assert "Covariates: x (number)." in adjusted.attrs["notes"]


def test_a_study_of_the_ineligible():
    keys = {"outcome": "continuous", "spillover": 0.3, "spillover_from": "any", "eligible": 0.5}
    keys |= {"subpopulation": "ineligible", "iem": "any", "t": 1, "t0": 0, "estimator": "hajek"}
    study = simlate.simulate("field", n=600, reps=200, estimands="ASEY", **keys).squeeze()
    assert_within_error(study["truth"].item(), 0.3, study["truth_mcse"].item())
    assert_within_error(study["estimate"].mean().item(), 0.3, study["estimate"].std() / 200**0.5)
    with pytest.raises(InputError, match="ineligible"):
        simlate.simulate("field", n=600, reps=2, estimands="ADEY", **keys)


@pytest.mark.parametrize("blank", ["y", "d"])
def test_a_blank_column_is_not_a_sum_of_nothing(blank):
    units = pd.DataFrame({"y": np.cos(range(50)), "z": np.arange(50) % 2, "d": 1, blank: np.nan})
    with pytest.raises(InputError, match="no values at all"):
        simlate.indirect(units, random_network(50, 2, np.random.default_rng(0)), missing="observed")
