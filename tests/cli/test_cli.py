import io
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import simlate
from simlate.cli.compose import compose
from simlate.store.folder import Folder

pytestmark = pytest.mark.usefixtures("quick_store")

SMALL = ["experiment=ring", "dgp=dgp1", "n=100", "L=2", "iem=correct", "reps=20", "estimands=ADEY"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("rnu", "did you mean 'run'"),
        ("run rep=5", "unknown key 'rep'; did you mean 'reps'"),
        ("run +bogus=5", "unknown key 'bogus'"),
        ("run network.pth=x", "did you mean 'network.path'"),
        ("run experiment=rng", "did you mean 'ring'"),
        ("run dgp=dgp3", "unknown dgp value 'dgp3'"),
        ("run iem=corect", "did you mean 'correct'"),
        ("run methods=[hac,boot]", "did you mean 'bootstrap'"),
        ("run estimands=ATE", "unknown estimands value 'ATE'"),
        ("run n=10 L=5", "L=5 is too large for n=10"),
        ("run n=10 L=4", "joins every pair"),
        ("run n=60 t=7", "exposure t=7 never occurs"),
        ("run n=60 t=0.5", "exposure t=0.5 never occurs"),
        ("run n=60 t=1 t0=1 estimands=ASEY", "t and t0 are both 1"),
        ("run experiment=network n=600 threshold=12", "change threshold"),
        ("run experiment=ring degree=5", "degree=5 is empty; the most common degree is 2"),
        ("run network.path=absent.csv", "absent.csv does not exist; check network.path"),
        ("run experiment=network L=2", "L has no effect"),
        ("run experiment=network n=600 bandwidth=L+1", "uses L"),
        ("run bandwidth=wide", "bandwidth 'wide' is not understood"),
        ("run bandwidth=-1", "whole number of 0 or more"),
        ("run n=[]", "empty list"),
        ("run n=[50,50]", "lists 50 twice"),
        ("run n=50,60", 'write "n=[50,60]"'),
        ("run n=[50", "cannot read 'n=[50'"),
        ("run n=2.5", "whole number"),
        ("run reps=0", "reps=0 is not allowed"),
        ("run reps=[5,6]", "reps=[5, 6] is not allowed"),
        ("run reps=null experiment=ring", "reps is not set"),
        ("run p=1", "between 0 and 1"),
        ("run jobs=0", "jobs=0 is not allowed"),
        ("run overwrite=maybe", "true or false"),
        ("run --config-dir absent", "not found"),
        ("run -m experiment=ring n=100,4", "too large for n=4"),
        ("run -m hydra/launcher=joblib seed=1,2", "use jobs=N, or backend=dask"),
        ("solve -m +hydra.launcher.n_jobs=2", "use jobs=N, or backend=dask"),
        ("report absent", "holds no stored study"),
        ("report", "takes one folder"),
    ],
)
@pytest.mark.slow
@pytest.mark.sampled(10)
def test_bad_input_gets_one_line_and_leaves_nothing(cli, arguments, message):
    result = cli(*arguments.split())
    assert result.status == 2
    assert message in result.err
    assert result.err.count("\n") == 1
    assert list(Path().iterdir()) == []


@pytest.mark.slow
def test_a_result_is_replaced_only_when_asked(cli):
    assert cli("run", *SMALL, "out=run").status == 0
    before = Path("run/ring.nc").read_bytes()
    refused = cli("run", *SMALL, "seed=1", "out=run")
    assert refused.status == 2
    assert "overwrite=true" in refused.err
    assert Path("run/ring.nc").read_bytes() == before

    Path("run/tables/mine.tex").write_text("kept")
    assert cli("run", *SMALL, "seed=1", "methods=hac", "out=run", "overwrite=true").status == 0
    assert simlate.open_run("run")["ring"].attrs["seed"] == 1
    assert not Path("run/tables/ring_coverage_bootstrap.tex").exists()
    assert Path("run/tables/mine.tex").read_text() == "kept"


@pytest.mark.slow
def test_the_command_line_and_python_agree(cli):
    cli("run", *SMALL, "bandwidth=[L+1,3,auto]", "p=[0.4,0.5]", "out=my runs (é)")
    keys = {"dgp": "dgp1", "n": 100, "L": 2, "iem": "correct", "reps": 20, "estimands": "ADEY"}
    expected = simlate.simulate(**keys, bandwidth=["L+1", 3, "auto"], p=[0.4, 0.5])
    xr.testing.assert_equal(simlate.open_run("my runs (é)")["ring"], expected)

    table = pd.read_csv("my runs (é)/summary.csv")
    assert ",".join(table) == "dgp,n,L,iem,estimand,method,bandwidth,measure,value,mcse,p"
    assert not table.drop(columns=["value", "mcse"]).duplicated().any()
    row = table.query("measure == 'length' & method == 'hac' & bandwidth == 4 & p == 0.5")
    chosen = expected.sel({"method": "hac", "bandwidth": "auto", "p": 0.5})
    assert row.value.item() == pytest.approx(chosen.length.item())
    assert row.mcse.item() == pytest.approx(chosen.length_mcse.item())
    assert table.query("measure == 'truth'")[["method", "bandwidth"]].isna().all(axis=None)


@pytest.mark.slow
def test_report_rebuilds_the_files_from_the_datasets(cli):
    printed = cli("run", *SMALL, "out=run").out
    files = [Path("run/summary.csv"), *Path("run/tables").iterdir()]
    before = [path.read_bytes() for path in files]
    for path in files:
        path.unlink()
    assert printed.endswith(cli("report", "run").out)
    assert [path.read_bytes() for path in files] == before


