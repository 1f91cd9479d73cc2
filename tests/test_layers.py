import ast
import subprocess
import sys

from conftest import ROOT

import simlate

HELPERS = "version errors checks arrays usercode defaults"
LAYERS = "networks exposure estimation dgp truth performance study io analysis report"
ORDER = f"{HELPERS} {LAYERS} preparation simulation solving reporting plot cli".split()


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
