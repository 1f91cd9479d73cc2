"""The network that was seen is not the true one."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_within_error, random_network
from scipy.stats import binom

import simlate
from simlate import InputError
from simlate.networks.survey import Survey

pytestmark = pytest.mark.slow

FIELD = {"outcome": "continuous", "direct": 0.2, "spillover": 0.04}


def surveyed(**keys):
    network = random_network(500, 6, np.random.default_rng(0))
    true, seen, sampled = Survey(**keys).draw(network, np.random.default_rng(1))
    return true.adjacency.toarray() > 0, seen.adjacency.toarray() > 0, sampled


def test_each_fault_of_a_survey():
    true, seen, _ = surveyed(missed=0.3)
    assert (seen <= true).all()
    assert seen.sum() / true.sum() == pytest.approx(0.7, abs=1e-3)
    assert (surveyed(missed=0.5)[1] <= seen).all()
    _, seen, _ = surveyed(spurious=0.3)
    assert (seen >= true).all()
    assert seen.sum() / true.sum() == pytest.approx(1.3, abs=1e-3)
    _, seen, sampled = surveyed(sampled=0.7)
    assert sampled.sum() == 350
    assert (seen == true & (sampled[:, None] | sampled)).all()
    _, seen, _ = surveyed(nominations=2)
    assert (seen <= true).all()
    assert (seen.sum(1) >= np.minimum(true.sum(1), 2)).all()
    assert seen.sum() / 2 <= np.minimum(true.sum(1), 2).sum()
    larger, seen, _ = surveyed(hidden=0.3)
    assert (seen == true).all()
    assert larger.sum() / true.sum() == pytest.approx(1.3, abs=1e-3)
    assert (1.0 * true @ true)[larger & ~true].all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"survey": {"hidden": 0.2, "missed": 0.1}}, "one or the other"),
        ({"survey": {"hidden": 5}, "network": "ring"}, "room for about"),
        ({"survey": {"missed": 0.1}, "network": "none", "clusters": 10}, "no links"),
        ({"survey": {"mised": 0.1}}, "survey.missed"),
    ],
)
def test_impossible_surveys(keys, message):
    with pytest.raises(InputError, match=message):
        simlate.simulate("field", n=100, reps=2, **keys)


@pytest.mark.parametrize("missing", ["observed", "drop"])
@pytest.mark.parametrize("estimator", ["paper", "adjusted", "ols"])
def test_a_repetition_is_what_the_analyst_would_have(missing, estimator):
    analysis = {"estimands": ["ADEY", "LADE", "AIEY", "LAIE"], "estimator": estimator, "p": 0.5}
    analysis |= {"missing": missing, "methods": "robust", "bandwidth": 2, "iem": "any", "t": 1}
    analysis |= {"assignment": "cluster", "clusters": "graph:1", "subpopulation": "linked"}
    faults = {"survey": {"missed": 0.2, "sampled": 0.9}, "attrition": 0.1, "takeup": 0.7, "icc": 0}
    study = simlate.simulate("field", n=600, reps=2, truth_draws=100, **FIELD, **faults, **analysis)
    units, seen = simlate.regenerate(study, 1)
    assert 0.1 < units.y.isna().mean() < 0.25
    assert seen.degrees.mean() < 3.3
    found, own = simlate.estimate(units, seen, **analysis), study.isel(rep=1).squeeze()
    for name in ("estimate", "lower"):
        np.testing.assert_allclose(found[name], own[name], 1e-6)


@pytest.mark.parametrize("dgp", ["field", "dgp1"])
def test_the_targets(dgp):
    keys = {
        "dgp": dgp,
        "n": 300,
        "network": "lattice",
        "reps": 20,
        "estimands": "AIEY",
        "iem": "count",
    }
    keys |= FIELD if dgp == "field" else {"L": 1}
    whole = simlate.simulate(**keys, truth_draws=2000).squeeze()
    study = simlate.simulate(
        **keys, truth_draws=2000, survey={"missed": [0, 0.5]}, target=["own", "true_network"]
    ).squeeze()
    none, half = (study.sel({"survey.missed": x}) for x in (0, 0.5))
    np.testing.assert_array_equal(none["estimate"].sel(target="own"), whole["estimate"])
    assert (none["captured_share"] == 1).all()
    np.testing.assert_allclose(half["truth"].sel(target="true_network"), whole["truth"])
    own = half.sel(target="own")
    assert own["truth"] == own["truth_seen"]
    if dgp == "field":
        assert_within_error(own["truth"], 0.5 * 4 * 0.04, own["truth_mcse"])


def test_a_stored_survey_is_resumed_only_by_the_same_one(tmp_path):
    keys = {"n": 200, "reps": 4, "truth_draws": 100, "out": tmp_path, "attrition": 0.2}
    first = simlate.simulate("field", **keys, survey={"missed": 0.2})
    again = simlate.simulate("field", **keys, survey={"missed": 0.2})
    np.testing.assert_array_equal(first["truth_true_network"], again["truth_true_network"])
    for other in ({"survey": {"missed": 0.3}}, {"survey": {"missed": 0.2}, "missing": "drop"}):
        with pytest.raises(InputError, match="overwrite"):
            simlate.simulate("field", **keys, **other)


@pytest.mark.parametrize(
    ("keys", "share", "power"),
    [
        ({"survey": {"missed": 0.3}}, 0.70, 0.81),
        ({"survey": {"nominations": 2}}, 0.54, 0.69),
        ({"survey": {"spurious": 0.3}}, 1, 0.83),
        ({"survey": {"sampled": 0.7}}, 0.70, 0.78),
        ({"attrition": 0.15}, 0.85, 0.87),
        ({"attrition": 0.15, "missing": "drop"}, 0.83, 0.49),
    ],
)
@pytest.mark.sampled(2)
def test_surveys_of_the_insurance_network(shared, keys, share, power):
    network = shared / "networks/insurance_edges.csv"
    table = simlate.plan(network=network, estimands="AIEY", populations=20, **FIELD, **keys)
    # The reference is of one survey and 1,000 draws, and is rounded to two digits.
    assert_within_error(table.attrs["captured_share"][0], share, 0.01)
    assert_within_error(
        table.power.item(), power, np.hypot(table.mcse.item(), np.sqrt(power * (1 - power) / 1000))
    )


def test_the_exposure_of_a_whole_neighbourhood():
    rng = np.random.default_rng(0)
    network, eligible = random_network(300, 3, rng), rng.random(300) < 0.7
    z, y, links = eligible & (rng.random(300) < 0.6), rng.normal(size=300), network.adjacency
    units = pd.DataFrame({"z": z, "y": y, "eligible": eligible})
    size, count = links @ eligible, links @ z
    for fraction in (1, 0.6):
        needed = np.ceil(fraction * size - 1e-9)
        cells = [z & (count >= needed), ~z & (size - count >= needed)]
        propensities = [q * binom.sf(needed - 1, size, q) for q in (0.6, 0.4)]
        kept = eligible & (np.min(propensities, axis=0) >= 0.01)
        one, zero = (
            np.average(y, weights=(cell & kept) / q)
            for cell, q in zip(cells, propensities, strict=True)
        )
        keys = {"eligible": "eligible", "p": 0.6, "estimator": "hajek", "estimands": "ATEY"}
        found = simlate.estimate(units, network, iem="neighbourhood", fraction=fraction, **keys)
        assert found.estimate.item() == pytest.approx(one - zero)
    line = np.linalg.lstsq(np.c_[np.ones(300), z, count][eligible], y[eligible])[0]
    found = simlate.estimate(units, network, iem="count", t="all", **keys | {"estimator": "ols"})
    assert found.estimate.item() == pytest.approx(line[1] + line[2] * size[eligible].mean())
