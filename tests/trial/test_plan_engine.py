"""Planning on the one runner: its workers, its budget and its measures."""

import multiprocessing
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import assert_within_error

import simlate
from simlate import InputError

pytestmark = pytest.mark.filterwarnings("ignore::simlate.ResultWarning")

SMALL = {"n": 200, "populations": 8, "reps": 4}


def test_the_rmse_is_the_root_of_the_mean_square():
    # The error of a difference in means is nearly normal, so its mean size is a fifth less.
    keys = {"n": 100, "outcome": "continuous", "assignment": "complete", "p": [0.5, 0.2]}
    table = simlate.plan(**keys, target="global", populations=100, reps=16, jobs=1)
    table = table.assign(rmse=table.attrs["rmse"])
    exact = np.sqrt(1 / (100 * table.p * (1 - table.p)))
    # The repetitions, and each population's variance, both add to the error.
    assert_within_error(table.rmse, exact, exact * np.sqrt(1 / (2 * 1600) + 1 / (2 * 100 * 99)))


@pytest.mark.slow
def test_workers_run_a_users_estimator_and_are_not_forks(tmp_path, monkeypatch):
    @simlate.estimator()
    def where(data):
        (tmp_path / str(os.getpid())).touch()
        return data.x.mean(axis=0), np.ones(data.x.shape[1])

    # A fork of a process that has run OpenMP code hangs in it.
    monkeypatch.delattr(os, "fork")
    ballast = np.ones(70_000_000)
    simlate.plan(**SMALL, estimator=where, jobs=2)
    del ballast
    assert {path.name for path in tmp_path.iterdir()} - {str(os.getpid())}


@pytest.mark.thorough
def test_the_answer_is_the_same_in_any_process():
    expected = simlate.plan(**SMALL, jobs=1)
    pd.testing.assert_frame_equal(simlate.plan(**SMALL, jobs=2), expected)
    code = f"__import__('simlate').plan(**{SMALL}, jobs=2).power.item()"
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(eval, (code, {})) == expected.power.item()


@pytest.mark.thorough
def test_the_programs_spare_worker_changes_no_number(tmp_path):
    command = [sys.executable, "-m", "simlate", "plan", "n=3000", f"out={tmp_path}"]
    assert not subprocess.run(command, capture_output=True, check=True).stderr
    found = pd.read_csv(tmp_path / "plan.csv")
    pd.testing.assert_frame_equal(found, simlate.plan(n=3000, jobs=1), rtol=1e-12)
    assert (tmp_path / "figures/power.pdf").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "said"),
    [
        ("plan n=200 populations=2 reps=2", "power is"),
        ("run experiment=design n=100 reps=8 truth_draws=100", "ADEY"),
        ("estimate units=endline.csv network.path=edges.csv", "ADEY"),
        ("check units=endline.csv network.path=edges.csv test_draws=99", "differ beforehand?"),
    ],
)
@pytest.mark.sampled(2)
def test_the_answer_is_printed_before_a_figure_is_drawn(cli, capsys, monkeypatch, command, said):
    from simlate.report.figures import style

    printed = []
    monkeypatch.setattr(style, "render", lambda *_: printed.append(capsys.readouterr().out) or {})
    simlate.example(Path())
    assert cli(*command.split(), "out=run").status == 0
    assert said in printed[0]


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"n": 1e9}, "lower n, or raise memory"),
        ({"populations": 1e12}, "lower populations"),
        ({"reps": 1e12}, "lower reps"),
        ({"jobs": 1e6}, "from 1 to 4096"),
    ],
)
def test_a_plan_that_cannot_fit_is_refused(keys, advice):
    with pytest.raises(InputError, match=advice):
        simlate.plan(**keys)


def test_the_advice_to_raise_memory_can_be_followed():
    with pytest.raises(InputError, match="raise memory"):
        simlate.plan(**SMALL, memory=0.1)
    assert len(simlate.plan(**SMALL, memory=1)) == 1


def test_a_search_that_cannot_fit_names_its_own_key():
    with pytest.raises(InputError, match="lower reps"):
        simlate.solve(experiment="field", estimands="ADEY", power=0.8, reps=1e12)


@pytest.mark.parametrize("as_values", [False, True])
def test_ten_thousand_outcomes_are_refused(as_values):
    outcomes = pd.DataFrame(np.zeros((4, 10_000))).add_prefix("y")
    units = pd.DataFrame({"id": range(4), "z": [0, 1] * 2})
    with pytest.raises(InputError, match="10,000 outcomes, and the limit is 1,000"):
        simlate.estimate(units, y=outcomes if as_values else list(outcomes))
