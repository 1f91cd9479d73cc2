"""Every pair of designs, estimators, effects, methods and options, by the script's checks."""

import itertools

import combinations
import pytest

CASES = combinations.combinations(seed=0)


def test_every_pair_comes_up():
    for a, b in itertools.combinations(combinations.FACTORS, 2):
        pairs = {(case[a], case[b]) for case in CASES}
        assert len(pairs) == len(combinations.FACTORS[a]) * len(combinations.FACTORS[b])


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=combinations.label)
def test_a_combination_is_refused_or_warned_of_or_right(case):
    outcome, _ = combinations.check(case, seed=0, draws=10)
    # Whole clusters leave some exposures impossible. Nothing else may be refused.
    assert not outcome.startswith("refused") or (
        case["assignment"] == "cluster" and "t0" in outcome
    )
