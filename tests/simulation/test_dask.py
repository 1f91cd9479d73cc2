"""A real Dask scheduler and two worker processes, on loopback."""

import dataclasses
import importlib
import json
import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import xarray as xr
from conftest import ROOT
from helpers import GATED, wait_for

from simlate import InputError, RunError, simulate
from simlate.simulation.budget import Resources
from simlate.simulation.build.on_demand import Place, Scenarios
from simlate.simulation.parallel.dispatch import Task, dispatcher
from simlate.simulation.study import prepare

pytestmark = pytest.mark.slow

distributed = pytest.importorskip("distributed")

KEYS = {"n": 2000, "reps": 5000, "estimands": ["ADEY", "AIEY"], "truth_draws": 300}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The workers start in a folder of their own, so that they see none of a test's files."""
    home, processes = tmp_path_factory.mktemp("cluster"), []

    def start(module, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.{module}", *arguments]
        local = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
        processes.append(subprocess.Popen([*command, *local], cwd=home, stderr=subprocess.DEVNULL))

    try:
        start("dask_scheduler", "--port", "0", "--scheduler-file", "s.json")
        file = home / "s.json"
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        for _ in range(2):
            start("dask_worker", address, "--nthreads", "1", "--no-nanny")
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
        yield {"backend": "dask", "scheduler": address}, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_identical_results_and_gets_the_network_once(cluster, monkeypatch):
    from simlate.networks import Network

    keys = KEYS | {"iem": ["correct", "any"], "diagnostics": True, "diagnostic_draws": 200}
    local, sent = simulate("design", **keys, jobs=1), []
    monkeypatch.setattr(Network, "__getstate__", lambda self: sent.append(1) or vars(self))
    xr.testing.assert_identical(simulate("design", **keys, **cluster[0]), local)
    assert len(sent) == 1


def test_a_users_whole_study_runs_on_a_cluster_and_on_workers(cluster):
    names = {"dgp": "Mine", "network": "friends", "estimator": "regression", "methods": "hc0"}
    keys = {key: f"{ROOT}/tests/own_study.py:{name}" for key, name in names.items()}
    keys |= {"estimands": {"slope": f"{ROOT}/tests/own_study.py:slope"}, "bandwidth": 1}
    keys |= {"n": 60, "reps": 8, "resample": "network"}
    local = simulate(**keys, jobs=1)
    for place in (cluster[0], {"jobs": 2}):
        xr.testing.assert_identical(simulate(**keys, **place), local)


def test_workers_of_another_version_are_refused(cluster, monkeypatch):
    monkeypatch.setattr("simlate.simulation.parallel.dispatch.__version__", "99")
    with pytest.raises(RunError, match="install 99 there"):
        simulate("design", reps=5, **cluster[0])


@pytest.mark.thorough
def test_a_users_iem_survives_the_death_of_a_worker(cluster, tmp_path):
    options, workers = cluster
    source = tmp_path / "gated.py"
    source.write_text(GATED.format(home=str(tmp_path), pages="run/.*/design/*.npz"))
    keys = KEYS | {"iem": f"{source}:gated"}
    local = simulate("design", **keys, jobs=1)
    (tmp_path / "closed").touch()
    with ThreadPoolExecutor() as pool:
        run = pool.submit(simulate, "design", **keys, **options, out=tmp_path / "run")
        try:
            busy = int(wait_for(lambda: list(tmp_path.glob("*.pid")))[0].stem)
            assert busy != os.getpid()
            (victim,) = [worker for worker in workers if worker.pid == busy]
            victim.kill()
        finally:
            (tmp_path / "closed").unlink()
        xr.testing.assert_identical(run.result(120), local)


@pytest.fixture
def empty():
    """A scheduler with no workers yet, in this process, as a batch system's cluster starts."""
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "threads_per_worker": 1}
    with distributed.LocalCluster(0, dashboard_address=None, **options) as local:
        yield local, {"backend": "dask", "scheduler": local.scheduler_address}


def meet(scenarios, folder):
    """Finish only once six workers are each in a task."""
    (folder / str(distributed.get_worker().name)).touch()
    return bool(wait_for(lambda: len(list(folder.iterdir())) == 6, 20))


def test_workers_that_join_late_all_get_work(empty, tmp_path):
    local, options = empty
    with dispatcher(Scenarios({}, None), ["ADEY"], Resources(1, options["scheduler"], 1, 1)) as (
        dispatch,
        _,
    ):
        results = dispatch(Task(meet, (), (tmp_path,)) for _ in range(30))
        local.scale(6)
        assert list(results) == [True] * 30


@pytest.mark.parametrize("late", [False, True])
def test_a_module_that_a_worker_lacks_is_named(empty, late):
    class Absent:
        def __reduce__(self):
            return importlib.import_module, ("only_on_my_laptop",)

    def run():
        built = prepare("design", {"n": 50}).scenarios.first[0]
        built = built._replace(scenario=dataclasses.replace(built.scenario, kernels={1: Absent()}))
        resources = Resources(1, options["scheduler"], 1, 1)
        with dispatcher(Scenarios({0: built}, None), ["ADEY"], resources) as (dispatch, _):
            results = dispatch([Task(len, (Place(0, 0),), ())])
            local.scale(1)
            return list(results)

    local, options = empty
    if not late:
        local.scale(1)
        local.wait_for_workers(1)
    with pytest.raises(InputError, match=r"cannot load the study.*only_on_my_laptop"):
        run()
    assert not any(name.startswith("simlate") for name in local.scheduler.worker_plugins)


@pytest.mark.thorough
def test_an_unreachable_scheduler_is_one_line(cli):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        result = cli("run", "experiment=design", "backend=dask", f"scheduler={address}")
    assert (result.status, result.err.count("\n")) == (2, 1)
    assert f"no Dask scheduler answers at {address}" in result.err
    assert not list(Path().rglob("*.nc"))


def test_a_missing_extra_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "simlate.simulation.parallel.dask_backend", raising=False)
    monkeypatch.delattr("simlate.simulation.parallel.dask_backend", raising=False)
    with pytest.raises(InputError, match="pip install distributed"):
        simulate("design", backend="dask", scheduler="unused")
