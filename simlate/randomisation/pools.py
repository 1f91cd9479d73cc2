"""Picking among candidate assignments, independently for each of several pools of clusters."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from simlate.core.arrays import Bools, Floats, Ints
from simlate.core.grouping import rank_within


class Pools:
    """A division of clusters into pools, each of which takes its assignments from one candidate.

    A pool's assignments are packed eight to a byte, so that a pick looks up bytes and not clusters.

    Parameters
    ----------
    pool : ndarray of int, shape (clusters,)
        Each cluster's pool, numbered from 0.
    """

    def __init__(self, pool: Ints) -> None:
        sizes = np.bincount(pool)
        rank = rank_within(pool, np.argsort(pool, kind="stable"))
        bytes_in_pool = -(-sizes // 8)
        self.count = len(sizes)
        self._pool_of_byte = np.repeat(np.arange(self.count), bytes_in_pool)
        self._byte = (np.cumsum(bytes_in_pool) - bytes_in_pool)[pool] + rank // 8
        self._bit = (1 << rank % 8).astype(np.uint8)
        shape = (len(self._pool_of_byte), len(pool))
        self._packing = sparse.csr_array((self._bit, (self._byte, np.arange(len(pool)))), shape)

    def picker(self, candidates: Bools, kept: Bools) -> Callable[[Floats], Bools]:
        """Make a function that picks one of a pool's kept candidates for each uniform number.

        Parameters
        ----------
        candidates : ndarray of bool, shape (clusters, reps, candidates)
        kept : ndarray of bool, shape (pools, reps, candidates)
            Every pool must keep at least one candidate in each repetition.

        Returns
        -------
        callable
            Maps uniforms of shape (pools, reps, some) to assignments, (clusters, reps, some).
        """
        packed = self._packing @ candidates.reshape(len(candidates), -1).view(np.uint8)
        # Flat positions in `kept`, and where those of each pool and repetition begin.
        positions, sizes = np.flatnonzero(kept), np.count_nonzero(kept, axis=2, keepdims=True)
        starts = sizes.cumsum().reshape(sizes.shape) - sizes
        # What turns a position in a pool's row of `kept` into one in a byte's row of `packed`.
        shift = (np.arange(len(packed)) - self._pool_of_byte) * packed.shape[1]

        def pick(uniforms: Floats) -> Bools:
            ranks = (uniforms * sizes).astype(np.intp, order="C")
            ranks += starts
            chosen = positions.take(ranks)[self._pool_of_byte]
            chosen += shift[:, None, None]
            return np.asarray(packed.take(chosen)[self._byte] & self._bit[:, None, None] != 0)

        return pick
