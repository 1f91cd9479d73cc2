"""The robust interval with strata, clusters and covariates, against its formula written out."""

import numpy as np
import pandas as pd
import pytest
import textbook
import xarray as xr
from helpers import assert_within_error, random_network
from scipy import stats

import simlate
from simlate.networks import GENERATORS
from simlate.networks.clusters import cluster_kernels
from simlate.networks.kernels import dense_balls
from simlate.networks.peers import PeerNetwork
from simlate.networks.restriction import within_groups
from simlate.networks.wide_kernels import balls_by_squaring

N = 240


@pytest.fixture(scope="module")
def trial():
    rng = np.random.default_rng(1)
    village = np.sort(rng.integers(70, size=N))
    z, stratum = rng.integers(2, size=N), village // 12
    y = rng.normal(size=70)[village] + stratum + rng.normal(size=N) + z
    units = pd.DataFrame({"village": village, "stratum": stratum, "z": z, "y": y})
    units = units.assign(
        d=z * (rng.random(N) < 0.8), u=rng.normal(size=N), w=rng.normal(size=N) + y
    )
    return units.assign(p=rng.uniform(0.35, 0.65, N)), GENERATORS["ring"](N)


def linear(units, estimator, exposure, x):
    """Give the weights a, the residuals, the regressors X, the map L, and who has a residual."""
    z, p, columns = units.z.values, units.p.values, units[["u", "w"]].values
    if estimator == "ols":
        design = np.c_[z, exposure, np.ones(N), columns]
        coefficients = np.linalg.pinv(design)
        return coefficients[0], x - design @ coefficients @ x, design, coefficients, np.ones(N)
    own = np.c_[np.ones(N), columns - columns.mean(axis=0)][
        :, : 3 if estimator == "adjusted" else 1
    ]
    a, b = ((z == arm) * (exposure == 1) for arm in (1, 0))
    exposed = 1 - (1 - np.roll(p, 1)) * (1 - np.roll(p, -1))
    design, weights = np.c_[own * a[:, None], own * b[:, None]], (a / p + b / (1 - p)) / exposed
    coefficients = np.linalg.solve(design.T * weights @ design, design.T * weights)
    lever, inside = coefficients[0] - coefficients[own.shape[1]], 1.0 * (a | b)
    return lever, inside * (x - design @ coefficients @ x), design, coefficients, inside


@pytest.mark.parametrize("estimator", ["hajek", "adjusted", "ols"])
@pytest.mark.parametrize("groups", ["", "clusters", "strata", "clusters strata"])
def test_it_is_the_formula(trial, estimator, groups):
    units, network = trial
    keys = {key: {"clusters": "village", "strata": "stratum"}[key] for key in groups.split()}
    found = simlate.direct(
        units,
        network,
        **keys | ({} if estimator == "hajek" else {"covariates": ["u", "w"]}),
        p="p",
        iem="any",
        t=1,
        estimator=estimator,
        methods="robust",
        bandwidth=3,
    )
    dist, exposure = (
        textbook.distances(network.adjacency.toarray()),
        network.adjacency @ units.z > 0,
    )
    groups = {key: units[column].values for key, column in keys.items()}
    kernel = 1.0 * (dist <= 3)
    if "clusters" in groups:
        kernel = 1.0 * textbook.block_kernel(dist, np.arange(N), 3, 1, groups["clusters"])

    def figures(x):
        a, r, design, coefficients, inside = linear(units, estimator, exposure, x)
        return a @ x, *textbook.robust_trial(a, r, design, coefficients, kernel, inside, **groups)

    estimate, se, df = figures(units.y.values)
    expected = [
        estimate,
        se,
        estimate + stats.t.ppf(0.975, df) * se,
        2 * stats.t.sf(abs(estimate) / se, df),
    ]
    np.testing.assert_allclose(
        found.loc["ADEY", ["estimate", "se", "upper", "p_value"]].astype(float), expected, 1e-7
    )
    ratio = found.loc["LADE"]
    _, se, _ = figures((units.y - ratio.estimate * units.d).values)
    assert ratio.se == pytest.approx(se / found.estimate["ADED"])
    assert (ratio.p_value < 0.05) == (ratio.lower > 0 or ratio.upper < 0)


