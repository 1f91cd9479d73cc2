"""Real trials: the reference values, and each warning's advice followed to the right answer."""

import itertools
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import CASES, REFERENCE, expected_values
from helpers import assert_within_error, warning
from scipy import stats

import simlate
from simlate import InputError

pytestmark = pytest.mark.slow

FOLDER = expected_values("trials")
ROWS = list(pd.read_csv(FOLDER / "expected.csv").fillna("").itertuples())


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row.Index} {row.data}")
@pytest.mark.sampled(3)
def test_estimatrs_results_through_the_command_line(cli, row):
    units = FOLDER / f"{row.data}.csv"
    assert (
        cli("estimate", f"units={units}", *row.keys.split(), "figures=false", "out=run").status == 0
    )
    found = pd.read_csv("run/estimates.csv")
    for column, value in (pair.split("=") for pair in filter(None, row.row.split(";"))):
        found = found[found[column] == value]
    (one,) = found.itertuples()
    assert one.estimate == pytest.approx(row.estimate, abs=1e-7)
    assert one.upper - one.lower == pytest.approx(row.upper - row.lower, rel=row.length_within)


def advice(table, code):
    """Take the keys from a warning's last sentence."""
    return " ".join(re.findall(r"\w+=\w+", warning(table, code).split(". ")[-1]))


@pytest.mark.parametrize(
    ("name", "line", "code", "column", "right"),
    [
        (
            "stratified_clusters",
            "assignment=cluster blocks=village estimator=hajek methods=robust",
            "shares_differ",
            "estimate",
            0.0913,
        ),
        ("few_strata", "assignment=complete blocks=site", "blocks_as_strata", "se", 0.108),
        ("pairs", "assignment=complete blocks=pair bandwidth=0", "blocks_as_strata", "se", 0.2017),
        (
            "pairs",
            "assignment=complete blocks=pair bandwidth=0 estimator=ols covariates=blocks",
            "blocks_as_strata",
            "se",
            0.2017,
        ),
        (
            "pairs",
            "assignment=complete strata=pair estimator=ols covariates=strata",
            "many_covariates",
            "se",
            0.2017,
        ),
        (
            "saturation",
            "assignment=saturation blocks=village saturations=[0.25,0.75]",
            "contains_spillover",
            "estimate",
            [0.0376, -0.0186],
        ),
        (
            "ineligible",
            "eligible=poor assignment=cluster clusters=village",
            "contains_spillover",
            "estimate",
            0.4742,
        ),
    ],
)
def test_a_warnings_advice_leads_to_the_right_answer(case, name, line, code, column, right):
    mended = case(name, f"{line} {advice(case(name, line), code)}")
    assert mended[column].values == pytest.approx(np.ravel(right), abs=3e-4)
    assert code not in mended.attrs["warning_codes"]


def test_too_few_groups_are_counted_whatever_made_them(case):
    assert "3 and 3 independent groups" in warning(case("few_strata", "blocks=site"), "small_cells")
    paper, ols = (
        case("few_clusters", f"assignment=cluster blocks=village estimator={x}")
        for x in ("paper", "ols")
    )
    assert warning(paper, "small_cells") == warning(ols, "small_cells")


def test_clusters_inside_blocks_are_the_peers(case):
    table = case(
        "clusters_ignored", "assignment=complete blocks=region clusters=village bandwidth=0"
    )
    assert table.se.item() == pytest.approx(0.1227, abs=5e-5)


def test_villages_that_were_assigned_whole_are_noticed():
    units = pd.read_csv(REFERENCE / "trials/villages.csv")
    keys = {"y": "y_pair", "z": "z_pair", "methods": "robust", "clusters": "village"}
    first = simlate.estimate(units, assignment="complete", blocks="pair", **keys)
    said = warning(first, "assigned_whole")
    assert "assignment=cluster clusters=village strata=pair blocks=null" in said
    with pytest.raises(InputError, match="set strata=pair"):
        simlate.estimate(units, assignment="cluster", blocks="pair", **keys)
    mended = simlate.estimate(units, assignment="cluster", blocks="pair", strata="pair", **keys)
    plain = simlate.estimate(units, assignment="cluster", strata="pair", **keys)
    pd.testing.assert_frame_equal(mended, plain)
    pairs = units.groupby(["pair", "z_pair"]).y_pair.mean().unstack()
    assert mended.se.item() == pytest.approx(stats.sem(pairs[1] - pairs[0]))
    assert (mended.attrs["warnings"], mended.attrs["note_codes"]) == (
        [],
        ["total_effect", "interval_checked"],
    )


