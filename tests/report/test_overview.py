"""The answer, in the terminal, on the page and in a notebook."""

import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import random_experiment, random_network

import simlate
from simlate.report.answers import summarise
from simlate.report.view import StudyView
from simlate.trial.planning.search_studies import Solution

pytestmark = pytest.mark.usefixtures("quick_store")

SCREEN = 40
SMALL = ["reps=20", "truth_draws=100", "jobs=1"]
NETWORK = random_network(200, 4, np.random.default_rng(0))
Z, D, Y = (x.ravel() for x in random_experiment(NETWORK, np.random.default_rng(1)))
UNITS = pd.DataFrame({"id": range(200), "y": Y, "d": D, "z": Z})


def opening(folder):
    page = Path(folder, "report.html").read_text(encoding="utf-8")
    targets = set(re.findall(r' id="([^"]+)"', page))
    assert set(re.findall(r'href="#([^"]+)"', page)) <= targets
    assert page.index("<nav") < page.index("'answer'")
    return page.partition("</nav>")[2].partition("<section>")[0]


@pytest.mark.parametrize(
    ("keys", "answer", "figure"),
    [
        (
            "experiment=ring dgp=dgp1 n=500 L=2 estimands=ADEY",
            "published figures agree",
            "published",
        ),
        (
            "experiment=power n=[100,200] p=0.5 estimands=ADEY",
            "Direct effect (ADEY): the power",
            "power",
        ),
        ("experiment=field n=200 estimands=ADEY", "is detected with power", "power"),
        ("experiment=designs n=300 estimator=paper", "The lowest RMSE", "ranking"),
        ("experiment=iems n=200 diagnostic_draws=200 estimands=ADEY", "unexplained", "comparison"),
        ("experiment=bandwidth n=300 estimands=ADEY", "HAC has coverage", "bandwidth"),
        ("experiment=design n=200", "intervals have coverage", "coverage"),
    ],
)
@pytest.mark.slow
@pytest.mark.sampled(4)
def test_a_study_opens_with_the_answer_to_its_question(cli, keys, answer, figure):
    printed = cli("run", *keys.split(), *SMALL, "figures=png", "out=run").out
    assert answer in printed
    assert len(printed.splitlines()) <= SCREEN
    assert printed.endswith(f"{Path('run', 'report.html')}\n")
    top = opening("run")
    assert answer in top.partition("<figure>")[0]
    assert re.findall(r"figures/\w+?_(\w+)\.png", top) == [figure]
    assert not list(Path("run").glob("figures/*.pdf"))


@pytest.mark.slow
def test_the_papers_experiment_fits_one_screen_and_verbose_prints_every_table(cli):
    printed = cli("run", *SMALL, "figures=false", "out=run").out
    assert len(printed.splitlines()) <= SCREEN
    compared = pd.read_csv("run/comparison.csv").query("verdict != 'unstable'")
    assert f"{(compared.verdict == 'agrees').sum()} of 400 comparable" in printed
    own = compared.query("dgp == 'dgp2' & iem == 'incorrect' & method == 'bootstrap'")
    for column in (own.value, own.published):
        assert f"{column.min():.3f} to {column.max():.3f}" in printed
    assert not Path("run/figures").exists()
    assert "<details><summary>Coverage" in Path("run/report.html").read_text(encoding="utf-8")
    everything = cli("report", "run", "verbose=true", "figures=false").out
    assert len(everything.splitlines()) > 200
    assert everything.count("Warning:") == printed.count("Warning:")


def test_each_sentence_has_its_own_methods_and_scenarios_figures():
    ds = simlate.simulate("bandwidth", n=200, bandwidth=[0, 2, 8, 30], reps=60, estimands="ADEY")
    for method, sentence in zip(ds.method.values, summarise([StudyView(ds)]).answer, strict=True):
        coverage = ds.coverage.sel({"method": method}).squeeze()
        assert f"{coverage.min():.3f} to {coverage.max():.3f}" in sentence
        assert "closest" not in sentence

    keys = {"n": [200, 800, 3000], "p": 0.5, "effect_size": [0, 1], "estimands": "ADEY"}
    ds = simlate.simulate("power", **keys, reps=60)
    power = ds.power.sel(effect_size=1).squeeze()
    (sentence,) = summarise([StudyView(ds)]).answer
    assert f"{power.min():.2f} to {power.max():.2f}" in sentence
    assert f"in {(power >= 0.8).sum().item()} of 3 cases" in sentence
    assert f"n={power.n[power >= 0.8].min().item()}," in sentence


