"""The keys of true values and diagnostics."""

from typing import Annotated

from simlate.core.keys import Key, Section
from simlate.core.keys.checks import choice, flag, whole

_WAYS = ("auto", "exact", "integrate")


class Truth(Section):
    """The settings that say how true values are found, and whether to compute diagnostics."""

    truth: Annotated[
        str,
        Key(
            choice(_WAYS),
            "how true values are found: exact, integrate, or auto for exact where possible",
        ),
    ]
    truth_draws: Annotated[
        int | str,
        Key(
            whole(100, words=("auto",)), "the number of draws from which true values are integrated"
        ),
    ]
    diagnostics: Annotated[bool, Key(flag, "whether to say why each scenario behaves as it does")]
    diagnostic_draws: Annotated[int, Key(whole(200), "the number of draws behind the diagnostics")]
