import numpy as np
from scipy import stats

from simlate.networks import Network

# A statistical assertion fails by chance once in 100,000 comparisons.
FALSE_ALARM = 1e-5
SIGMAS = stats.norm.isf(FALSE_ALARM / 2)


def random_network(n, degree, rng):
    ties = n * degree // 2
    return Network.from_edges(rng.integers(n, size=ties), rng.integers(n, size=ties), n)


def random_experiment(network, rng, reps=1):
    z = (rng.random((network.n, reps)) < 0.5).astype(float)
    d = (rng.random(z.shape) < 0.2 + 0.5 * z).astype(float)
    y = rng.normal(size=z.shape) + d + 0.3 * (network.adjacency @ d)
    return z, d, y


def assert_within_error(value, target, mcse):
    assert np.all(np.abs(np.asarray(value) - target) <= SIGMAS * np.asarray(mcse) + 1e-12)