def test_pairs_get_the_paired_t_test():
    rng = np.random.default_rng(0)
    y = rng.normal(size=(15, 2)) + 3 * rng.normal(size=(15, 1))
    units = pd.DataFrame({"pair": np.arange(30) // 2, "z": np.arange(30) % 2, "y": y.ravel()})
    test = stats.ttest_rel(y[:, 1], y[:, 0])
    for estimator in ("paper", "ht", "hajek", "ols"):
        row = simlate.estimate(
            units, assignment="complete", strata="pair", methods="robust", estimator=estimator
        ).squeeze()
        assert [row.p_value, row.lower] == pytest.approx(
            [test.pvalue, test.confidence_interval().low]
        )


def test_every_form_of_kernel_can_be_kept_to_strata():
    rng = np.random.default_rng(0)
    network, everyone, strata = random_network(90, 2, rng), np.arange(90), rng.integers(5, size=90)
    kernels = [
        network.balls(everyone, [2])[2],
        dense_balls(network.adjacency, everyone, [2])[2],
        balls_by_squaring(network.adjacency, rng.permutation(90), {2: 10})[2],
        cluster_kernels(network, everyone, [4], rng.integers(60, size=90), 1)[4],
        PeerNetwork(everyone // 9).kernels(everyone, [1])[1],
    ]
    for kernel in kernels:
        expected = (kernel @ np.eye(90)) * (strata[:, None] == strata)
        np.testing.assert_array_equal(within_groups(kernel, strata) @ np.eye(90), expected)


def test_no_digit_depends_on_the_batch():
    keys = {"n": 240, "assignment": "cluster", "clusters": 6, "strata": 48, "takeup": 0.7}
    keys |= {"estimator": ["adjusted", "ols"], "covariates": "x", "reps": 7, "truth_draws": 100}
    one, other = (simlate.simulate("field", outcome="continuous", batch=k, **keys) for k in (1, 4))
    xr.testing.assert_equal(one.upper, other.upper)


SIZES = np.random.default_rng(0).lognormal(np.log(12), 1.1, 60).astype(int) + 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sizes", "keys"),
    [
        (np.ones(300, int), {"assignment": "complete", "strata": "site"}),
        (np.ones(120, int), {"assignment": "complete", "strata": "pair"}),
        (np.full(40, 10), {"assignment": "cluster", "strata": "pair"}),
        (np.full(80, 5), {"assignment": "cluster", "strata": "half", "p": "share"}),
        (SIZES, {"assignment": "cluster"}),
        (np.full(20, 15), {"assignment": "cluster", "covariates": ["a", "b", "c"]}),
    ],
    ids=["sites", "pairs", "paired villages", "two strata", "unequal", "cluster covariates"],
)
@pytest.mark.sampled(2)
def test_real_trials_are_covered(sizes, keys):
    rng, k = np.random.default_rng(0), np.arange(len(sizes))
    units = pd.DataFrame(rng.normal(size=(len(k), 3)), columns=list("abc"))
    units = units.assign(village=k, pair=k // 2, site=3 * k // len(k), half=2 * k // len(k))
    stratum = units.get(keys.get("strata"), 0 * k)
    units = units.assign(share=0.25 + units.half / 2, mean=rng.normal(0, 0.7, len(k))[stratum])
    keys = keys | ({"clusters": "village", "icc": 0.1} if sizes.max() > 1 else {})
    ds = simlate.simulate(
        "field",
        units=units.loc[units.index.repeat(sizes)].reset_index(drop=True),
        **{"outcome": "continuous", "baseline": "mean", "noise": 1, "takeup": 0.7, "peers": False},
        **{"estimator": "adjusted", "target": "global", "populations": 12, "reps": 250},
        **keys,
    )
    coverage = ds.coverage.squeeze().transpose("population", "estimand").values
    error = coverage.std(axis=0, ddof=1) / np.sqrt(12)
    mean = coverage.mean(axis=0)
    assert_within_error(mean, np.clip(mean, 0.945, 0.965), error, 11)