def test_a_study_says_when_its_clusters_are_not_assigned_whole():
    keys = {
        "n": 400,
        "network": "blocks",
        "clusters": 10,
        "icc": 0.3,
        "icc_blocks": 10,
        "reps": 300,
    }
    keys |= {"outcome": "continuous", "direct": 0.3, "estimands": "ADEY", "truth_draws": 100}
    wrong = simlate.simulate("field", assignment="complete", blocks=20, **keys)
    assert "set assignment=cluster strata=20 blocks=null" in wrong.attrs["warnings"]
    right = simlate.simulate("field", assignment="cluster", strata=20, **keys)
    assert right.power.item() < 0.6 < 0.8 < wrong.power.item()


def test_a_column_of_any_name_that_describes_clusters_is_looked_at():
    units = pd.read_csv(CASES / "stratified_clusters/units.csv")
    units = units.rename(columns={"stratum": "terrain"}).assign(
        arm=units.z, late=units.z * (units.village % 2)
    )
    table = simlate.estimate(units, assignment="cluster", clusters="village")
    assert table.attrs["warning_codes"].count("shares_differ") == 1
    assert "strata=terrain" in warning(table, "shares_differ")


@pytest.mark.parametrize("estimator", ["paper", "adjusted", "ols"])
def test_an_indirect_effect_of_whole_villages_says_what_it_contains(cli, estimator):
    units = CASES / "ineligible/units.csv"
    keys = ["assignment=cluster", "clusters=village", "eligible=poor", f"estimator={estimator}"]
    out = cli("estimate", f"units={units}", *keys, "effect=indirect", "figures=false").out
    assert "Indirect effects, containing direct effects" in out


def codes_of(ds):
    return json.loads(ds.attrs["warning_codes"])


def test_within_small_strata_it_is_said_only_where_it_matters():
    keys = {
        "n": 1200,
        "assignment": "complete",
        "outcome": "continuous",
        "reps": 2,
        "truth_draws": 100,
    }
    assert "contains_spillover" in codes_of(
        simlate.simulate("field", strata=4, spillover=0.5, **keys)
    )
    for quiet in ({"strata": 600, "spillover": 0.5}, {"strata": 40, "direct": 0.01}):
        assert not {"contains_spillover", "contains_direct"} & set(
            codes_of(simlate.simulate("field", **keys, **quiet))
        )


def test_saturations_separate_the_two_effects_in_a_study_and_on_its_data():
    keys = {
        "assignment": "saturation",
        "clusters": 8,
        "saturations": [0.25, 0.75],
        "iem": "saturation",
    }
    keys |= {"estimands": ["ADEY", "ASEY"], "estimator": "ht", "methods": "robust"}
    model = {
        "outcome": "continuous",
        "direct": 0.5,
        "spillover": 0.1,
        "n": 320,
        "network": "blocks",
    }
    ds = simlate.simulate("field", reps=5, truth_draws=200, **model, **keys).squeeze()
    # One of seven peers fewer is assigned along with a unit; four more between the saturations.
    assert ds.truth.values == pytest.approx([0.5 - 0.1, 0.4])
    units, _ = simlate.regenerate(ds, 3)
    table = simlate.estimate(units, t=0.75, **keys)
    assert table.upper.values == pytest.approx(ds.upper.sel(rep=3).values)


def test_a_trial_with_no_links_refuses_effects_on_neighbours(case):
    for line in ("effect=indirect", "iem=any"):
        with pytest.raises(InputError, match="there is no network"):
            case("pairs", line)


def test_the_recommended_result_is_shown_only_where_the_user_chose_neither(cli):
    line = [
        "estimate",
        f"units={CASES}/pairs/units.csv",
        "assignment=complete",
        "strata=pair",
    ]
    out = cli(*line, "out=run", "figures=false").out
    assert re.search(r"Recommended: direct effects.*0\.20 .*allows for the strata", out, re.DOTALL)
    assert "Recommended: direct effects" in Path("run/report.html").read_text()
    assert pd.read_csv("run/estimates.csv").method.tolist() == ["hac"]
    assert "Recommended" in cli("estimate", "run/config.yaml", "figures=false").out
    for key in ("estimator=paper", "methods=hac"):
        assert "Recommended" not in cli(*line, key, "figures=false").out
    assert "Recommended" not in cli(*line[:2], "figures=false").out


