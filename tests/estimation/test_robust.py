"""The robust method, against its formulas written out and a search over the ratio."""

from collections import Counter

import numpy as np
import pytest
import textbook
import xarray as xr
from helpers import assert_within_error, random_network
from scipy import sparse

from simlate import simulate
from simlate.estimation import EstimandSpec, Methods, Sample, fit, intervals
from simlate.exposure import Draws
from simlate.measures.performance import measure
from simlate.networks import ring

N, REPS = 60, 150


@pytest.mark.parametrize(("bandwidth", "level"), [(0, 0.9), (1, 0.95), (2, 0.8)])
@pytest.mark.slow
def test_sets_are_what_a_test_of_every_ratio_accepts(bandwidth, level):
    rng = np.random.default_rng(0)
    network, s = random_network(N, 3, rng), np.arange(N)
    z = 1.0 * (rng.random((N, REPS)) < 0.5)
    d = 1.0 * (rng.random(z.shape) < 0.3 + np.linspace(0, 0.6, REPS) * z)
    y = rng.normal(size=z.shape) + d + 0.6 * z
    sample = Sample(Draws(z, d, y), None, EstimandSpec.on(network, s, 1, 0, 0, 0))
    fits = fit(sample, ["ADEY_marginal", "LADE_marginal"])
    found = intervals(fits, network.balls(s, [bandwidth])[bandwidth], Methods(("robust",), level))
    contrast, ratio = (np.array(one["robust"][:5]).T for one in found.values())
    kernel = textbook.distances(network.adjacency.toarray()) <= bandwidth
    # Evenly spaced in angle, so that the grid reaches far into both tails.
    grid, shapes = np.tan(np.linspace(-1, 1, 4001) * 1.5707), Counter()
    for rep in range(REPS):
        cells = z[:, rep] == 1, z[:, rep] == 0
        (top, v_top), (bottom, v_bottom) = (textbook.ipw(x[:, rep], *cells) for x in (y, d))
        weights, variance = [cell / cell.sum() for cell in cells], v_top @ kernel @ v_top / N**2
        c = textbook.robust_critical(v_top, weights, kernel, level)
        half = c * np.sqrt(variance) if variance >= 0 else np.nan
        np.testing.assert_allclose(contrast[rep, 1:3], [top - half, top + half])
        if abs(bottom) < 1e-12:
            continue
        _, lower, upper, gap_lower, gap_upper = ratio[rep]
        if np.isnan(lower):
            at_estimate = v_top - top / bottom * v_bottom
            assert min(v @ kernel @ v for v in (at_estimate, v_bottom)) < 0
            continue
        c = textbook.robust_critical(v_top - top / bottom * v_bottom, weights, kernel, level)
        v = (v_top - grid[:, None] * v_bottom) / N
        accepted = (top - grid * bottom) ** 2 <= c**2 * (v @ kernel * v).sum(axis=1)
        inside = (lower <= grid) & (grid <= upper) & ~((gap_lower < grid) & (grid < gap_upper))
        assert np.array_equal(inside, accepted)
        shapes[np.isinf(upper), np.isnan(gap_lower)] += 1
    assert len(shapes) == 3, "intervals, rays and whole lines must all occur"


def test_a_non_positive_e_is_a_failure():
    z, y = np.array([[1.0], [1], [0], [0]]), np.array([[1.0], [2], [4], [8]])
    spec = EstimandSpec.on(ring(4), np.arange(4), 1, 0, 0, 0)
    fits = fit(Sample(Draws(z, z, y), None, spec), ["ADEY_marginal"])
    kernel = sparse.csr_array(z @ z.T + (1 - z) @ (1 - z).T)
    found = intervals(fits, kernel, Methods(("robust",), 0.95))["ADEY_marginal"]["robust"]
    assert np.isnan(found.se).all()


def test_measures_use_unbounded_sets_as_they_are():
    inf, nan = np.inf, np.nan
    columns = {
        "lower": [0.5, 2, 0.1, -inf, -inf, -inf, 0.9],
        "upper": [1.5, 4, 3.1, inf, inf, inf, 4.9],
        "gap_lower": [nan, nan, nan, nan, 0.5, -1, nan],
        "gap_upper": [nan, nan, nan, nan, 2, 0.5, nan],
        "estimate": [1.0, 3, 2, 0, 9, 3, 2],
        "se": [1.0] * 7,
    }
    found = measure(xr.Dataset({k: ("rep", v) for k, v in columns.items()} | {"truth": 1.0}))
    assert (found.coverage, found.unbounded_share) == (5 / 7, 3 / 7)
    assert found.power == pytest.approx(5 / 7)
    assert (found.median_length, found.length) == (4, inf)


def test_robust_holds_its_level_where_hac_does_not():
    keys = {"dgp": "dgp1", "n": 500, "L": 3, "iem": "incorrect", "bandwidth": 4, "reps": 4000}
    ds = simulate(**keys, estimands="LADE", methods=["hac", "robust"]).squeeze()
    hac, robust = ds.coverage.values
    assert_within_error(robust, 0.95, (0.95 * 0.05 / 4000) ** 0.5)
    assert hac > 0.98
    assert ds.unbounded_share.values[0] == 0 < ds.unbounded_share.values[1]


def test_adding_robust_leaves_the_papers_methods_alone():
    keys = {"dgp": "dgp2", "n": 80, "L": 2, "reps": 30}
    paper, more = simulate(**keys), simulate(**keys, methods=["robust", "hac", "bootstrap"])
    xr.testing.assert_equal(more.upper.sel({"method": paper.method}), paper.upper)
