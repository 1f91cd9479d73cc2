"""The compiled searches must change nothing but the time."""

import pickle
import sys

import numpy as np
import pytest
from scipy.sparse import csgraph

from simlate import Network
from simlate.networks import GENERATORS, graph, kernels, ring, search, wide_kernels
from simlate.networks.distances import Distances
from simlate.networks.restriction import within_groups

pytest.importorskip("numba")
pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _no_faults(monkeypatch):
    monkeypatch.setattr(search, "_faults", [])


@pytest.fixture
def network():
    """It has isolated units, among them the last, several components and a hub."""
    ends = GENERATORS["geometric"](1300, 4).adjacency.nonzero()
    return Network.from_edges(*np.append(ends, [[0] * 40, range(40)], axis=1), 1303)


@pytest.mark.parametrize("share", [1, 0.7])
def test_kernels_match_all_pairs_distances_and_every_digit_of_numpys(network, monkeypatch, share):
    monkeypatch.setattr(graph, "_DENSE_UNITS", range(0))
    monkeypatch.setattr(graph, "_PATTERNS_FROM", 0)
    monkeypatch.setattr(wide_kernels, "_LEAST_SHARING", 0)
    monkeypatch.setattr(wide_kernels, "_BLOCKS_PER_TASK", 2)
    rng = np.random.default_rng(0)
    members = np.flatnonzero(rng.random(network.n) < share)
    dist = csgraph.shortest_path(network.adjacency, unweighted=True)[np.ix_(members, members)]
    values, strata = rng.normal(size=(len(members), 3)), rng.integers(3, size=len(members))
    of_numpy = network.kernels(members, [2, 5, 60])
    monkeypatch.setattr(search, "_LEAST_UNITS", 0)
    monkeypatch.setattr(wide_kernels, "_patterns", None)
    monkeypatch.setattr(kernels, "_ONES_PER_BLOCK", 1000)
    for b, kernel in network.kernels(members, [2, 5, 60]).items():
        assert isinstance(kernel, wide_kernels.Patterned)
        assert len(kernel.factors[0].blocks) > 1
        assert np.array_equal(kernel @ np.eye(len(members)), dist <= b)
        assert kernel.nnz == (dist <= b).sum()
        assert np.array_equal(kernel @ values, of_numpy[b] @ values)
        inside = within_groups(kernel, strata)
        assert np.array_equal(inside @ values, within_groups(of_numpy[b], strata) @ values)


def test_distances_match_all_pairs_distances(network, monkeypatch):
    monkeypatch.setattr(search, "_LEAST_UNITS", 0)
    monkeypatch.setattr("simlate.networks.distances.levels", None)
    everyone = np.arange(network.n)
    dist = np.nan_to_num(csgraph.shortest_path(network.adjacency, unweighted=True), posinf=0)
    expected = dist.sum(axis=1) / (network.n - 1)
    assert np.array_equal(Distances(network).means(everyone, everyone), expected)
    assert Distances(ring(1001)).means(np.array([5]), np.arange(1001)) == 250.5


def test_numpy_searches_a_small_network_and_any_where_numba_is_absent(monkeypatch):
    assert search.compiled_loops(10_000) is None
    assert search.compiled_loops(10**6) is not None
    monkeypatch.setitem(sys.modules, "numba", None)
    monkeypatch.delitem(sys.modules, "simlate.networks.loops")
    monkeypatch.setattr(search, "_load", search._load.__wrapped__)
    assert search.compiled_loops(10**6) is None


@pytest.mark.parametrize("broken", ["import", "search_from", "visit", "number_patterns"])
def test_numpy_takes_over_from_a_numba_that_fails(network, monkeypatch, caplog, broken):
    def fail(*_):
        raise pickle.UnpicklingError("a damaged cache")

    monkeypatch.setattr(graph, "_DENSE_UNITS", range(0))
    monkeypatch.setattr(graph, "_PATTERNS_FROM", 0)
    monkeypatch.setattr(wide_kernels, "_LEAST_SHARING", 0)
    monkeypatch.setattr(search, "_LEAST_UNITS", 0)
    if broken == "import":
        monkeypatch.setattr(search, "import_module", fail)
        monkeypatch.setattr(search, "_load", search._load.__wrapped__)
    else:
        monkeypatch.setattr(search._load(), broken, fail)
    everyone = np.arange(network.n)
    dist = csgraph.shortest_path(network.adjacency, unweighted=True)
    assert np.array_equal(network.kernels(everyone, [5])[5] @ np.eye(network.n), dist <= 5)
    expected = np.nan_to_num(dist, posinf=0).sum(axis=1) / (network.n - 1)
    assert np.array_equal(Distances(network).means(everyone, everyone), expected)
    assert caplog.text.count("numba failed with UnpicklingError") == 1
