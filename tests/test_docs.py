"""The commands and code in the docs, and the scripts in experiments/."""

import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import ROOT

from simlate.cli.help import keys_of
from simlate.measures.failures import COUNTS
from simlate.measures.names import ALL_MEASURES
from simlate.truth.diagnostics import DIAGNOSTIC_DIMS

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def text(page):
    return page.read_text(encoding="utf-8")


def blocks(page):
    return re.findall(r"^```(sh|python|yaml)\n(.*?)^```", text(page), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", list(filter(blocks, PAGES)), ids=lambda page: str(page.relative_to(ROOT))
)
@pytest.mark.slow
def test_a_pages_examples_run(page, cli):
    assert cli("example").status == 0
    names = {"__name__": "__main__"}
    for kind, code in blocks(page):
        if file := re.match(r"# (\w+\.\w+)\n", code):
            Path(file[1]).write_text(code)
        elif kind == "python":
            exec(compile(code, page.name, "exec"), names)
        else:
            # The bare command has its own tests.
            for line in (line for line in code.splitlines() if line != "simlate run"):
                program, *arguments = shlex.split(line)
                drawn = page.name == "results.md" or arguments[0] in (
                    "solve",
                    "report",
                    "assign",
                    "example",
                )
                result = cli(*arguments, *["figures=false"] * (not drawn))
                assert (program, result.status, result.err) == ("simlate", 0, ""), line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_key_and_result_is_documented():
    keys = {key for name in ("solve", "check", "assign", "plan") for key in keys_of(name)}
    names = {name.split(".")[-1] for name in (*keys, *ALL_MEASURES, *COUNTS, *DIAGNOSTIC_DIMS)} - {
        "kind"
    }
    documented = set(re.findall(r"[`.](\w+)[`=]", "".join(map(text, PAGES))))
    assert names - documented == set()


def script(name, *arguments):
    command = [sys.executable, ROOT / "experiments" / name, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


@pytest.mark.slow
def test_the_new_iem_script_gets_the_comparison(tmp_path):
    assert "report.html" in script("new_iem.py", tmp_path)
    table = text(tmp_path / "tables/iems_comparison.md")
    assert table.count("| weighted |") == 6
    assert "RMSE does not rank them" in table
    assert (tmp_path / "figures/iems_comparison.pdf").exists()


@pytest.mark.slow
def test_the_other_scripts_run():
    assert "mean gap" in script("seeds.py", 1)
    assert "--villages" in script("trial_coverage.py", "--help")
    assert "scaling" in script("benchmark.py", "--help")
    assert (
        script("real_experiments.py", "size", "alarms", "implications", "--reps=5").count("---")
        == 10
    )
    sweep = runpy.run_path(ROOT / "experiments/robust_sweep.py")
    for name, settings in sweep["cases"](None, None).items():
        keys = settings | {"methods": ["hac", "robust"], "reps": 10, "truth_draws": 100}
        assert sweep["row"](name, sweep["simlate"].simulate(**keys)).count("|") == 9
