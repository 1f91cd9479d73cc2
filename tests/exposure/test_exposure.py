"""Built-in IEMs, and users' own."""

import inspect
from pathlib import Path

import numpy as np
import pytest
import textbook
import xarray as xr
from helpers import random_experiment, random_network

import simlate
from simlate import InputError, ResultWarning, simulate
from simlate.exposure import Draws, check_iem_spec
from simlate.exposure.builtin import Count, Exposures, Share, Threshold, exposures_of

pytestmark = pytest.mark.usefixtures("quick_store")

SMALL = {"dgp": "dgp1", "n": 60, "L": 1, "bandwidth": 2, "reps": 10, "truth_draws": 200}


@pytest.mark.parametrize("prefix", ["", "treated_"])
@pytest.mark.parametrize(("inner", "radius"), [(1, 1), (1, 2), (2, 3)])
def test_built_in_iems_unit_by_unit(prefix, inner, radius):
    rng = np.random.default_rng(0)
    network = random_network(40, 2, rng)
    draws = Draws(*random_experiment(network, rng, 3))
    dist, x = textbook.distances(network.adjacency.toarray()), draws.d if prefix else draws.z
    keys = {"inner": inner, "radius": radius, "threshold": 2, "bins": 3}
    found = {
        name: check_iem_spec("iem", prefix + name).build(keys, {})(draws, network)
        for name in ("count", "any", "threshold", "share", "rings")
    }
    for i, rep in np.ndindex(x.shape):
        around = x[(inner <= dist[i]) & (dist[i] <= radius), rep]
        count = int(around.sum())
        assert found["count"][i, rep] == count
        assert found["any"][i, rep] == (count > 0)
        assert found["threshold"][i, rep] == (count >= 2)
        assert found["share"][i, rep] == (min(2, 3 * count // len(around)) if len(around) else 0)
        rings = [x[dist[i] == k, rep].sum() for k in range(1, radius + 1)]
        assert found["rings"][i, rep].tolist() == rings


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("name", ["treated_count", "threshold", "share", ["any", "count"]])
def test_some_units_exposures_are_rows_of_everyones(name, weighted):
    rng = np.random.default_rng(0)
    links = random_network(40, 4, rng).adjacency
    network = simlate.Network(links, ties=links * rng.uniform(1, 2, (40, 40)) if weighted else None)
    draws = Draws(*random_experiment(network, rng, 3))
    iem = check_iem_spec("iem", name).build({"threshold": 2} if name == "threshold" else {}, {})
    for units in (np.arange(3, 40, 4), np.arange(5, 40)):
        assert np.array_equal(exposures_of(iem, draws, network, units), iem(draws, network)[units])


def test_iems_in_one_sweep_keep_their_own_points():
    iems = ["constant", {"kind": "count", "radius": 2, "t": 3}, ["any", "treated_count"]]
    ds = simulate(**SMALL, iem=iems)
    assert ds.iem.values.tolist() == ["constant", "count(radius=2,t=3)", "any&treated_count"]
    assert ds.t_used.values.ravel().tolist() == ["0", "3", "(1,1)"]
    assert ds.radius_used.values.ravel().tolist() == [1, 2, 1]


@pytest.mark.parametrize("batched", [True, False])
@pytest.mark.slow
def test_a_users_function_gives_what_its_built_in_twin_does(batched):
    @simlate.iem(radius=2, batched=batched, name="threshold")
    def mine(draws, network, threshold=1):
        return network.within(2) @ draws.z >= threshold

    keys = SMALL | {"threshold": [1, 3]}
    ours, theirs = simulate(**keys, iem="threshold", radius=2), simulate(**keys, iem=mine, jobs=2)
    xr.testing.assert_equal(*(ds.drop_vars("fingerprint") for ds in (ours, theirs)))


@pytest.mark.slow
def test_an_iem_and_a_dgp_from_a_users_file(cli):
    Path("mine.py").write_text(
        "import simlate\n"
        "@simlate.iem(radius=1)\n"
        "def near(draws, network, least=1):\n"
        "    return network.within(1) @ draws.z >= least\n"
        "class Flat(simlate.DGP):\n"
        "    gain: float = 1\n"
        "    def coefficients(self, network, rng):\n"
        "        return {'base': rng.normal(size=network.n)}\n"
        "    def respond(self, population, z):\n"
        "        return z, population['base'] + self.gain * z\n"
    )
    keys = "experiment=design dgp=mine.py:Flat iem=mine.py:near +gain=[2,5] least=2 n=80 reps=9"
    assert cli("run", *keys.split(), "jobs=2", "out=run").status == 0
    truth = simlate.open_run("run")["design"].truth.squeeze()
    np.testing.assert_allclose(truth.sel(gain=[2, 5]), [2, 5])


def near(draws, network):
    return network.within(1) @ draws.z


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda draws, network: near(draws, network)[:, 0], r"test_exposure.py, line \d+.*shape"),
        (lambda draws, network: near(draws, network) * np.nan, "NaN or infinity"),
        (lambda draws, network: network.within(2) @ draws.z, "beyond its radius of 1"),
        (
            lambda draws, network: near(draws, network) > draws.z.mean(axis=1, keepdims=True) * 3,
            "different exposures",
        ),
        (lambda draws, network: near(draws, network) + 7, "t=1 never occurs"),
        (
            lambda draws, network: np.random.default_rng().integers(2, size=draws.z.shape),
            "no random numbers",
        ),
        (
            lambda draws, network: np.sin(np.arange(60) ** 0.5 @ draws.z + np.c_[:60]).round(9),
            "finitely many values",
        ),
    ],
)
def test_a_faulty_iem_is_refused_before_the_run(function, message):
    started = []
    with pytest.raises(InputError, match=message):
        simulate(**SMALL, iem=simlate.iem(radius=1)(function), progress=started.append)
    assert not started


