"""What the program may do to start and end sooner, when the process is its own."""

import atexit
import gc

# Young garbage, which may hold large arrays, is still collected soon.
_THRESHOLDS = (5000, 50, 100)


def tune_garbage_collector() -> None:
    """Keep the collector from searching the libraries' many objects, on import and on exit."""
    gc.set_threshold(*_THRESHOLDS)
    atexit.register(gc.freeze)
