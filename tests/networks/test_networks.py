import numpy as np
import pytest
import textbook
from helpers import assert_within_error, random_network
from scipy import sparse
from scipy.sparse import csgraph

from simlate import InputError, Network
from simlate.estimation import bandwidth, resolve_bandwidth
from simlate.networks import GENERATORS, generators, graph, ring, wide_kernels
from simlate.networks.distances import Distances
from simlate.networks.kernels import BitMatrix, Renumbered
from simlate.networks.restriction import within_groups


@pytest.mark.parametrize("seed", range(3))
def test_neighbourhoods_match_all_pairs_distances(seed):
    rng = np.random.default_rng(seed)
    network = random_network(150, 2 + seed, rng)
    dist = textbook.distances(network.adjacency.toarray())
    assert np.array_equal([network.distances_from(k) for k in range(150)], dist)
    for radius, ball in network.balls(np.arange(150), [0, 1]).items():
        assert np.array_equal(ball.toarray(), dist <= radius)
    units = np.flatnonzero(rng.random(150) < 0.7)
    for radius, ball in network.balls(units, [5, 0, 2, 200]).items():
        assert np.array_equal(ball.toarray(), dist[np.ix_(units, units)] <= radius)
        assert np.array_equal(network.within(radius).toarray(), (dist > 0) & (dist <= radius))
        assert np.array_equal(network.sizes(radius), (dist <= radius).sum(axis=1) - 1)


def test_neighbourhoods_beyond_the_limit_are_refused(monkeypatch):
    monkeypatch.setattr(graph, "MAX_PAIRS", 1000)
    with pytest.raises(InputError, match="about 1,100 pairs"):
        ring(100).within(5)


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        (np.zeros((2, 3)), "square"),
        ([[0, 2], [2, 0]], "other than 0 and 1"),
        ([[0, 1], [0, 0]], "one-way"),
        ([[1, 0], [0, 0]], "self-links"),
    ],
)
def test_faulty_adjacency_is_refused(matrix, cause):
    with pytest.raises(InputError, match=cause):
        Network(np.array(matrix))


def test_the_stand_in_has_the_shape_of_the_papers_schools():
    network = generators.schools(13523)
    counts = np.bincount(network.degrees)
    assert counts.argmax() == 11
    assert counts[11] == pytest.approx(1372, rel=0.05)
    sizes = np.bincount(csgraph.connected_components(network.adjacency)[1])
    assert (sizes > 500).sum() == 21
    assert sizes[sizes <= 500].sum() < 100
    closed = (network.adjacency @ network.adjacency * network.adjacency).sum()
    assert closed / (network.degrees * (network.degrees - 1)).sum() > 0.2


@pytest.mark.parametrize(
    ("rule", "expected"), [(4, 4), ("7", 7), ("L+1", 4), ("2K", 4), ("2*L-1", 5), ("auto", 4)]
)
def test_bandwidth_rules(rule, expected):
    assert resolve_bandwidth(rule, ring(300), np.arange(300), radius=2, L=3) == expected


@pytest.mark.parametrize("network", [ring(3000), random_network(3000, 3, np.random.default_rng(0))])
@pytest.mark.slow
def test_sampled_automatic_bandwidth_is_the_exact_one(network, monkeypatch):
    exact = bandwidth.automatic_bandwidth(network, np.arange(3000), 1)
    monkeypatch.setattr(bandwidth, "_EXACT_WORK", 1_000_000)
    assert bandwidth.automatic_bandwidth(network, np.arange(3000), 1) == exact > 2


@pytest.mark.parametrize(
    ("kind", "keys", "degree"),
    [
        ("lattice", {}, 4),
        ("small_world", {"mean_degree": 6, "rewire": 0.2}, 6),
        ("geometric", {"mean_degree": 5}, 5),
        ("block_model", {"mean_degree": 4, "community_size": 500}, 4),
    ],
)
def test_generators_have_their_mean_degree(kind, keys, degree):
    n = 10_000
    # The number of links is at most as variable as a Poisson count.
    assert_within_error(GENERATORS[kind](n, **keys).degrees.mean(), degree, (2 * degree / n) ** 0.5)


