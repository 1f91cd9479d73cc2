"""A user's value arrives as it was given."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import simlate

pytestmark = pytest.mark.usefixtures("quick_store")

STUDY = {"n": 40, "reps": 2, "truth_draws": 100, "iem": "constant", "bandwidth": 1, "jobs": 1}
PLAN = {"n": 200, "populations": 2, "reps": 2, "jobs": 1}
MODEL = """
import numpy as np
import simlate

class Half(simlate.DGP):
    top: float = 1.0

    def coefficients(self, network, rng):
        gain = np.full(network.n, self.top)
        gain[::2] = 0.5
        return {"gain": gain}

    def respond(self, population, z):
        return z, population["gain"] * z
"""


def received(annotation, default, value):
    """Give the values with which a DGP's one parameter is called."""
    seen = []

    def coefficients(self, network, rng):
        seen.append(self.top)
        return {"a": np.ones(network.n)}

    members = {"__annotations__": {"top": annotation}, "top": default}
    members |= {"coefficients": coefficients, "respond": lambda self, population, z: (z, z)}
    simlate.simulate("design", **STUDY, dgp=type("Mine", (simlate.DGP,), members), top=value)
    return list({repr(x): x for x in seen}.values())


@pytest.mark.parametrize(
    ("annotation", "default", "value", "expected"),
    [
        (float, 1.0, [1.5, 2.0], [1.5, 2.0]),
        (float, 1.0, [1.5, 2], [1.5, 2.0]),
        ("float", 1.0, np.array([1.0, 2.0]), [1.0, 2.0]),
        (int, 1, [2, 3], [2, 3]),
        (object, 1, [2.0, 3], [2.0, 3]),
        (float | None, 1.0, None, [None]),
        (float | None, 1.0, [None, 2.0], [None, 2.0]),
        (tuple[float, float], (0.0, 1.0), (1.0, 2.0), [(1.0, 2.0)]),
        (tuple[float, float], (0.0, 1.0), [(1.0, 2.0), (3.0, 4.0)], [(1.0, 2.0), (3.0, 4.0)]),
        (str, "a", "1e3", ["1e3"]),
    ],
)
def test_a_parameter_keeps_its_value_and_its_type(annotation, default, value, expected):
    assert repr(received(annotation, default, value)) == repr(expected)


@pytest.mark.slow
@pytest.mark.parametrize(("top", "truth"), [("2", [1.25]), ("[1.5,2.0]", [1.0, 1.25])])
@pytest.mark.sampled(2)
def test_a_parameter_needs_no_experiment_on_the_command_line(cli, top, truth):
    Path("model.py").write_text(MODEL)
    keys = [f"{key}={value}" for key, value in STUDY.items()]
    done = cli("run", "dgp=model.py:Half", f"top={top}", *keys, "figures=false", "out=run")
    assert done.status == 0, done.err
    found = simlate.open_run("run")["ring"].truth.sel(estimand="ADEY")
    np.testing.assert_allclose(found.values.ravel(), truth)


def test_an_array_is_a_sweep():
    assert simlate.plan(**PLAN, takeup=np.array([0.5, 0.7])).takeup.unique().tolist() == [0.5, 0.7]


@pytest.mark.parametrize(
    ("key", "value"), [("strata", 10), ("strata", "site"), ("covariates", "age")]
)
def test_null_in_a_sweep_is_the_key_left_out(key, value):
    rng = np.random.default_rng(0)
    units = pd.DataFrame({"id": range(200), "age": rng.normal(size=200), "site": [1, 2] * 100})
    keys = PLAN | {"n": None, "units": units, "assignment": "complete"}
    both = simlate.plan(**keys, **{key: [None, value]})
    apart = [simlate.plan(**keys), simlate.plan(**keys, **{key: value})]
    assert both.power.tolist() == [table.power.item() for table in apart]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["???", "<a>", "1e3", "null", "${x}"])
@pytest.mark.sampled(2)
def test_a_column_of_any_name_comes_back_from_the_plan(cli, name):
    rng = np.random.default_rng(0)
    units = pd.DataFrame({"id": range(60), name: rng.normal(size=60), "z": [0, 1] * 30})
    units.assign(y=units[name] + rng.normal(size=60)).to_csv("units.csv", index=False)
    simlate.plan(
        **PLAN | {"n": None}, units="units.csv", covariates=name, figures=False, out="plan"
    )
    assert "covariates" in yaml.safe_load(Path("plan/plan.yaml").read_text())
    done = cli("estimate", "plan/plan.yaml", "figures=false", "out=run")
    assert done.status == 0, done.err
    expected = simlate.estimate("units.csv", covariates=name, estimator="adjusted")
    assert pd.read_csv("run/estimates.csv").estimate[0] == pytest.approx(expected.estimate.iloc[0])
