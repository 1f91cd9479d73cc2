"""The IEM test: its size on lists of all assignments and on a geometric graph, and its power."""

import itertools
from functools import cache

import numpy as np
import pytest
from helpers import assert_within_error
from scipy import stats
from scipy.special import comb

import simlate
from simlate.core.streams import Stream
from simlate.design.design import Design
from simlate.design.schemes import Bernoulli, Cluster, Complete, Saturation
from simlate.exposure import BUILT_IN, Draws
from simlate.inputs.frame import UnitFrame
from simlate.networks import GENERATORS, Network
from simlate.networks.peers import PeerNetwork
from simlate.randomisation import redraws
from simlate.randomisation.iem_test import IEMTest
from simlate.randomisation.p_values import randomisation_test

N = 12
PATH = Network.from_edges([*range(N - 1), 5], [*range(1, N), 7], N)
ONE_WAY = Network(PATH.adjacency, ties=PATH.adjacency.toarray() * (np.arange(N) % 5 > 0))
# Twelve clusters of two.
LONG = Network.from_edges(
    [*range(2 * N - 1), *range(0, 2 * N - 4, 2)], [*range(1, 2 * N), *range(4, 2 * N, 2)], 2 * N
)
ONE, UNEVEN = np.zeros(N, int), (np.arange(N) > 8).astype(int)
CHANCES, SHARES = np.linspace(0.25, 0.7, N), (0.2, 0.7)
ALL = np.array(list(itertools.product((0.0, 1.0), repeat=N))).T


def independent(z, p):
    return np.prod(np.where(z == 1, np.reshape(p, (-1, 1)), 1 - np.reshape(p, (-1, 1))), axis=0)


def by_block(blocks, law):
    return np.prod([law(ALL[blocks == b]) for b in set(blocks)], axis=0)


def quota(z):
    """A share of 0.4, rounded at random."""
    count = z.sum(axis=0)
    return np.maximum(0, 1 - abs(count - 0.4 * len(z))) / comb(len(z), count)


def mixed(z):
    return np.mean([independent(z, p) for p in SHARES], axis=0)


class Urn(simlate.Assignment):
    """Independent, given one chance that is 0.2 or 0.7."""

    def width(self, design):
        return N + 1

    def assign(self, design, uniforms):
        return uniforms[:, 1:] < np.where(uniforms[:, :1] < 0.5, *SHARES)

    def classes(self, design):
        return ONE


