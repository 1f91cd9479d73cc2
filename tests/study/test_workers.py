"""Local worker processes."""

import importlib
import sys

import joblib
import pytest
import xarray as xr

from simlate import RunError, simulate
from simlate.study.prepare import prepare
from simlate.study.workers import local_options

SOURCE = """
import simlate

class Mine(simlate.DGP):
    def coefficients(self, network, rng):
        return {{"noise": rng.normal(size=network.n)}}

    def respond(self, population, z):
        return z, population["noise"] + {effect} * z
"""
KEYS = {"n": 100, "reps": 20, "iem": "constant", "truth_draws": 100}


def test_results_come_from_the_code_that_this_process_has(tmp_path, monkeypatch):
    def edit(effect):
        (tmp_path / "edited.py").write_text(SOURCE.format(effect=effect))

    edit(1)
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("edited")
    try:
        simulate("design", dgp=module.Mine, **KEYS, jobs=2)
        edit(50)
        importlib.reload(module)
        here, there = (simulate("design", dgp=module.Mine, **KEYS, jobs=jobs) for jobs in (1, 2))
        xr.testing.assert_identical(there, here)
        assert there.mean_estimate > 40

        edit(700)
        with pytest.raises(RunError, match="reload any module that you edited"):
            simulate("design", dgp=module.Mine, **KEYS, jobs=2, out=tmp_path / "run")
        assert not list(tmp_path.rglob("*.npz"))
    finally:
        del sys.modules["edited"]


def test_workers_are_kept_between_studies_that_have_no_code_of_the_users():
    scenarios = prepare("iems", {"n": 100}).live()
    assert local_options(scenarios, 2) == local_options(scenarios, 2)


@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
def test_a_backend_chosen_around_the_call_changes_nothing(backend):
    expected = simulate("design", n=100, reps=20, jobs=1)
    with joblib.parallel_config(backend=backend):
        for jobs in (1, 2):
            xr.testing.assert_identical(simulate("design", n=100, reps=20, jobs=jobs), expected)
