"""Every diagnostic, against its definition on a list of all assignments."""

from itertools import product

import networkx as nx
import numpy as np
import pytest
import textbook
from helpers import assert_within_error

from simlate import Network, ResultWarning, simulate
from simlate.estimation import ESTIMANDS, EstimandSpec, Sample
from simlate.exposure import Draws
from simlate.networks import ring
from simlate.simulation.study import prepare
from simlate.truth.diagnostics import DIAGNOSTICS, diagnose
from simlate.truth.explained import CellMoments

N, BANDWIDTH = 9, 1
NETWORK = Network.from_edges([*range(N), 0], [*range(1, N), 0, 4], N)
DIST = textbook.distances(NETWORK.adjacency.toarray())
CASES = {
    "correct": {"dgp": "dgp1", "L": 1, "iem": "correct", "t": 1},
    "incorrect": {"dgp": "dgp1", "L": 2, "iem": "incorrect", "t": 1},
    "defiers": {"dgp": "dgp1", "L": 2, "iem": "incorrect", "t": 1, "gamma1": -1},
    "resisting": {"dgp": "dgp1", "L": 1, "iem": "correct", "t": 1, "gamma1": 2, "gamma2": -1},
    "treated": {"dgp": "dgp2", "L": 1, "iem": "correct", "t": 1},
    "subpopulation": {"dgp": "dgp2", "L": 2, "iem": "incorrect", "t": 1, "degree": 2, "gamma1": 2},
}
COMMON = {"network": NETWORK, "bandwidth": BANDWIDTH, "estimands": list(ESTIMANDS), "reps": 2}


