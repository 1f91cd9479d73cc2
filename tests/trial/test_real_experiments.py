"""Strata, clusters and eligibility: right when declared, and warned of when not."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import FALSE_ALARM, assert_within_error
from scipy import stats

import simlate
from simlate import InputError, ResultWarning, simulate
from simlate.networks import GENERATORS

pytestmark = pytest.mark.slow

N = 1200
NETWORK = GENERATORS["block_model"](N, mean_degree=5, community_size=30, mixing=0.02)
SCHOOL = np.arange(N) // 30
RNG = np.random.default_rng(0)
UNITS = pd.DataFrame({"id": range(N), "unit": SCHOOL, "chance": np.where(SCHOOL % 2, 0.3, 0.7)})
# Outcomes differ with the schools' chance, eligibility and degree, and nothing moves them.
UNITS["open"] = RNG.random(N) < np.where(SCHOOL % 4 < 2, 0.9, 0.3)
UNITS["y"] = RNG.normal(size=N) + 0.5 * RNG.normal(size=40)[SCHOOL] + 2 * UNITS.chance
UNITS["y"] += 1.0 * UNITS.open + (SCHOOL % 4 < 2) + 0.1 * NETWORK.degrees
DESIGNS = {
    "strata": {"p": "chance"},
    "clusters": {"assignment": "cluster", "blocks": "unit"},
    "saturation": {"assignment": "saturation", "blocks": "unit", "saturations": [0.25, 0.75]},
    "eligibility": {"eligible": "open"},
    "eligible share": {"eligible": "open", "iem": "share", "estimands": "ASEY"},
    "complete": {"assignment": "complete", "blocks": "unit", "p": "chance"},
}
NULL = {"units": UNITS, "network": NETWORK, "outcome": "continuous", "baseline": "y", "direct": 0}
NULL |= {"estimands": "ADEY", "truth_draws": 100}


def observed(name, rep=0):
    keys = NULL | DESIGNS[name]
    units, _ = simlate.regenerate(
        simulate("field", **keys, reps=2), rep, units=UNITS, network=NETWORK
    )
    return UNITS.assign(z=units.z.to_numpy())


def warned(units, **keys):
    found = simlate.estimate(units, NETWORK.adjacency, **{"bandwidth": 2} | keys)
    return " ".join(found.attrs["warnings"])


@pytest.mark.parametrize("name", DESIGNS)
def test_declared_rightly_a_true_null_is_rejected_as_often_as_it_should_be(name):
    power = simulate("field", **NULL | DESIGNS[name], estimator="hajek", reps=2000).power.item()
    least = 0 if name == "complete" else 0.03
    assert stats.binom.sf(2000 * power - 1, 2000, 0.08) > FALSE_ALARM
    assert stats.binom.cdf(2000 * power, 2000, least) > FALSE_ALARM


@pytest.mark.parametrize("name", ["strata", "eligible share"])
def test_a_study_shows_the_papers_estimator_failing_and_says_why(name):
    with pytest.warns(ResultWarning, match="differ in their propensity.*estimator=hajek"):
        ds = simulate("field", **NULL | DESIGNS[name], reps=200)
    assert abs(ds.bias) > ds.empirical_se


@pytest.mark.thorough
def test_the_blocks_as_a_covariate_win_back_what_complete_randomisation_gains():
    keys = NULL | DESIGNS["complete"] | {"estimator": ["hajek", "adjusted"], "covariates": "unit"}
    with pytest.warns(ResultWarning, match="strata=unit methods=robust.*estimator=hajek"):
        ds = simulate("field", **keys, methods=["hac", "robust"], reps=1000).squeeze()
    hajek, adjusted = ds.median_length.sel({"method": "robust"})
    assert adjusted < hajek
    # Centring within blocks shrinks the HAC variance, and only robust allows for it.
    hac, robust = ds.power.sel(estimator="adjusted")
    assert_within_error(robust, 0.05, (0.05 * 0.95 / 1000) ** 0.5)
    assert hac > 0.15
    assert "hac and bootstrap intervals are too short" in ds.attrs["warnings"]

    none = simlate.direct(
        observed("complete"), **DESIGNS["complete"], estimator="adjusted", covariates="unit"
    )
    assert none.se.isna().all()
    assert "leaves no variance to estimate" in " ".join(none.attrs["warnings"])


def test_undeclared_strata_and_clusters_are_warned_of():
    strata, clusters = observed("strata"), observed("clusters")
    for units in (strata, clusters):
        assert "Linked units' assignments are more alike" in warned(units)
    assert "strata=school estimator=hajek" in warned(strata.rename(columns={"unit": "school"}))
    assert re.search(
        "between the values of unit.*Set estimator=hajek", warned(strata, blocks="unit")
    )
    assert "too far from the 20.0% that p declares" in warned(strata, p=0.2)
    for keys in ({"blocks": "unit"}, {"clusters": "unit"}):
        assert "Set assignment=cluster clusters=unit" in warned(clusters, **keys)
    edges = pd.DataFrame({"a": range(N), "b": np.arange(N) ^ 1, "unit": SCHOOL})
    assert "values of unit" in " ".join(
        simlate.direct(strata, edges, group="unit").attrs["warnings"]
    )

    assert warned(strata, blocks="unit", estimator="hajek") == ""
    assert warned(strata, p="chance", estimator="hajek") == ""
    assert warned(clusters, **DESIGNS["clusters"], methods="robust") == ""
    assert re.search(
        r"\d+ and \d+ independent clusters.*robust", warned(clusters, **DESIGNS["clusters"])
    )
    assert "Leave clusters out" in warned(clusters, **DESIGNS["clusters"], clusters=False)


def test_eligibility_that_is_not_declared_or_that_changes_chances_is_warned_of():
    units = observed("eligibility")
    assert "set eligible=eligible" in warned(units.rename(columns={"open": "eligible"}))
    assert warned(units, eligible="open") == ""
    # All have two eligible neighbours, but not the same number of others.
    keys = {"eligible": "open", "subpopulation": "eligible_neighbours:2", "estimands": "ASEY"}
    assert "differ in their propensity" in warned(units, **keys, iem="share")
    assert "differ in their propensity" not in warned(units, **keys, iem="any")
    assert "differ in their propensity" in warned(units, **keys, iem="rings", t=[[1, 1]], t0=[0, 1])


def test_an_iem_that_reads_take_up_is_warned_of_whoever_wrote_it():
    units = observed("strata").eval("d = z * (unit < 20)")
    theirs = simlate.iem(radius=1)(lambda draws, network: network.within(1) @ draws.d > 0)
    harmless = simlate.iem(radius=1)(lambda draws, network: network.within(1) @ draws.z > 0)
    for estimator in ("paper", "hajek"):
        keys = {"estimands": "ASED", "at_z": 1, "degree": 4, "estimator": estimator}
        for iem in ("treated_any", theirs, harmless):
            assert ("The IEM reads take-up" in warned(units, **keys, iem=iem)) == (
                iem is not harmless
            )
    with pytest.warns(ResultWarning, match="The IEM reads take-up"):
        simulate(dgp="dgp2", n=200, L=1, reps=2, iem="treated_any")
    assert "has no known propensity" in warned(units, exposure="open", t=1, estimator="hajek")


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("strata", DESIGNS["clusters"], "in clusters with both Z = 1 and Z = 0"),
        ("complete", DESIGNS["complete"] | {"p": 0.5}, "assigned share is not p"),
        ("strata", {"eligible": "open", "estimator": "hajek"}, "assigned, though not eligible"),
        ("strata", DESIGNS["saturation"] | {"saturations": [0, 1]}, "fits none of saturations"),
        ("strata", {"p": "open"}, "to which p gives no chance"),
        ("strata", {"p": "unit"}, "not from 0 to 1"),
        ("strata", {"p": "chance", "assignment": "complete"}, "has one p a stratum"),
        ("strata", {"assignment": "saturation", "blocks": "unit"}, "needs saturations"),
        ("strata", {"saturations": [0.3, 0.7]}, "set assignment=saturation"),
        ("strata", {"assignment": "cluster"}, "two clusters or more"),
        ("strata", {"blocks": "unti"}, "did you mean 'unit'"),
        ("strata", {"eligible": 0.5}, "real data need a column"),
    ],
)
@pytest.mark.sampled(4)
def test_a_design_that_could_not_have_given_the_data_is_refused(name, keys, message):
    with pytest.raises(InputError, match=message):
        warned(observed(name), **keys)


def test_without_a_network_a_blocks_members_are_neighbours():
    units = observed("saturation").eval("d = z * open")
    mates = (SCHOOL[:, None] == SCHOOL) & ~np.eye(N, dtype=bool)
    keys = DESIGNS["saturation"] | {"estimands": ["LADE", "ATEY", "LAIE"], "iem": "share"}
    keys |= {"estimator": ["hajek", "adjusted", "ols"], "covariates": "open", "methods": "robust"}
    without, written = (simlate.estimate(units, x, **keys) for x in (None, mates))
    pd.testing.assert_frame_equal(without, written)
    with pytest.raises(InputError, match="there is no network"):
        simlate.indirect(units)


def test_one_cluster_in_a_cell_gives_no_interval():
    found = simlate.direct(UNITS.assign(z=SCHOOL == 3), **DESIGNS["clusters"])
    assert found[["se", "p_value"]].isna().all(axis=None)
    assert "hold 1 and 39 clusters" in " ".join(found.attrs["warnings"])


@pytest.fixture(scope="module")
def insurance(shared):
    files = (shared / f"networks/insurance_{name}" for name in ("units.tsv", "edges.csv"))
    keys = {"z": "intensive", "y": "takeup_survey", "missing": "drop", "bandwidth": 2}
    return dict(zip(("units", "network"), files, strict=True)) | keys


def test_the_insurance_experiments_indirect_effect(insurance):
    with pytest.warns(ResultWarning, match="from -0.136 to 0.0975.*estimator=adjusted"):
        paper = simlate.indirect(**insurance)
    assert paper.estimate.item() == pytest.approx(-0.136, abs=5e-4)
    adjusted = simlate.indirect(**insurance, estimator="adjusted").squeeze()
    assert (adjusted.estimate, adjusted.se) == pytest.approx((0.0975, 0.0484), abs=5e-5)


def test_a_cell_of_one_household_has_no_standard_error(insurance):
    keys = {
        "exposure": "any",
        "t": 1,
        "t0": 0,
        "at_z": 0,
        "methods": ["hac", "bootstrap", "robust"],
    }
    with pytest.warns(ResultWarning, match="and 1 units, too few for a standard error"):
        found = simlate.spillover(**insurance, **keys, degree=8)
    np.testing.assert_allclose(found.estimate, -0.540, atol=5e-4)
    assert found[["se", "lower", "upper", "p_value"]].isna().all(axis=None)
    with pytest.warns(ResultWarning, match="Use methods=robust"):
        simlate.spillover(**insurance, **keys | {"methods": "hac"}, degree=5)
