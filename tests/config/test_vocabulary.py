"""One declaration a key, one vocabulary for all commands, and users' own parameters."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import textbook
import xarray as xr
import yaml
from helpers import random_experiment, random_network

import simlate
from simlate import InputError, simulate
from simlate.cli.help import keys_of
from simlate.cli.keyfile import CONFIGS
from simlate.config.defaults import config

pytestmark = pytest.mark.usefixtures("quick_store")

SMALL = {"n": 80, "bandwidth": 1, "reps": 4, "truth_draws": 100, "estimands": "ADEY_marginal"}
GEOMETRIC = SMALL | {"network": "geometric", "n": 200, "L": 1, "dgp": "dgp1", "iem": "any"}
NETWORK = random_network(150, 4, np.random.default_rng(0))
Z, D, Y = (x.ravel() for x in random_experiment(NETWORK, np.random.default_rng(1)))
UNITS = pd.DataFrame({"id": range(150), "y": Y, "d": D, "z": Z})

# Written out, so that a change to simlate's own lists cannot pass unseen.
RELEASED_SCENARIO = str.split(
    "dgp network n L iem mean_degree rewire community_size mixing assignment blocks p degree "
    "gamma1 gamma2 rho effect_size radius inner threshold bins t t0 at_z"
)
RELEASED_OTHERS = str.split(
    "name bandwidth estimands methods level bootstrap_draws reps seed populations max_redraws "
    "truth truth_draws diagnostics diagnostic_draws compare jobs batch memory backend scheduler "
    "out overwrite"
)
PLANNED = str.split(
    "units id eligible saturations clusters estimator covariates trim target outcome baseline "
    "takeup direct spillover against bandwidth_step"
)
LATER = {key for name in ("run", "check") for key in keys_of(name) if "." not in key}
LATER = sorted({*LATER, *PLANNED} - {*RELEASED_SCENARIO, *RELEASED_OTHERS})


@pytest.mark.parametrize("command", CONFIGS)
@pytest.mark.slow
def test_the_keys_with_defaults_are_the_declared_ones(command, cli):
    keys = keys_of(command)
    assert set(config(CONFIGS[command])) == set(keys) - {"network"}
    printed = " ".join(cli(command, "--help", "all").out.split())
    for name, key in keys.items():
        assert re.search(rf" {name}(=\S+)? {re.escape(key.help)}", printed), name
    assert len(cli(command, "--help").out.splitlines()) <= 60


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({"iem": ["any", "count"]}, {"iem": None, "exposure": ["any", "count"]}),
        ({"iem": "count"}, {"iem": "count", "exposure": "count"}),
        ({"degree": 5}, {"subpopulation": "degree:5"}),
        ({"degree": 5}, {"subpopulation": "degree:5", "degree": 5}),
        ({"estimands": ["ASEY", "ASED", "LASE"]}, {"estimands": None, "effect": "spillover"}),
        ({"network": "lattice"}, {"network": None, "network.kind": "lattice"}),
        (
            {"precision": {"measure": "bias", "mcse": 9}},
            {"precision.measure": "bias", "precision.mcse": 9},
        ),
    ],
)
def test_two_spellings_give_one_study(one, other):
    other = {key: value for key, value in (GEOMETRIC | other).items() if value is not None}
    xr.testing.assert_equal(simulate(**GEOMETRIC | one), simulate(**other))


def test_a_subpopulation_replaces_the_experiments_degree_and_can_be_swept():
    degrees = simlate.networks.GENERATORS["geometric"](200).degrees
    keys = {**SMALL, "network": "geometric", "n": 200, "threshold": 2}
    ds = simulate("network", **keys, subpopulation=["linked", "degree:5", "everyone"])
    sizes = ds.subpopulation_size.squeeze().values.tolist()
    assert sizes == [(degrees > 0).sum(), (degrees == 5).sum(), 200]
    assert simulate("network", **keys, subpopulation=degrees > 6).subpopulation_size == sum(
        degrees > 6
    )


@pytest.mark.parametrize(
    "arguments",
    [
        "run experiment=ring iem=any exposure=count",
        "run experiment=network degree=11 subpopulation=linked",
        "run experiment=ring effect=indirect estimands=ADEY",
        "solve power=0.8 iem=correct exposure=any",
        "estimate units=u.csv network.path=e.csv iem=any exposure=count",
        "estimate units=u.csv network.path=e.csv degree=3 subpopulation=degree:4",
    ],
)
@pytest.mark.sampled(2)
def test_two_names_of_one_key_may_not_differ(cli, arguments):
    result = cli(*arguments.split())
    assert (result.status, "two names of one key" in result.err) == (2, True)


def test_estimate_takes_estimands_by_name():
    names = ["LAIE2", "ADEY", "ADEY_marginal", "LASE", "AOED"]
    keys = {"iem": "any", "estimands": names, "degree": 4, "bandwidth": 2}
    found = simlate.estimate(UNITS, **{"network.path": NETWORK.adjacency}, **keys)
    dist, s = textbook.distances(NETWORK.adjacency.toarray()), np.flatnonzero(NETWORK.degrees == 4)
    expected = textbook.estimates(Y, D, Z, NETWORK.adjacency @ Z > 0, dist, s, 1, 1, 0, 0)
    assert list(found.index) == names
    np.testing.assert_allclose(found.estimate, [expected[name][0] for name in names])
    assert list(simlate.indirect(UNITS, NETWORK, estimands="LAIE2").index) == ["LAIE2"]
    with pytest.raises(InputError, match="effect=direct and estimands differ"):
        simlate.direct(UNITS, NETWORK, estimands="LAIE2")


@pytest.mark.slow
def test_one_file_serves_run_and_estimate(cli):
    UNITS.rename(columns={"y": "score"}).to_csv("units.csv", index=False)
    pd.DataFrame(np.argwhere(NETWORK.adjacency.toarray()), columns=["a", "b"]).to_csv(
        "edges.csv", index=False
    )
    keys = {"experiment": "design", "network.path": "edges.csv", "exposure": "any", "y": "score"}
    Path("plan.yaml").write_text(yaml.safe_dump(keys | {"reps": 5, "truth_draws": 100}))
    assert "Not used by run, in plan.yaml: y" in cli("run", "plan.yaml", "bandwidth=1").out
    done = cli("estimate", "plan.yaml", "units=units.csv", "out=found")
    assert "Not used by estimate, in plan.yaml: reps, truth_draws" in done.out
    expected = simlate.direct(UNITS, NETWORK, exposure="any", t=1, bandwidth=2, methods="robust")
    assert pd.read_csv("found/estimates.csv").upper.item() == pytest.approx(expected.upper["ADEY"])
    assert "it belongs to simlate run" in cli("estimate", "units=units.csv", "reps=5").err


def with_parameter(name):
    """A DGP whose direct effect is its parameter `name`, 7 by default."""
    members = {
        "__annotations__": {name: float},
        name: 7.0,
        "coefficients": lambda self, network, rng: {"base": rng.normal(size=network.n)},
        "respond": lambda self, people, z: (z, people["base"] + getattr(self, name) * z),
    }
    return type("Mine", (simlate.DGP,), members)


def effect_of(ds):
    return pytest.approx(ds.truth.squeeze().values.tolist())


@pytest.mark.parametrize("name", LATER)
@pytest.mark.slow
@pytest.mark.sampled(5)
def test_a_users_parameter_keeps_its_name_when_that_becomes_a_key(name):
    dgp, seen = with_parameter(name), set()
    ds = simulate(**SMALL, dgp=dgp, **{name: [2, 3]})
    assert effect_of(ds) == [2, 3]
    assert ds[name].values.tolist() == [2, 3]
    untouched = simulate(**SMALL, dgp=dgp)
    assert effect_of(untouched) == 7
    for study, effect in ((ds, [2, 3]), (untouched, 7)):
        assert effect_of(simulate(**yaml.safe_load(study.attrs["config"]) | {"dgp": dgp})) == effect

    function = eval(f"lambda draws, network, {name}=7: seen.add({name}) or 0 * draws.z", locals())
    simulate(**SMALL, dgp="dgp1", L=1, iem=simlate.iem(radius=1)(function), **{name: 2})
    assert seen == {2}


@pytest.mark.parametrize(("name", "ours"), [("level", 0.9), ("seed", 5), ("batch", 3)])
def test_a_parameter_with_the_name_of_a_released_key_is_reached_by_its_full_name(name, ours):
    dgp = with_parameter(name)
    assert effect_of(simulate(**SMALL, dgp=dgp)) == 7
    with pytest.raises(InputError, match=f"write dgp.{name} for yours"):
        simulate(**SMALL, dgp=dgp, **{name: ours})
    ds = simulate(**SMALL, dgp=dgp, **{name: ours, f"dgp.{name}": [2, 3]})
    assert effect_of(ds) == [2, 3]
    assert yaml.safe_load(ds.attrs["config"]).get(name, ours) == ours
    assert simlate.regenerate(ds.sel({f"dgp.{name}": 3}), 0, dgp=dgp)[1].n == 80


@pytest.mark.slow
def test_full_names_on_the_command_line_and_in_a_runs_own_file(cli):
    Path("mine.py").write_text(
        "import simlate\n"
        "class Flat(simlate.DGP):\n"
        "    level: float = 1\n"
        "    effect: float = 1\n"
        "    def coefficients(self, network, rng):\n"
        "        return {'base': rng.normal(size=network.n)}\n"
        "    def respond(self, population, z):\n"
        "        return z, population['base'] + self.level * self.effect * z\n"
    )
    keys = [
        "run",
        "experiment=design",
        "dgp=mine.py:Flat",
        "n=80",
        "reps=9",
        "truth_draws=100",
        "effect=2",
    ]
    assert "write dgp.level for yours" in cli(*keys, "level=0.95").err
    assert cli(*keys, "dgp.level=[3,4]", "level=0.9", "out=a").status == 0
    assert effect_of(simlate.open_run("a")["design"]) == [6, 8]
    assert cli("run", "a/design.yaml", "dgp.level=5", "out=b").status == 0
    assert effect_of(simlate.open_run("b")["design"]) == 10


def test_a_key_that_changes_nothing_is_never_passed_over_in_silence(caplog):
    with pytest.raises(InputError, match="L has no effect"):
        simulate("design", **SMALL, dgp="linear_in_means", L=3)
    simulate("design", **SMALL, dgp="linear_in_means", L=2)
    assert "L has no effect" in caplog.text