@pytest.mark.slow
def test_failures_are_shown_and_marked(cli):
    keys = ["n=40", "iem=incorrect", "estimands=LADE", "bandwidth=9", "figures=false"]
    assert "negative variances" in cli("run", *SMALL, *keys).out
    printed = cli("run", *SMALL, *keys, "verbose=true").out
    for text in ("redraws ", "empty cells ", "negative variances ", "* Some repetitions failed"):
        assert text in printed


@pytest.mark.parametrize(
    ("change", "compared"), [("p=0.4", True), ("p=0.5", False), ("t=1", False)]
)
@pytest.mark.slow
@pytest.mark.sampled(2)
def test_only_the_papers_scenarios_are_compared_with_it(cli, change, compared):
    printed = cli("run", *SMALL, "n=500", change, "figures=false", "verbose=true").out
    assert ("Paper: Hoshino" in printed) == ("published figures agree" in printed) == compared


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("simlate.report.figures.choice.study_figures", lambda study: {})


def subfolders(out):
    return sorted(path.name for path in Path(out).iterdir() if path.is_dir())


@pytest.mark.slow
def test_multirun_names_each_folder_by_its_settings(cli, no_figures):
    assert cli("run", "--multirun", *SMALL, "seed=3,4", "out=runs").status == 0
    assert [path.name for path in Path().iterdir()] == ["runs"]
    assert subfolders("runs") == ["seed=3", "seed=4"]
    assert simlate.open_run("runs/1")["ring"].attrs["seed"] == 4
    longer = compose("run", ["--multirun", *SMALL, "seed=2,3,4", "out=runs"])
    assert [job.folder.path.name for job in longer] == ["seed=2", "seed=3", "seed=4"]
    assert "seed: 4" in cli("run", "runs/seed=4/ring.yaml", "--cfg", "job").out


def test_a_multirun_stored_in_numbered_folders_carries_on_there(cli):
    Folder("runs/0").write("ring.nc", b"")
    jobs = compose("run", ["--multirun", *SMALL, "seed=3,4", "out=runs"])
    assert [job.folder.path for job in jobs] == [Path("runs/0"), Path("runs/1")]


@pytest.mark.slow
def test_any_swept_value_makes_one_folder_name_of_its_own(cli):
    values = ["../../a", "..:..:a", "A", "a", "x" * 300 + "1", "x" * 300 + "2"]
    jobs = compose("estimate", ["-m", "y=" + ",".join(values), "out=runs"])
    paths = [job.folder.path for job in jobs]
    assert {path.parent for path in paths} == {Path("runs")}
    assert len({path.name.lower() for path in paths}) == 6
    assert max(len(path.name) for path in paths) < 143  # the least that a file system allows
    assert paths[2].name == "y=A"


def test_commands_that_start_together_get_different_folders(cli):
    assert len({compose("run", SMALL)[0].folder.path for _ in range(3)}) == 3


@pytest.mark.slow
def test_a_terminal_that_lacks_a_character_still_gets_the_tables(cli, no_figures, monkeypatch):
    terminal = io.TextIOWrapper(io.BytesIO(), encoding="cp1252")
    monkeypatch.setattr("sys.stdout", terminal)
    iems = "iem=[correct,{kind:any,name:'村'}]"
    assert cli("run", *SMALL, iems, "truth_draws=100", "out=~结果").status == 0
    # A tilde that names no user is part of the name.
    assert Path("~结果/ring.nc").exists()
    terminal.seek(0)
    printed = terminal.read()
    assert r"Results are in ~\u7ed3\u679c" in printed
    table = printed.partition("---")[2].splitlines()
    rows = [next(x for x in table if name in x) for name in ("correct", r"\u6751")]
    assert len(rows[0]) == len(rows[1])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("start", ["experiment: power", "defaults: [power, _self_]"])
def test_a_file_of_keys_starts_from_the_experiment_it_names(cli, start, encoding):
    Path("mine.yaml").write_text(f"# Étude\r\n{start}\r\nreps: 7\r\n", encoding=encoding)
    printed = cli("run", "mine.yaml", "--cfg", "job").out
    assert "name: power" in printed
    assert "reps: 7" in printed


@pytest.mark.slow
def test_a_users_own_experiment_file(cli):
    Path("mine/experiment").mkdir(parents=True)
    lines = ["# @package _global_", "defaults: [ring]", "name: pilot", "n: 80", "estimands: AIEY"]
    Path("mine/experiment/pilot.yaml").write_text("\n".join(lines))
    assert cli("run", "--config-dir", "mine", "experiment=pilot", "reps=9", "out=run").status == 0
    assert simlate.open_run("run")["pilot"].estimate.shape == (2, 1, 2, 2, 1, 9)


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ("--help", "a real trial:"),
        ("--version", simlate.__version__),
        ("run --help", "appendix  The paper"),
        ("run experiment=network --cfg job", "degree: 11"),
        ("report --help", "usage: simlate report"),
    ],
)
def test_help(cli, arguments, text):
    result = cli(*arguments.split())
    assert result.status == 0
    assert text in result.out
    assert list(Path().iterdir()) == []


@pytest.mark.slow
@pytest.mark.parametrize("head", ["", "import xarray", "import dask.array"])
@pytest.mark.sampled(2)
@pytest.mark.thorough
def test_the_programs_shortcuts_leave_a_users_imports_alone(tmp_path, head):
    code = "\nimport simlate\n@simlate.iem(radius=1)\ndef mine(draws, network):\n"
    (tmp_path / "mine.py").write_text(head + code + "    return network.within(1) @ draws.z\n")
    line = "run experiment=design n=60 reps=4 truth_draws=100 iem=mine.py:mine figures=false"
    command = [sys.executable, "-m", "simlate", *line.split(), "out=run"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert (tmp_path / "run/design.nc").exists()
