"""Runs that are cut short, extended or changed. The interruptions are of real processes."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr
from helpers import GATED, wait_for

import simlate
from simlate import InputError, ResultWarning, RunError, simulate
from simlate.simulation.engine import population_tasks, scheduling

SMALL = {"dgp": "dgp1", "n": 60, "L": 2, "iem": "correct", "bandwidth": 3, "reps": 20}
LONG = {"n": 2000, "reps": 8000, "iem": "gated.py:gated", "estimands": "ADEY", "truth_draws": 100}
LONG |= {"truth": "integrate"}
COMMAND = [
    "run",
    "experiment=design",
    *(f"{key}={value}" for key, value in LONG.items()),
    "out=run",
    "figures=false",
]
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and process groups")


@pytest.fixture
def computed(monkeypatch):
    """Count the scenarios' repetitions, a bandwidth each, that this process computes."""
    counts, run_span = [], scheduling.run_span

    def counting(scenarios, bandwidths, analysis, span, width):
        counts.append(len(span) * sum(map(len, bandwidths)))
        return run_span(scenarios, bandwidths, analysis, span, width)

    for module in (scheduling, population_tasks):
        monkeypatch.setattr(module, "run_span", counting)
    return counts


@pytest.fixture(scope="module")
def uninterrupted():
    return simulate("design", **LONG | {"iem": "count"}, jobs=1).drop_vars(["iem", "fingerprint"])


@pytest.fixture
def stalled(cli):
    """A run in its own processes, held up once some of its work is stored."""
    Path("gated.py").write_text(GATED.format(home=str(Path.cwd()), pages="run/.*/design/*.npz"))
    Path("closed").touch()
    command = [sys.executable, "-m", "simlate", *COMMAND, "jobs=2"]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A test run in the background inherits an ignored Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            yield process, int(wait_for(lambda: list(Path().glob("*.pid")))[0].stem)
        finally:
            subprocess.run(["kill", "-9", "--", f"-{process.pid}"], capture_output=True)


def alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@posix
@pytest.mark.parametrize("event", ["ctrl-c", "kill", "dead worker"])
@pytest.mark.slow
def test_an_interrupted_run_ends_with_the_same_numbers(
    stalled, event, uninterrupted, computed, cli
):
    process, worker = stalled
    assert worker != process.pid
    second = cli(*COMMAND)
    assert (second.status, "another run is using" in second.err) == (2, True)
    if event == "ctrl-c":
        os.killpg(process.pid, signal.SIGINT)
    else:
        os.kill(process.pid if event == "kill" else worker, signal.SIGKILL)
    assert process.wait(60) == {"ctrl-c": 130, "kill": -9, "dead worker": 1}[event]
    # Even a parent that was killed takes its workers with it.
    wait_for(lambda: not alive(worker), 30)
    Path("closed").unlink()
    if event != "kill":
        message = process.stderr.read()
        assert "the same command with out=run carries on" in message
        assert "Traceback" not in message

    ds = simulate("design", **LONG, out="run", jobs=1)
    assert 0 < sum(computed) < LONG["reps"]
    xr.testing.assert_equal(ds.drop_vars(["iem", "fingerprint"]), uninterrupted)
    assert not Path("run/.simlate-work").exists()


@posix
@pytest.mark.thorough
def test_a_full_disk_loses_nothing(cli, uninterrupted, computed):
    import resource

    def limit():
        # Each piece of work fits, and the whole dataset does not.
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    command = [sys.executable, "-B", "-m", "simlate", *COMMAND, "iem=count", "jobs=1"]
    done = subprocess.run(command, capture_output=True, text=True, preexec_fn=limit)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "cannot write run/design.nc" in done.stderr
    assert not list(Path("run").glob("*.nc*"))
    ds = simulate("design", **LONG | {"iem": "count"}, out="run", jobs=1)
    assert not computed
    xr.testing.assert_equal(ds.drop_vars(["iem", "fingerprint"]), uninterrupted)


@pytest.mark.slow
def test_work_before_a_failed_write_is_kept_and_damaged_work_is_redone(
    tmp_path, monkeypatch, computed
):
    keys, writes = SMALL | {"n": [60, 70, 80], "out": tmp_path}, iter(range(2))

    def fsync(descriptor):
        if next(writes, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match="No space left"):
            simulate(**keys)
    damaged, _ = tmp_path.glob(".simlate-work/ring/*")
    damaged.write_bytes(damaged.read_bytes()[:500])
    computed.clear()
    resumed = simulate(**keys)
    assert sum(computed) == 40
    xr.testing.assert_equal(resumed, simulate(**keys | {"out": None}))


