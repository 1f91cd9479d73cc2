"""The assignment schemes."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import textbook
from helpers import FALSE_ALARM, assert_within_error
from scipy import stats

import simlate
from simlate import InputError, ResultWarning, simulate
from simlate.design.schemes import ASSIGNMENTS
from simlate.inputs.declared_design import make_design
from simlate.inputs.frame import UnitFrame
from simlate.inputs.groups import DesignKeys
from simlate.networks import ring
from simlate.simulation.study import prepare

SMALL = {"n": 60, "bandwidth": 2, "reps": 10, "truth_draws": 200}


def draw(name, p, blocks, n, reps):
    design = make_design(
        ASSIGNMENTS[name](), DesignKeys(p=p, blocks=blocks), UnitFrame(ring(n)), None
    )
    return design.draw(np.random.default_rng(0).random((reps, design.scheme.width(design)))).T


def test_complete_randomisation_is_uniform_over_the_assignments_with_its_quota():
    z = draw("complete", 0.5, 4, 8, 7200)
    assert (z.reshape(-1, 2, 4).sum(axis=2) == 2).all()
    counts = np.unique(z, axis=0, return_counts=True)[1]
    assert len(counts) == 36
    assert stats.chisquare(counts).pvalue > FALSE_ALARM


@pytest.mark.parametrize("name", ["bernoulli", "complete", "cluster"])
def test_every_unit_is_assigned_with_probability_p(name):
    z = draw(name, 0.3, 4, 11, 20_000)
    assert_within_error(z.mean(axis=0), 0.3, (0.21 / 20_000) ** 0.5)
    assert (z[:, :4] == z[:, :1]).all() == (name == "cluster")


def test_true_values_under_complete_randomisation_are_not_the_independent_closed_forms():
    keys = {"dgp": "dgp1", "n": 12, "L": 2, "iem": "incorrect", "t": 1, "p": 0.5, "reps": 2}
    keys |= {"bandwidth": 1, "estimands": ["ADEY", "AIEY"], "truth_draws": 20_000}
    keys |= {"assignment": "complete", "blocks": 6}
    with pytest.warns(ResultWarning) as caught:
        ds = simulate(**keys).squeeze()
    assert any("outside the paper's theory" in str(w.message) for w in caught)
    population = prepare("ring", keys).scenario(0).source.population
    z = np.array(list(itertools.product([0.0, 1.0], repeat=12))).T
    z = z[:, (z.reshape(2, 6, -1).sum(axis=1) == 3).all(axis=0)]
    dist = textbook.distances(ring(12).adjacency.toarray())
    d, y = textbook.respond("dgp1", population, dist, z, L=2)
    true = textbook.true_values(y, d, z, (dist == 1) @ z, np.ones(400), dist, range(12), 1, 1, 0, 0)
    assert_within_error(ds.truth, [true["ADEY"], true["AIEY"]], ds.truth_mcse)
    with pytest.raises(InputError, match="no closed form"):
        simulate(**keys, truth="exact")


@pytest.mark.slow
def test_an_estimand_that_cluster_assignment_leaves_undefined_is_said_to_be(cli):
    edges = [f"{k},{k + 1}" for k in range(0, 60, 2)]
    Path("pairs.csv").write_text("\n".join(["from,to", *edges]))
    Path("units.csv").write_text("\n".join(["id,home", *(f"{k},h{k // 2}" for k in range(60))]))
    keys = "experiment=design network.path=pairs.csv dgp=dgp1 L=1 t=1 reps=20 assignment=cluster"
    more = ["estimands=[ADEY,ADEY_marginal]", "blocks=[components,units.csv:home]"]
    result = cli("run", *keys.split(), *more, "out=run")
    assert "ADEY is undefined under this assignment" in result.out
    ds = simlate.open_run("run")["design"]
    for name in ("truth", "bias", "coverage"):
        assert ds[name].sel(estimand="ADEY").isnull().all()
        assert ds[name].sel(estimand="ADEY_marginal").notnull().all()


@pytest.mark.parametrize("slip", ["NORTH", "North.", "\uff2eorth"])
def test_a_block_spelled_in_two_ways_is_refused(slip):
    blocks = pd.Series(["North"] * 29 + [slip] + ["South"] * 30)
    with pytest.raises(InputError, match="spell one group one way"):
        simulate("design", assignment="cluster", blocks=blocks, **SMALL)