def test_an_exception_points_into_the_users_function():
    line = inspect.currentframe().f_lineno + 4

    @simlate.iem(radius=1)
    def broken(draws, network):
        return network.neighbours

    with pytest.raises(InputError, match=f"AttributeError at .*test_exposure.py, line {line}:"):
        simulate(**SMALL, iem=broken)


def test_dependence_on_own_assignment_is_a_warning():
    with pytest.warns(ResultWarning) as caught:
        ds = simulate(**SMALL, iem=["count", "treated_count"])
    (own,) = [str(w.message) for w in caught if "own assignment" in str(w.message)]
    assert "iem=treated_count" in own
    assert ds.rmse.notnull().all()


def test_paired_differences_are_means_over_common_repetitions():
    from simlate.measures.paired import paired_differences

    ds = simulate(dgp="dgp1", n=300, L=2, reps=50, estimands="ADEY", bandwidth=3, methods="hac")
    found, ds = paired_differences(ds).squeeze().sel(iem="incorrect"), ds.squeeze()
    series = {
        "estimate": ds.estimate,
        "bias": ds.estimate - ds.truth,
        "coverage": 1.0 * ((ds.lower <= ds.truth) & (ds.truth <= ds.upper)),
    }
    for name, (first, second) in series.items():
        gaps = (second - first).values
        assert found[f"{name}_difference"] == pytest.approx(gaps.mean())
        assert found[f"{name}_difference_mcse"] == pytest.approx(gaps.std(ddof=1) / 50**0.5)


@pytest.mark.parametrize("leaves", [5, 255, 256, 300])
def test_counts_of_booleans_do_not_wrap_around_at_a_hub(leaves):
    star = simlate.Network.from_edges(np.zeros(leaves, int), np.arange(1, leaves + 1), leaves + 1)
    z = np.random.default_rng(0).random((star.n, 4)) < [0, 0.5, 0.9, 1]
    of_leaves = z[1:].sum(axis=0)
    first = np.vstack([of_leaves, np.tile(z[0], (leaves, 1))])
    second = np.vstack([0 * of_leaves, of_leaves - z[1:]])
    for iem, expected in (
        (Count(), first),
        (Count(radius=2, inner=2), second),
        (Threshold(threshold=256), first >= 256),
        (Share(bins=200), np.minimum(200 * first // star.degrees[:, None], 199)),
    ):
        for units in (np.arange(star.n), np.arange(2)):
            assert np.array_equal(Exposures(iem, star, units)(z)[..., 0], expected[units])