class Listed:
    """Definitions, written for arrays of shape (unit, assignment) with known probabilities."""

    def __init__(self, keys, p):
        self.scenario = prepare("ring", COMMON | keys | {"p": p}).scenario(0)
        self.s, self.keys = self.scenario.spec.members, keys
        self.z, self.weight = textbook.all_assignments(N, p)
        self.d, self.y = self.respond(self.z)
        self.near = 1.0 * (DIST == 1)
        self.exposure = self.near @ (self.d if keys["dgp"] == "dgp2" else self.z)

    def respond(self, z):
        own = {key: self.keys[key] for key in ("L", "gamma1", "gamma2") if key in self.keys}
        return textbook.respond(self.keys["dgp"], self.scenario.source.population, DIST, z, **own)

    def contrast(self, name):
        """The limit, each member's V_i, and the expected cell sizes."""
        x, z, t = self.y if name[3] == "Y" else self.d, self.z, self.exposure
        x = {"AIE": self.near @ x, "AOE": self.near @ x + x}.get(name[:3], x)[self.s]
        cells = [z == 1, z == 0]
        if name in ("ADEY", "ADED"):
            cells = [cell & (t == 1) for cell in cells]
        if name[:3] == "ASE":
            cells = [(z == 0) & (t == 1), (z == 0) & (t == 0)]
        if name[:3] == "ATE":
            cells = [(z == 1) & (t == 1), (z == 0) & (t == 0)]
        a, b = (cell[self.s] for cell in cells)
        sizes = [(cell @ self.weight).sum() for cell in (a, b)]
        high, low = ((c * x @ self.weight).sum() / n for c, n in zip((a, b), sizes, strict=True))
        return high - low, a * (x - high) / sizes[0] - b * (x - low) / sizes[1], sizes

    def unexplained(self, x):
        def spread(i, cell):
            mean = np.average(x[i, cell], weights=self.weight[cell])
            return (x[i, cell] - mean) ** 2 @ self.weight[cell]

        labels = 2 * self.exposure + self.z
        within = sum(spread(i, labels[i] == k) for i in self.s for k in set(labels[i]))
        return within / sum(spread(i, slice(None)) for i in self.s)

    def switched(self, i):
        """D and Y with unit i assigned, and with it not."""
        own = np.arange(N)[:, None] == i
        return (self.respond(np.where(own, value, self.z)) for value in (1, 0))

    def causal(self):
        """The shares of the types, and each ratio's complier effect and assumptions."""
        types, terms = [], {name: [] for name in textbook.RATIOS if name != "LATE"}
        for i in self.s:
            (d1, y1), (d0, y0) = self.switched(i)
            kinds = [(d1[i] == a) & (d0[i] == b) for a, b in [(1, 0), (1, 1), (0, 0), (0, 1)]]
            types.append([*kinds, *self.peer_kinds(i)] @ self.weight)
            complier, steady, gain, w = kinds[0], d1 == d0, y1 - y0, self.weight
            given = w * (self.exposure[i] == 1)
            groups = {
                "LADE": (DIST[i] == 0, given / (given.sum() or 1)),
                "LADE_marginal": (DIST[i] == 0, w),
                "LAIE": (DIST[i] == 1, w),
                "LAOE": (DIST[i] <= 1, w),
            }
            for name, (group, chance) in groups.items():
                breach = (gain[group] != 0)[:, steady[i] & (chance > 0)].any()
                total = gain[group].sum(axis=0) * complier
                terms[name].append([total @ chance, complier @ chance, breach, kinds[3] @ chance])
            others = DIST[i] == 1
            moved, breach = (d1 > d0)[others], (steady & (gain != 0))[others].any()
            terms["LAIE2"].append(
                [
                    (gain[others] * moved @ w).sum(),
                    (moved @ w).sum(),
                    breach,
                    (d1 < d0)[others].any(),
                ]
            )
            terms["LASE"].append(self.exposure_complier(i))
        effects = {}
        for name, rows in terms.items():
            gains, compliers, *breaches = np.sum(rows, axis=0)
            holds = [np.nan if np.isnan(x) else float(x == 0) for x in breaches]
            effects[name] = gains / compliers if compliers > 0 else np.nan, *holds
        return np.mean(types, axis=0), effects

    def peer_kinds(self, i):
        """The five types as the paper's products of the three, and the rest."""
        always, complier, never = [], [], []
        for peers in (0, 1):
            z = np.where((DIST[i] == 1)[:, None], peers, self.z)
            d1, d0 = (self.respond(np.where((DIST[i] == 0)[:, None], x, z))[0][i] for x in (1, 0))
            (
                always.append(d1 * d0),
                complier.append(d1 * (1 - d0)),
                never.append((1 - d1) * (1 - d0)),
            )
        pairs = [(always, always), (always, complier), (complier, complier), (complier, never)]
        five = [on[1] * off[0] for on, off in [*pairs, (never, never)]]
        return [*five, 1 - sum(five)]

    def exposure_complier(self, i):
        if self.keys["iem"] != "correct":
            return [np.nan] * 4
        cells = [(self.z[i] == 0) & (self.exposure[i] == t) for t in (1, 0)]
        if not all(map(np.any, cells)):
            return [0, 0, 0, 0]
        d, y = (x[i, cells[0]][0] - x[i, cells[1]][0] for x in (self.d, self.y))
        return [y * (d == 1), d == 1, d == 0 and y != 0, d == -1]

    @np.errstate(divide="ignore", invalid="ignore")
    def diagnostics(self):
        types, causal = self.causal()
        found = {name: [] for name in DIAGNOSTICS}
        for name in ESTIMANDS:
            top, bottom = textbook.RATIOS.get(name, (name, None))
            limit, v, sizes = self.contrast(top)
            if bottom:
                limit, v = textbook.wald((limit, v), self.contrast(bottom))
            levels = {"ADE": [1], "ASE": [1, 0], "ATE": [1, 0]}.get(top[:-1])
            if levels:
                reach = np.all([(self.exposure == t).any(axis=1) for t in levels], axis=0)[self.s]
                exposure = [limit, 1 - reach.mean(), *map(self.unexplained, (self.y, self.d))]
            expected = v @ self.weight
            row = [
                *(exposure if levels else [np.nan] * 4),
                *sizes,
                *causal.get(name, [np.nan] * 3),
                v.sum(axis=0) ** 2 @ self.weight,
                [expected @ (DIST[np.ix_(self.s, self.s)] <= BANDWIDTH) @ expected],
            ]
            for key, value in zip(DIAGNOSTICS, row, strict=False):
                found[key].append(value)
        return found | dict(zip(list(DIAGNOSTICS)[-10:], types, strict=True))


@pytest.mark.parametrize("case", CASES)
def test_given_every_assignment_and_switch_the_diagnostics_are_their_definitions(case):
    listed = Listed(CASES[case], p=0.5)
    scenario, draws = listed.scenario, len(listed.s) * 2**N
    population = scenario.source.population

    def sampler(span):
        return scenario.observe(population.realise(listed.z[:, np.array(span) % 2**N].copy()))

    def choose(span):
        return np.array(span) // 2**N

    kernels = [scenario.kernels[BANDWIDTH]]
    (found,) = diagnose(
        lambda span: [sampler(span)], choose, population, list(ESTIMANDS), [kernels], draws, 100
    )
    # Variances are unbiased for random draws, which costs a degree of freedom in each of 8 cells.
    slack = {"unexplained_share": 8, "unexplained_share_d": 8, "sampling_variance": 1.01}
    for name, expected in listed.diagnostics().items():
        expected = np.where(np.abs(expected) < 1e9, expected, np.nan)
        ours = np.where(np.abs(found[name][0]) < 1e9, found[name][0], np.nan)
        tolerance = slack.get(name, 1e-6) / draws
        np.testing.assert_allclose(ours, expected, tolerance, 1e-12, err_msg=name)


