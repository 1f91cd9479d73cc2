"""A user's scheme that describes itself is served as a built-in one is."""

import numpy as np
import pandas as pd
import pytest

import simlate
from simlate import InputError, Randomisation

KEYS = {"iem": "any", "p": 0.4, "bandwidth": 2}


class Coins(simlate.Assignment):
    def assign(self, design, uniforms):
        return uniforms < design.p

    def randomisation(self, design):
        return Randomisation(p=design.p)


@pytest.fixture(scope="module")
def data():
    units, network = simlate.regenerate(
        simlate.simulate("field", n=900, p=0.4, reps=2, takeup=0.6, always_takers=0.2), 0
    )
    return units[["y", "d", "z"]], network


def test_it_reaches_every_check_and_gets_the_built_in_answers(data):
    own = simlate.check(*data, assignment=Coins, test_draws=99, **KEYS)
    tested = own.dropna(subset="p_value")["check"]
    assert set(tested) == {"iem", "balance", "equality", "monotonicity", "implication"}
    pd.testing.assert_frame_equal(own, simlate.check(*data, test_draws=99, **KEYS))


def test_its_propensities_are_exact(data):
    own, ours = (
        simlate.estimate(*data, assignment=x, estimator="ht", **KEYS) for x in (Coins, "bernoulli")
    )
    pd.testing.assert_frame_equal(own, ours, rtol=1e-12)


def test_a_subclass_that_draws_otherwise_does_not_inherit_the_description(data):
    class Rarer(Coins):
        def assign(self, design, uniforms):
            return uniforms < design.p * 0.9

    checks = simlate.check(*data, assignment=Rarer, test_draws=99, **KEYS)
    assert "unless it writes randomisation" in checks.attrs["verdicts"]["IEM test"]


@pytest.mark.parametrize(
    ("draw", "described", "cause"),
    [
        (lambda u: u < 0.45, Randomisation(p=0.4), "is not p"),
        (lambda u: u[:, np.arange(900) // 3] < 0.4, Randomisation(p=0.4), "not assigned independ"),
        (lambda u: u < 0.4, Randomisation(p=0.4, clusters=np.arange(900) // 3), "both Z = 1 and"),
        (lambda u: u < 0.4, Randomisation(p=0.4, fixed=True), "share is not p"),
        (lambda u: u < 0.4, Randomisation(p=np.ones(3)), "p must be a probability"),
        (lambda u: u < 0.4, 0.4, "must return a simlate.Randomisation"),
    ],
)
def test_a_description_that_its_draws_contradict_is_refused(data, draw, described, cause):
    class Wrong(simlate.Assignment):
        def assign(self, design, uniforms):
            return draw(uniforms)

        def randomisation(self, design):
            return described

    with pytest.raises(InputError, match=cause):
        simlate.estimate(*data, assignment=Wrong, **KEYS)
