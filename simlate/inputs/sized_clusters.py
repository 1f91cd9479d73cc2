"""Clusters that a planner describes by their number and their sizes, with no table of units."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import gammaincinv

from simlate.config.keys import Key, between, whole
from simlate.core.arrays import Ints
from simlate.core.errors import InputError

KEYS = {
    "n_clusters": Key(whole(2, 10**7), "with no unit table, the number of clusters"),
    "cluster_size": Key(between(1, 1e7), "with no unit table, the mean number of units a cluster"),
    "cluster_cv": Key(
        between(0, 3), "the standard deviation of the clusters' sizes over their mean"
    ),
}
COLUMN = "cluster"
"""What the key ``clusters`` calls them, and their column in data that follow the plan."""
_CV_ERROR = 0.03


@dataclass(frozen=True)
class SizedClusters:
    """`count` clusters of `n` units in all, whose sizes have the coefficient of variation `cv`."""

    count: int
    n: int
    cv: float

    @classmethod
    def of(cls, keys: dict[str, Any]) -> "SizedClusters":
        """Take any two of ``n_clusters``, ``cluster_size`` and ``n``; the first two come first."""
        count, size, n = (keys.get(key, 0) for key in ("n_clusters", "cluster_size", "n"))
        n = round(count * size) if count and size else n
        count = count or round(n / size)
        if not 2 <= count <= n:
            raise InputError(f"{n:,} units cannot form {count:,} clusters; set n_clusters")
        return cls(count, n, keys.get("cluster_cv", 0))

    def __str__(self) -> str:
        return COLUMN

    @property
    def codes(self) -> Ints:
        """Each unit's cluster, shape (n,)."""
        return np.repeat(np.arange(self.count), _sizes(self))

    @property
    def in_words(self) -> str:
        """Their number and the range of their sizes."""
        sizes = _sizes(self)
        if not np.ptp(sizes):
            return f"{self.count:,} clusters of {sizes[0]:,}"
        spread = (
            f"mean {sizes.mean():.4g}, coefficient of variation {sizes.std() / sizes.mean():.2f}"
        )
        return f"{self.count:,} clusters of {sizes.min():,} to {sizes.max():,} ({spread})"


@lru_cache(maxsize=64)
def _sizes(clusters: SizedClusters) -> Ints:
    """Give each cluster one unit, and share out the rest by the quantiles of a gamma law."""
    from scipy.optimize import brentq

    count, spare, cv = clusters.count, clusters.n - clusters.count, clusters.cv

    def exact(log_shape: float) -> Any:
        quantiles = gammaincinv(np.exp(log_shape), (np.arange(count) + 0.5) / count)
        return 1 + spare * quantiles / quantiles.sum()

    def excess(log_shape: float) -> float:
        return float(exact(log_shape).std() * count / clusters.n - cv)

    wanted = np.full(count, clusters.n / count)
    if excess(14) < 0 < excess(-4):
        wanted = exact(brentq(excess, -4, 14))
    sizes = np.floor(wanted + 1e-9).astype(int)
    sizes[np.argsort(sizes - wanted, kind="stable")[: clusters.n - sizes.sum()]] += 1
    if sizes.std() / sizes.mean() < cv - _CV_ERROR:
        raise InputError(
            f"cluster_cv={cv:g} is too high for so few or such small clusters; lower it"
        )
    # Large and small clusters are spread along the units, for any strata or links between those.
    return np.asarray(sizes[np.argsort(np.arange(count) * (5**0.5 - 1) / 2 % 1)])
