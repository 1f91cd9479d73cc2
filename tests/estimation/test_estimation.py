import math

import numpy as np
import pytest
import textbook
from helpers import FALSE_ALARM, random_experiment, random_network
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from simlate.core.arrays import column_dot
from simlate.estimation import (
    ESTIMANDS,
    EstimandSpec,
    Methods,
    Sample,
    bootstrap_quantiles,
    fit,
    intervals,
)
from simlate.exposure import Draws
from simlate.networks import Network, ring

NORMAL = Methods(("hac", "bootstrap", "robust"), 0.95)
seeds = st.integers(0, 2**32)


def analyse(network, z, d, y, members, radius=1, bandwidth=2, names=tuple(ESTIMANDS)):
    exposure = 1.0 * (network.adjacency @ z >= 2)
    sample = Sample(Draws(z, d, y), exposure, EstimandSpec.on(network, members, radius, 1, 0, 1))
    kernel = network.balls(members, [bandwidth])[bandwidth]
    fits = fit(sample, names)
    return {k: (fits[k], limits) for k, limits in intervals(fits, kernel, NORMAL).items()}


def figures(result):
    found, limits = result
    return np.array([found.estimate, limits["hac"].se, limits["bootstrap"].se])


def case(seed, n=120, reps=1):
    rng = np.random.default_rng(seed)
    network = random_network(n, 3, rng)
    return network, *random_experiment(network, rng, reps), np.flatnonzero(rng.random(n) < 0.8)


@pytest.mark.parametrize(("radius", "bandwidth"), [(1, 0), (1, 2), (2, 3)])
def test_fast_path_matches_the_papers_formulas(radius, bandwidth):
    network, z, d, y, s = case(bandwidth, reps=3)
    dist = textbook.distances(network.adjacency.toarray())
    root = textbook.omega_root(dist, s, bandwidth)
    fast = analyse(network, z, d, y, s, radius, bandwidth)
    for r in range(3):
        exposure = (dist == 1) @ z[:, r] >= 2
        slow = textbook.estimates(y[:, r], d[:, r], z[:, r], exposure, dist, s, radius, 1, 0, 1)
        assert slow.keys() == fast.keys()
        for name, (estimate, v) in slow.items():
            variance = textbook.hac_variance(v, dist, s, bandwidth)
            hac = np.sqrt(variance) if variance >= 0 else np.nan
            expected = [estimate, hac, np.linalg.norm(root @ v) / len(s)]
            np.testing.assert_allclose(figures(fast[name])[:, r], expected, rtol=1e-9)


def test_bootstrap_limits_are_distributed_as_the_papers():
    network, z, d, y, s = case(1)
    dist = textbook.distances(network.adjacency.toarray())
    exposure = (dist == 1) @ z[:, 0] >= 2
    estimate, v = textbook.estimates(*np.c_[y, d, z].T, exposure, dist, s, 1, 1, 0, 1)["LADE"]
    rng = np.random.default_rng(0)
    statistic = v @ textbook.omega_root(dist, s, 2) @ rng.normal(size=(2000, len(s), 40)) / len(s)
    theirs = estimate + np.quantile(statistic, [0.025, 0.975], axis=1)

    found = analyse(network, z, d, y, s)["LADE"][0]
    methods = Methods(("bootstrap",), 0.95, bootstrap_quantiles(0.95, rng.random((2000, 40))))
    ours = intervals({"": found}, network.balls(s, [2])[2], methods)[""]["bootstrap"]
    assert stats.ks_2samp(ours.lower, theirs[0]).pvalue > FALSE_ALARM
    assert stats.ks_2samp(ours.upper, theirs[1]).pvalue > FALSE_ALARM


@pytest.mark.parametrize("draws", [2, 41, 500])
def test_bootstrap_quantiles_are_those_of_the_normal_draws(draws):
    uniforms = np.random.default_rng(0).random((7, draws))
    expected = np.quantile(stats.norm.ppf(uniforms), [0.05, 0.95], axis=1)
    np.testing.assert_allclose(bootstrap_quantiles(0.9, uniforms), expected)


