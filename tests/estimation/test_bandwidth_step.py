"""Bandwidths that count steps of several links."""

import numpy as np
import pandas as pd
import pytest
from helpers import random_experiment

import simlate
from simlate import InputError, simulate
from simlate.networks.generators import ring
from simlate.report.study_report import study_tables
from simlate.report.view import StudyView

KEYS = {"dgp": "dgp1", "n": 500, "iem": "correct", "reps": 5}


def test_a_step_multiplies_the_distance_and_keeps_the_papers_labels():
    stepped = simulate(**KEYS, bandwidth_step="L")
    for L, links in ((2, [6, 8]), (3, [12, 15])):
        plain = simulate(**KEYS, L=L, bandwidth=links)
        np.testing.assert_array_equal(stepped.se.sel(L=[L]), plain.se)
        assert stepped.bandwidth_used.sel(L=L).values.ravel().tolist() == [L + 1, L + 2]
    assert len(simlate.compare(stepped)) == len(simlate.compare(simulate(**KEYS))) == 48
    assert all("steps of L links" in " ".join(t.notes) for t in study_tables(StudyView(stepped)))


def test_coverage_at_another_step_is_not_the_papers():
    table = simlate.compare(simulate(**KEYS, bandwidth_step=2))
    assert set(table.query("measure == 'coverage'")["L"]) == {2}
    assert set(table.query("measure == 'bias'")["L"]) == {2, 3}


def test_real_data_take_a_step_but_have_no_range():
    network = ring(80)
    draws = random_experiment(network, np.random.default_rng(0))
    units = pd.DataFrame(np.hstack(draws), columns=list("zdy"))
    stepped = simlate.indirect(units, network, bandwidth=2, bandwidth_step=3)
    np.testing.assert_array_equal(
        stepped["se"], simlate.indirect(units, network, bandwidth=6)["se"]
    )
    assert set(stepped["bandwidth"]) == {2}
    with pytest.raises(InputError, match="needs a DGP that has L"):
        simlate.indirect(units, network, bandwidth_step="L")


@pytest.mark.parametrize("step", [0, 1.5, "K", [1, 2]])
def test_a_step_is_a_whole_number_or_the_range(step):
    with pytest.raises(InputError, match="bandwidth_step"):
        simulate(**KEYS, bandwidth_step=step)
