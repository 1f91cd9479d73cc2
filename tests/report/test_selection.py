"""Reports of datasets that their users have cut down."""

import pytest

from simlate import InputError, simulate
from simlate.report.study_report import study_tables
from simlate.report.tables.summary_csv import summary
from simlate.report.view import StudyView

ONE = {"dgp": "dgp1", "n": 60, "L": 2, "iem": "any", "population": 1, "bandwidth": 3}


@pytest.fixture(scope="module")
def study():
    keys = {"dgp": "dgp1", "n": 60, "L": [1, 2], "iem": ["correct", "any"], "t": 1, "reps": 20}
    keys |= {"bandwidth": [2, 3], "estimands": ["ADEY", "AIEY"], "truth_draws": 100}
    return simulate(**keys, populations=2, diagnostics=True, diagnostic_draws=200)


@pytest.mark.parametrize(
    ("cut", "drop"),
    [
        (ONE | {"estimand": "ADEY", "method": "hac", "distance": 1}, False),
        (ONE | {"method": "hac", "distance": 1}, True),
        ({"L": 2, "rep": slice(5, 14), "distance": [2]}, False),
    ],
)
@pytest.mark.slow
@pytest.mark.sampled(2)
def test_a_selection_is_reported_as_what_it_holds(study, cut, drop):
    part = study.sel(cut, drop=drop)
    view = StudyView(part)
    rows = summary([view]).set_index("measure")["value"]
    expected = (part.estimate - part.truth).mean("rep")
    assert sorted(rows[["bias"]]) == pytest.approx(sorted(expected.values.ravel()))
    if "population" in cut:
        assert "bias_population_mean" not in rows
    else:
        means = expected.mean("population").values.ravel()
        assert sorted(rows["bias_population_mean"]) == pytest.approx(sorted(means))
    assert study_tables(view)
    assert any("does not say its L, iem" in sentence for sentence in view.warnings) == drop


@pytest.mark.parametrize(
    ("cut", "message"),
    [({"L": []}, "has no L"), ({"estimand": "ADEY"}, "without drop=True"), ({"rep": 0}, "keep")],
)
def test_a_selection_that_cannot_be_reported_gets_a_reason(study, cut, message):
    with pytest.raises(InputError, match=message):
        StudyView(study.sel(cut, drop=True))
