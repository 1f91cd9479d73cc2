"""Two yardsticks for the ring tables, which `benchmark.py` times. Neither uses simlate."""

import itertools
import time

import numpy as np
from scipy import sparse

WORLDS = list(itertools.product(("dgp1", "dgp2"), (500, 1000), (2, 3)))
DRAWS = 500


def _band(n: int, low: int, high: int) -> np.ndarray:
    gap = np.abs(np.arange(n)[:, None] - np.arange(n))
    distance = np.minimum(gap, n - gap)
    return 1.0 * ((low <= distance) & (distance <= high))


def _contrast(x: np.ndarray, a: np.ndarray, b: np.ndarray) -> tuple[float, np.ndarray]:
    high, low = x[a].mean(), x[b].mean()
    return high - low, a * (x - high) / a.sum() - b * (x - low) / b.sum()


def _estimates(
    y: np.ndarray, d: np.ndarray, z: np.ndarray, exposed: np.ndarray, near: np.ndarray
) -> np.ndarray:
    """Give the scores of ADEY, LADE, AIEY and LAIE, shape (4, n)."""
    scores = []
    for x, among in ((y, exposed), (near @ y, True)):
        (top, v), (bottom, w) = (_contrast(u, z & among, ~z & among) for u in (x, d))
        scores += [v, (v - top / bottom * w) / bottom]
    return np.array(scores)


@np.errstate(divide="ignore", invalid="ignore")
def textbook_seconds(reps: int, sample: int) -> float:
    """Time the paper's recipe on `sample` repetitions a scenario, and scale that up to `reps`."""
    rng, once, each = np.random.default_rng(0), 0.0, 0.0
    for (dgp, n, L), correct in itertools.product(WORLDS, (True, False)):
        start = time.perf_counter()
        g, near = _band(n, 1, L), _band(n, 1, L if correct else 1)
        beta, gamma = rng.normal(1, 1, (3, n)), rng.normal(-1.5 if dgp == "dgp1" else -1, 1, n)
        kernels, roots = [_band(n, 0, b) for b in (L + 1, L + 2)], []
        for kernel in kernels:
            values, vectors = np.linalg.eigh(kernel @ kernel / kernel.sum(axis=1).mean())
            roots.append(vectors * np.sqrt(values.clip(0)) @ vectors.T)
        ready = time.perf_counter()
        for _ in range(sample):
            z = rng.random(n) < 0.4
            d = 1.0 * (gamma + z + (g @ z if dgp == "dgp1" else 0) >= 0)
            y = beta[0] + beta[1] * d + (beta[2] * (g @ d) if dgp == "dgp2" else 0)
            scores = _estimates(y, d, z, near @ z == 2 if dgp == "dgp1" else near @ d == 1, near)
            for kernel, root in zip(kernels, roots, strict=True):
                np.sqrt((scores @ kernel * scores).sum(axis=1))
                weights = root @ rng.standard_normal((n, DRAWS))
                np.quantile(scores @ weights, [0.025, 0.975], axis=1)
        once, each = once + ready - start, each + time.perf_counter() - ready
    return once + each * reps / sample


def floor_seconds(reps: int, width: int) -> float:
    """Time only the random draws and the sparse products, in batches of `width`.

    As in simlate, both IEMs share a world's draws, and the bootstrap's are scalars.
    """
    rng, seconds = np.random.default_rng(0), 0.0
    for _, n, L in WORLDS:
        g, a, *kernels = (
            sparse.csr_array(_band(n, *span)) for span in ((1, L), (1, 1), (0, L + 1), (0, L + 2))
        )
        # The DGP's sum; then for each IEM its exposure, its sum of Y, and four scores a bandwidth.
        products = [g, *(m for near in (g, a) for m in (near, near, *kernels * 4))]
        start = time.perf_counter()
        for first in range(0, reps, width):
            batch = rng.random((n, min(width, reps - first)))
            rng.standard_normal((batch.shape[1], DRAWS))
            for matrix in products:
                matrix @ batch
        seconds += time.perf_counter() - start
    return seconds
