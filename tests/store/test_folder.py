"""Folders that are shared, received from others, or on unusual file systems."""

import errno
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import simlate
from simlate import InputError, simulate
from simlate.simulation.study import prepare
from simlate.store.folder import Folder
from simlate.store.resume import open_studies

SMALL = {"experiment": "design", "n": 60, "reps": 9}
posix = pytest.mark.skipif(os.name != "posix", reason="needs links and flock")


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    return simulate(**SMALL, out=folder), folder


@pytest.fixture
def run(stored, tmp_path, monkeypatch):
    """A copy of a run, whose report has no figures, beside a folder that is not its own."""
    monkeypatch.setattr("simlate.report.figures.choice.study_figures", lambda study: {})
    (tmp_path / "other/design").mkdir(parents=True)
    (tmp_path / "other/design/thesis.tex").write_text("mine")
    yield Path(shutil.copytree(stored[1], tmp_path / "run"))
    outside = [p for p in tmp_path.rglob("*") if p.is_file() and tmp_path / "run" not in p.parents]
    assert {path.name: path.read_text() for path in outside} == {"thesis.tex": "mine"}


def test_estimate_and_solve_respect_the_lock(tmp_path):
    data = {"y": [1, 2, 3, 4], "z": [0, 1, 0, 1], "out": tmp_path, "overwrite": True}
    with Folder(tmp_path).locked():
        with pytest.raises(InputError, match="another run is using"):
            simlate.direct(network=pd.DataFrame({"from": [0, 2], "to": [1, 3]}), **data)
        with pytest.raises(InputError, match="another run is using"):
            Folder(tmp_path).replace({"estimates.csv": b""}, overwrite=True)


def test_results_that_arrive_during_the_work_are_kept(tmp_path):
    mine = Folder(tmp_path)
    mine.check(overwrite=False)
    Folder(tmp_path).replace({"solution.txt": b"theirs"}, overwrite=False)
    with pytest.raises(InputError, match="already holds files"):
        mine.replace({"solution.txt": b"mine"}, overwrite=False)
    assert (tmp_path / "solution.txt").read_text() == "theirs"


@posix
@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_stops_nothing(tmp_path, monkeypatch, caplog, code):
    def flock(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", flock)
    Folder(tmp_path).replace({"estimates.csv": b"1"}, overwrite=False)
    Folder(tmp_path).check(overwrite=True)
    assert (tmp_path / "estimates.csv").read_text() == "1"
    assert "without locks" in caplog.text


@pytest.mark.slow
def test_a_label_cannot_lead_out_of_the_folder(stored, run):
    labels = ["x/../../../other/design/thesis"]
    cut = stored[0].assign_coords(method=labels).sel(n=60)
    cut.to_netcdf(run / "design.nc", engine="h5netcdf")
    (run / ".simlate-files").write_text("../other/design/thesis.tex\n.\n/\n\n")
    assert labels[0] in simlate.write_report(run).read_text(encoding="utf-8")


@posix
@pytest.mark.parametrize("name", ["tables", ".simlate-lock", ".simlate-work"])
def test_a_link_is_never_written_through(run, name):
    (run / name).unlink(missing_ok=True)
    (run / name).symlink_to("../other/design/thesis.tex" if "lock" in name else "../other")
    write = (lambda out: simulate(**SMALL, out=out)) if "work" in name else simlate.write_report
    with pytest.raises(InputError, match="is a symbolic link"):
        write(run)


@posix
def test_a_link_in_place_of_a_file_is_replaced(run):
    for name in ("summary.csv", ".summary.csv.part", ".simlate-files"):
        (run / name).unlink(missing_ok=True)
        (run / name).symlink_to("../other/design/thesis.tex")
    Folder(run).write("summary.csv", b"new")
    assert not (run / "summary.csv").is_symlink()


def test_what_macos_leaves_is_passed_over(run):
    (run / ".simlate-work").mkdir()
    for name in ("._design.nc", ".simlate-work/._design", ".simlate-work/.DS_Store"):
        (run / name).write_bytes(b"\0\5\26\7")
    assert list(simlate.open_run(run)) == ["design"]
    assert open_studies([prepare("design", {"n": 60, "reps": 9})], Folder(run), overwrite=False)


def test_a_selection_is_never_carried_on(stored, run):
    stored[0].sel(n=60, estimand="ADEY").to_netcdf(run / "design.nc", engine="h5netcdf")
    with pytest.raises(InputError, match="holds a selection"):
        simulate(**SMALL, out=run)


@pytest.mark.parametrize(
    ("attributes", "message"), [({}, "variable estimate"), ({"axes": "{"}, "attribute axes")]
)
def test_a_copy_that_lost_a_part_gets_a_reason(stored, run, attributes, message):
    stored[0][["bias"]].assign_attrs(attributes).to_netcdf(run / "design.nc", engine="h5netcdf")
    with pytest.raises(InputError, match=f"lost its {message}"):
        simlate.write_report(run)


@pytest.mark.slow
def test_repetitions_cut_from_a_run_are_not_taken_for_its_first(stored, run):
    stored[0].sel(rep=slice(4, None)).to_netcdf(run / "design.nc", engine="h5netcdf")
    xr.testing.assert_identical(simulate(**SMALL, out=run, overwrite=True), stored[0])
