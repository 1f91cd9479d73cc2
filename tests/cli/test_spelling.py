"""Names stay as they were typed, on the command line and in YAML."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
import yaml
from conftest import ROOT

import simlate
from simlate import InputError
from simlate.cli.compose import compose

pytestmark = pytest.mark.slow

NAMES = ["1.10", "2024_01", "0100", "no", "2024", "1e3", "true", "inf", "${oc.env:HOME}", "a${z}"]
ODD = ["net, gross", "[a] b", "f(x, y)", "Größe (cm)", "it's", "a=b", "50%", "a\\${b}", "{x}"]


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def keys(*arguments, command="estimate"):
    (job,) = compose(command, arguments)
    return job.keys


def texts(values):
    return list(map(str, values))


@pytest.mark.parametrize("name", NAMES + ODD)
@pytest.mark.sampled(6)
def test_a_name_on_the_command_line(name):
    single = ["y", "id", "subpopulation", "network.weight"][: 2 if name == "true" else 4]
    single = single[:2] if name == "{x}" else single
    found = keys(*(f"{key}={name}" for key in single))
    assert texts(found[key] for key in single) == [name] * len(single)


def test_names_in_a_list_and_in_yaml():
    listed = [*NAMES, *ODD[1:7]]
    typed = ",".join([*listed, f"'{ODD[0]}'"])
    assert texts(keys(f"network.columns=[{typed}]")["network.columns"]) == [*listed, ODD[0]]
    lines = "".join(f"    - {name}\n" for name in NAMES)
    Path("a.yaml").write_text(
        f"y: 1.10\nz: no\nd: null\nnetwork:\n  weight: false\n  columns:\n{lines}"
    )
    found = keys("a.yaml")
    assert texts(found["network.columns"]) == NAMES
    assert [found[key] for key in ("y", "z", "d", "network.weight")] == ["1.10", "no", None, False]


def test_paths_alone_and_in_lists(monkeypatch):
    paths = ["ties (2), é.csv", "[old] ties.csv", "a${b}.csv"]
    for path in paths:
        Path(path).touch()
    assert keys(f"network.path={paths[0]}", command="run")["network.path"] == paths[0]
    typed = f"network.path=['{paths[0]}',{paths[1]},{paths[2]}]"
    assert keys(typed, command="run")["network.path"] == paths
    monkeypatch.setenv("DATA", "here")
    assert keys("units=${oc.env:DATA}/u.csv")["units"] == "here/u.csv"


def test_keys_that_may_be_numbers():
    found = keys("p=[0.50,1.10]", "blocks=[20,0100,2024_01]", "t=1.50", command="run")
    assert keys("clusters=false")["clusters"] is False
    assert keys("covariates=[1.10,0100]", "clusters=1.10")["covariates"] == ["1.10", "0100"]
    assert (found["p"], found["blocks"], found["t"]) == (
        [0.5, "1.10"],
        [20, "0100", "2024_01"],
        1.5,
    )


def test_a_users_own_parameter_with_such_a_name_stays_a_number():
    Path("m.py").write_text("import simlate\nclass M(simlate.DGP):\n    d: float = 1\n")
    Path("a.yaml").write_text("dgp: m.py:M\nd: 0.50\n")
    assert keys("dgp=m.py:M", "d=0.50", command="run")["d"] == 0.5
    assert keys("a.yaml", command="run")["d"] == 0.5
    assert keys("a.yaml", "d=0.10", command="run")["d"] == 0.1


def test_the_column_that_was_typed_is_read_and_recorded(cli):
    shutil.copytree(ROOT / "tests/readers/cases", ".", dirs_exist_ok=True)
    command = "effect=indirect bandwidth=0 units=units_items.csv network.path=edges.csv y=1.10"
    assert cli("estimate", *command.split(), "out=run").status == 0
    assert pd.read_csv("run/estimates.csv").estimate[0] == pytest.approx(-7)
    assert keys("run/config.yaml")["y"] == "1.10"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--reps=100", "write reps=100"),
        ("--reps 100", "write reps=100"),
        ("-n 500", "write n=500"),
        ("--truth-draws=5", "write truth_draws=5"),
        ("reps = 100", "write reps=100"),
        ("n=10,500", r'"n=\[10,500\]" for a list, or n=10500 for one number'),
        ("p=0,5", "p=0.5 for one number"),
        ("network.missing=10,11", r'"network.missing=\[10,11\]"'),
        ("-m seed=range(100000)", "100,000 scenarios, over the limit of 10,000"),
    ],
)
def test_the_right_spelling_is_shown(arguments, message):
    with pytest.raises(InputError, match=message):
        compose("run", arguments.split())


@pytest.mark.parametrize("link", ["*a{}", '"${{a{}}}"'])
def test_nested_aliases_are_refused(link):
    lines = [f"a{k + 1}: &a{k + 1} [{', '.join([link.format(k)] * 9)}]" for k in range(9)]
    Path("experiment").mkdir()
    Path("experiment/a.yaml").write_text("\n".join(["a0: &a0 [1, 2]", *lines]))
    for arguments in (["experiment/a.yaml"], ["--config-dir", ".", "experiment=a"]):
        with pytest.raises(InputError, match="over the limit of 10,000 values"):
            compose("run", arguments)


def test_ordinary_aliases_work_and_hydras_own_files_are_checked():
    Path("experiment").mkdir()
    Path("experiment/a.yaml").write_text("L: &k [2, 3]\nbandwidth: *k\nblocks: 0100\n")
    assert keys("experiment/a.yaml", command="run")["bandwidth"] == [2, 3]
    with pytest.raises(InputError, match="would not keep blocks"):
        compose("run", ["--config-dir=.", "experiment=a"])


def test_a_huge_sweep_is_refused():
    Path("a.yaml").write_text(yaml.safe_dump({"n": list(range(10_001))}))
    with pytest.raises(InputError, match="over the limit of 10,000"):
        compose("run", ["a.yaml"])
    with pytest.raises(InputError, match="100,000 scenarios, over the limit of 10,000"):
        simlate.simulate(dgp="dgp1", iem="any", n=range(100, 1100), L=range(1, 101))


def test_a_number_that_is_also_a_columns_name_is_asked_about():
    units = pd.DataFrame({"id": range(40), "0.10": 0.3})
    with pytest.raises(InputError, match="could be a number or the column"):
        simlate.simulate("field", units=units, baseline=0.1)
