"""Programs and stored runs of releases 0.1.0, 0.2.0 and 0.3.0."""

import json
from pathlib import Path

import numpy as np
import pytest
import released_program
import released_program_2
import released_program_3
from conftest import ROOT

import simlate

RELEASES = pytest.mark.parametrize(
    ("program", "file"),
    [
        (released_program, "released.json"),
        (released_program_2, "released_2.json"),
        (released_program_3, "released_3.json"),
    ],
)


def recorded(file):
    return json.loads(Path(__file__).with_name(file).read_text())


@RELEASES
def test_every_released_name_is_still_public(program, file):
    assert set(recorded(file)["names"]) <= {*simlate.__all__, *simlate.plot.__all__}


@RELEASES
@pytest.mark.slow
def test_a_released_program_gives_its_numbers(program, file):
    expected = recorded(file)
    for name, values in program.numbers().items():
        if name == "own variables":
            # A user's estimator now has flags that say what kind of result it gave.
            assert set(values) >= set(expected[name])
        elif isinstance(values[0], str):
            assert values == expected[name], name
        elif name == "solve":
            # The answer is corrected to come from the fit that gives its interval.
            assert abs(values[0] - expected[name][0]) < 2 * expected[name][1]
        else:
            assert values == pytest.approx(expected[name], rel=1e-9, nan_ok=True), name


@pytest.mark.slow
def test_a_repetition_of_a_released_run_can_be_had_as_data():
    ds = simlate.open_run(ROOT / "tests/stored/1")["stored"]
    scenario = ds.isel(dict.fromkeys(ds.fingerprint.dims, 0))
    units, network = simlate.regenerate(scenario, 2)
    found = simlate.direct(units, network, exposure="exposure", t=int(scenario.t_used))
    np.testing.assert_allclose(
        found.estimate["ADEY"], scenario.estimate.sel(estimand="ADEY", rep=2)
    )
