"""Local worker processes."""

import importlib
import sys
from pathlib import Path

import joblib
import pytest
import xarray as xr

from simlate import RunError, simulate
from simlate.simulation import budget
from simlate.simulation.parallel.dispatch import CodeCheck
from simlate.simulation.parallel.pickling import Packer
from simlate.simulation.parallel.workers import local_options
from simlate.simulation.study import prepare

SOURCE = """
import simlate

class Mine(simlate.DGP):
    def coefficients(self, network, rng):
        return {{"noise": rng.normal(size=network.n)}}

    def respond(self, population, z):
        return z, population["noise"] + {effect} * z
"""
KEYS = {"n": 100, "reps": 20, "iem": "constant", "truth_draws": 100}


@pytest.mark.slow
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
    assert not Packer()(prepare("iems", {"n": 100}).scenarios.first).users_code
    assert local_options(2) == local_options(2) != local_options(2, generation="new")


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
def test_a_backend_chosen_around_the_call_changes_nothing(backend):
    expected = simulate("design", n=100, reps=20, jobs=1)
    with joblib.parallel_config(backend=backend):
        for jobs in (1, 2):
            xr.testing.assert_identical(simulate("design", n=100, reps=20, jobs=jobs), expected)


HELPED = """
import functools, os, threading
import simlate

{helper}

@simlate.iem(radius=1)
def part(draws, network):
    open(f"{{os.getpid()}}.pid", "w").close()
    return (network.within(1) @ draws.z).clip(0, cap(3))
"""
CACHED = "@functools.cache\ndef cap(k): return 1 if k == 0 else cap(k - 1)"
LOCKED = "LOCK = threading.Lock()\ndef cap(k):\n    with LOCK: return 1"
# It can be pickled, and only this process can load it.
UNLOADABLE = """
class Here:
    def __reduce__(self): return os.getsid, (-7,)
HERE = Here()
def cap(k): return int(HERE is not None)
"""


@pytest.fixture
def helped(tmp_path, monkeypatch):
    """Run a study with a helper in the user's file, as if it were worth two workers."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(budget, "_WORK_PER_WORKER", 1)
    monkeypatch.setattr(budget, "automatic_jobs", lambda: 2)

    def run(helper, **keys):
        Path("mine.py").write_text(HELPED.format(helper=helper))
        found = simulate("design", **KEYS | {"iem": "mine.py:part"} | keys)
        expected = simulate("design", **KEYS | {"iem": "any", "jobs": 1})
        assert (found.estimate.values == expected.estimate.values).all()
        return len(list(Path().glob("*.pid")))

    return run


@pytest.mark.slow
def test_a_cached_helper_reaches_the_workers(helped):
    assert helped(CACHED) > 1


@pytest.mark.parametrize(("helper", "cause"), [(LOCKED, "be sent"), (UNLOADABLE, "cannot load")])
@pytest.mark.slow
def test_code_that_cannot_travel_runs_here_unless_workers_were_asked_for(
    helped, helper, cause, caplog
):
    assert helped(helper) == 1
    assert "runs in this process alone" in caplog.text
    assert cause in caplog.text
    with pytest.raises(RunError, match=f"^[^\\n]*{cause}[^\\n]*; use jobs=1$"):
        helped(helper, jobs=2)
    assert helped(helper, jobs=1) == 1


@pytest.mark.slow
def test_the_standard_library_is_known_behind_a_symbolic_link(helped, tmp_path, monkeypatch):
    # As under Homebrew, in this process only: a worker that judged otherwise would disagree.
    (tmp_path / "opt").symlink_to(sys.base_prefix)
    for name in ("base_prefix", "base_exec_prefix"):
        monkeypatch.setattr(sys, name, str(tmp_path / "opt"))
    helper = "import pathlib\ndef cap(k): return len(pathlib.Path('a').parts)"
    assert helped(helper, jobs=2) > 1
    scenario = prepare("design", KEYS | {"iem": "mine.py:part"}).scenario(0)
    assert "pathlib" not in CodeCheck.of(scenario).packages
