"""The keys that plan an experiment analyse it; users' own schemes and estimators; directed ties."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import textbook
import xarray as xr
import yaml
from helpers import assert_within_error

import simlate
from simlate import InputError, Network, ResultWarning, simulate
from simlate.networks import GENERATORS

N = 360
NETWORK = GENERATORS["small_world"](N, rewire=0.05)
RNG = np.random.default_rng(0)
UNITS = pd.DataFrame({"id": range(N), "village": np.arange(N) // 12, "age": RNG.normal(40, 9, N)})
UNITS.loc[[5, 200], "age"] = np.nan


class Older(simlate.Assignment):
    extra: float = 0.2

    def assign(self, design, uniforms):
        return uniforms < design.p + self.extra * (design.column("village") > 14)


@simlate.estimator()
def weighted(data):
    a, b = data.a / data.chance_a.clip(1e-9), data.b / data.chance_b.clip(1e-9)
    a, b = a / a.sum(axis=0), b / b.sum(axis=0)
    high, low = (a * data.x).sum(axis=0), (b * data.x).sum(axis=0)
    return high - low, a * (data.x - high) - b * (data.x - low)


@pytest.mark.parametrize(
    "design",
    [
        {"eligible": 0.8},
        {"assignment": "complete", "blocks": "village"},
        {"assignment": "cluster", "blocks": "graph:1", "iem": "share"},
        {"assignment": "saturation", "blocks": "village", "saturations": [0.3, 0.7]},
        {"assignment": Older, "extra": 0.1, "clusters": "village"},
        {
            "assignment": "saturation",
            "blocks": "village",
            "saturations": [0.2, 0.8],
            "network": None,
            "iem": "share",
        },
    ],
)
@pytest.mark.slow
@pytest.mark.sampled(3)
def test_a_regenerated_repetition_gives_its_numbers_under_every_estimator(design):
    estimators = ["paper", "ht", "hajek", "adjusted", "ols", weighted]
    keys = {
        "network": NETWORK,
        "iem": "any",
        "p": 0.4,
        "estimands": ["ADEY", "LATE", "LAIE", "ASEY"],
    }
    keys |= {
        "at_z": "any",
        "methods": ["hac", "robust"],
        "bandwidth": 3,
        "missing": "drop",
        **design,
    }
    keys = {key: value for key, value in keys.items() if value is not None}
    keys["covariates"] = ["age", "x"]
    ds = simulate(
        "field", units=UNITS, **keys, estimator=estimators, takeup=0.7, reps=3, truth_draws=100
    )
    own = {key: keys[key] for key in ("network", "assignment") if key in keys}
    units, network = simlate.regenerate(
        ds.isel(estimator=0), 2, units=UNITS, estimator=estimators, **own
    )
    keys |= {"network": network, "estimator": estimators}
    found = simlate.estimate(units, **keys).set_index(["estimator", "method"], append=True)
    stored = (
        ds.isel(rep=2)
        .squeeze()[["estimate", "se", "upper"]]
        .to_dataframe(["estimand", "estimator", "method"])
    )
    assert stored.se.notna().mean() > 0.8
    pd.testing.assert_frame_equal(
        found.loc[stored.index, ["estimate", "se", "upper"]],
        stored[["estimate", "se", "upper"]],
        check_names=False,
    )


@pytest.mark.slow
def test_one_file_plans_and_analyses(cli):
    UNITS.fillna(40).to_csv("units.csv", index=False)
    keys = {
        "experiment": "field",
        "units": "units.csv",
        "eligible": 0.8,
        "assignment": "saturation",
    }
    keys |= {
        "blocks": "village",
        "saturations": [0.3, 0.7],
        "estimator": "adjusted",
        "covariates": ["age"],
    }
    Path("plan.yaml").write_text(yaml.safe_dump(keys | {"takeup": 0.7}))
    ds = simulate(**keys, takeup=0.7, reps=3, truth_draws=100).squeeze()
    simlate.regenerate(ds, 1)[0].sample(frac=1, random_state=0).to_csv("after.csv")
    assert cli("estimate", "plan.yaml", "units=after.csv", "out=found").status == 0
    np.testing.assert_allclose(pd.read_csv("found/estimates.csv").upper, ds.upper.sel(rep=1))


FIELD = {"network": NETWORK, "iem": "any", "estimands": ["ADEY", "LADE"], "takeup": 0.7, "reps": 40}
FIELD |= {"truth_draws": 100}


@pytest.mark.slow
def test_a_users_estimator_is_its_built_in_twin_batched_or_not():
    single = simlate.estimator(batched=False, name="single")(weighted.function)
    ds = simulate("field", **FIELD, estimator=["hajek", weighted, single], jobs=2)
    for k in (1, 2):
        np.testing.assert_allclose(ds.upper.isel(estimator=k), ds.upper.isel(estimator=0))


def test_an_estimator_may_give_a_standard_error_but_then_no_ratio():
    @simlate.estimator(batched=False)
    def welch(data, scale=1):
        a, b = data.x[data.a], data.x[data.b]
        return a.mean() - b.mean(), scale * (a.var() / len(a) + b.var() / len(b)) ** 0.5

    keys = FIELD | {"estimands": "ADEY", "bandwidth": 0, "methods": "hac"}
    ds = simulate("field", **keys, estimator=["paper", welch], scale=2)
    np.testing.assert_allclose(ds.se.sel(estimator="welch"), 2 * ds.se.sel(estimator="paper"))
    with pytest.raises(InputError, match="the ratio LADE needs scores"):
        simulate("field", **FIELD, estimator=welch)


def test_an_estimators_exceptions_are_counted_whatever_the_batch():
    @simlate.estimator()
    def fussy(data):
        if (data.z.sum(axis=0) % 3 == 0).any():
            raise ValueError("a multiple of three")
        return weighted.function(data)

    with pytest.warns(ResultWarning, match="Your estimator raised"):
        ds = simulate("field", **FIELD, estimator=["hajek", fussy])
    xr.testing.assert_equal(simulate("field", **FIELD, estimator=["hajek", fussy], batch=1), ds)
    assert (ds.estimator_errors.sel(estimator="fussy") > 5).all()
    assert (ds.estimates_used + ds.estimator_errors == 40).all()
    rep = int(ds.raised.sel(estimator="fussy", estimand="ADEY").squeeze().argmax("rep"))
    units, _ = simlate.regenerate(
        ds.sel(estimator="hajek"), rep, network=NETWORK, estimator="hajek"
    )
    with pytest.raises(InputError, match=r"test_own_parts.py, line \d+: a multiple of three"):
        simlate.direct(units, NETWORK, estimator=fussy)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda data: data.x.mean(), "must return an array of shape"),
        (lambda data: 1 / 0, "ZeroDivisionError"),
        (lambda data: (data.x.mean() + 0 * data.x[0], data.x), "one draw different results"),
    ],
)
def test_a_faulty_estimator_is_refused_before_the_run(function, message):
    with pytest.raises(InputError, match=message):
        simulate("field", **FIELD, estimator=simlate.estimator()(function))


@pytest.mark.parametrize(
    ("assign", "message"),
    [
        (lambda self, design, uniforms: uniforms.T < 0.5, "must return zeros and ones of shape"),
        (
            lambda self, design, uniforms: RNG.random(uniforms.shape) < 0.5,
            "no other random numbers",
        ),
    ],
)
def test_a_faulty_scheme_is_refused_before_the_run(assign, message):
    with pytest.raises(InputError, match=message):
        simulate(
            "field", **FIELD, assignment=type("Mine", (simlate.Assignment,), {"assign": assign})
        )


def test_exposures_outcomes_and_truths_follow_direction_and_weight():
    ties = RNG.choice([0, 0.5, 2], (9, 9), p=[0.7, 0.15, 0.15]) * (1 - np.eye(9))
    keys = {"network": {"path": ties, "direction": "named", "weighted": True}, "bandwidth": 1}
    keys |= {
        "iem": "threshold",
        "threshold": 2,
        "estimands": ["ASEY", "AIEY"],
        "estimator": "hajek",
    }
    ds = simulate(
        "field", **keys, outcome="continuous", spillover=0.3, reps=5, truth_draws=20_000
    ).squeeze()
    units, network = simlate.regenerate(ds, 0, network=keys["network"])
    assert np.array_equal(units.exposure, ties @ units.z >= 2)
    assert np.array_equal(network.within(1).toarray(), ties > 0)
    assert np.array_equal(network.adjacency.toarray(), ties + ties.T > 0)

    z, weight = textbook.all_assignments(9, 0.5)
    steps = textbook.distances(ties.T)
    true = textbook.true_values(
        0.1 * z + 0.3 * ties @ z, z, z, ties @ z >= 2, weight, steps, range(9), 1, 1, 0, 0
    )
    assert true["AIEY"] == pytest.approx(0.3 * ties.sum() / 9)
    assert_within_error(ds.truth, [true["ASEY"], true["AIEY"]], ds.truth_mcse)


def test_an_indirect_effect_sums_over_those_who_named_a_unit_with_undirected_distances():
    ties = NETWORK.adjacency.toarray() * (RNG.random((N, N)) < 0.6)
    z, y = RNG.random(N) < 0.5, RNG.normal(size=N)
    network = Network(1.0 * (ties + ties.T > 0), ties=ties)
    found = simlate.indirect(y=y, z=z, network=network, bandwidth=2).squeeze()
    value, v = textbook.ipw(ties.T @ y, z, ~z)
    variance = textbook.hac_variance(v, textbook.distances(ties + ties.T), np.arange(N), 2)
    assert (found.estimate, found.se) == pytest.approx((value, variance**0.5))
