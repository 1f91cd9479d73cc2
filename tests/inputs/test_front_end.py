"""What `run` and `estimate` share: the reading of keys, and the warnings."""

import json

import numpy as np
import pandas as pd
import pytest

import simlate
from simlate import InputError, ResultWarning, simulate
from simlate.core.errors import Notice

SMALL = {"n": 60, "reps": 2, "truth_draws": 100, "bandwidth": 1, "estimands": "ADEY"}
DISTINCT = np.linspace(0.2, 0.8, 60)
TIED = np.r_[DISTINCT[:-1], DISTINCT[0]]


@pytest.mark.parametrize("form", [np.array, list, pd.Series])
@pytest.mark.parametrize("values", [DISTINCT, TIED], ids=["distinct", "tied"])
@pytest.mark.parametrize("key", ["baseline", "p"])
def test_as_many_values_as_units_are_one_for_each_whether_or_not_any_repeat(key, values, form):
    ds = simulate("field", outcome="continuous", **SMALL, **{key: form(values)})
    assert ds.fingerprint.size == 1
    if key == "baseline":
        assert ds.realised_baseline.item() == pytest.approx(values.mean())


@pytest.mark.parametrize("form", [np.array, list])
def test_any_other_number_of_values_is_a_sweep(form):
    assert simulate("field", p=form(DISTINCT[::4]), **SMALL).sizes["p"] == 15


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"p": DISTINCT[:59]}, "59 values for 60 units"),
        ({"p": DISTINCT, "n": [60, 80]}, "could be one for each unit or a sweep"),
        ({"p": DISTINCT[:8].tolist(), "n": 8}, "could be one for each unit or a sweep"),
    ],
)
def test_where_both_readings_are_plausible_it_asks(keys, message):
    with pytest.raises(InputError, match=message):
        simulate("field", **SMALL | keys)


@pytest.mark.parametrize(
    ("keys", "code"),
    [
        ({"estimator": "ols", "iem": "count", "t": 4}, "small_cells"),
        ({"estimator": "paper", "iem": "any"}, "unequal_propensities"),
        ({"estimator": "hajek", "iem": "count", "t": 3, "trim": 0.1}, "trimmed"),
        ({"iem": "treated_any"}, "iem_reads_take_up"),
        ({"assignment": "cluster", "blocks": 20, "estimator": "ols"}, "small_cells"),
        ({"assignment": "cluster", "blocks": 10, "clusters": 5}, "clusters_split"),
        ({"estimator": "adjusted", "covariates": "blocks", "blocks": 10}, "variance_absorbed"),
    ],
)
def test_a_regenerated_repetition_gets_the_warnings_that_its_study_did(keys, code):
    keys = {"p": 0.5, "bandwidth": 1, "methods": "hac", "estimands": "ADEY", **keys}
    ds = simulate("field", n=300, reps=2, truth_draws=100, **keys)
    units, network = simlate.regenerate(ds, 0)
    with pytest.warns(ResultWarning) as caught:
        table = simlate.estimate(units[["y", "d", "z"]], network, **keys)
    assert [w.message.code for w in caught] == table.attrs["warning_codes"]
    lists = (json.loads(ds.attrs[name]) for name in ("warning_codes", "warnings"))
    of_study = dict(notice.kind for notice in map(Notice, *lists))
    of_data = dict(Notice(w.message.code, str(w.message)).kind for w in caught)
    # A study goes on to say what a warning means for its true values.
    assert of_data[code].replace(" at t=", "") in of_study[code]
    about_truth = ("truth_partial", "outside_theory", "one_population", "undefined", "total_effect")
    assert set(of_study) - set(about_truth) - {"icc_unstated"} <= set(of_data)


def test_warnings_are_of_one_kind_whether_they_count_one_or_many():
    one, many, other = (Notice("few", f"It has {x}.") for x in ("1 event", "9 events", "9 units"))
    assert one.kind == many.kind != other.kind
