"""Designs with strata and fixed numbers of clusters, against a list of all their outcomes."""

import numpy as np
import pandas as pd
import pytest
import textbook
from helpers import assert_within_error, random_network

import simlate
from simlate import InputError
from simlate.design.design import Design
from simlate.design.propensities import cell_propensities
from simlate.design.schemes import Cluster, Saturation
from simlate.design.validation import impossible
from simlate.exposure import Draws, check_iem_spec, equals
from simlate.inputs.frame import UnitFrame
from simlate.networks.peers import PeerNetwork
from simlate.simulation.study import prepare

# An odd stratum, a stratum of one cluster, and a cluster with no eligible unit.
CLUSTERS = np.array([0, 0, 1, 2, 2, 2, 3, 3, 4, 5, 5, 6, 7, 7])
STRATA = np.array([0, 0, 0, 0, 1, 1, 1, 2])[CLUSTERS]
ELIGIBLE = ~np.isin(np.arange(14), [1, 6, 7])
P, EVERYONE = np.array([0.5, 0.4, 0.7])[STRATA], np.arange(14)
NETWORKS = {
    "links": random_network(14, 4, np.random.default_rng(2)),
    "peers": PeerNetwork(CLUSTERS),
}
SHARES = {"cluster": None, "two": (0.25, 0.75), "three": (0, 0.5, 1), "five": (0, 1, 0, 1, 1)}


def design_and_law(name, network):
    shares = SHARES[name]
    scheme = Cluster() if shares is None else Saturation(saturations=shares)
    design = Design(scheme, UnitFrame(network), P, CLUSTERS, ELIGIBLE, CLUSTERS, STRATA, fixed=True)
    return design, *textbook.fixed_cluster_law(CLUSTERS, STRATA, ELIGIBLE, P, shares)


@pytest.mark.slow
@pytest.mark.parametrize("network", NETWORKS)
@pytest.mark.parametrize("name", ["cluster", "two", "three", "five"])
@pytest.mark.sampled(3)
def test_propensities_are_exact_for_the_eligible_and_the_rest(name, network):
    design, z, saturation, weight = design_and_law(name, NETWORKS[network])
    assert weight.sum() == pytest.approx(1)
    iems = [("constant", {}, 0), ("count", {}, 1), ("any", {"radius": 2}, 0), ("share", {}, 1)]
    for kind, keys, t in iems + ([("saturation", {}, SHARES[name][1])] if SHARES[name] else []):
        iem = check_iem_spec("iem", kind).build(keys, {})
        # A cluster with no eligible unit draws no saturation that matters.
        members = np.flatnonzero(CLUSTERS != 3) if kind == "saturation" else EVERYONE
        exposed = equals(iem(Draws(z, z, z, saturation), design.network), t)
        expected = [cell[members] @ weight for cell in (exposed & (z == 1), exposed & (z == 0))]
        found, draws = cell_propensities(design, iem, members, [(1, t), (0, t)], 0.05)
        assert not draws
        np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("name", ["cluster", "two", "three"])
def test_draws_follow_that_law(name):
    design, z, _, weight = design_and_law(name, NETWORKS["links"])
    drawn, codes = design.sample(np.random.default_rng(0), 20_000), 2 ** np.arange(14)
    assert np.isin(codes @ drawn, codes @ z).all()
    pairs = (z * weight) @ z.T
    assert_within_error(drawn @ drawn.T / 20_000, pairs, np.sqrt(pairs * (1 - pairs) / 20_000))
    assert not any(impossible(design, column) for column in drawn.T[:100])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cluster", "two"])
def test_true_values_are_those_of_all_outcomes(name):
    network, shares = NETWORKS["links"], SHARES[name]
    units = pd.DataFrame({"village": CLUSTERS, "region": STRATA, "p": P, "eligible": 1 * ELIGIBLE})
    keys = {"units": units, "network": network, "clusters": "village", "strata": "region"}
    keys |= {"dgp": "dgp1", "L": 1, "eligible": "eligible", "reps": 2, "truth_draws": 20_000}
    if shares:
        keys |= {"assignment": "saturation", "saturations": shares, "iem": "saturation"}
    else:
        keys |= {"assignment": "cluster", "p": "p", "iem": "any"}
    names = ["ADEY", "ASEY", "ADEY_marginal", "AIEY"] if shares else ["ADEY_marginal", "AIEY"]
    keys |= {"estimands": names, "bandwidth": 0}
    ds = simlate.simulate("design", **keys).squeeze()
    _, z, saturation, weight = design_and_law(name, network)
    dist = textbook.distances(network.adjacency.toarray())
    d, y = textbook.respond(
        "dgp1", prepare("design", keys).scenario(0).source.population, dist, z, L=1
    )
    true = textbook.true_values(
        y, d, z, saturation, weight, dist, EVERYONE[ELIGIBLE], 1, 0.75, 0.25, 0
    )
    assert_within_error(ds.truth, [true[name] for name in names], ds.truth_mcse)


def test_a_cluster_that_spans_strata_is_refused():
    with pytest.raises(InputError, match="clusters that span strata"):
        simlate.simulate("field", n=120, assignment="cluster", clusters=8, strata=20)


def test_numbers_are_fixed_unless_the_design_is_given_through_blocks():
    def counts(**keys):
        plan = prepare("field", {"n": 120, "assignment": "cluster", **keys})
        return set(plan.scenario(0).source.draw(np.arange(30), "test").z.sum(axis=0))

    assert counts(clusters=6) == counts(blocks=6, fixed=True) == {60}
    assert counts(clusters=6, fixed=False) == counts(blocks=6) != {60}


@pytest.mark.parametrize(
    ("keys", "sizes"),
    [
        ({"strata": 12}, 0),
        ({"blocks": 12}, 11),
        ({"clusters": 4, "strata": 12}, 3),
        ({"clusters": 4, "blocks": 12}, 3),
        ({"clusters": 12, "blocks": 4}, 3),
        ({"clusters": 12, "peers": 2}, 1),
        ({"clusters": 12, "peers": False}, 0),
        ({"blocks": 12, "strata": 12}, 0),
    ],
)
def test_who_are_peers_where_there_is_no_network(keys, sizes):
    keys = {"n": 120, "network": "blocks", "estimands": "ADEY", **keys}
    assert set(prepare("field", keys).scenario(0).network.degrees) == {sizes}