@pytest.mark.parametrize("case", ["incorrect", "subpopulation"])
@pytest.mark.slow
def test_a_studys_diagnostics_are_within_their_stated_errors(case):
    expected = Listed(CASES[case], p=0.4).diagnostics()
    keys = COMMON | CASES[case] | {"diagnostics": True, "diagnostic_draws": 40_000}
    ds, chosen = simulate("ring", **keys).squeeze(), [0, 1, 2, 6, 8]
    for name, dims in DIAGNOSTICS.items():
        at = chosen if dims else ...
        value, mcse = (ds[key].values[at] for key in (name, f"{name}_mcse"))
        target = np.squeeze(expected[name])[at]
        assert np.array_equal(np.isnan(value), np.isnan(target)), name
        # The errors come from 20 groups, so they have Student's tails.
        assert_within_error(*map(np.nan_to_num, (value, target, mcse)), df=19)


def test_laie_in_dgp1_is_not_the_complier_effect():
    keys = {"dgp": "dgp1", "n": 1000, "L": 2, "iem": "correct", "estimands": ["LADE", "LAIE"]}
    ds = simulate(**keys, reps=2, diagnostics=True, diagnostic_draws=2000).squeeze()
    assert ds.restricted_interference.values.tolist() == [1, 0]
    lade, laie = (ds.sel(estimand=name) for name in ("LADE", "LAIE"))
    assert_within_error(lade.complier_effect, lade.truth.item(), lade.complier_effect_mcse, df=19)
    assert laie.truth > 2 * laie.complier_effect


def test_network_diagnostics_match_networkx():
    graph = nx.disjoint_union(nx.path_graph(9), nx.star_graph(4))
    network = Network(nx.to_scipy_sparse_array(graph))
    keys = {"dgp": "dgp1", "L": 1, "t": 1, "iem": "correct", "reps": 2, "diagnostic_draws": 200}
    with pytest.warns(ResultWarning) as caught:
        ds = simulate(network=network, bandwidth=[1, 4], diagnostics=True, **keys).squeeze()
    assert any("covers most of each component" in str(w.message) for w in caught)
    assert (ds.degree_min, ds.degree_mean, ds.degree_max, ds.components) == (1, 24 / 14, 4, 2)
    assert ds.largest_component_share == 9 / 14
    for k in (1, 4):
        balls = np.array([len(nx.ego_graph(graph, unit, k)) for unit in graph])
        assert ds.neighbourhood_size.sel(distance=k) == pytest.approx(balls.mean() - 1)
        reach = np.mean(balls / np.repeat([9, 5], [9, 5]))
        assert ds.bandwidth_reach.sel(bandwidth=k) == pytest.approx(reach)


SEVERAL = {"dgp": "dgp1", "n": 60, "L": 2, "bandwidth": 1, "estimands": ["ADEY", "LADE"], "reps": 2}
SEVERAL |= {"truth_draws": 100, "diagnostics": True, "diagnostic_draws": 200, "jobs": 1}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::simlate.ResultWarning")
def test_scenarios_that_share_draws_have_the_diagnostics_that_each_has_alone():
    iems = ["correct", "incorrect", "any", "rings"]
    together = simulate("ring", **SEVERAL, iem=iems)
    for iem in iems:
        alone = simulate("ring", **SEVERAL, iem=iem)
        for name in DIAGNOSTICS:
            np.testing.assert_array_equal(together[name].sel(iem=[iem]), alone[name], name)


@pytest.mark.filterwarnings("ignore::simlate.ResultWarning")
def test_a_scenario_whose_diagnostics_fail_spares_those_that_share_its_draws(monkeypatch):
    tally = CellMoments.tally

    def failing(self, sample):
        if sample.exposure.max() == 2:
            raise ValueError("a count of two")
        return tally(self, sample)

    monkeypatch.setattr(CellMoments, "tally", failing)
    ds = simulate("ring", **SEVERAL, iem=["count", "any"]).squeeze()
    assert ds.error.values.tolist() == ["ValueError: a count of two", ""]
    assert ds.limit.sel(estimand="ADEY").notnull().values.tolist() == [False, True]


@pytest.mark.parametrize(
    ("parts", "odd"), [*product([1, 2, 3], [3, 0.5, -1, 256, 257, 2**32]), (1, 1e30)]
)
def test_cell_moments_tell_every_exposure_apart(parts, odd):
    rng, moments, shape = np.random.default_rng(0), CellMoments(), (7, 40)
    spec = EstimandSpec.on(ring(7), np.arange(7), 1, 1, 0, 0)
    # The second batch has only known exposures, the third a new one, and the last none again.
    for values in ([0, 1, 255], [0, 1, 255], [0, 1, odd], [0, 1, odd], [0, 1]):
        z, d = 1.0 * rng.integers(2, size=(2, *shape))
        exposure = rng.choice(np.array(values, float), (*shape, parts))
        found = moments.tally(Sample(Draws(z, d, d), exposure, spec))
        assert found[:, :, 0].sum() == z.size
        for level, position in moments.levels.items():
            for own in (0, 1):
                inside = (exposure == level).all(axis=2) & (z == own)
                assert np.array_equal(found[position, own, 0], inside.sum(axis=1))
                assert np.array_equal(found[position, own, 3], (inside * d).sum(axis=1))
