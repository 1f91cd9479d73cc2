"""The tests of Appendix F.2: their size, their power, and where they say nothing."""

import numpy as np
import pytest
from helpers import FALSE_ALARM
from scipy import stats

import simlate
from simlate.networks import GENERATORS, ring


def readings(**keys):
    return simlate.implications(**{"iem": "count", "t": 1, "bandwidth": 4} | keys).attrs["readings"]


@pytest.mark.parametrize(
    ("broken", "rejected"),
    [(None, set()), (1, {1}), (2, {1, 2}), (3, {1, 3}), ("exclusion", {2})],
)
def test_a_broken_condition_is_found(broken, rejected):
    rng, network = np.random.default_rng(0), ring(20_000)
    z = 1.0 * (rng.random(20_000) < 0.5)
    around = network.adjacency @ z
    # Condition 2 shows only if a unit's Z moves others' take-up, which then moves its outcome.
    push = {
        1: 0.3 * z + 0.2 * around,
        2: 0.05 * z + 0.35 * around,
        3: 0.1 * z - 0.35 * around + 0.7,
    }
    d = 1.0 * (rng.random(20_000) < 0.2 + push.get(broken, 0.3 * z))
    y = rng.normal(size=20_000) + d + 3 * z * (broken == "exclusion")
    y += 3 * (network.adjacency @ d) * (broken == 2)
    found = readings(y=y, d=d, z=z, network=network, level=1 - FALSE_ALARM)
    # Where Z raises others' take-up, condition 3 fails too, and may show.
    seen = {k for k in (1, 2, 3) if "the data contradict" in found[k - 1]}
    assert seen - ({3} if broken == 2 else set()) == rejected
    assert ("exclusion restriction" in found[1]) == (2 in rejected)


@pytest.mark.thorough
def test_rare_exposures_do_not_make_condition_1_reject():
    rng, network = np.random.default_rng(0), GENERATORS["small_world"](600, rewire=0)
    rejections = 0
    for _ in range(100):
        z = rng.random(600) < 0.3
        d = rng.random(600) < 0.2 + 0.5 * z
        table = simlate.implications(
            y=rng.normal(size=600), d=d, z=z, network=network, iem="count", t=1, bandwidth=4
        )
        rejections += "the data contradict" in table.attrs["readings"][0]
        assert table[["n_a", "n_b"]].min(axis=None) >= 10
    assert "with a cell of under 10 units" in table.attrs["readings"][0]
    assert stats.binom.sf(rejections - 1, 100, 0.05) > FALSE_ALARM


def test_what_holds_by_construction_is_not_called_a_test():
    rng, network = np.random.default_rng(0), ring(400)
    z = rng.random(400) < 0.5
    data = {"y": rng.normal(size=400), "z": z, "network": network}
    assert all("not testable here" in reading for reading in readings(**data, d=z))

    one_sided = simlate.implications(**data, d=z & (rng.random(400) < 0.5), iem="any", t=1)
    untested = one_sided.quantity[one_sided.p_value.isna()]
    assert set(untested.str[:11]) == {"ASED at Z=0", "D * 1{Y <= ", "D * treated"}
    assert "the IEM reads take-up" in readings(**data, d=z, iem="treated_any")[0]
    whole = np.repeat(z[:40], 10)
    clustered = readings(**data | {"z": whole}, d=whole, assignment="cluster", blocks=10)
    assert all("not independent" in reading for reading in clustered[1:])
