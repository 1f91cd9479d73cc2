"""Choosing the compiled searches of `loops`, which need the optional library numba."""

from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

# On a smaller network, loading numba takes about as long as it saves.
_LEAST_UNITS = 250_000


def compiled_loops(units: int) -> Any:
    """Give the module `loops` for a network of this size, or None if NumPy is to search it."""
    return _load() if units >= _LEAST_UNITS else None


@cache
def _load() -> Any:
    try:
        loops = import_module("simlate.networks.loops")
    except (ImportError, OSError):  # numba is absent, or was not made for this NumPy or system.
        return None
    # The first call sets numba up, which takes about as long as its import.
    alone = np.zeros(2, np.uint32)
    loops.search_from(alone, alone, 0, alone.copy())
    return loops
