"""The DGPs beyond the paper's."""

import numpy as np
import pytest
import textbook
from helpers import random_network

import simlate
from simlate import InputError, simulate
from simlate.dgp import DGPS, Population
from simlate.networks import GENERATORS

SMALL = {"n": 60, "bandwidth": 2, "reps": 10, "truth_draws": 200}


def experiment(name, **parameters):
    rng = np.random.default_rng(0)
    population = Population(DGPS[name](**parameters), random_network(30, 2, rng), rng)
    draws = population.realise(1.0 * (rng.random((30, 5)) < 0.5))
    return population, population.network.adjacency.toarray(), draws


def test_both_has_dgp1s_take_up_and_dgp2s_outcome():
    c, adjacency, draws = experiment("both", L=2)
    dist = textbook.distances(adjacency)
    d, y = textbook.respond("dgp1", c, dist, draws.z, L=2)
    np.testing.assert_array_equal(draws.d, d)
    np.testing.assert_allclose(draws.y, y + c["beta2"] * (((dist > 0) & (dist <= 2)) @ d))


@pytest.mark.parametrize("rho", [0, -0.4, 0.9])
def test_linear_in_means_solves_its_system(rho):
    c, adjacency, draws = experiment("linear_in_means", rho=rho)
    means = adjacency / adjacency.sum(axis=1, keepdims=True).clip(1)
    own = c["beta0"] + c["beta1"] * (c["gamma0"] + draws.z >= 0)
    np.testing.assert_allclose(draws.y, np.linalg.solve(np.eye(30) - rho * means, own), atol=1e-9)


@pytest.mark.parametrize("dgp", DGPS)
def test_every_dgp_runs_on_every_network(dgp):
    keys = {"dgp": dgp, "network": list(GENERATORS), "n": 510, "iem": "any", "bandwidth": 1}
    keys |= {"threshold": 1} if dgp == "network" else {}
    ds = simulate("design", **keys, estimands="AIEY", reps=5, truth_draws=100)
    assert ds.rmse.sizes["network"] == len(GENERATORS)
    assert (ds.rmse > 0).all()


def test_a_dgp_with_no_range_and_no_iems_gets_defaults_that_suit_it():
    ds = simulate(dgp="linear_in_means", n=100, reps=5, truth_draws=100)
    assert (ds.iem.item(), ds.bandwidth.item()) == ("count", "auto")


@pytest.mark.slow
def test_a_dgp_from_two_functions_with_a_closed_form_or_none():
    def coefficients(network, rng):
        return {"base": rng.normal(size=network.n)}

    def peers(population, z, spill=0):
        return z, population["base"] + z + spill * (population.network.within(1) @ z)

    class Known(simlate.DGP.from_functions(coefficients, peers)):
        def cell_means(self, population, iem, z, t, p):
            return z, population["base"] + z + self.spill * t

    keys = SMALL | {"spill": [0.5, 2], "estimands": "ASEY", "iem": "count"}
    for dgp, draws in ((Known.__base__, 200), (Known, 0)):
        ds = simulate(dgp=dgp, jobs=2, **keys)
        np.testing.assert_allclose(ds.truth.squeeze(), [0.5, 2])
        assert (ds.truth_draws_used == draws).all()


@pytest.mark.parametrize(
    ("respond", "message"),
    [
        (lambda population, z: z, r"return \(d, y\)"),
        (lambda population, z: (z / 2, z), "zeros and ones"),
        (lambda population, z: (z, z + np.random.default_rng().random()), "no random numbers"),
        (lambda population, z: (z, population["absent"]), r"KeyError at .*test_dgp.py, line"),
    ],
)
def test_a_faulty_dgp_is_refused(respond, message):
    with pytest.raises(InputError, match=message):
        simulate(dgp=simlate.DGP.from_functions(lambda network, rng: {}, respond), **SMALL)