@pytest.mark.parametrize(
    ("change", "new"),
    [
        ({}, 0),
        ({"reps": 50}, 30),
        ({"n": [50, 60]}, 20),
        ({"bandwidth": [2, 3]}, 20),
        ({"iem": ["correct", "any"], "reps": 25}, 30),
        ({"populations": 2}, 20),
        ({"diagnostics": True, "diagnostic_draws": 200}, 0),
    ],
)
@pytest.mark.slow
@pytest.mark.sampled(4)
def test_a_larger_study_computes_only_what_is_new(tmp_path, computed, change, new):
    simulate(**SMALL, out=tmp_path)
    computed.clear()
    extended = simulate(**SMALL | change, out=tmp_path)
    assert sum(computed) == new
    xr.testing.assert_identical(extended, simulate(**SMALL | change))
    xr.testing.assert_identical(simlate.open_run(tmp_path)["ring"], extended)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 1}, "the seed"),
        ({"gamma1": 1.0001}, "the DGP"),
        ({"p": 0.41}, "the assignment"),
        ({"t": 1}, "the IEM"),
        ({"level": 0.9}, "their settings"),
        ({"reps": 10}, "20 repetitions"),
        ({"bandwidth": 4}, "bandwidth 3"),
    ],
)
@pytest.mark.slow
@pytest.mark.sampled(4)
def test_a_changed_study_is_refused_and_never_mixed(tmp_path, change, named, quick_store):
    simulate(**SMALL, out=tmp_path)
    before = (tmp_path / "ring.nc").read_bytes()
    with pytest.raises(InputError, match=named):
        simulate(**SMALL | change, out=tmp_path)
    assert (tmp_path / "ring.nc").read_bytes() == before
    replaced = simulate(**SMALL | change, out=tmp_path, overwrite=True)
    xr.testing.assert_identical(replaced, simulate(**SMALL | change))


@pytest.mark.slow
def test_a_changed_file_or_function_is_noticed(cli):
    def run(last_link, cap, comment=""):
        edges = [f"{k},{k + 1}" for k in range(59)]
        Path("edges.csv").write_text("\n".join(["from,to", *edges, last_link]))
        Path("mine.py").write_text(
            f"{comment}import simlate\nCAP = {cap}\n@simlate.iem(radius=1)\n"
            "def capped(draws, network):\n    return (network.within(1) @ draws.z).clip(0, CAP)\n"
        )
        keys = {"n": None, "network": "edges.csv", "iem": "mine.py:capped", "truth_draws": 100}
        return simulate(**SMALL | keys, out="run")

    first = run("0,59", 5)
    xr.testing.assert_equal(run("59,0", 5, "# A comment changes nothing.\n"), first)
    with pytest.raises(InputError, match="the network"):
        run("0,58", 5)
    # No draw can show this change, since nobody has five neighbours.
    with pytest.raises(InputError, match="the IEM"):
        run("0,59", 6)


FRAGILE = """
import simlate
@simlate.iem(radius=1)
def fragile(draws, network, width=0):
    if draws.z.shape[1] >= width:
        raise ZeroDivisionError("too wide")
    return network.within(1) @ draws.z
"""


@pytest.mark.slow
def test_a_scenario_that_raises_does_not_sink_the_sweep(cli):
    Path("mine.py").write_text(FRAGILE)
    keys = "experiment=design n=60 reps=300 batch=300 truth_draws=100 iem=mine.py:fragile out=run"
    # The first fails in the checks, and the second only in the run.
    result = cli("run", *keys.split(), "+width=[0,290,999]")
    assert result.status == 1
    assert "2 scenarios failed and the rest finished" in result.err
    assert "mine.py, line 6: too wide" in result.err
    assert "too wide" in Path("run/report.html").read_text()
    ds = simlate.open_run("run")["design"].squeeze()
    assert (ds.error != "").values.tolist() == ds.rmse.isnull().values.tolist() == [1, 1, 0]

    with pytest.raises(RunError, match=r"every scenario failed.*too wide"):
        simulate(**SMALL | {"iem": "mine.py:fragile", "reps": 300}, batch=300, width=290)
    with pytest.warns(ResultWarning, match="too wide"):
        simulate(**SMALL | {"iem": "mine.py:fragile"}, width=[0, 999], truth_draws=100)


def test_any_repetition_can_be_had_as_data():
    ds = simulate(dgp="dgp1", n=[40, 50], L=2, reps=60, bandwidth=3, methods="hac")
    scenario = ds.sel(n=40, iem="incorrect").squeeze()
    rep = int(scenario.attempt.argmax("rep"))
    assert scenario.attempt[rep] > 0
    units, network = simlate.regenerate(scenario, rep)
    found = simlate.direct(units, network, exposure="exposure", t=2, bandwidth=3)
    stored = scenario.isel(rep=rep).sel(estimand=["ADEY", "LADE"])
    np.testing.assert_allclose(found.loc[["ADEY", "LADE"], "estimate"], stored.estimate)
    np.testing.assert_allclose(found.loc[["ADEY", "LADE"], "se"], stored.se)


@pytest.mark.parametrize(
    ("change", "key"),
    [({"reps": 10**10}, "lower reps"), ({"n": 10**10}, "lower n"), ({"batch": 10**6}, "batch")],
)
def test_a_study_that_cannot_fit_is_refused_with_its_size(change, key):
    with pytest.raises(InputError, match=rf"needs about [\d,.]+ GB.*{key}"):
        simulate(**SMALL | change, memory=1)


def test_a_small_budget_narrows_the_batch_and_changes_no_digit(monkeypatch):
    widths, run_span = set(), scheduling.run_span
    monkeypatch.setattr(scheduling, "run_span", lambda *a: widths.add(a[-1]) or run_span(*a))
    keys = SMALL | {"n": 20_000, "jobs": 1}
    xr.testing.assert_equal(simulate(**keys, memory=0.23), simulate(**keys))
    assert len(widths) == 2
