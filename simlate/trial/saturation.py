"""What a saturation design identifies, which a plan and an estimate both put first."""

import re
from collections.abc import Sequence

from simlate.estimation.contents import CONTAINS_DIRECT, CONTAINS_SPILLOVER
from simlate.estimation.meanings import Meaning

SATURATION = "saturation"
"""The heading of the saturation that an effect is at."""
MIXED = (CONTAINS_DIRECT, CONTAINS_SPILLOVER)
"""The codes of the warnings about effects that pool the saturations."""
POOLED = (
    "Effects that pool the saturations mix the direct effect with the spillover. They are in {}."
)


def identified_by(saturations: Sequence[float], per_complier: bool) -> dict[float, list[str]]:
    """Name the estimands at each saturation.

    The direct effect needs both arms. The spillover on the unassigned, and the total effect,
    compare a saturation with the unassigned at the lowest.
    """
    found = {
        t: [
            *(["ADEY", *(["LADE"] if per_complier else [])] if 0 < t < 1 else []),
            *(["ASEY"] if min(saturations) < t < 1 else []),
            *(["ATEY"] if t > min(saturations) else []),
        ]
        for t in sorted(set(saturations))
    }
    return {t: names for t, names in found.items() if names}


def saturations_in(meaning: Meaning) -> str:
    """Name the saturation of an effect, or the two that it compares."""
    return " against ".join(re.findall(r"[\d.]+%", f"{meaning.cause} {meaning.affected}"))