@pytest.mark.slow
@given(seeds)
def test_relabelling_units_changes_nothing(seed):
    network, z, d, y, s = case(seed)
    order = np.random.default_rng(seed).permutation(network.n)
    shuffled = Network(network.adjacency[order][:, order])
    after = analyse(shuffled, z[order], d[order], y[order], np.flatnonzero(np.isin(order, s)))
    for name, before in analyse(network, z, d, y, s).items():
        np.testing.assert_allclose(figures(after[name]), figures(before), rtol=1e-7, atol=1e-10)


@given(seeds, st.floats(-100, 100), st.floats(0.01, 100), st.sampled_from([-1, 1]))
def test_shifting_and_scaling_the_outcome(seed, shift, size, sign):
    # Neighbour sums are free of a shift only where all degrees are equal.
    network, s = ring(200), np.arange(200)
    z, d, y = random_experiment(network, np.random.default_rng(seed))
    after = analyse(network, z, d, shift + sign * size * y, s)
    for name, before in analyse(network, z, d, y, s).items():
        factor = [[sign * size], [size], [size]] if ESTIMANDS[name].numerator.variable == "y" else 1
        expected = figures(before) * factor
        np.testing.assert_allclose(figures(after[name]), expected, rtol=1e-6, atol=1e-9)


@given(seeds, st.integers(1, 3))
def test_overall_is_direct_plus_indirect(seed, radius):
    found = {name: f for name, (f, _) in analyse(*case(seed), radius=radius).items()}
    for whole, own, others in [
        ("AOEY", "ADEY_marginal", "AIEY"),
        ("AOED", "ADED_marginal", "AIED"),
        ("LAOE", "LADE_marginal", "LAIE"),
    ]:
        for part in ("estimate", "score"):
            a, b, c = (getattr(found[name], part) for name in (whole, own, others))
            np.testing.assert_allclose(a, b + c, atol=1e-9)


def test_equal_shares_give_exactly_zero_where_weights_would_not():
    z = np.repeat([1.0, 0.0], [21, 70])[:, None].repeat(6, axis=1)
    sevenths = np.arange(1, 7)
    d = 1.0 * np.vstack([np.c_[:21] < 3 * sevenths, np.c_[:70] < 10 * sevenths])
    assert any(textbook.ipw(column, z[:, 0] == 1, z[:, 0] == 0)[0] != 0 for column in d.T)
    found = analyse(ring(91), z, d, z, np.arange(91))
    assert (found["ADED_marginal"][0].estimate == 0).all()
    assert found["LAIE"][0].zero_denominator.all()
    assert np.isnan(figures(found["LAIE"])).all()


def test_an_empty_cell_gives_no_estimate():
    ones = np.ones((20, 1))
    for result in analyse(ring(20), ones, ones, ones, np.arange(20)).values():
        assert result[0].empty_cell.all()
        assert not result[0].zero_denominator.any()
        assert np.isnan(figures(result)).all()


def test_a_negative_variance_gives_no_interval():
    z = np.repeat([1.0, 0.0], 10)[:, None]
    y = np.tile([1.0, -1.0], 10)[:, None]
    found, limits = analyse(ring(20), z, z, y, np.arange(20), bandwidth=1)["ADEY_marginal"]
    assert found.estimate == 0
    assert np.isnan(limits["hac"][:5]).all()
    assert limits["bootstrap"].se > 0


@pytest.mark.parametrize("units", [2**15, 2**15 + 37])
def test_long_inner_products_are_right_and_the_same_in_any_batch(units):
    left, right = np.random.default_rng(0).random((2, units, 5))
    whole = column_dot(left, right)
    np.testing.assert_allclose(whole, list(map(math.fsum, (left * right).T)), rtol=1e-13)
    for some in (slice(0, 1), slice(1, 4)):
        assert np.array_equal(column_dot(left[:, some], right[:, some]), whole[some])


def test_a_fit_keeps_each_kernels_variance_apart():
    network, z, d, y, members = case(0)
    fits = fit(
        Sample(Draws(z, d, y), None, EstimandSpec.on(network, members, 1, 1, 0, 1)), ["AIEY"]
    )
    v = fits["AIEY"].score[:, 0]
    kernels = network.balls(members, [0, 1, 2])
    for b in (0, 1, 2, 1, 0):
        se = intervals(fits, kernels[b], Methods(("hac",), 0.95))["AIEY"]["hac"].se
        np.testing.assert_allclose(se**2, v @ kernels[b].toarray() @ v)