@pytest.mark.thorough
def test_figures_do_not_depend_on_who_draws_them(cli):
    for jobs in (1, 2):
        cli("run", "experiment=design", "n=200", *SMALL[:2], f"jobs={jobs}", f"out={jobs}")
    one, two = ({p.name: p.read_bytes() for p in Path(k).glob("figures/*")} for k in "12")
    assert len(one) == 10
    assert one == two
    assert simlate.open_run("1")["design"].identical(simlate.open_run("2")["design"])


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.slow
def test_a_figure_that_fails_costs_no_result(cli, monkeypatch, jobs):
    def fail():
        raise OSError("no font")

    figures = dict.fromkeys("abc", fail)
    monkeypatch.setattr("simlate.report.figures.choice.study_figures", lambda study: figures)
    result = cli("run", "experiment=design", "n=200", *SMALL[:2], f"jobs={jobs}", "out=run")
    assert (result.status, "no font" in result.err) == (1, True)
    assert simlate.open_run("run")["design"].sizes["rep"] == 20


@pytest.mark.thorough
def test_without_figures_matplotlib_is_not_loaded_and_no_module_is_hidden(tmp_path):
    code = "import sys; from simlate.cli import main; assert not main()\n"
    code += "assert 'matplotlib' not in sys.modules and sys.modules.get('dask', 1) is not None"
    keys = ["experiment=design", "n=200", *SMALL, "figures=false", f"out={tmp_path}"]
    subprocess.run([sys.executable, "-c", code, "run", *keys], check=True)


@pytest.mark.parametrize("command", ["estimate", "check"])
@pytest.mark.slow
def test_real_data_get_the_same_page_with_each_warning_once(cli, command):
    UNITS.assign(y=UNITS.y.mask(UNITS.id == 3)).to_csv("units.csv", index=False)
    pd.DataFrame(np.argwhere(NETWORK.adjacency.toarray()), columns=["a", "b"]).to_csv(
        "edges.csv", index=False
    )
    keys = ["units=units.csv", "network.path=edges.csv", "iem=any", "missing=drop", "bandwidth=2"]
    printed = cli(command, *keys, "out=run").out
    warned = re.findall(r"^Warning: (.{30})", printed, re.MULTILINE)
    top = opening("run")
    assert warned
    assert top.count("'warning'") == len(warned) == len(set(warned))
    assert top.index("'answer'") < top.index("<figure>")
    everything = cli(command, *keys, "verbose=true", "figures=false").out
    assert "Appendix F.2)" in everything
    assert len(printed.splitlines()) <= SCREEN


@pytest.mark.parametrize("verb", ["estimate", "check"])
def test_a_result_displays_in_a_notebook_and_stays_a_plain_frame(verb):
    table = getattr(simlate, verb)(UNITS, NETWORK, bandwidth=2)
    assert type(table) is pd.DataFrame
    assert 'class="simlate"' in table._repr_html_()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(table)), table)
    table["mine"] = "<b>"
    assert "<th>mine</th>" in table._repr_html_()


def test_a_solution_displays_as_its_sentence():
    solution = Solution("<k>", 2, 0.1, 1.8, 2.2, "power 0.8", pd.DataFrame({"<k>": [1.0, 3.0]}))
    assert "&lt;k&gt; = 2 reaches power 0.8" in solution._repr_html_()
    assert "<k>" not in solution._repr_html_()


def test_display_keys_are_checked_and_never_passed_over(cli, caplog):
    assert "figures='pdf' is not allowed" in cli("run", "figures=pdf").err
    assert "is not allowed" in cli("report", "run", "compare=perhaps").err
    simlate.simulate("design", n=100, reps=2, figures=False)
    assert "figures has no effect" in caplog.text