SATURATION, THIRDS = Saturation(saturations=SHARES), np.arange(N) // 4
SKIPPED = np.arange(N) != 3
# The network, the scheme, p, the blocks, whether p is known, and each assignment's probability.
DESIGNS = {
    "bernoulli": (PATH, Bernoulli(), CHANCES, ONE, True, independent(ALL, CHANCES)),
    "unknown p": (PATH, Bernoulli(), 0.5, ONE, False, independent(ALL, 0.35)),
    "directed": (ONE_WAY, Bernoulli(), 0.4, ONE, True, independent(ALL, 0.4)),
    "ineligible": (PATH, Bernoulli(), 0.4, ONE, True, independent(ALL, 0.4 * SKIPPED)),
    "complete": (PATH, Complete(), 0.4, UNEVEN, True, by_block(UNEVEN, quota)),
    "cluster": (LONG, Cluster(), 0.4, np.arange(2 * N) // 2, True, independent(ALL, 0.4)),
    "cluster, unknown p": (
        LONG,
        Cluster(),
        0.5,
        np.arange(2 * N) // 2,
        False,
        independent(ALL, 0.4),
    ),
    "saturation": (PATH, SATURATION, 0.45, UNEVEN, True, by_block(UNEVEN, mixed)),
    "two-stage": (PeerNetwork(THIRDS), SATURATION, 0.45, THIRDS, True, by_block(THIRDS, mixed)),
    "own": (PATH, Urn(), 0.45, ONE, True, mixed(ALL)),
}


@simlate.iem(radius=1)
def odd(draws, network):
    return network.within(1) @ draws.z % 2


PAIRS = {
    "constant": (BUILT_IN["constant"](), BUILT_IN["count"]()),
    "any": (BUILT_IN["any"](), BUILT_IN["count"]()),
    "odd": (odd, BUILT_IN["rings"]()),
}


@pytest.mark.parametrize("pair", PAIRS)
@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.sampled(10)
def test_over_all_assignments_the_test_is_exact(name, pair, monkeypatch):
    # Small pools are quicker, and show any fault in the treatment of the observed value sooner.
    monkeypatch.setattr(redraws, "_PROPOSALS", 19)
    monkeypatch.setattr(redraws, "_FREE_CLUSTERS", 2)
    (network, scheme, p, blocks, known, weight), (iem, against) = DESIGNS[name], PAIRS[pair]
    eligible = SKIPPED if name == "ineligible" else np.ones(network.n, bool)
    design = Design(scheme, UnitFrame(network), p, blocks, eligible)
    z, weight = np.repeat(ALL, network.n // N, axis=0)[:, weight > 0], weight[weight > 0]
    assert weight.sum() == pytest.approx(1)
    test = IEMTest.plan(design, iem, against, eligible, {}, 19, known_p=known)
    focal, reps = test.iem.units, np.arange(len(weight))

    def cells(z):
        return (z + 2 * iem(Draws(z, z, z), network)).astype(int)

    # Any outcome at all that depends on Z only through the unit's cell.
    table = np.random.default_rng(0).standard_cauchy((network.n, 4))
    y = np.take_along_axis(table, cells(z), axis=1)

    def features(z):
        lots = z[:: network.n // N]
        return np.array([lots[i] * lots[j] for i in range(N) for j in range(i + 1)])

    rejected, moments = [], []
    for seed in (1, 2):
        uniforms = Stream(seed).labelled(reps)
        p_value = test(z, [y], uniforms).test.p_value[0]
        rejected.append(p_value <= np.c_[[0.05, 0.1, 0.25, 0.5]])
        other = 1.0 * list(test.redraws(z, 19, uniforms))[1][..., 0]
        assert np.array_equal(cells(other)[focal], cells(z)[focal])
        assert (other != z).any(axis=0) @ weight > 0.2
        moments.append(features(other))

    def expected(first, second):
        """The mean under the design, with the error that the redraws leave in it."""
        first, second = 1.0 * first, 1.0 * second
        return (first + second) @ weight / 2, np.sqrt((first - second) ** 2 @ weight**2) / 2

    size, error = expected(*rejected)
    levels = np.array([0.05, 0.1, 0.25, 0.5])
    assert_within_error(np.maximum(size, levels), levels, error)
    # Ties make so small a test conservative, so also: a redraw has the design's own law.
    mean, error = expected(*moments)
    assert_within_error(mean, features(z) @ weight, error)


@cache
def geometric():
    """The graph, and outcomes that rise with degree and vary with place."""
    network, rng = GENERATORS["geometric"](1200, mean_degree=4.6), np.random.default_rng(0)
    place = network.within(4) @ rng.normal(size=1200) / np.sqrt(1 + network.sizes(4))
    return network, (place + 0.5 * network.degrees + rng.normal(size=1200))[:, None]


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [Bernoulli(), Complete()], ids=lambda x: x.name)
def test_size_and_power_on_a_geometric_graph(scheme):
    (network, base), reps = geometric(), np.arange(600)
    design = Design(scheme, UnitFrame(network), 0.5, np.zeros(1200, int), np.ones(1200, bool))
    test = IEMTest.plan(design, *PAIRS["any"], design.eligible, {}, 19)
    z = design.draw(Stream("z").uniforms(reps, scheme.width(design)))
    count, noise = network.adjacency @ z, np.random.default_rng(1).normal(size=(1200, 1))
    outcomes = [base + z + (count > 0), noise + z + 0.8 * count]
    found = [
        test(z[:, some], [y[:, some] for y in outcomes], Stream(0).labelled(some)).test.p_value
        for some in np.split(reps[: 600 if scheme.name == "bernoulli" else 200], 50)
    ]
    size, power = (rejected := np.hstack(found) <= 0.05).mean(axis=1)
    assert_within_error(size, 0.05, np.sqrt(0.05 * 0.95 / rejected.shape[1]))
    assert power >= 0.9


def test_the_p_value_is_the_share_at_least_as_far_from_the_mean():
    values = np.random.default_rng(0).integers(9, size=(2, 40)) * [[1.0], [100.0]]
    far = np.abs(stats.zscore(values, axis=1)).max(axis=0).round(8)
    assert randomisation_test(values).p_value == (1 + np.sum(far[1:] >= far[0])) / 40
    assert randomisation_test(np.full((1, 40), 0.1)).p_value == 1


def test_focal_neighbourhoods_do_not_overlap_and_leave_room_for_no_more():
    network, _ = geometric()
    design = Design(Bernoulli(), UnitFrame(network), 0.5, np.zeros(1200, int), np.ones(1200, bool))
    focal = IEMTest.plan(design, *PAIRS["any"], design.eligible, {}, 19).iem.units
    closed = network.adjacency.toarray() + np.eye(1200)
    claimed = closed[focal].sum(axis=0)
    assert claimed.max() == 1
    # With one neighbour, `count` is `any`.
    assert network.degrees[focal].min() == 2
    assert (closed @ claimed)[network.degrees > 1].min() > 0
