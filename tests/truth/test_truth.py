from functools import cache

import numpy as np
import pytest
import textbook
from helpers import FALSE_ALARM, assert_within_error
from scipy import stats

from simlate import ResultWarning, simulate
from simlate.dgp import DGPS, Population
from simlate.estimation import ESTIMANDS, EstimandSpec, Sample
from simlate.networks import Network, ring
from simlate.truth import exact_truth, integrate

N = 12
CHORDS = Network.from_edges([*range(N), 0, 0, 3], [*range(1, N), 0, 5, 8, 9], N)
CASES = [
    ("dgp1", {"L": 2}, "correct", ring(N)),
    ("dgp1", {"L": 2}, "incorrect", ring(N)),
    ("dgp1", {"L": 3}, "incorrect", ring(N)),
    ("dgp1", {"L": 2, "gamma1": 1.5, "gamma2": -0.3}, "incorrect", CHORDS),
    ("dgp2", {"L": 2}, "correct", ring(N)),
    ("dgp2", {"L": 3}, "incorrect", ring(N)),
    ("dgp2", {"L": 2, "gamma1": 2}, "incorrect", CHORDS),
    ("network", {"threshold": 2}, "correct", CHORDS),
]


class Listed:
    """A small scenario, with every assignment run through the textbook's equations."""

    def __init__(self, name, parameters, iem, network, p):
        self.population = Population(DGPS[name](**parameters), network, np.random.default_rng(1))
        self.iem, self.network = self.population.dgp.iems()[iem], network
        self.dist = textbook.distances(network.adjacency.toarray())
        self.z, self.weight = textbook.all_assignments(N, p)
        self.d, self.y = textbook.respond(name, self.population, self.dist, self.z, **parameters)
        near = (self.dist >= 1) & (self.dist <= self.iem.radius)
        self.exposure = near @ (self.d if name == "dgp2" else self.z)
        if name == "network":
            self.exposure = self.exposure >= parameters["threshold"]
        self.point = (self.iem.radius, self.iem.t, self.iem.t - 1, 1)

    def truth(self, s):
        data = self.y, self.d, self.z, self.exposure, self.weight
        return textbook.true_values(*data, self.dist, s, *self.point)

    def reaching(self):
        """The units that can have both exposures."""
        both = [(self.exposure == t).any(axis=1) for t in self.point[1:3]]
        return np.flatnonzero(np.all(both, axis=0))

    def sample(self, z, s):
        draws = self.population.realise(np.ascontiguousarray(z))
        return Sample(
            draws, self.iem(draws, self.network), EstimandSpec.on(self.network, s, *self.point)
        )

    def mapper(self, z, s):
        return lambda function, spans: (
            function(lambda reps: self.sample(z[:, reps], s), span) for span in spans
        )


@pytest.mark.parametrize("case", CASES)
def test_closed_forms_match_all_assignments(case):
    listed = Listed(*case, p=0.4)
    s = listed.reaching()[1:]
    spec = EstimandSpec.on(listed.network, s, *listed.point)
    closed = exact_truth(listed.population, listed.iem, spec, 0.4, list(ESTIMANDS))
    for name, value in listed.truth(s).items():
        assert closed[name].value == pytest.approx(value, abs=1e-11, nan_ok=True), name
        assert not closed[name].mcse > 0


@pytest.mark.parametrize("case", CASES)
def test_integrator_is_exact_when_given_every_assignment(case):
    listed, s = Listed(*case, p=0.5), np.arange(N)
    contrasts = [name for name, estimand in ESTIMANDS.items() if estimand.denominator is None]
    found = integrate(listed.mapper(listed.z, s), contrasts, 2**N, 50)
    expected = listed.truth(s)
    for name in contrasts:
        assert found[name].value == pytest.approx(expected[name], abs=1e-11), name
    assert found["ASEY"].excluded_share == pytest.approx(1 - len(listed.reaching()) / N)
    assert found["AIEY"].excluded_share == 0


