"""The DGPs beyond the paper's, and the assignment schemes."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import textbook
from helpers import FALSE_ALARM, assert_within_error, random_network
from scipy import stats

import simlate
from simlate import InputError, ResultWarning, simulate
from simlate.dgp import DGPS, Population
from simlate.dgp.assignment import make_assignment
from simlate.networks import GENERATORS, ring
from simlate.preparation import prepare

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


def draw(name, p, blocks, n, reps):
    scheme = make_assignment(name, p, blocks, ring(n))
    return scheme.assign(np.random.default_rng(0).random((reps, scheme.width)))


def test_complete_randomisation_is_uniform_over_the_assignments_with_its_quota():
    z = draw("complete", 0.5, 4, 8, 7200)
    assert (z.reshape(-1, 2, 4).sum(axis=2) == 2).all()
    counts = np.unique(z, axis=0, return_counts=True)[1]
    assert len(counts) == 36
    assert stats.chisquare(counts).pvalue > FALSE_ALARM


@pytest.mark.parametrize("name", ["bernoulli", "complete", "cluster"])
def test_every_unit_is_assigned_with_probability_p(name):
    z = draw(name, 0.3, 4, 11, 20_000)
    assert_within_error(z.mean(axis=0), 0.3, (0.21 / 20_000) ** 0.5)
    assert (z[:, :4] == z[:, :1]).all() == (name == "cluster")


def test_true_values_under_complete_randomisation_are_not_the_independent_closed_forms():
    keys = {"dgp": "dgp1", "n": 12, "L": 2, "iem": "incorrect", "t": 1, "p": 0.5, "reps": 2}
    keys |= {"bandwidth": 1, "estimands": ["ADEY", "AIEY"], "truth_draws": 20_000}
    keys |= {"assignment": "complete", "blocks": 6}
    with pytest.warns(ResultWarning) as caught:
        ds = simulate(**keys).squeeze()
    assert any("outside the paper's theory" in str(w.message) for w in caught)
    population = prepare("ring", keys).entries[0].scenario.world.population
    z = np.array(list(itertools.product([0.0, 1.0], repeat=12))).T
    z = z[:, (z.reshape(2, 6, -1).sum(axis=1) == 3).all(axis=0)]
    dist = textbook.distances(ring(12).adjacency.toarray())
    d, y = textbook.respond("dgp1", population, dist, z, L=2)
    true = textbook.true_values(y, d, z, (dist == 1) @ z, np.ones(400), dist, range(12), 1, 1, 0, 0)
    assert_within_error(ds.truth, [true["ADEY"], true["AIEY"]], ds.truth_mcse)
    with pytest.raises(InputError, match="no closed form"):
        simulate(**keys, truth="exact")


def test_an_estimand_that_cluster_assignment_leaves_undefined_is_said_to_be(cli):
    edges = [f"{k},{k + 1}" for k in range(0, 60, 2)]
    Path("pairs.csv").write_text("\n".join(["from,to", *edges]))
    Path("units.csv").write_text("\n".join(["id,home", *(f"{k},h{k // 2}" for k in range(60))]))
    keys = "experiment=design network.path=pairs.csv dgp=dgp1 L=1 t=1 reps=20 assignment=cluster"
    more = ["estimands=[ADEY,ADEY_marginal]", "blocks=[components,units.csv:home]"]
    result = cli("run", *keys.split(), *more, "out=run")
    assert "ADEY is undefined under this assignment" in result.out
    ds = simlate.open_run("run")["design"]
    for name in ("truth", "bias", "coverage"):
        assert ds[name].sel(estimand="ADEY").isnull().all()
        assert ds[name].sel(estimand="ADEY_marginal").notnull().all()


@pytest.mark.parametrize("slip", ["NORTH", "North.", "\uff2eorth"])
def test_a_block_spelled_in_two_ways_is_refused(slip):
    blocks = pd.Series(["North"] * 29 + [slip] + ["South"] * 30)
    with pytest.raises(InputError, match="spell one block one way"):
        simulate("design", assignment="cluster", blocks=blocks, **SMALL)
