"""How keys and values are named in tables and figures."""

import math
from collections.abc import Mapping
from typing import Any

_HEADINGS = {
    "dgp": "DGP",
    "iem": "IEM",
    "bandwidth": "b",
    "estimand": "Estimand",
    "method": "Method",
}
_VALUES = {
    "dgp": {"dgp1": "DGP 1", "dgp2": "DGP 2", "network": "Network DGP"},
    "iem": {"correct": "Correct IEM", "incorrect": "Incorrect IEM"},
    "method": {"hac": "HAC", "bootstrap": "Bootstrap", "robust": "Robust"},
    "measure": {"bias": "Bias", "rmse": "RMSE", "coverage": "Coverage"},
}


def heading(key: str) -> str:
    """Name a key at the head of a column."""
    return _HEADINGS.get(key, key)


def title(key: str, value: Any) -> str:
    """Name a value so that it can stand alone: ``DGP 1``, ``n=500``."""
    if key == "estimand":
        return str(value)
    return _VALUES.get(key, {}).get(value, f"{heading(key)}={value}")


def entry(key: str, value: Any) -> str:
    """Name a value under its heading: ``1``, ``500``."""
    if key == "dgp" and value in ("dgp1", "dgp2"):
        return str(value[-1])
    return title(key, value) if key == "method" else str(value)


def describe(point: Mapping[str, Any]) -> str:
    """Name a point of the grid."""
    return ", ".join(title(key, value) for key, value in point.items())


def fixed(value: float, digits: int) -> str:
    """Write a figure; ``n/a`` if it is undefined."""
    return f"{value:z.{digits}f}" if math.isfinite(value) else "n/a"


def digits_for(error: float, significant: int = 2) -> int:
    """Choose the decimals that show `significant` digits of a standard error."""
    if not math.isfinite(error) or error <= 1e-12:
        return 4
    return max(0, significant - 1 - math.floor(math.log10(error)))
