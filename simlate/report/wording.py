"""Labels for keys and values, the key to abbreviations, and the formatting of numbers.

The labels abbreviate data generating process (DGP), instrumental exposure mapping (IEM),
heteroskedasticity and autocorrelation consistent (HAC), and (root) mean squared error ((R)MSE).
"""

import math
import re
import statistics
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simlate.estimation.estimands import ESTIMANDS
from simlate.estimation.meanings import in_words
from simlate.estimation.methods import METHODS, RANDOMISATION
from simlate.measures.performance import MEASURES

OWN_TARGETS = "Each IEM has its own target, so RMSE does not rank them."
OWN_INTERVALS = "An estimator that gives its own interval or test has it under every method."
CAPTURED = "Captured is the share of the effect on the true network that the estimand has."

# Anything smaller is treated as zero plus floating-point error.
_ROUNDING = 1e-12
_HUGE = 1e15
_NOTICEABLE_LOSS = 0.025
_HEADINGS = {
    "dgp": "DGP",
    "iem": "IEM",
    "bandwidth": "b",
    "estimand": "Effect",
    "method": "Method",
    "case": "Case",
    "measure": "",
}
_AXES = {
    "n": "Units, n",
    "L": "Range of interaction, L",
    "p": "Assignment probability, p",
    "effect_size": "Effect size",
    "bandwidth": "Bandwidth",
}
_VALUES = {
    "dgp": {"dgp1": "DGP 1", "dgp2": "DGP 2", "network": "Network DGP"},
    "iem": {"correct": "Correct IEM", "incorrect": "Incorrect IEM"},
    "measure": {"truth": "True value", "estimate": "Mean estimate", "se": "Mean SE"},
    "method": {"recommended": "Recommended", RANDOMISATION: "Randomisation"},
}

_MEANINGS = {name: in_words(name).rpartition(" (")[0].lower() for name in ESTIMANDS} | {
    "IEM": "(instrumental) exposure mapping",
    "DGP": "data generating process",
    "HAC": "heteroskedasticity and autocorrelation consistent, the paper's interval",
    "RMSE": "root mean squared error",
    "SD": "standard deviation",
    "SE": "standard error",
    "Y": "outcome",
    "D": "take-up",
    "Z": "assignment",
    "K": "how many links the exposure reaches",
    "L": "how many links interaction reaches",
    "b": "bandwidth, in links",
}


def heading(key: str) -> str:
    """Name a key at the head of a column."""
    return _HEADINGS.get(key, key.replace("_", " "))


def axis_name(key: str) -> str:
    """Name a key on a figure's axis."""
    return _AXES.get(key, heading(key))


def title(key: str, value: Any) -> str:
    """Name a value so that it can stand alone: ``DGP 1``, ``n=500``."""
    if key in ("estimand", "iem") and value not in _VALUES["iem"]:
        return str(value)
    if key == "method" and value in METHODS:
        return METHODS[value].label
    if key == "measure":
        return MEASURES[value].label if value in MEASURES else _VALUES[key].get(value, value)
    alone = key == "method" or (key == "case" and isinstance(value, str))
    return _VALUES.get(key, {}).get(value, value if alone else f"{heading(key)}={_short(value)}")


def entry(key: str, value: Any) -> str:
    """Name a value under its heading: ``1``, ``500``."""
    if key == "dgp" and value in ("dgp1", "dgp2"):
        return str(value[-1])
    if key == "estimand" and value in ESTIMANDS:
        return in_words(value)
    return title(key, value) if key == "method" else _short(value)


def _short(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def file_stem(text: str) -> str:
    """Replace the characters that a file name cannot have."""
    return re.sub(r'[\x00-\x1f/\\:*?"<>|]', "_", text)


def describe(point: Mapping[str, Any]) -> str:
    """Name a point of the grid."""
    named = ((entry if k == "estimand" else title)(k, x) for k, x in point.items() if x != "")
    return ", ".join(named)


def fixed(value: float, digits: int) -> str:
    """Format a number with `digits` decimals; ``n/a`` if it is NaN."""
    if math.isnan(value):
        return "n/a"
    return f"{value:.2g}" if abs(value) >= _HUGE else f"{value:z.{digits}f}"


def format_value(value: float, error: float, digits: int, *, bracket: bool = False) -> str:
    """Format a number with `digits` decimals, or with more if it is too small for them.

    The first significant digit is always shown, and so is the second unless the standard `error` is
    too large for it to mean anything. If `bracket`, the error follows in brackets.
    """
    noisy = _ROUNDING < error < math.inf
    if _ROUNDING < abs(value) < math.inf:
        second = min(digits_for(abs(value)), digits_for(error, 1) if noisy else math.inf)
        digits = max(digits, digits_for(abs(value), 1), int(second))
    if bracket and noisy:
        digits = max(digits, digits_for(error, 1))
    if bracket and error > _ROUNDING:
        return f"{fixed(value, digits)} ({fixed(error, digits)})"
    return fixed(value, digits)


def percent(share: float, digits: int = 0) -> str:
    """Write a share as a percentage that is 0 only if the share is."""
    return format_value(100 * share, 100, digits) + "%"


def digits_for(error: float, significant: int = 2) -> int:
    """Choose the decimals that show `significant` digits of a standard error."""
    if not math.isfinite(error) or error <= _ROUNDING:
        return 4
    return max(0, significant - 1 - math.floor(math.log10(error)))


def column_digits(errors: Iterable[float]) -> int:
    """Choose a column's decimals, so that its last digit is the first of its typical error."""
    known = [error for error in errors if _ROUNDING < error < math.inf]
    return digits_for(statistics.median_low(known), 1) if known else 4


def span(values: ArrayLike, digits: int = 3) -> str:
    """Write the range of the finite values, as ``LOW to HIGH``."""
    known = [x for x in np.ravel(values) if math.isfinite(x)] or [math.nan]
    return " to ".join(dict.fromkeys(fixed(x, digits) for x in (min(known), max(known))))


def captures(shares: Iterable[float]) -> str:
    """Say how much of an effect an imperfect survey shows; nothing if that is nearly all of it."""
    known = [x for x in shares if math.isfinite(x)]
    if not any(abs(share - 1) > _NOTICEABLE_LOSS for share in known):
        return ""
    amount = span([100 * share for share in known], 0).replace(" to", "% to")
    return f"captures {amount}% of the effect on the true network"


def true_effect(truth: float) -> str:
    """State a true value, to three significant digits."""
    return f"the true effect is {fixed(truth, digits_for(abs(truth), 3))}"


def key_to(texts: Iterable[str]) -> str:
    """Spell out the abbreviations in some texts, except those that follow their words already."""
    text = "\n".join(texts)
    used = [
        f"{short}: {words}"
        for short, words in _MEANINGS.items()
        if re.search(rf"(?<![A-Za-z_./-]){short}(?![\w/-])", text) and f"({short})" not in text
    ]
    return f"{'; '.join(used)}." if used else ""


def study_title(name: str, models: Collection[str], networks: Collection[str]) -> str:
    """Say what a study is called. One that names no experiment has the ring's name."""
    if name == "ring" and models and not {"dgp1", "dgp2"} & set(models):
        return ", ".join(models)
    return ", ".join(networks) if name == "ring" and networks and "ring" not in networks else name
