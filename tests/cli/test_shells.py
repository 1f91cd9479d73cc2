"""Commands as Windows passes them on. Its paths are plain file names here."""

import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import simlate
from simlate.cli.arguments import shell_quoted, without_quotes
from simlate.cli.compose import compose
from simlate.store.folder import find_run

pytestmark = pytest.mark.usefixtures("quick_store")

SMALL = ["experiment=design", "n=40", "reps=4", "truth_draws=100", "figures=false", "jobs=1"]
PATHS = [r"D:\study\(old)\res", r"D:\(a)\[b]", r"study\(old)", r"\\server\share\ x", "D:\\a b\\"]


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_single_quotes_that_cmd_passes_on_are_taken_off(cli):
    assert cli("run", *SMALL, "'iem=[any,count]'", "'p=[0.4,", "0.6]'", "out=run").status == 0
    sizes = simlate.open_run("run")["design"].sizes
    assert (sizes["iem"], sizes["p"]) == (2, 2)
    assert without_quotes(["y='a b'", "y=it's", "'open"]) == ["y='a b'", "y=it's", "'open"]


def test_an_error_advises_quotes_that_every_shell_reads(cli):
    assert 'write "iem=[any,count]" for a list' in cli("run", "iem=any,count").err


@pytest.mark.parametrize("path", PATHS)
def test_a_path_keeps_its_backslashes(path):
    assert str(compose("run", [*SMALL, f"out={path}"])[0].folder.path) == path


def test_hydras_own_escapes_still_work():
    assert str(compose("run", [*SMALL, r"out=a\,\ b\(c\)"])[0].folder.path) == "a, b(c)"


@pytest.mark.parametrize("flags", [[], ["-m"]])
@pytest.mark.parametrize("key", ["blocks", "clusters"])
@pytest.mark.slow
@pytest.mark.sampled(2)
def test_a_file_on_a_drive_may_have_a_comma(cli, key, flags):
    rows = "".join(f"{k},s{k // 4}\n" for k in range(40))
    Path(r"C:\data\a, b.csv").write_text(f"id,school\n{rows}")
    setting = rf"{key}=C:\data\a, b.csv:school"
    assert cli("run", *flags, *SMALL, "assignment=complete", "bandwidth=1", setting).status == 0


def test_a_users_file_on_a_share_keeps_its_backslashes():
    Path(r"\\pc\(x)\m.py").write_text("import simlate\nclass M(simlate.DGP): pass\n")
    assert compose("run", [r"dgp=\\pc\(x)\m.py:M"])[0].keys["dgp"] == r"\\pc\(x)\m.py:M"


@pytest.mark.parametrize("path", [*PATHS, "a b", "a$b", "it's", "a&b"])
def test_the_hint_for_resuming_can_be_typed(path, monkeypatch):
    argument = f"out={path}"
    echoed = subprocess.check_output(f"printf %s {shell_quoted(argument)}", shell=True, text=True)
    assert echoed == argument == shlex.split(shell_quoted(argument))[0]
    monkeypatch.setattr(sys, "platform", "win32")
    # With a space, list2cmdline quotes an argument as Windows reads it.
    assert shell_quoted(f" {argument}") == subprocess.list2cmdline([f" {argument}"])


@pytest.mark.thorough
def test_a_multirun_leaves_room_in_a_path_of_260_characters(cli):
    sweeps = [f"name={'a' * 50},b", f"seed={10**18},{10**18 + 1}"]
    jobs = compose("run", ["-m", *SMALL, *sweeps, "out=runs"])
    assert len({job.folder.path for job in jobs}) == 4
    assert max(len(job.folder.path.name) for job in jobs) <= 65

    in_full = Path("runs", f"name={'a' * 50},seed={10**18}")
    jobs[0].folder.path.mkdir(parents=True)
    assert find_run(in_full).path == jobs[0].folder.path != in_full
    # A folder that an earlier release named in full carries on.
    (in_full / ".simlate-work").mkdir(parents=True)
    assert compose("run", ["-m", *SMALL, *sweeps, "out=runs"])[0].folder.path == in_full
