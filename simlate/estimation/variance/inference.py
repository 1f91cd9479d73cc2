"""The keys of intervals."""

import math
from collections.abc import Callable
from typing import Annotated, Any

from simlate.core.arrays import Floats
from simlate.core.errors import InputError
from simlate.core.keys import Key, Section
from simlate.core.keys.checks import choice, probability, whole
from simlate.estimation.variance.bandwidth import check_rule, symbol_of
from simlate.estimation.variance.intervals import METHODS, Methods, bootstrap_quantiles

RANDOMISATION = ("randomisation", "randomization")

Seed = Annotated[int, Key(whole(0, 2**63 - 1), "the seed of all random numbers")]


def _draws(key: str, value: Any) -> float:
    return float(whole(2, 1_000_000, words=(math.inf, "inf"))(key, value))


def _method(key: str, value: Any) -> str:
    if isinstance(value, str) and value in RANDOMISATION:
        raise InputError(
            f"{key}={value} is for simlate estimate; a study takes {', '.join(METHODS)}"
        )
    return str(choice(METHODS)(key, value))


class Inference(Section):
    """Which intervals go with each estimate."""

    bandwidth: Annotated[
        tuple[int | str, ...],
        Key(
            check_rule,
            "within how many links units count as dependent: a number, auto, 2K or L+1",
            True,
            symbol_of,
        ),
    ]
    bandwidth_step: Annotated[
        int | str,
        Key(whole(1, words=("L",)), "the number of links in one step of a bandwidth, or L"),
    ]
    methods: Annotated[
        tuple[str, ...], Key(_method, f"the kinds of interval: {', '.join(METHODS)}", many=True)
    ]
    level: Annotated[float, Key(probability, "the confidence level of the intervals")]
    bootstrap_draws: Annotated[
        float, Key(_draws, "the number of bootstrap draws, or inf for their closed-form limit")
    ]

    def drawn(self, uniforms: Callable[[int], Floats]) -> Methods:
        """Draw the bootstrap, if there is one, from ``uniforms(B)`` of shape (reps, B)."""
        if "bootstrap" not in self.methods or math.isinf(self.bootstrap_draws):
            return Methods(self.methods, self.level)
        quantiles = bootstrap_quantiles(self.level, uniforms(int(self.bootstrap_draws)))
        return Methods(self.methods, self.level, quantiles)
