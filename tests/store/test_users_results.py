"""A change that shows only in what a user's code returns, and last digits, which are no change."""

import importlib
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import simlate
from simlate import InputError, RunError, simulate
from simlate.simulation.cache.hasher import rounded, rounded_array

KEYS = {"n": 60, "reps": 8, "iem": "constant", "truth_draws": 100, "jobs": 1}
ESTIMATOR = """
import functools, os
import numpy as np, pandas as pd, simlate
{head}

@simlate.estimator(batched=False)
def part(data):
    x = data.x.clip(None, {cap})
    return x[data.a].mean() - x[data.b].mean(), {se}
"""
# Each gives the cap 0.5 or 0.25 in a way that the estimator's code does not name.
HIDDEN = {
    "environment": ("os.environ['CAP'] = '@'", "float(os.environ['CAP'])", "1.0"),
    "error only": ("os.environ['CAP'] = '@'", "9", "float(os.environ['CAP'])"),
    "partial": ("C = functools.update_wrapper(functools.partial(max, @), max)", "C(0)", "1.0"),
    "query": ("CAP = @", "pd.DataFrame({'x': [0.2, 0.4]}).query('x < @@CAP').x.max()", "1.0"),
    # As numba does, this keeps the value that a global had when it was compiled.
    "frozen": ("import builtins\nbuiltins.frozen_cap = @", "frozen_cap", "1.0"),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, quick_store):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CAP", "9")
    monkeypatch.setattr("builtins.frozen_cap", 9, raising=False)


def run(head, cap, se, **keys):
    Path("mine.py").write_text(ESTIMATOR.format(head=head, cap=cap.replace("@@", "@"), se=se))
    return simulate("design", **KEYS | {"estimator": "mine.py:part", "estimands": "ADEY"} | keys)


@pytest.mark.parametrize("way", HIDDEN)
@pytest.mark.parametrize("estimands", ["ADEY", ["ADEY", "AIEY"]])
@pytest.mark.slow
@pytest.mark.sampled(3)
def test_a_changed_estimator_never_gets_its_old_numbers(way, estimands):
    head, *body = HIDDEN[way]
    first = run(head.replace("@", "0.5"), *body, out="run")
    changed = head.replace("@", "0.25")
    with pytest.raises(InputError, match="estimator"):
        run(changed, *body, out="run", estimands=estimands)
    second = run(changed, *body, out="run", overwrite=True)
    xr.testing.assert_identical(second, run(changed, *body))
    assert not second.lower.equals(first.lower)


def test_an_unchanged_estimator_is_extended_even_if_its_errors_are_random():
    first = run("", "0.5", "np.random.random()", out="run")
    second = run("", "0.5", "np.random.random()", out="run", estimands=["ADEY", "AIEY"])
    assert second.se.sel(estimand=["ADEY"]).equals(first.se)


@pytest.mark.slow
def test_a_package_without_a_version_attribute_has_its_installed_version(tmp_path, monkeypatch):
    site = tmp_path / "site-packages"
    (info := site / "Some_Name-1.dist-info").mkdir(parents=True)
    (info / "top_level.txt").write_text("versionless\n")
    (site / "versionless.py").write_text("def cap(): return 99\n")
    monkeypatch.syspath_prepend(site)

    def under(version):
        (info / "METADATA").write_text(f"Name: Some_Name\nVersion: {version}\n")
        importlib.invalidate_caches()
        return run("import versionless", "versionless.cap()", "1.0", out="run")

    try:
        xr.testing.assert_identical(under("1.0"), under("1.0"))
        with pytest.raises(InputError, match="estimator"):
            under("1.1")
    finally:
        del sys.modules["versionless"]


@pytest.mark.slow
def test_an_estimator_that_never_gives_a_number_fails_the_run(cli):
    with pytest.raises(RunError, match="gave no number, in every repetition of ADEY"):
        run("", "np.nan", "1.0")
    keys = [f"{key}={value}" for key, value in KEYS.items()]
    command = ["run", "experiment=design", *keys, "figures=false", "estimands=[ADEY,AIEY]"]
    assert cli(*command, "estimator=[paper,mine.py:part]").status == 1

    # What it does estimate is kept.
    Path("mine.py").write_text(
        ESTIMATOR.format(head="", cap="{'direct': 9}[data.effect]", se="1.0")
    )
    result = cli(*command, "estimator=mine.py:part", "out=part")
    assert result.status == 1
    assert "every repetition of AIEY" in result.err
    assert simlate.open_run("part")["design"].estimate.sel(estimand="ADEY").notnull().all()


@pytest.mark.parametrize("scale", [1e-12, 1, 1e9])
def test_the_last_digits_of_an_array_do_not_count_and_one_elements_fifth_does(scale):
    rng = np.random.default_rng(0)
    for size in (1, 7, 1000, 100_000):
        values = scale * rng.normal(size=size)
        nudged = np.nextafter(values, rng.choice([-np.inf, np.inf], size))
        changed = values * np.where(np.arange(size) == size // 2, 1 + 1e-5, 1)
        same, near, other = (repr(rounded_array(x)) for x in (values, nudged, changed))
        assert same == near != other
    assert rounded(0.1 + 0.2) == 0.3 != rounded(0.3 + 1e-10)
    assert len({repr(rounded_array(np.array([0.5, x]))) for x in (0, np.nan, np.inf, -np.inf)}) == 4


CURVED = """
import numpy as np, simlate
DECAY = np.exp(-np.linspace(0, 3, 60))

class Curved(simlate.DGP):
    def coefficients(self, network, rng):
        return {"base": np.exp(rng.normal(size=network.n))}
    def respond(self, population, z):
        return z, np.exp(population["base"] * z / 3) + DECAY[:, None]
"""


@pytest.mark.thorough
def test_a_run_resumes_and_regenerates_on_another_processor():
    Path("curved.py").write_text(CURVED)
    keys = KEYS | {"dgp": "curved.py:Curved"}
    code = f"import simlate; simlate.simulate('design', out='run', **{keys})"
    features = np.show_config("dicts")["SIMD Extensions"].get("found", [])
    environment = os.environ | {"NPY_DISABLE_CPU_FEATURES": " ".join(features)}
    subprocess.run([sys.executable, "-W", "ignore", "-c", code], env=environment, check=True)
    stored, here = simlate.open_run("run")["design"], simulate("design", **keys)
    if stored.estimate.equals(here.estimate):
        pytest.skip("NumPy's exp has the same digits here with and without vector instructions")
    assert len(simlate.regenerate(stored.squeeze(), 1, dgp=keys["dgp"])[0]) == 60
    extended = simulate("design", out="run", **keys | {"reps": 10})
    assert extended.estimate.isel(rep=slice(8)).equals(stored.estimate)
