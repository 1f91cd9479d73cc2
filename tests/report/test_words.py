"""Answers say in words what was asked, what was assumed and what was found."""

import numpy as np
import pytest

import simlate
from simlate.estimation import ESTIMANDS
from simlate.trial.reports.estimate_report import summarise


@pytest.fixture(scope="module")
def survey():
    tables = simlate.example()
    return tables["endline"], tables["edges"]


def test_an_indirect_effect_is_said_to_be_a_sum_and_has_no_control_mean(survey):
    units, edges = survey
    table = simlate.indirect(units, edges, estimator="adjusted")
    summary, degree = summarise(table), 2 * len(edges) / len(units)
    assert summary.assumed[0].startswith("Design: 1,200 units are assigned independently")
    assert summary.answer[0] == (
        "Indirect effect (AIEY): how assigning one unit changes the outcome of its "
        f"{degree:.1f} neighbours, in all."
    )
    assert summary.answer[0] in table._repr_html_()
    (panel,) = summary.table.panels
    means = [row.cells[panel.columns.index(("", "Control mean"))].text for row in panel.rows]
    assert means == ["", "", "0.000", ""]


@pytest.mark.parametrize("name", ESTIMANDS)
@pytest.mark.sampled(6)
def test_every_estimand_has_a_sentence(survey, name):
    keys = {"iem": "share", "t": 1, "t0": 0, "at_z": 0, "estimator": "hajek"}
    summary = summarise(simlate.estimate(*survey, estimands=name, **keys))
    (sentence,) = summary.answer
    assert f" ({name}): " in sentence
    assert ("50% or more of its neighbours" in sentence) == ESTIMANDS[name].numerator.uses_exposure
    assert "from 0 (under 50%) to 1 (50% or more)" in summary.assumed[1]
    assert ("not the usual" in " ".join(summary.table.notes)) == (name == "LATE")


def test_take_up_and_each_outcome_have_their_own_axis(survey):
    figure = simlate.plot.forest(simlate.estimate(*survey, y=["y", "income"]))
    labels = [panel.get_xlabel() for panel in figure.axes]
    assert labels == ["Effect on y", "Effect on income", "Effect on take-up"]
    assert figure.axes[2].get_xlim()[1] < 1 < figure.axes[1].get_xlim()[1]


def test_a_power_that_leaves_out_failures_is_marked():
    study = simlate.simulate(
        "field", n=40, iem="count", t=0, estimands="ADEY", reps=50, mean_degree=2, p=0.7
    )
    assert 0 < study["intervals_used"].item() < 50
    summary = simlate.summary(study)
    panel = summary.table.panels[0]
    assert panel.rows[0].cells[panel.columns.index(("", "Power"))].mark.startswith("*")
    assert "among the repetitions that gave an interval" in summary.answer[0]
    assert "simlate plan" in str(summary)


@pytest.mark.slow
def test_a_file_is_logged_once_and_errors_point_the_right_way(cli):
    assert cli("example").status == 0
    keys = "units=baseline.csv network.path=edges.csv clusters=village icc=0 reps=2 truth_draws=100"
    printed = cli("run", "experiment=field", *keys.split(), "figures=false").out.splitlines()
    assert len(printed) - printed.count("") == len(set(printed) - {""})
    assert "simlate plan" in cli("run", "takeup=0.6").err


def test_the_example_replaces_no_file(tmp_path):
    simlate.example(tmp_path)
    simlate.example(tmp_path)
    (tmp_path / "edges.csv").write_text("mine")
    with pytest.raises(simlate.InputError, match="there already"):
        simlate.example(tmp_path)
    assert (tmp_path / "edges.csv").read_text() == "mine"


@pytest.mark.parametrize("dgp", ["dgp1", "dgp2"])
def test_the_papers_own_choices_get_no_warning(dgp):
    study = simlate.simulate(dgp=dgp, n=500, reps=2, truth_draws=100)
    assert not np.isin(
        ["iem_reads_take_up", "small_cells"], study.attrs["warning_codes"].split('"')
    ).any()
