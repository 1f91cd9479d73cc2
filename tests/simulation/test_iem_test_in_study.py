"""The IEM test as a measure of a study."""

import numpy as np
import pytest
import xarray as xr
import yaml

from simlate import InputError, ResultWarning, simulate
from simlate.report.figures.choice import study_figures
from simlate.report.study_report import study_tables
from simlate.report.tables.summary_csv import summary
from simlate.report.view import StudyView
from simlate.simulation.study import prepare

BARE = {"dgp": "dgp1", "n": 120, "L": 1, "iem": "constant", "reps": 40, "truth_draws": 100}
BARE |= {"estimands": "ADEY_marginal", "methods": "hac", "bandwidth": 1, "jobs": 1}
KEYS = BARE | {"against": "auto", "test_draws": 19}


def test_the_test_adds_its_variables_and_changes_no_other():
    bare, tested = simulate(**BARE), simulate(**KEYS)
    assert not [name for name in bare if "iem_" in name or "focal" in name]
    xr.testing.assert_equal(
        bare.drop_vars("fingerprint"), tested[list(bare)].drop_vars("fingerprint")
    )
    assert tested.iem_rejection_d.item() == np.mean(tested.iem_p_value_d.values <= 0.05) > 0
    xr.testing.assert_equal(tested, simulate(**KEYS, batch=7))


@pytest.mark.slow
def test_a_stored_study_is_extended_and_another_test_is_not_taken_for_it(tmp_path):
    simulate(**KEYS | {"reps": 15}, out=tmp_path)
    xr.testing.assert_equal(simulate(**KEYS, out=tmp_path), simulate(**KEYS))
    changes = ({}, {"against": "any"}, {"test_draws": 39}, {"against": None, "test_draws": None})
    assert len({prepare(None, KEYS | x).entries[0].fingerprint for x in changes}) == 4


@pytest.mark.slow
def test_the_rate_is_swept_pooled_and_reported():
    keys = KEYS | {"against": ["count", "threshold"], "threshold": 2, "populations": 2}
    ds = simulate(**keys | {"assignment": ["bernoulli", "complete"], "reps": 10})
    assert ds.iem_rejection.squeeze().dims == ("assignment", "against", "population")
    xr.testing.assert_allclose(
        ds.iem_rejection_population_mean, ds.iem_rejection.mean("population")
    )
    view = StudyView(ds)
    assert (summary([view]).measure == "iem_rejection").sum() == 8
    assert len(study_tables(view)[0].panels[0].rows) == 4
    assert len(study_figures(view)["ring_iem_test"]().axes) == 2


def test_a_scenario_with_no_test_has_no_rate():
    with pytest.warns(ResultWarning, match="no IEM test, as (the IEM reads|against adds nothing)"):
        ds = simulate(**KEYS | {"iem": ["treated_any", "count", "any"], "against": "count"})
    assert ds.iem_rejection.isnull().squeeze().values.tolist() == [True, True, False]


def test_switched_off_in_an_experiment_that_has_it_it_stays_off():
    ds = simulate("iems", **BARE, against=None, diagnostics=False)
    assert "iem_rejection" not in simulate(**yaml.safe_load(ds.attrs["config"]))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (BARE | {"test_draws": 19}, "test_draws has no effect"),
        (BARE | {"precision": {"measure": "iem_rejection", "mcse": 0.1}}, "set against"),
        (KEYS | {"level": 0.99}, "can never reject"),
    ],
)
def test_keys_that_would_do_nothing_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        simulate(**keys)


def test_tests_that_share_random_numbers_give_what_each_gives_alone():
    keys, iems = KEYS | {"against": "count", "threshold": 2}, ["any", "threshold"]
    together = simulate(**keys | {"iem": iems}).iem_p_value
    for iem, own in zip(iems, ({"threshold": None}, {}), strict=True):
        alone = simulate(**keys | own | {"iem": iem}).iem_p_value
        assert alone.notnull().all()
        np.testing.assert_array_equal(together.sel(iem=[iem]), alone)
