"""Robust intervals that are tried on redraws of the design, and the faults that redraws miss."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_within_error, warning

import simlate
from simlate import InputError
from simlate.networks.generators import preferential_attachment
from simlate.trial.calibration import Calibration

N, FEW = 300, {"assignment": "complete", "p": 0.15}
BOTH = ["robust", "calibrated"]


def trial(y, seed=0, n=N, **columns):
    z = np.random.default_rng(seed).permutation(n) < 0.15 * n
    return pd.DataFrame({"y": y + 0.5 * z, "z": 1 * z, **columns})


def skewed():
    # The quantiles of a log-normal distribution, so that no draw of it decides the test.
    from scipy.stats import lognorm

    return trial(lognorm.ppf((np.arange(N) + 0.5) / N, 1.5))


def half_lengths(table):
    return ((table.upper - table.lower) / 2).to_numpy()


def test_the_factor_is_the_quantile_of_the_ratios_in_redraws():
    units, reps = skewed(), 4000
    table = simlate.estimate(units, **FEW, methods=BOTH, test_draws=reps - 1)
    factor, held = np.divide(*half_lengths(table)[::-1]), units.y - table.estimate.iloc[0] * units.z
    model = simlate.DGP.from_functions(
        lambda network, rng: {"y": held.to_numpy()}, lambda pop, z: (z, pop["y"] + 0 * z)
    )
    keys = {"network": "none", "n": N, "iem": "constant", "bandwidth": 0, "estimands": {"ADEY": 0}}
    study = simlate.simulate(dgp=model, **keys, **FEW, methods="robust", reps=reps, jobs=1)
    ratios = abs(study.estimate) / (study.upper - study.estimate)
    # Both the factor and this share rest on so many redraws.
    assert_within_error(float((ratios <= factor).mean()), 0.95, np.sqrt(2 * 0.95 * 0.05 / reps))
    said = float(warning(table, "interval_too_short").partition("only ")[2].partition("%")[0]) / 100
    assert_within_error(float(study.coverage.item()), said, np.sqrt(2 * said * (1 - said) / reps))


def test_the_p_value_agrees_with_the_interval():
    units, keys = skewed(), FEW | {"methods": "calibrated"}
    upper = simlate.estimate(units, **keys).upper.item()
    at_the_limit = simlate.estimate(units.assign(y=units.y - upper * units.z), **keys)
    assert at_the_limit.p_value.item() == pytest.approx(0.05)


@pytest.mark.parametrize("keys", [{}, {"methods": "robust"}])
def test_a_short_interval_is_warned_of_and_the_advice_mends_it(keys):
    table = simlate.estimate(skewed(), **FEW, **keys)
    advice = warning(table, "interval_too_short").partition("so use ")[2].partition(",")[0]
    mended = simlate.estimate(skewed(), **FEW, **dict(x.split("=") for x in advice.split()))
    robust = simlate.estimate(skewed(), **FEW, methods="robust")
    assert (len(table), mended.attrs["warnings"]) == (1, [])
    assert half_lengths(mended) > 1.1 * half_lengths(robust)


def test_an_interval_that_holds_gets_a_clause_and_is_never_shortened():
    table = simlate.estimate(trial(np.random.default_rng(1).normal(size=N)), **FEW, methods=BOTH)
    assert (table.attrs["warnings"], table.attrs["note_codes"]) == ([], ["interval_checked"])
    assert np.diff(half_lengths(table)) >= 0


def test_outcomes_share_their_redraws_and_keep_their_own_factors():
    units = skewed().assign(other=np.random.default_rng(2).normal(size=N))
    keys = FEW | {"methods": "calibrated", "test_draws": 199}
    apart = [simlate.estimate(units, y=y, **keys).upper.item() for y in ("y", "other")]
    assert simlate.estimate(units, y=["y", "other"], **keys).upper.tolist() == pytest.approx(apart)


def test_where_nothing_can_be_redrawn_that_is_said():
    units = skewed().assign(near=np.arange(N) % 2)
    keys = FEW | {"iem": "near", "t": 1}
    table = simlate.estimate(units, **keys, methods="robust")
    assert "interval_unchecked" in table.attrs["note_codes"]
    with pytest.raises(InputError, match="needs redraws, and an exposure that is a column"):
        simlate.estimate(units, **keys, methods="calibrated")
    with pytest.raises(InputError, match="calibrated"):
        simlate.simulate("design", methods="calibrated", reps=2)


@pytest.mark.parametrize("hubs", [True, False])
def test_a_few_hubs_are_warned_of(hubs):
    rng, n = np.random.default_rng(3), 600
    ring = simlate.Network.from_edges(np.arange(n), (np.arange(n) + 1) % n, n)
    network = preferential_attachment(n, 2) if hubs else ring
    table = simlate.indirect(None, network, y=rng.normal(size=n), z=rng.integers(2, size=n))
    assert ("few_hubs" in table.attrs["warning_codes"]) == hubs


def test_a_difference_of_ratios_is_unbounded_if_either_ratio_is():
    rng, group = np.random.default_rng(4), np.arange(600) % 2
    z = np.arange(600) // 2 % 2
    d = z * np.where(group, np.arange(600) < 8, rng.random(600) < 0.8)
    keys = {"y": rng.normal(size=600), "z": z, "d": d, "by": group, "estimands": "LADE"}
    table = simlate.estimate(**keys, methods="robust")
    assert np.isfinite(table.upper).tolist() == [True, False, False]


def test_attrition_is_compared_between_the_cells_of_a_spillover():
    tables = simlate.example()
    units, edges = tables["endline"], tables["edges"]
    links = simlate.Network.from_edges(edges.id - 1, edges.friend_id - 1, len(units)).within(1)
    exposed = links @ units.z.to_numpy() > 0
    lost = np.random.default_rng(5).random(len(units)) < 0.05 + 0.3 * exposed
    keys = {"effect": "spillover", "iem": "any", "t": 1, "t0": 0, "at_z": 0}
    keys |= {"missing": "drop", "d": None, "test_draws": 199}
    units = units.assign(y=units.y.mask(lost))
    said = warning(simlate.estimate(units, edges, **keys), "differential_attrition")
    shares = [f"{lost[(units.z == 0) & (exposed == x)].mean():.1%}" for x in (True, False)]
    verdict = simlate.check(units, edges, **keys).attrs["verdicts"]["Attrition"]
    assert all(share in text for share in shares for text in (said, verdict))
    assert "by more than the design explains" in verdict


@pytest.mark.parametrize(
    ("misses", "by", "of_units", "of_clusters"),
    [(60, 2, False, False), (90, 1.1, True, False), (90, 1.3, True, True), (130, 1.1, True, True)],
)
def test_clusters_need_a_larger_shortfall_to_be_warned_of(misses, by, of_units, of_clusters):
    ratios = np.where(np.arange(999) < misses, by, 0.5)
    assert Calibration(ratios, 0.95).is_short(1) == of_units
    assert Calibration(ratios, 0.95, clustered=True).is_short(1) == of_clusters
