"""What the program does to start sooner. None of it is done when simlate is used as a library."""

import atexit
import gc
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from importlib.machinery import PathFinder
from typing import Any

STUDY_FIGURES = "simlate.report.figures.choice"
TRIAL_FIGURES = "simlate.trial.reports.trial_figures"
_MOST_SPARE_WORKERS = 3
# The youngest generation, which may hold large arrays, is still collected often.
_THRESHOLDS = (5000, 50, 100)

_is_program = _hides_dask = False


def begin_program() -> None:
    """Note that this process runs one command and ends, and collect garbage less often.

    Otherwise the collector repeatedly scans the many objects that imported libraries create.
    """
    global _is_program
    _is_program = True
    gc.set_threshold(*_THRESHOLDS)
    atexit.register(gc.freeze)


@contextmanager
def drawing_ahead(
    keys: Mapping[str, Any], module: str, most: int = _MOST_SPARE_WORKERS
) -> Iterator[None]:
    """Keep workers that import a `module` of figures meanwhile, if the keys leave room for them."""
    from joblib import cpu_count

    from simlate.simulation.parallel.spare_workers import spare_workers

    jobs = keys.get("jobs")
    cores = jobs if isinstance(jobs, int) and jobs > 0 else cpu_count()
    wanted = _is_program and keys.get("figures", True) and keys.get("memory", "auto") == "auto"
    with spare_workers(min(most, cores - 1) if wanted else 0, partial(_get_ready, module)):
        yield


class _FinderWithoutDask(PathFinder):
    """Finds modules as if Dask were not installed."""

    @classmethod
    def find_spec(cls, fullname: str, path: Any = None, target: Any = None) -> Any:
        """Find any other module as usual."""
        return None if fullname == "dask" else super().find_spec(fullname, path, target)


@contextmanager
def without_dask() -> Iterator[None]:
    """Hide Dask from xarray, which would spend half a second importing it and never use it."""
    global _hides_dask
    # An xarray that a user's code imported may remember that Dask is there.
    _hides_dask |= _is_program and "xarray" not in sys.modules
    hidden = _hides_dask and "dask" not in sys.modules and PathFinder in sys.meta_path
    if hidden:
        sys.meta_path[sys.meta_path.index(PathFinder)] = _FinderWithoutDask
    try:
        yield
    finally:
        if hidden:
            sys.meta_path[sys.meta_path.index(_FinderWithoutDask)] = PathFinder


def import_xarray() -> None:
    """Import xarray, and let it look for Dask's arrays, which it does only once."""
    with without_dask():
        import xarray as xr

        xr.Variable("x", [0.0]).sum()


def end_workers() -> None:
    """End the workers that simulated, so that their memory is free for the figures."""
    if _is_program:
        from joblib.externals.loky import get_reusable_executor

        get_reusable_executor(reuse=True).shutdown(wait=False)


def _get_ready(module: str) -> None:
    """Import, in a worker, all that drawing needs."""
    begin_program()
    if module == STUDY_FIGURES:
        import_xarray()
    else:
        import_module("simlate.simulation.engine.runner")
    import_module(module)
    from matplotlib.figure import Figure

    from simlate.report.figures.style import render

    # A first figure loads the fonts and the writers.
    figure = Figure((1, 1))
    figure.text(0, 0, "0")
    render("", figure)
