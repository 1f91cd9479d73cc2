import gc
from pathlib import Path
from typing import NamedTuple

import pytest
import yaml
from hypothesis import settings

import simlate
from simlate.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parent.parent
REFERENCE, CASES = ROOT / "tests/reference", ROOT / "tests/cases"
_LOADED = {}


def pytest_addoption(parser):
    parser.addoption("--every-case", action="store_true", help="leave no test or case out")


def pytest_collection_modifyitems(config, items):
    """Drop `thorough` tests, and keep evenly spaced cases of those that are marked `sampled`."""
    if config.option.every_case:
        return
    cases = {}
    for item in items:
        if mark := item.get_closest_marker("sampled"):
            cases.setdefault((item.function, mark.args[0]), []).append(item)
    dropped = {
        item
        for (_, most), own in cases.items()
        for k, item in enumerate(own)
        if k % -(-len(own) // most)
    }
    dropped |= {item for item in items if item.get_closest_marker("thorough")}
    config.hook.pytest_deselected(items=list(dropped))
    items[:] = [item for item in items if item not in dropped]


def pytest_collection_finish():
    """Spare the garbage collector the libraries' objects, as the program does."""
    gc.freeze()
    gc.set_threshold(5000, 50, 100)


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    if not (folder / "reference").is_dir():
        pytest.skip("the reference data at ../shared is absent")
    return folder


def expected_values(kind):
    """Find other programs' results: all of them where ../shared is present, or else our copy."""
    folder = ROOT.parent / "shared/reference" / kind
    return folder if folder.is_dir() else REFERENCE / kind


@pytest.fixture
def case():
    """Estimate on one of the invented cases, with keys as they are typed."""

    def estimate(name, line="", verb=simlate.estimate):
        keys = {k: yaml.safe_load(x) for k, x in (pair.split("=") for pair in line.split())}
        (units,), edges = CASES.glob(f"{name}/units.*"), CASES / name / "edges.csv"
        return verb(units, edges if edges.exists() else None, **keys)

    return estimate


@pytest.fixture
def quick_store(monkeypatch):
    """Keep datasets in memory, each under a file that names it, as netCDF takes a second."""
    from simlate.store import resume, runs

    held, load = {}, runs.load_study

    def store(folder, dataset):
        held[name := str(len(held)).encode()] = dataset.copy(deep=True)
        folder.write(f"{dataset.attrs['study']}.nc", name)

    def recall(path):
        content = path.read_bytes()
        if content not in held and content not in _LOADED:
            _LOADED[content] = load(path)
        return (held | _LOADED)[content].copy(deep=True)

    monkeypatch.setattr(resume, "store_study", store)
    for module in (resume, runs):
        monkeypatch.setattr(module, "load_study", recall)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command line in this process, from an empty folder."""
    monkeypatch.chdir(tmp_path)
    # Hydra composes everything twice, the first time only to look for the key hydra.mode.
    monkeypatch.setattr("hydra._internal.hydra.Hydra.get_mode", lambda *_, **__: None)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return run
