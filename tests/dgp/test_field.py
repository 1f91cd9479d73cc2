"""The field DGP: its words mean what they say, and its power is the textbooks'."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_within_error
from scipy import stats

import simlate
from simlate import InputError, ResultWarning, simulate
from simlate.simulation.study import prepare

QUICK = {"reps": 2, "truth_draws": 100, "estimands": "ADEY"}


def population(**keys):
    return prepare("field", QUICK | keys).scenario(0).source.population


def under(people, z):
    draws = people.realise(np.broadcast_to(z, (1, people.network.n)).T.astype(float))
    return draws.d[:, 0], draws.y[:, 0]


@pytest.mark.parametrize("outcome", ["binary", "continuous"])
@pytest.mark.parametrize("seed", [0, 1])
def test_the_first_population_has_the_shares_and_effects_asked_for(outcome, seed):
    people = population(
        outcome=outcome, baseline=0.4, takeup=0.6, direct=0.1, always_takers=0.1, seed=seed
    )
    (none, low), (all_, high) = under(people, 0), under(people, 1)
    assert (none.mean(), all_.mean()) == (0.1, 0.6)
    # Each of three strata may be off by half a unit in a thousand.
    assert (low.mean(), high.mean()) == pytest.approx((0.41, 0.46), abs=0.0015)


@pytest.mark.parametrize("form", ["each", "share", "any"])
def test_spillovers_take_the_form_asked_for(form):
    keys = {"outcome": "continuous", "network": "geometric", "takeup": 0.5, "takeup_spillover": 0.1}
    people = population(**keys, direct=2, spillover=0.3, spillover_from=form, noise=3)
    z, links = np.arange(1000) % 3 == 0, people.network.adjacency.toarray()
    (d, y), (_, untreated) = under(people, z), under(people, 0)
    exposure = {
        "each": links @ d,
        "share": links @ d / links.sum(axis=1).clip(1),
        "any": links @ d > 0,
    }
    np.testing.assert_allclose(y - untreated, 2 * d + 0.3 * exposure[form], atol=1e-12)
    assert untreated.std() == pytest.approx(3)
    chance = (0.5 * z + 0.1 * links @ z).clip(0, 1)
    assert_within_error(d.sum(), chance.sum(), (chance @ (1 - chance)) ** 0.5)


@pytest.mark.parametrize("outcome", ["binary", "continuous"])
@pytest.mark.parametrize("key", ["icc", "neighbour_correlation", "explained"])
@pytest.mark.slow
def test_correlations_are_on_the_outcomes_own_scale(outcome, key):
    keys = {
        "outcome": outcome,
        "baseline": 0.3,
        "n": 2000,
        "blocks": 10,
        key: 0.15,
        "populations": 21,
    }
    found = []
    study = prepare("field", QUICK | keys)
    for k in range(1, 21):
        people = study.scenario(k).source.population
        y = stats.zscore(under(people, 0)[1])
        left, right = people.network.adjacency.nonzero()
        pairs = {
            "icc": np.mean(y.reshape(-1, 10)[:, 1:] * y.reshape(-1, 10)[:, :1]),
            "neighbour_correlation": np.mean(y[left] * y[right]),
            # What x explains of a binary outcome is not linear in it.
            "explained": np.var(np.polyval(np.polyfit(people["x"][:, 0], y, 3), people["x"]))
            - 3 / 2000,
        }
        found.append(pairs[key])
    assert_within_error(np.mean(found), 0.15, stats.sem(found), df=19)


def test_pilot_outcomes_are_the_untreated_ones_and_leave_room_for_the_effect():
    pilot = pd.DataFrame({"before": np.random.default_rng(0).random(1000) < 0.7})
    people = population(units=pilot, baseline="before", direct=0.2)
    assert np.array_equal(under(people, 0)[1], pilot.before)
    assert under(people, 1)[1].mean() - pilot.before.mean() == pytest.approx(0.2, abs=0.001)


@pytest.mark.slow
def test_clipping_is_warned_of_and_the_report_shows_what_the_population_has(tmp_path):
    with pytest.warns(
        ResultWarning, match="Clipping probabilities to 0 and 1 has moved direct from 0.3 to 0.1"
    ):
        ds = simulate("field", **QUICK, baseline=0.9, direct=0.3, out=tmp_path)
    assert (ds.asked_direct.item(), ds.realised_direct.item()) == pytest.approx((0.3, 0.1))
    assert ds.truth.item() == pytest.approx(0.1)
    simlate.write_report(tmp_path)
    assert "| direct | 0.3 | 0.1 |" in (tmp_path / "tables/field_population.md").read_text()
    assert simulate("field", **QUICK, spillover=0.02).attrs["warnings"] == "[]"


@pytest.mark.slow
def test_power_is_that_for_two_proportions():
    keys = {"n": 800, "estimands": "ADEY", "bandwidth": 0, "methods": "hac", "truth_draws": 100}
    textbook = stats.norm.cdf(0.1 / np.sqrt((0.24 + 0.25) / 400) - stats.norm.ppf(0.975))
    ds = simulate("field", **keys, populations=100, reps=40)
    assert_within_error(ds.power_population_mean, textbook, ds.power_population_mean_mcse, df=99)
    # One population is a typical one, whatever the seed. Its fixed effects vary by 0.3, which
    # the sampling variance lacks and the standard error has.
    fixed = stats.norm.cdf((0.1 - 1.96 * np.sqrt(0.49 / 400)) / np.sqrt(0.49 / 400 - 0.09 / 800))
    for seed in range(3):
        one = simulate("field", **keys, seed=seed)
        assert_within_error(one.power, fixed, one.power_mcse)


@pytest.mark.slow
def test_power_is_that_of_a_cluster_trial_with_its_design_effect():
    keys = {"network": "blocks", "n": 1200, "blocks": 20, "assignment": "cluster", "icc": 0.1}
    keys |= {"outcome": "continuous", "direct": 0.25, "estimands": "ADEY", "truth_draws": 100}
    se = np.sqrt(4 / 1200 * (1 + 19 * 0.1))
    textbook = stats.nct.sf(stats.t.ppf(0.975, 58), 58, 0.25 / se)
    ds = simulate("field", **keys, populations=100, reps=40)
    assert_within_error(ds.power_population_mean, textbook, ds.power_population_mean_mcse, df=99)


@pytest.mark.slow
def test_against_the_global_effect_only_whole_villages_are_nearly_unbiased(shared):
    files = {"units": shared / "networks/insurance_households.csv"}
    files["network"] = shared / "networks/insurance_edges.csv"
    keys = {
        "takeup": 0.5,
        "direct": 0.2,
        "spillover": 0.04,
        "target": "global",
        "blocks": "village",
    }
    ds = simulate(
        "field", **files, **keys, estimands="ADEY", assignment=["bernoulli", "cluster"], reps=300
    )
    bernoulli, cluster = ds.bias.squeeze().values
    spillover = 0.04 * 0.5 * 2 * 14_313 / 4777
    assert bernoulli == pytest.approx(-spillover, rel=0.1)
    assert abs(cluster) < 0.1 * spillover


GAPS = pd.DataFrame({"before": [1.0, np.nan] * 50, "nobody": 0, "one": 1})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"takeup": 60}, "from 0 to 1"),
        ({"baseline": 40}, "a share from 0 to 1"),
        ({"eligible": 1.5}, "eligible=1.5 is not allowed"),
        ({"eligible": 0.0001}, "nobody is eligible"),
        ({"units": GAPS, "eligible": "nobody"}, "nobody is eligible"),
        ({"units": GAPS, "baseline": "before"}, "column before is missing for 50 units"),
        ({"units": GAPS, "assignment": "cluster", "blocks": "one"}, "two clusters or more"),
        ({"units": GAPS, "n": 500}, "100 rows, which is n"),
        ({"baseline": "before"}, "there is no table"),
        ({"takeup": 0.3, "always_takers": 0.5}, "takeup includes the always-takers"),
        ({"noise": 2}, "a binary outcome has no noise"),
        ({"icc": 0.1}, "set clusters, or icc_blocks"),
        ({"icc": 0.1, "blocks": [10, 20]}, "say with icc_blocks"),
        ({"icc": 0.6, "explained": 0.6, "blocks": 10}, "more than all"),
        ({"neighbour_correlation": 0.9}, "cannot be that alike"),
        ({"assignment": "saturation", "blocks": 10, "saturations": [0.2, 1.2]}, "from 0 to 1"),
        ({"estimands": "ASEY"}, "set iem"),
        ({"blocks": "graph:two", "assignment": "cluster"}, "has no radius"),
    ],
)
def test_impossible_settings_are_refused_before_any_work(keys, message):
    started = []
    with pytest.raises(InputError, match=message):
        simulate("field", **keys, progress=started.append)
    assert not started
