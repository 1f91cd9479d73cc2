"""What the program may do to start and end sooner, when the process is its own."""

import atexit
import gc
import sys
from collections.abc import Mapping
from typing import Any

from simlate.usercode import is_reference

# Young garbage, which may hold large arrays, is still collected soon.
_THRESHOLDS = (5000, 50, 100)
_own = False


def take_over() -> None:
    """Keep the collector from searching the libraries' many objects, on import and on exit."""
    global _own
    _own = True
    gc.set_threshold(*_THRESHOLDS)
    atexit.register(gc.freeze)


def spare_dask(jobs: list[Mapping[str, Any]]) -> None:
    """Hide Dask if these keys cannot need it: xarray would import it, in about half a second."""
    if _own and not any(map(_may_need_dask, jobs)):
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]


def _may_need_dask(value: Any) -> bool:
    if isinstance(value, list | dict):
        return any(map(_may_need_dask, value.values() if isinstance(value, dict) else value))
    return value == "dask" or is_reference(value)
