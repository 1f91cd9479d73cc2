"""Plans in a planner's terms: clusters by number, saturations, and effects that are possible."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import assert_within_error
from scipy import stats

import simlate

QUICK = {"populations": 3, "reps": 4, "jobs": 1}
VILLAGES = {"assignment": "cluster", "outcome": "continuous", "n_clusters": 60, "cluster_size": 10}


def exact_power(n, before, after):
    """Enumerate both arms' counts of events, for Welch's test."""
    m, (a, b) = n // 2, np.mgrid[: n // 2 + 1, : n // 2 + 1]
    va, vb = (x / m * (1 - x / m) / (m - 1) for x in (a, b))
    with np.errstate(invalid="ignore"):
        df = (va + vb) ** 2 * (m - 1) / (va**2 + vb**2)
        rejects = abs(a - b) / m > stats.t.ppf(0.975, df) * np.sqrt(va + vb)
    return (stats.binom.pmf(a, m, after) * stats.binom.pmf(b, m, before) * rejects).sum()


@pytest.mark.slow
@pytest.mark.parametrize(("baseline", "guess"), [(0.01, 0.05), (0.01, 0.4), (0.3, -0.02)])
def test_the_detectable_effect_has_the_usual_power_whatever_the_guess(baseline, guess):
    keys = {"n": 200, "assignment": "complete", "baseline": baseline, "direct": guess}
    found = simlate.plan(**keys, jobs=1).detectable.item()
    assert np.sign(found) == np.sign(guess)
    # The promised margin, and two Monte Carlo errors of the plan.
    assert exact_power(200, baseline, baseline + found) == pytest.approx(0.8, abs=0.03 + 0.03)


def test_where_no_possible_effect_is_detectable_there_is_no_number():
    table = simlate.plan(n=100, baseline=0.05, direct=-0.03, populations=12, jobs=1)
    assert np.isnan(table.detectable.item())
    assert "No fall that the outcome allows has 80% power" in table._repr_html_()


@pytest.mark.slow
def test_solve_keeps_the_sign_and_the_outcomes_bounds():
    keys = {"experiment": "field", "network": "none", "estimands": "ADEY", "reps": 50, "jobs": 1}
    fall = simlate.solve("direct", power=0.8, n=400, baseline=0.2, direct=-0.03, **keys)
    assert exact_power(400, 0.2, 0.2 + fall.upper) - 0.03 < 0.8
    assert exact_power(400, 0.2, 0.2 + fall.lower) + 0.03 > 0.8
    rise = simlate.solve("direct", power=0.9, n=140, baseline=0.9, **keys)
    assert 0 < rise.lower < rise.upper <= 0.1 + 1e-9
    assert exact_power(140, 0.9, 0.9 + rise.lower) < 0.9


@pytest.mark.slow
@pytest.mark.parametrize(("cv", "explained"), [(0, 0), (0.6, 0), (0, 0.7)])
def test_the_power_follows_the_design_effect(cv, explained):
    keys = {"explained_clusters": explained} if explained else {"cluster_cv": cv}
    table = simlate.plan(**VILLAGES, **keys, icc=0.2, direct=0.3, jobs=1)
    design_effect = 1 + ((cv**2 + 1) * 10 - 1) * 0.2 - 10 * 0.2 * explained
    power = stats.nct.sf(stats.t.ppf(0.975, 58), 58, 0.3 / np.sqrt(4 * design_effect / 600))
    assert_within_error(table.power.item(), power, table.mcse.item())
    said = " ".join(table.attrs["assumed"])
    assert "60 clusters" in said
    assert ("70%" in said) == bool(explained)


def test_cases_are_ranked():
    cases = {"few": {"n_clusters": 10, "cluster_size": 40}, "many": VILLAGES | {"n_clusters": 40}}
    keys = {"assignment": "cluster", "outcome": "continuous", "icc": 0.3, "direct": 0.3}
    assert "is many, then few." in simlate.plan(cases=cases, **keys, **QUICK)._repr_html_()


@pytest.mark.slow
def test_a_saturation_design_leads_with_what_it_identifies(cli):
    line = "plan n_clusters=30 cluster_size=10 assignment=saturation saturations=[0,0.4,0.8] "
    line += "outcome=continuous icc=0.1 spillover=0.5 spillover_from=share populations=3 reps=4"
    printed = cli(*line.split(), "figures=false", "jobs=1", "out=plan").out
    assert "Power at each saturation" in printed
    assert "AIEY" not in printed
    assert "AIEY" in set(pd.read_csv("plan/plan.csv").estimand)
    planned = pd.read_csv("plan/saturation.csv")
    assert planned.estimand.value_counts().to_dict() == {"ADEY": 2, "ASEY": 2, "ATEY": 2}

    keys = yaml.safe_load(Path("plan/plan.yaml").read_text())
    units = simlate.regenerate(simlate.simulate(**keys, reps=2, truth_draws=100), 0)[0]
    units.to_csv("units.csv")
    line = "estimate plan/plan.yaml units=units.csv figures=false out=found"
    printed = cli(*line.split()).out
    assert printed.index("Effects at each saturation") < printed.index("pooled over")
    found = pd.read_csv("found/saturation.csv").query("estimand in @planned.estimand")
    means = units.groupby(["saturation", "z"]).y.mean()
    by_hand = [means[t, 1] - means[t, 0] for t in (0.4, 0.8)]
    by_hand += [means[t, z] - means[0, 0] for z in (0, 1) for t in (0.4, 0.8)]
    assert found.estimate.tolist() == pytest.approx(by_hand)
