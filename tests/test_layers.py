"""Imports run one way, between the layers and between modules."""

import ast
import doctest
import re
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest
from conftest import ROOT

import simlate

LAYERS = str.split(
    "core config networks readers exposure design estimation randomisation inputs dgp truth "
    "measures simulation store report trial api cli"
)
ORDER = ["version", *LAYERS, "plot"]
ONLY_IN_CLI = ("hydra", "omegaconf", "rich")
# Beyond the order: these layers take arrays or results, and need neither files nor a study.
FORBIDDEN = {("design", "readers"), ("estimation", "readers"), ("randomisation", "readers")}
FORBIDDEN |= {("report", "simulation")}
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path.read_text(encoding="utf-8")
    for path in (ROOT / "simlate").rglob("*.py")
}


def imports(module, source):
    """Give the full name of everything that a module imports, however that is written."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            yield from (f"{base}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Constant) and f"{node.value}" in SOURCES:
            yield node.value  # For import_module.


def breaches(module, source):
    layer = module.split(".")[1]
    for name in imports(module, source):
        package, target, *_ = [*name.split("."), ""]
        # A public name, as in `from simlate import check`, may come from any layer.
        place = ORDER.index(target) if target in ORDER else len(ORDER)
        upwards = place > ORDER.index(layer) or (layer, target) in FORBIDDEN
        if (package == "simlate" and upwards) or (package in ONLY_IN_CLI and layer != "cli"):
            yield name


def test_the_package_its_tests_and_its_page_have_the_same_layers():
    found = {path.stem for path in (ROOT / "simlate").iterdir() if path.stem[0] != "_"}
    assert found == {*ORDER, "py"}
    assert {path.parent.name for path in ROOT.glob("tests/*/test_*.py")} == set(LAYERS)
    page = (ROOT / "docs/reference/architecture.md").read_text(encoding="utf-8")
    assert re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE)[: len(LAYERS)] == LAYERS


def test_imports_run_one_way_and_only_the_command_line_prints():
    for module, source in SOURCES.items():
        if not module.startswith("simlate.__"):
            assert not list(breaches(module, source)), module
        names = {getattr(node, "id", "") for node in ast.walk(ast.parse(source))}
        assert module.startswith("simlate.cli") or "print" not in names, module


@pytest.mark.parametrize(
    "planted",
    [
        "from ..simulation import scenario",
        "from .. import simulation",
        "from simlate import core, simulation",
        "from simlate import simulate",
        "import simlate",
        "import numpy, simlate.simulation.scenario",
        "def late(): import_module('simlate.simulation.scenario')",
        "from simlate.readers import units",
        "import rich",
    ],
)
def test_a_planted_import_is_found(planted):
    assert list(breaches("simlate.design.design", planted))


def test_no_modules_import_each_other_in_a_circle():
    def module_of(name):
        return name if name in SOURCES else name.rpartition(".")[0]

    graph = {k: set(map(module_of, imports(k, source))) - {k} for k, source in SOURCES.items()}
    assert set(SOURCES) <= set(TopologicalSorter(graph).static_order())


def test_no_two_files_need_their_folder_to_tell_them_apart():
    names = Counter(module.rpartition(".")[2] for module in SOURCES)
    assert [name for name, count in names.items() if count > 1] == ["__init__"]


def test_every_public_name_has_a_docstring():
    assert all(getattr(simlate, name).__doc__ for name in simlate.__all__)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(simlate.__all__) - {"__version__", "read_icpsr"}))
def test_the_examples_in_public_docstrings_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"simlate": simlate, "np": __import__("numpy")}
    names |= {public: getattr(simlate, public) for public in simlate.__all__}
    for example in doctest.DocTestFinder().find(getattr(simlate, name), globs=names):
        assert not doctest.DocTestRunner().run(example).failed


def test_help_and_mistyped_keys_do_not_load_the_numerical_stack():
    code = "import sys; from simlate.cli import main; main(['-h']); main(['run', 'rep=5'])\n"
    subprocess.run([sys.executable, "-c", code + "assert 'numpy' not in sys.modules"], check=True)
