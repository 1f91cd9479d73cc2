import ast
import re
import subprocess
import sys

from conftest import ROOT

import simlate

COMMON = ["version", "errors", "paths", "usercode", "keys", "arrays"]
LAYERS = str.split(
    "networks readers exposure design estimation dgp truth measures study store analysis report "
    "api cli"
)
# `simlate.plot` is the public name of `api.plot`.
ORDER = [*COMMON, *LAYERS, "plot"]


def test_the_package_its_tests_and_its_page_have_the_same_layers():
    found = {path.stem for path in (ROOT / "simlate").iterdir() if path.stem[0] != "_"}
    assert found == {*ORDER, "py"}
    assert {path.parent.name for path in ROOT.glob("tests/*/test_*.py")} == {"keys", *LAYERS}
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    assert re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE)[: len(LAYERS)] == LAYERS


def test_imports_run_one_way_and_only_the_command_line_prints():
    for path in (ROOT / "simlate").rglob("*.py"):
        layer = path.relative_to(ROOT / "simlate").parts[0].removesuffix(".py")
        if layer.startswith("__"):
            continue
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            modules = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            modules += (
                [f"{node.module}.{node.names[0].name}"] if isinstance(node, ast.ImportFrom) else []
            )
            for package, *inner in (module.split(".") for module in modules):
                assert layer == "cli" or package not in ("hydra", "omegaconf", "rich"), path
                assert package != "simlate" or ORDER.index(inner[0]) <= ORDER.index(layer), path
            assert layer == "cli" or getattr(node, "id", "") != "print", path


def test_every_public_name_has_a_docstring():
    assert all(getattr(simlate, name).__doc__ for name in simlate.__all__)


def test_help_and_mistyped_keys_do_not_load_the_numerical_stack():
    code = "import sys; from simlate.cli import main; main(['-h']); main(['run', 'rep=5'])\n"
    subprocess.run([sys.executable, "-c", code + "assert 'numpy' not in sys.modules"], check=True)
