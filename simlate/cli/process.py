"""Faster start-up and exit, for when simlate is the main program and not a library."""

import atexit
import gc

# The youngest generation, which may hold large arrays, is still collected often.
_THRESHOLDS = (5000, 50, 100)


def tune_garbage_collector() -> None:
    """Collect garbage less often, and skip the collection at exit.

    Otherwise the collector repeatedly scans the many objects that imported libraries create.
    """
    gc.set_threshold(*_THRESHOLDS)
    atexit.register(gc.freeze)
