"""Programs and stored runs of release 0.1.0."""

import json
from pathlib import Path

import numpy as np
import pytest
import released_program
from conftest import ROOT

import simlate

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text())


def test_every_released_name_is_still_public():
    assert set(RELEASED["names"]) <= {*simlate.__all__, *simlate.plot.__all__}


def test_a_released_program_gives_its_numbers():
    for name, values in released_program.numbers().items():
        text = isinstance(values[0], str)
        assert values == (RELEASED[name] if text else pytest.approx(RELEASED[name], rel=1e-9)), name


def test_a_repetition_of_a_released_run_can_be_had_as_data():
    ds = simlate.open_run(ROOT / "tests/stored/1")["stored"]
    scenario = ds.isel(dict.fromkeys(ds.fingerprint.dims, 0))
    units, network = simlate.regenerate(scenario, 2)
    found = simlate.direct(units, network, exposure="exposure", t=int(scenario.t_used))
    np.testing.assert_allclose(
        found.estimate["ADEY"], scenario.estimate.sel(estimand="ADEY", rep=2)
    )
