"""The commands and code in the docs, and the scripts in experiments/."""

import re
import runpy
import shlex
import shutil
import sys
from contextlib import redirect_stdout, suppress
from io import StringIO
from pathlib import Path
from unittest.mock import patch

import pandas as pd
import pytest
from conftest import ROOT

import simlate
from simlate.measures.failures import COUNTS
from simlate.measures.performance import MEASURES
from simlate.truth.diagnostics import DIAGNOSTIC_DIMS

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
REAL_DATA = [ROOT / f"docs/tutorials/{name}.md" for name in ("insurance", "voters")]


def text(page):
    return page.read_text(encoding="utf-8")


def blocks(page):
    return re.findall(r"^```(sh|python|yaml)\n(.*?)^```", text(page), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [x for x in PAGES if blocks(x) and x not in REAL_DATA],
    ids=lambda page: str(page.relative_to(ROOT)),
)
@pytest.mark.slow
def test_a_pages_examples_run(page, cli, request):
    if page.name != "results.md":
        request.getfixturevalue("quick_store")
    assert cli("example").status == 0
    run_examples(page, cli)


def run_examples(page, cli):
    """Run a page's blocks, and give all that its commands printed."""
    printed = ""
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
                drawn = arguments[0] in (
                    "solve",
                    "assign",
                    "example",
                )
                # A study's numbers are tested elsewhere, so here it is short.
                short = arguments[0] == "run" and page.name != "results.md"
                arguments += ["reps=10", "truth_draws=100", "jobs=1"] if short else []
                result = cli(*arguments, *([] if drawn else ["figures=false"]))
                assert (program, result.status, result.err) == ("simlate", 0, ""), line
                printed += result.out
    if page.name == "README.md":
        assert "Warning" not in printed
        assigned = pd.read_csv("drawn/assignment.csv").z.sum()
        assert re.search(rf"\(ADEY\) .* {assigned} +{1200 - assigned}\n", printed)
    return printed


@pytest.mark.thorough
def test_the_figures_of_the_insurance_tutorial(shared, cli):
    for name in ("households", "edges"):
        shutil.copy(shared / f"networks/insurance_{name}.csv", f"{name}.csv")
    printed, said = run_examples(REAL_DATA[0], cli), " ".join(text(REAL_DATA[0]).split())
    for row in pd.read_csv("study/plan.csv").itertuples():
        assert (
            f"({row.estimand}) | {row.effect:.3f} | {row.power:.2f} | {row.detectable:.3f} |"
            in said
        )
    for row in pd.read_csv("estimated/estimates.csv").itertuples():
        assert (
            f"({row.estimand}) | {row.estimate:.3f} | {row.lower:.3f} | {row.upper:.3f} |" in said
        )
    assert f"assigns {pd.read_csv('drawn/assignment.csv').z.sum():,} households" in said
    for ours, theirs in (
        ("6.2% of the assigned and 0.0% of the others",) * 2,
        ("by 0.19 standard deviations", "degree (-0.19 SD"),
        ("about six", "its 5.9 neighbours"),
        ("assignments are more alike",) * 2,
    ):
        assert ours in said
        assert theirs in printed


@pytest.mark.thorough
def test_the_table_of_the_voters_tutorial(shared, cli):
    shutil.copy(shared / "reference/trials/voters.csv", "voters.csv")
    assert "contains the spillover" in run_examples(REAL_DATA[1], cli)
    table = text(Path("estimated/tables/journal.md")).split("\n\n")[1]
    assert table.count("\n") == 10
    assert table in text(REAL_DATA[1])
    assert cli("estimate", "voters.yaml", "by=city", "figures=false").status == 0


def test_the_generated_pages_are_up_to_date():
    generator = runpy.run_path(ROOT / ".ci/reference.py")
    for name, page in generator["PAGES"].items():
        assert text(ROOT / "docs/reference" / name) == page(), "run .ci/reference.py"


def test_every_warnings_code_is_documented():
    source = "".join(map(text, ROOT.glob("simlate/**/*.py")))
    codes = set(re.findall(r'Notice\(\s*"(\w+)"', source))
    assert len(codes) > 30
    assert codes <= set(re.findall(r"`(\w+)`", text(ROOT / "docs/reference/warnings.md")))


def test_the_readmes_links_lead_somewhere():
    # Building the manual checks its own.
    page = ROOT / "README.md"
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_result_is_documented():
    names = {*MEASURES, *COUNTS, *DIAGNOSTIC_DIMS}
    documented = set(re.findall(r"[`.](\w+)[`=]", "".join(map(text, PAGES))))
    assert names - documented == set()


def script(name, *arguments):
    """Run a script in this process, which has the libraries already, and give what it prints."""
    path, printed = ROOT / "experiments" / name, StringIO()
    with (
        patch.object(sys, "argv", [str(path), *map(str, arguments)]),
        redirect_stdout(printed),
        suppress(SystemExit),
    ):
        runpy.run_path(str(path), run_name="__main__")
    return printed.getvalue()


@pytest.mark.thorough
def test_the_new_iem_script_gets_the_comparison(tmp_path, monkeypatch, quick_store):
    simulate, small = simlate.simulate, {"n": 200, "reps": 10, "diagnostic_draws": 200, "jobs": 1}
    monkeypatch.setattr(simlate, "simulate", lambda *x, **keys: simulate(*x, **keys | small))
    assert "report.html" in script("new_iem.py", tmp_path)
    table = text(tmp_path / "tables/iems_comparison.md")
    assert table.count("| weighted |") == 6
    assert "RMSE does not rank them" in table
    assert (tmp_path / "figures/iems_comparison.pdf").exists()


@pytest.mark.thorough
def test_the_other_scripts_run():
    assert "mean gap" in script("seeds.py", 1)
    assert "--villages" in script("trial_coverage.py", "--help")
    assert "alarms" in script("calibrated.py", "--help")
    assert "scaling" in script("benchmark.py", "--help")
    assert (
        script("real_experiments.py", "size", "alarms", "implications", "--reps=5").count("---")
        == 10
    )
    sweep = runpy.run_path(ROOT / "experiments/robust_sweep.py")
    for name, settings in sweep["cases"](None, None).items():
        keys = settings | {"methods": ["hac", "robust"], "reps": 10, "truth_draws": 100}
        assert sweep["row"](name, sweep["simlate"].simulate(**keys)).count("|") == 9