def test_a_dense_small_world_gets_a_warning_and_a_recommendation():
    ds = simlate.simulate(
        "field", n=300, mean_degree=10, outcome="continuous", methods="hac", reps=2
    )
    assert "small_cells" in codes_of(ds)
    units, network = simlate.regenerate(ds, 0)
    assert "few independent" in simlate.estimate(units, network).attrs["recommended"]["reason"]


def test_rare_events_get_a_p_value_that_can_be_trusted():
    z, y = 1 * (np.arange(1000) < 100), 1 * (np.arange(1000) >= 982)
    table = simlate.estimate(y=y, z=z, d=z * (np.arange(1000) < 5), methods="hac")
    said = warning(table, "few_events")
    assert table.p_value["ADEY"] < 0.01
    # With a robust interval, the redraws say more than that rule of thumb.
    codes = simlate.estimate(y=y, z=z, methods="robust").attrs["warning_codes"]
    assert codes == ["interval_too_short"]
    assert table.attrs["warning_codes"].count("few_events") == 1
    # The statistic is as extreme just where the assigned have no events, or very many.
    exact = stats.hypergeom.pmf(0, 1000, 18, 100)
    assert_within_error(float(said.split()[-1][:-1]), exact, np.sqrt(exact * (1 - exact) / 999))
    assert "few_events" in codes_of(
        simlate.simulate("field", n=300, baseline=0.02, direct=0, reps=2)
    )


def test_the_vendors_get_a_randomisation_p_value(shared):
    keys = {"assignment": "cluster", "clusters": "market", "strata": "pair", "missing": "drop"}
    keys |= {"covariates": ["y0", "y0_missing", "round2", "round3", "strata"], "estimator": "ols"}
    table = simlate.estimate(
        shared / "reference/trials/vendors.csv", methods="randomization", **keys
    )
    assert_within_error(table.p_value.item(), 0.11, np.sqrt(0.11 * 0.89 / 999))
    assert "no assignment moves any outcome" in table.attrs["notes"][-1]


@pytest.mark.parametrize("p", [0.5, None])
def test_over_all_assignments_the_randomisation_test_holds_its_level(p):
    rng, village = np.random.default_rng(0), np.repeat(np.arange(8), [1, 2, 6, 3, 2, 2, 9, 1])
    units = pd.DataFrame({"village": village, "region": village // 4})
    units["y"] = rng.lognormal(size=len(village)) + rng.lognormal(size=8)[village]
    halves = list(itertools.combinations(range(4), 2))
    keys = {
        "assignment": "cluster",
        "clusters": "village",
        "strata": "region",
        "p": p,
        "peers": False,
    }
    found = [
        simlate.estimate(
            units, z=np.isin(village, [*a, *np.add(b, 4)]), methods="randomisation", seed=k, **keys
        ).p_value.item()
        for k, (a, b) in enumerate(itertools.product(halves, halves))
    ]
    # Each assignment ties with its complement, so the exact p-values are multiples of 1/18.
    exact = np.repeat(np.arange(1, 19) / 18, 2)
    assert_within_error(np.sort(found), exact, np.sqrt(exact * (1 - exact) / 999) + 1e-3 / 4)


def test_randomisation_refuses_what_it_cannot_redraw(case):
    with pytest.raises(InputError, match="set iem to the mapping"):
        case("saturation", "blocks=village exposure=saturation t=0.25 methods=randomisation")
    with pytest.raises(InputError, match="is for simlate estimate"):
        simlate.simulate(methods="randomisation")


@pytest.mark.parametrize(
    "design",
    [
        {"assignment": "complete", "strata": 20},
        {"assignment": "cluster", "clusters": 4, "strata": 16},
        {"assignment": "saturation", "clusters": 8, "strata": 32, "saturations": [0.25, 0.75]},
        {
            "assignment": "saturation",
            "clusters": 8,
            "saturations": [0.25, 0.75],
            "iem": "saturation",
        },
    ],
)
def test_the_checks_work_under_the_new_designs(design):
    model = {"n": 640, "outcome": "continuous", "takeup": 0.6, "always_takers": 0.2}
    model |= {"estimands": "ADEY", "truth_draws": 100, "against": "count", "test_draws": 19}
    ds = simlate.simulate("field", reps=400, **model, **design).squeeze()
    assert_within_error(ds.iem_rejected.mean(), 0.05, np.sqrt(0.05 * 0.95 / 400))
    units, network = simlate.regenerate(ds, 0)
    checks = simlate.check(units, network, test_draws=99, **design)
    assert {"iem", "balance", "monotonicity"} <= set(checks.dropna(subset="p_value")["check"])
    assert not checks.attrs["warnings"]
