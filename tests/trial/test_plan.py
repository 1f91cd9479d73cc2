"""Planning: the textbook's powers, what is assumed, and the file that serves later commands."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import assert_within_error, warning
from scipy import stats

import simlate
from simlate import InputError

QUICK = {"populations": 4, "reps": 4, "jobs": 1}


def t_power(effect, se, df):
    return stats.nct.sf(stats.t.ppf(0.975, df), df, effect / se)


@pytest.fixture(scope="module")
def pilot():
    rng, village = np.random.default_rng(0), np.arange(1200) // 20
    score = 50 + 10 * (0.2**0.5 * rng.normal(size=60)[village] + 0.8**0.5 * rng.normal(size=1200))
    return pd.DataFrame(
        {"id": range(1200), "village": village, "score": score, "poor": 1 * (score < 45)}
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "effect", "se", "df"),
    [
        ({"n": 600, "assignment": "complete"}, 0.1, np.sqrt((0.24 + 0.25) / 300), 598),
        (
            {
                "n": 800,
                "assignment": "cluster",
                "clusters": 20,
                "icc": 0.1,
                "outcome": "continuous",
            },
            0.3,
            np.sqrt(4 * (1 + 19 * 0.1) / 800),
            38,
        ),
        (
            # The correlation lies within pairs, so pairing removes it.
            {
                "n": 400,
                "assignment": "cluster",
                "clusters": 10,
                "strata": 20,
                "outcome": "continuous",
            }
            | {"icc": 0.3, "icc_blocks": 20},
            0.2,
            np.sqrt(4 * 0.7 / 400),
            19,
        ),
    ],
    ids=["two proportions", "clusters", "paired clusters"],
)
def test_the_textbook_formulas(keys, effect, se, df):
    (row,) = simlate.plan(direct=effect, **keys).itertuples()
    assert row.mcse <= 0.015
    assert_within_error(row.power, t_power(effect, se, df), row.mcse)
    assert_within_error(row.effect, effect, np.sqrt(effect / keys["n"] / 80))
    assert_within_error(t_power(row.detectable, se, df), 0.8, 0.015)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "key", "per_effect"),
    [
        # The variance of these outcomes changes much with the effect.
        ({"n": 1000, "baseline": 0.03, "direct": 0.005}, "direct", 1),
        (
            {"n": 200, "outcome": "continuous", "takeup": 0.5, "direct": 4, "estimands": "ADEY"},
            "direct",
            2,
        ),
        ({"n": 600, "network": "ring", "spillover": 0, "estimands": "AIEY"}, "spillover", 0.5),
        ({"n": 600, "direct": -0.02}, "direct", 1),
    ],
)
@pytest.mark.sampled(2)
@pytest.mark.thorough
def test_the_detectable_effect_has_the_usual_power(keys, key, per_effect):
    detectable = simlate.plan(**keys).detectable.item()
    assert np.sign(detectable) == np.sign(keys[key] or 1)
    again = simlate.plan(**keys | {key: per_effect * detectable, "seed": 1})
    assert_within_error(again.power.item(), 0.8, np.hypot(again.mcse.item(), 0.015))


@pytest.mark.thorough
def test_a_regressions_power_does_not_depend_on_the_seed():
    keys = {"n": 500, "network": "geometric", "eligible": 0.3, "spillover": 0.1, "estimator": "ols"}
    one, other = (
        simlate.plan(**keys, estimands="AIEY", seed=seed, precision={"mcse": 0.025})
        for seed in (0, 1)
    )
    assert max(one.mcse.item(), other.mcse.item()) <= 0.025
    assert_within_error(one.power.item(), other.power.item(), np.hypot(one.mcse, other.mcse))


def test_workers_change_no_number():
    keys = {"n": 200, "network": "ring", "eligible": 0.5, "populations": 9, "reps": 4}
    pd.testing.assert_frame_equal(simlate.plan(**keys, jobs=1), simlate.plan(**keys, jobs=2))


def test_lists_are_axes_and_icc_is_never_zero_in_silence():
    table = simlate.plan(n=[400, 800], assignment="cluster", clusters=10, takeup=0.5, **QUICK)
    assert list(table) == ["n", "icc", "estimand", "effect", "power", "mcse", "detectable"]
    assert table.icc.unique().tolist() == [0, 0.05, 0.15]
    assert table.estimand.unique().tolist() == ["ADEY", "LADE"]
    said = " ".join(table.attrs["assumed"])
    assert said.startswith("Design: 40 or 80 clusters, with 400 or 800 units, are assigned whole")
    assert "0, 0.05 or 0.15 within clusters of 10" in said
    assert "50% of the assigned" in said


def test_a_pilot_gives_its_icc(pilot):
    keys = {"units": pilot, "outcome": "continuous", "baseline": "score", "assignment": "cluster"}
    table = simlate.plan(clusters="village", **keys, **QUICK)
    between, within = (
        20 * pilot.groupby("village").score.mean().var(),
        pilot.groupby("village").score.var().mean(),
    )
    icc = (between - within) / (between + 19 * within)
    assert f"correlation {round(icc, 3):g} within village" in " ".join(table.attrs["assumed"])


@pytest.mark.parametrize(("outcome", "column"), [("continuous", "score"), ("binary", "poor")])
def test_a_pilot_predicts_the_endline_as_well_as_is_said(pilot, outcome, column):
    keys = {"units": pilot, "outcome": outcome, "baseline": column, "covariates": column}
    with pytest.raises(InputError, match=r"pilot_correlation=0\.5"):
        simlate.plan(**keys)
    keys |= {"direct": 0, "reps": 2, "peers": False, "truth_draws": 100, "estimator": "adjusted"}
    with pytest.warns(simlate.ResultWarning, match=r"pilot_correlation=0\.5"):
        simlate.simulate("field", **keys, clusters="village")
    study = simlate.simulate(
        "field", **keys, pilot_correlation=0.5, populations=2, clusters="village"
    )
    y, before = (
        simlate.regenerate(study.sel(population=1), 0, units=pilot)[0].y.values,
        pilot[column],
    )
    assert_within_error(np.corrcoef(y, before)[0, 1], 0.5, 1 / np.sqrt(1200))
    assert_within_error(y.mean(), before.mean(), before.std() / np.sqrt(1200))
    assert_within_error(y.std() / before.std(), 1, 1 / np.sqrt(1200))


DESIGNS = {"n": 600, "network": "geometric", "spillover": 0.05, "icc": 0, "outcome": "continuous"}
DESIGNS |= {"assignment": ["complete", "cluster"]}


@pytest.mark.slow
def test_designs_are_compared_only_against_one_target():
    table = simlate.plan(**DESIGNS, clusters="graph:2", estimands="ADEY", **QUICK)
    assert "set target=global" in warning(table, "effects_differ")
    assert "rank" not in table.attrs
    ranked = simlate.plan(**DESIGNS, clusters="graph:2", target="global", **QUICK)
    assert "effects_differ" not in ranked.attrs["warning_codes"]
    assert ranked.effect.nunique() == 1


@pytest.mark.thorough
def test_the_ranking_has_the_literatures_estimators():
    table = simlate.plan(
        **DESIGNS, blocks="graph:2", eligible=0.7, target="global", populations=30, reps=10
    )
    found = table.assign(**{k: table.attrs[k] for k in ("rmse", "bias")}).set_index(
        ["assignment", "iem"]
    )
    assert set(zip(table.estimator, table.iem, strict=True)) == {
        ("adjusted", "constant"),
        ("hajek", "neighbourhood"),
        ("ols", "count"),
        ("ols", "proportion"),
    }
    # The regression on the count is the true model, and a difference in means misses the spillover.
    right, wrong = found.loc["complete", "count"], found.loc["complete", "constant"]
    assert_within_error(right.bias, 0, right.rmse / np.sqrt(30))
    assert_within_error(wrong.bias, 0.1 - wrong.effect, wrong.rmse / np.sqrt(30))
    assert "strata" not in " ".join(table.attrs["assumed"])


def test_a_study_of_one_population_warns_of_what_planning_settles():
    keys = {"n": 400, "reps": 2, "truth_draws": 100, "spillover": 0.05, "clusters": "graph:2"}
    with pytest.warns(simlate.ResultWarning) as caught:
        simlate.simulate("field", assignment=["bernoulli", "cluster"], **keys)
    assert {"icc_unstated", "effects_differ"} <= {x.message.code for x in caught}


@pytest.mark.slow
def test_one_file_plans_assigns_estimates_and_checks(cli, pilot):
    pilot.to_csv("baseline.csv", index=False)
    line = "units=baseline.csv 'assignment=[bernoulli,cluster]' clusters=village icc=0.1 seed=7"
    planned = cli("plan", *line.replace("'", "").split(), "populations=4", "reps=4", "out=study")
    assert planned.status == 0
    keys = yaml.safe_load(Path("study/plan.yaml").read_text())
    assert "seed" not in keys
    assert (keys["estimator"], keys["methods"], keys["p"], keys["takeup"]) == (
        "adjusted",
        ["robust"],
        0.5,
        1,
    )
    assert "<img" in Path("study/report.html").read_text()
    again = ["seed=7", "populations=4", "reps=4", "figures=false", "out=again"]
    assert cli("plan", "study/plan.yaml", *again).status == 0
    assert Path("again/plan.csv").read_text() == Path("study/plan.csv").read_text()

    assert "assignment=bernoulli" in cli("assign", "study/plan.yaml", "seed=1").err
    chosen = ["study/plan.yaml", "assignment=cluster"]
    drawn = cli("assign", *chosen, "seed=1", "out=drawn")
    assert (drawn.status, drawn.out.count("Not used by")) == (0, 0)
    z = pd.read_csv("drawn/assignment.csv").z
    pilot.assign(y=pilot.score + 5 * z).sample(frac=1, random_state=0).to_csv(
        "endline.csv", index=False
    )
    data = ["units=endline.csv", "z=drawn/assignment.csv:z", "figures=false"]
    for command in ("estimate", "check"):
        assert "several designs" in cli(command, "study/plan.yaml", *data).err
        assert cli(command, *chosen, *data, f"out={command}").status == 0
    means = (pilot.score + 5 * z).groupby(z).mean()
    assert pd.read_csv("estimate/estimates.csv").estimate.item() == pytest.approx(
        means[1] - means[0]
    )


@pytest.mark.thorough
def test_solve_finds_the_number_of_clusters(cli):
    keys = "n=400 assignment=cluster clusters=10 icc=0.1 outcome=continuous direct=0.4"
    assert cli("plan", *keys.split(), "populations=2", "figures=false", "out=study").status == 0
    printed = cli(
        "solve", "study/plan.yaml", "vary=clusters", "power=0.8", "reps=320", "out=solved"
    )
    *assumed, answer, _ = printed.out.splitlines()
    assert len(assumed) < 10
    assert assumed[0].startswith(f"Design: {answer.split()[0]} clusters")
    count, fitted = int(answer.split()[0]), pd.read_csv("solved/trials.csv").fitted.sum()
    power = t_power(0.4, np.sqrt(4 * 1.9 / (10 * count)), count - 2)
    # Rounding up adds at most one cluster's power.
    assert abs(power - 0.8) < 4.4 * np.sqrt(2 * 0.16 / (320 * fitted)) + 0.4 / count


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"spillover": 0.1}, "set network or peers"),
        ({"diagnostics": True}, "key of simlate run"),
        ({"populations": 5, "precision": {"mcse": 0.1}}, "give one"),
        ({"pilot_correlation": 0.5}, "name their column in baseline"),
    ],
)
def test_bad_keys(keys, message):
    with pytest.raises(InputError, match=message):
        simlate.plan(n=200, **keys)


def test_icc_holds_within_the_clusters_of_each_size():
    keys = {"n": 400, "assignment": "cluster", "icc": 0.2, **QUICK}
    swept = simlate.plan(clusters=[10, 20], **keys)
    pd.testing.assert_frame_equal(
        swept.iloc[1:, 1:].reset_index(drop=True), simlate.plan(clusters=20, **keys)
    )


def test_two_real_groupings_need_a_choice_for_icc(pilot):
    units = pilot.assign(hamlet=pilot.id // 10)
    with pytest.raises(InputError, match="icc_blocks"):
        simlate.plan(units=units, assignment="cluster", clusters=["village", "hamlet"])


def test_a_plans_analysis_goes_on_without_take_up():
    units = simlate.example()["endline"].drop(columns="d")
    table = simlate.estimate(units, estimands=["ADEY", "LADE"])
    assert list(table.index) == ["ADEY"]
    assert "no LADE" in warning(table, "no_take_up")
