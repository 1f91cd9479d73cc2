"""What the program does to start sooner. None of it is done when simlate is used as a library."""

import atexit
import gc
import sys

RUNNER = "simlate.simulation.engine.runner"
"""The module that a worker needs first."""

# The youngest generation, which may hold large arrays, is still collected often.
_THRESHOLDS = (5000, 50, 100)


def tune_garbage_collector() -> None:
    """Collect garbage less often, and skip the collection at exit.

    Otherwise the collector repeatedly scans the many objects that imported libraries create.
    """
    gc.set_threshold(*_THRESHOLDS)
    atexit.register(gc.freeze)


def import_xarray() -> None:
    """Import xarray without Dask's arrays, which take longer to import and are never used."""
    if "dask" in sys.modules or "xarray" in sys.modules:
        return
    sys.modules["dask"] = None  # type: ignore[assignment]
    try:
        import xarray as xr

        xr.Variable("x", [0.0]).sum()
    finally:
        del sys.modules["dask"]