def test_integrators_standard_error_is_the_spread_of_its_results():
    listed, s = Listed(*CASES[2], p=0.4), np.arange(N)
    names, runs, rng = ["ADEY", "AIEY", "LAIE"], 200, np.random.default_rng(0)
    results = []
    for _ in range(runs):
        z = 1.0 * (rng.random((N, 4000)) < 0.4)
        found = integrate(listed.mapper(z, s), names, 4000, 1000)
        results.append([found[name][:2] for name in names])
    value, mcse = np.moveaxis(results, 2, 0)
    squares = (((value - [listed.truth(s)[name] for name in names]) / mcse) ** 2).sum(axis=0)
    low, high = stats.chi2.interval(1 - FALSE_ALARM, runs)
    assert np.all((low < squares) & (squares < high))


@cache
def network_truth(how):
    keys = {"n": 1300, "reps": 2, "bandwidth": 1, "at_z": 1, "truth_draws": 10_000, "jobs": 1}
    return simulate("network", estimands=list(ESTIMANDS), truth=how, **keys)


def test_binomial_form_of_the_network_dgp_matches_the_integrator():
    integrated, exact = network_truth("integrate"), network_truth("exact")
    assert_within_error(integrated.truth, exact.truth.values, integrated.truth_mcse)
    assert (integrated.truth_mcse.sel(estimand="AIEY") > 0).all()
    assert (exact.truth_draws_used == 0).all()


@pytest.mark.parametrize("how", ["exact", "integrate"])
def test_a_ratio_whose_true_denominator_is_zero_has_no_true_value(how):
    # In DGP 2 nobody's assignment moves another's take-up.
    ds = simulate(dgp="dgp2", n=60, L=2, reps=5, estimands=["LAIE2", "LASE"], truth=how)
    assert ds.truth.isnull().all()
    assert ds.coverage.isnull().all()
    assert ds.bias.isnull().all()


@pytest.mark.parametrize(("inner", "radius"), [(1, 1), (1, 2), (2, 2), (1, 3)])
def test_a_closed_form_is_used_only_for_the_iems_it_holds_for(inner, radius):
    keys = {"dgp": "dgp1", "n": 40, "L": 2, "reps": 2, "estimands": ["ADEY", "ASEY"]}
    keys |= {"iem": "count", "inner": inner, "radius": radius, "truth_draws": 20_000}
    integrated = simulate(**keys, truth="integrate")
    assert_within_error(integrated.truth, simulate(**keys).truth.values, integrated.truth_mcse)


def test_the_integrator_draws_until_its_error_is_a_tenth_of_the_biass():
    ds = simulate(dgp="both", n=100, L=1, reps=400, estimands=["ADEY", "AIEY"])
    assert ds.truth_draws_used > 2000
    assert (ds.truth_mcse <= 0.1 * ds.mean_estimate_mcse).all()


def test_a_truth_that_leaves_units_out_is_a_warning():
    with pytest.warns(ResultWarning, match="leave out units"):
        ds = simulate(dgp="dgp2", n=200, L=2, reps=5, estimands="ADEY", truth="integrate")
    assert (ds.truth_excluded_share > 0).all()


def test_coefficients_follow_the_papers_distributions():
    laws = {
        "dgp1": {"beta0": stats.norm(1), "beta1": stats.uniform(1), "gamma0": stats.norm(-1.5)},
        "dgp2": {
            "beta0": stats.norm(1),
            "beta1": stats.uniform(1),
            "beta2": stats.norm(1),
            "gamma0": stats.norm(-1),
        },
        "network": {
            "beta0": stats.norm(0),
            "beta1": stats.norm(1),
            "gamma0": stats.norm(-1),
            "gamma2": stats.uniform(1),
        },
    }
    for name, coefficients in laws.items():
        size = {"threshold" if name == "network" else "L": 2}
        population = Population(DGPS[name](**size), ring(20_000), np.random.default_rng(0))
        for key, law in coefficients.items():
            assert stats.kstest(population[key].ravel(), law.cdf).pvalue > FALSE_ALARM, (name, key)
