import time

import numpy as np
from scipy import stats

from simlate.networks import Network

# A statistical assertion fails by chance once in 100,000 comparisons.
FALSE_ALARM = 1e-5


def random_network(n, degree, rng):
    ties = n * degree // 2
    return Network.from_edges(rng.integers(n, size=ties), rng.integers(n, size=ties), n)


def random_experiment(network, rng, reps=1):
    z = (rng.random((network.n, reps)) < 0.5).astype(float)
    d = (rng.random(z.shape) < 0.2 + 0.5 * z).astype(float)
    y = rng.normal(size=z.shape) + d + 0.3 * (network.adjacency @ d)
    return z, d, y


def assert_within_error(value, target, mcse, df=np.inf):
    sigmas = stats.t.isf(FALSE_ALARM / 2, df)
    assert np.all(np.abs(np.asarray(value) - target) <= sigmas * np.asarray(mcse) + 1e-12)


def wait_for(condition, seconds=90):
    """Poll until `condition` gives something true. The limit only keeps a fault from hanging."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return found


# The IEM `count`, which stalls a worker while the file `closed` exists and some of `pages` do.
GATED = """
import multiprocessing, os, sys, time
from pathlib import Path
import simlate

@simlate.iem(radius=1)
def gated(draws, network):
    home = Path({home!r})
    worker = multiprocessing.parent_process() is not None or "distributed" in sys.argv[0]
    while worker and (home / "closed").exists() and any(home.glob({pages!r})):
        (home / f"{{os.getpid()}}.pid").touch()
        time.sleep(0.02)
    return network.within(1) @ draws.z
"""


def warning(table, code):
    return dict(zip(table.attrs["warning_codes"], table.attrs["warnings"], strict=True))[code]