def test_generators_have_their_shape():
    grid = GENERATORS["lattice"](400)
    assert {int(size) for size in grid.sizes(2)} == {12}
    source, target = GENERATORS["small_world"](5000, rewire=0.3).adjacency.nonzero()
    moved = np.minimum((source - target) % 5000, (target - source) % 5000) > 2
    assert_within_error(moved.mean(), 0.3, (0.21 / 10_000) ** 0.5)
    source, target = GENERATORS["block_model"](500, mixing=0).adjacency.nonzero()
    assert np.array_equal(source // 50, target // 50)


def test_dense_kernels_multiply_as_sparse_ones_do():
    rng = np.random.default_rng(0)
    network, members = random_network(1500, 4, rng), np.sort(rng.permutation(1500)[:1100])
    kernels, values = network.kernels(members, [1, 5, 6, 40]), rng.normal(size=(1100, 7))
    assert [isinstance(kernels[b], BitMatrix) for b in (1, 5, 6, 40)] == [False, True, True, True]
    for b, ball in network.balls(members, kernels).items():
        product = kernels[b] @ values
        assert kernels[b].nnz == ball.nnz
        np.testing.assert_allclose(product, ball @ values, atol=1e-9)
        assert np.array_equal(kernels[b] @ values[:, 2:4].copy(), product[:, 2:4])


@pytest.fixture
def all_large(monkeypatch):
    """Treat a few hundred units as a large network, in several blocks, with no patterns."""
    monkeypatch.setattr(graph, "_DENSE_UNITS", range(0))
    monkeypatch.setattr("simlate.networks.wide_kernels._PAIRS_PER_BLOCK", 5000)
    monkeypatch.setattr(graph, "_PATTERNS_FROM", np.inf)


@pytest.mark.parametrize("share", [1, 0.7])
def test_halved_kernels_match_all_pairs_distances(all_large, share):
    rng, network = np.random.default_rng(0), GENERATORS["geometric"](600, 5)
    members = np.flatnonzero(rng.random(600) < share)
    dist = csgraph.shortest_path(network.adjacency, unweighted=True)[np.ix_(members, members)]
    kernels, values = network.kernels(members, [0, 1, 3, 4, 7]), rng.normal(size=(len(members), 5))
    assert [b for b in sorted(kernels) if isinstance(kernels[b], Renumbered)] == [3, 4, 7]
    for b, kernel in kernels.items():
        assert np.array_equal(kernel @ np.eye(len(members)), dist <= b)
        assert kernel.nnz == (dist <= b).sum()
        # No digit depends on the batch, or on the other bandwidths.
        alone = network.kernels(members, [b])[b] @ values[:, 2:3].copy()
        assert np.array_equal(alone, (kernel @ values)[:, 2:3])


@pytest.mark.parametrize("share", [1, 0.7])
@pytest.mark.parametrize("block", [64, 512])
def test_patterned_kernels_match_all_pairs_distances(all_large, monkeypatch, share, block):
    monkeypatch.setattr(wide_kernels, "_BLOCK", block)
    monkeypatch.setattr(wide_kernels, "_LEAST_SHARING", 0)
    monkeypatch.setattr(graph, "_PATTERNS_FROM", 0)
    # The network has isolated units, several components and a hub.
    rng, ends = np.random.default_rng(0), GENERATORS["geometric"](600, 4).adjacency.nonzero()
    network = Network.from_edges(*np.append(ends, [[0] * 40, range(40)], axis=1), 603)
    members = np.flatnonzero(rng.random(603) < share)
    dist = csgraph.shortest_path(network.adjacency, unweighted=True)[np.ix_(members, members)]
    values, strata = rng.normal(size=(len(members), 5)), rng.integers(3, size=len(members))
    for b, kernel in network.kernels(members, [2, 5, 60]).items():
        assert isinstance(kernel, wide_kernels.Patterned)
        assert np.array_equal(kernel @ np.eye(len(members)), dist <= b)
        assert kernel.nnz == (dist <= b).sum()
        alone = network.kernels(members, [b])[b] @ values[:, 2].copy()
        assert np.array_equal(alone, (kernel @ values)[:, 2])
        inside = within_groups(kernel, strata) @ np.eye(len(members))
        assert np.array_equal(inside, (dist <= b) & (strata[:, None] == strata))


def test_patterns_serve_only_where_nearby_balls_overlap(monkeypatch):
    monkeypatch.setattr(graph, "_DENSE_UNITS", range(0))
    everyone, scattered = np.arange(10_000), random_network(10_000, 10, np.random.default_rng(0))
    assert isinstance(
        GENERATORS["lattice"](10_000).kernels(everyone, [7])[7], wide_kernels.Patterned
    )
    assert scattered.mean_ball_sizes(everyone, [2]) > graph._PATTERNS_FROM
    assert isinstance(scattered.kernels(everyone, [2])[2], Renumbered)


def test_subpopulations_share_their_searches_and_keep_their_digits():
    rng, shared = np.random.default_rng(0), {}
    network = random_network(150, 3, rng)
    dist, distances = textbook.distances(network.adjacency.toarray()), Distances(network)
    for share in (0.6, 0.9, 1):
        members = np.flatnonzero(rng.random(150) < share)
        values, subgraph = rng.normal(size=len(members)), dist[np.ix_(members, members)] == 1
        for b, kernel in network.kernels(members, [0, 3], shared).items():
            assert np.array_equal(kernel @ values, network.balls(members, [b])[b] @ values)
        joined = np.isfinite(textbook.distances(1.0 * subgraph))
        component, degree = distances.largest_component(members)
        assert np.array_equal(component, members[joined[joined.sum(axis=1).argmax()]])
        assert degree == subgraph.sum() / len(members)
        totals = dist[np.ix_(component, component)].sum(axis=1)
        assert np.array_equal(distances.means(component, component), totals / (len(totals) - 1))
    assert sorted(shared) == [0, 3]


def test_the_first_of_the_largest_components_is_measured():
    network = Network.from_edges([0, 7, 6, 2, 3], [1, 6, 5, 3, 4], 8)
    assert Distances(network).largest_component(np.arange(8))[0].tolist() == [2, 3, 4]


def test_distances_beyond_a_byte_are_added_in_full():
    assert Distances(ring(1001)).means(np.array([5]), np.arange(1001)) == 250.5


def test_halving_gives_way_at_a_hub_and_keeps_the_limit(all_large, monkeypatch):
    star, everyone = Network.from_edges(np.zeros(299, int), np.arange(1, 300), 300), np.arange(300)
    kernels = star.kernels(everyone, [2, 4])
    assert [isinstance(kernels[b], Renumbered) for b in (2, 4)] == [True, False]
    assert kernels[2].nnz == kernels[4].nnz == 300**2
    monkeypatch.setattr(graph, "MAX_PAIRS", 6000)
    with pytest.raises(InputError, match="about 6,300 pairs"):
        ring(300).kernels(everyone, [10])


@pytest.mark.parametrize("leaves", [255, 256, 65_536])
def test_counts_do_not_overflow_at_a_hub(leaves):
    star = Network.from_edges(np.zeros(leaves, int), np.arange(1, leaves + 1), leaves + 1)
    flags = np.ones((leaves + 1, 2))
    flags[::3, 1] = 0
    expected = star.adjacency @ flags
    assert star.count(1, flags).tobytes() == expected.tobytes()
    for units in (np.array([1, 5]), np.array([0, 5]), np.delete(np.arange(leaves + 1), 3)):
        assert np.array_equal(star.count(1, flags, units), expected[units])


def test_counts_follow_the_direction_of_ties():
    rng = np.random.default_rng(0)
    links = random_network(60, 4, rng).adjacency
    ties, flags = sparse.triu(links).toarray(), 1.0 * (rng.random((60, 3)) < 0.5)
    network = Network(links, ties=ties)
    assert np.array_equal(network.count(1, flags), ties @ flags)
    assert np.array_equal(network.count(2, flags), (ties + ties @ ties > 0) @ flags)
