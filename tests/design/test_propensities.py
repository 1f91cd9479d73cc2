"""Chances of cells, draws and kernels, against a list of every assignment."""

import numpy as np
import pytest
import textbook
from helpers import assert_within_error, random_network

import simlate
from simlate.design.design import Design
from simlate.design.propensities import cell_propensities
from simlate.design.schemes import ASSIGNMENTS
from simlate.design.validation import impossible
from simlate.exposure import Draws, check_iem_spec, equals
from simlate.inputs.frame import UnitFrame
from simlate.networks import GENERATORS, Network
from simlate.networks.clusters import cluster_kernels, graph_clusters
from simlate.networks.kernels import entries
from simlate.networks.peers import PeerNetwork

BLOCKS = np.array([0, 0, 1, 0, 1, 1, 2, 2, 0, 2, 1, 3])
ELIGIBLE = np.arange(12) % 5 != 3
MEMBERS = np.flatnonzero(ELIGIBLE)
NETWORKS = {"links": random_network(12, 4, np.random.default_rng(2)), "mates": PeerNetwork(BLOCKS)}
IEMS = [
    ("constant", {}, 0),
    ("count", {}, 1),
    ("count", {"radius": 2, "inner": 2}, 2),
    ("any", {}, 0),
    ("threshold", {"threshold": 2, "radius": 2}, 1),
    ("share", {"bins": 3}, 1),
    ("rings", {}, (1, 1)),
]


def design_and_law(name, network):
    p = np.array([0.3, 0.5, 0.6, 0.8])[BLOCKS] if name != "bernoulli" else np.linspace(0.1, 0.9, 12)
    own = {"saturations": (0, 0.4, 0.9)} if name == "saturation" else {}
    design = Design(ASSIGNMENTS[name](**own), UnitFrame(network), p, BLOCKS, ELIGIBLE)
    return design, *textbook.design_law(name, p, BLOCKS, ELIGIBLE, **own)


@pytest.mark.parametrize("name", ASSIGNMENTS)
@pytest.mark.parametrize("network", NETWORKS)
def test_chances_are_those_of_all_assignments(name, network):
    design, z, weight = design_and_law(name, NETWORKS[network])
    assert weight.sum() == pytest.approx(1)
    for kind, keys, t in IEMS:
        iem = check_iem_spec("iem", kind).build(keys, {})
        exposed = equals(iem(Draws(z, z, z), design.network), t)
        inside = [exposed & (z == 1), exposed & (z == 0), exposed, z == 1]
        expected = np.array([cell[MEMBERS] @ weight for cell in inside])
        found, draws = cell_propensities(
            design, iem, MEMBERS, [(1, t), (0, t), (None, t), (1, None)], 0.05
        )
        assert bool(draws) == (kind == "rings" and name != "bernoulli")
        assert_within_error(
            found, expected, np.sqrt(abs(expected * (1 - expected)) / (draws or np.inf))
        )


@pytest.mark.parametrize("name", ASSIGNMENTS)
def test_draws_follow_the_law_whose_chances_are_used(name):
    design, z, weight = design_and_law(name, NETWORKS["links"])
    drawn = design.draw(np.random.default_rng(0).random((20_000, design.scheme.width(design))))
    codes = 2 ** np.arange(12)
    assert np.isin(codes @ drawn, codes @ z).all()
    pairs = (z * weight) @ z.T
    assert_within_error(drawn @ drawn.T / 20_000, pairs, np.sqrt(pairs * (1 - pairs) / 20_000))
    assert not any(impossible(design, column) for column in drawn.T[:200])


def test_a_users_scheme_gets_its_chances_by_redrawing():
    class Twin(simlate.Assignment):
        def assign(self, design, uniforms):
            return uniforms < design.p

    ours = design_and_law("bernoulli", NETWORKS["links"])[0]
    theirs = Design(Twin(), ours.frame, ours.p, BLOCKS, ELIGIBLE)
    iem, cells = check_iem_spec("iem", "any").build({}, {}), [(1, 1), (0, 0)]
    exact, (found, draws) = (
        cell_propensities(x, iem, MEMBERS, cells, 0.01) for x in (ours, theirs)
    )
    assert_within_error(found, exact.values, np.sqrt(exact.values * (1 - exact.values) / draws))


@pytest.mark.parametrize("radius", [1, 2])
def test_the_kernel_through_blocks_is_the_dense_one(radius):
    rng = np.random.default_rng(radius)
    network, clusters = random_network(90, 2, rng), rng.integers(40, size=90)
    dist, s = textbook.distances(network.adjacency.toarray()), np.flatnonzero(rng.random(90) < 0.7)
    for b, kernel in cluster_kernels(network, s, [0, 2, 3, 7], clusters, radius).items():
        expected = textbook.block_kernel(dist, s, b, radius, clusters)
        assert np.array_equal(kernel.toarray(), expected)
        assert kernel.nnz == expected.sum()


def test_large_blocks_are_not_stored_pair_by_pair():
    blocks, everyone = np.arange(100_000) // 25_000, np.arange(100_000)
    for network in (PeerNetwork(blocks), GENERATORS["ring"](100_000)):
        kernel = cluster_kernels(network, everyone, [3], blocks, 1)[3]
        assert kernel.nnz >= 4 * 25_000**2
        assert entries(kernel) + entries(network.within(1)) < 10 * 100_000


@pytest.mark.parametrize("radius", [1, 2, 3])
def test_graph_clusters_are_small_connected_and_free_of_row_order(radius):
    plain = GENERATORS["geometric"](150, mean_degree=4)
    ids, order = np.array([f"u{k}" for k in range(150)]), np.random.default_rng(0).permutation(150)
    clusters = graph_clusters(Network(plain.adjacency, ids=list(ids)), radius)
    for members in (np.flatnonzero(clusters == k) for k in range(clusters.max() + 1)):
        inner = textbook.distances(plain.adjacency.toarray()[np.ix_(members, members)])
        assert inner.max(axis=1).min() <= radius
    assert clusters.max() + 1 < 150 / (1 + radius)
    shuffled = Network(plain.adjacency[order][:, order], ids=list(ids[order]))
    assert np.array_equal(graph_clusters(shuffled, radius), clusters[order])
