"""Redraws of Z in which every focal unit keeps its own assignment and exposure.

Waiting for a draw that suits all focal units at once would take for ever. So each focal
neighbourhood has a pool of assignments: the observed one, and those among some proposals that keep
its exposures. Given the pools, the observed assignment is equally likely to be any member of its
pool, independently between neighbourhoods. A redraw that picks from each pool is therefore
exchangeable with the observed assignment, however few proposals were kept. Where totals must be
held fixed, the same step is taken again, with groups of neighbourhoods and their totals.
"""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.special import softmax, xlog1py, xlogy

from simlate.core.arrays import Bools, Floats, Ints, Sparse, rank_within, split
from simlate.exposure import IEM
from simlate.exposure.builtin import Exposures
from simlate.networks import Network
from simlate.networks.kernels import indicator
from simlate.randomisation.focal import FocalUnits, RandomisationUnits

Uniforms: TypeAlias = Callable[[str, int], Floats]
"""Maps a label and a width to each repetition's own uniforms, shape (reps, width)."""


_PROPOSALS = 255
# The clusters in a pool that no exposure depends on; and those in a group whose total is held,
# which about one proposal in ten keeps.
_FREE_CLUSTERS, _GROUP_CLUSTERS = 16, 64
_ENTRIES = 2**18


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


def spans(count: int, n: int) -> list[range]:
    """Cut redraws into batches. They fix the random numbers, so they depend on n alone."""
    return split(range(count), max(16, _ENTRIES // n))


class Redraws:
    """Redraws the moving clusters of `FocalUnits`, for a batch of observed assignments."""

    def __init__(
        self, drawn_units: RandomisationUnits, focus: FocalUnits, iem: IEM, network: Network
    ) -> None:
        self.drawn_units, self.focus, self.n = drawn_units, focus, network.n
        self.clusters = np.flatnonzero(focus.moving)
        self.units = np.flatnonzero(drawn_units.units_of(focus.moving))
        self.place = np.searchsorted(self.clusters, drawn_units.cluster[self.units])
        block, neighbourhood = drawn_units.block[self.clusters], focus.neighbourhood[self.clusters]
        neighbourhoods = np.unique(neighbourhood[neighbourhood >= 0], return_index=True)[1]
        self.crowded = (
            np.bincount(
                block[neighbourhood >= 0][neighbourhoods], minlength=drawn_units.block.max() + 1
            )
            > 1
        )
        self.pool = self._pools(block, neighbourhood)
        self.held = drawn_units.p is None and drawn_units.shares is None
        self.group = _groups(self.pool, block) if self.held else self.pool
        self.pools, self.groups = Pools(self.pool), Pools(self.group)

        dependent = focus.depends_on >= 0
        self.exposures = Exposures(iem, network, focus.focal[dependent])
        pool_of_focal = self.pool[neighbourhood >= 0][neighbourhoods][focus.depends_on[dependent]]
        self.depends_on = _summing(pool_of_focal, self.pools.count).astype(bool)

    def _pools(self, block: Ints, neighbourhood: Ints) -> Ints:
        """Number the sets of moving clusters that are independent of each other."""
        rank = rank_within(block, np.lexsort((neighbourhood, block)))
        within = np.where(neighbourhood >= 0, -1 - neighbourhood, rank // _FREE_CLUSTERS)
        if self.drawn_units.shares is not None:
            # A block whose share is redrawn moves as a whole.
            within = within * self.crowded[block]
        return _numbered(block, within)

    def __call__(self, z: Floats, count: int, uniforms: Uniforms) -> Iterator[Bools]:
        """Give `z`, shape (n, reps), and then `count` redraws, in batches (n, reps, some)."""

        def random(label: str, rows: int, width: int) -> Floats:
            return uniforms(label, rows * width).reshape(-1, rows, width).transpose(1, 0, 2)

        observed = z == 1
        yield observed[..., None]
        seen = observed[self.drawn_units.unit[self.clusters], :, None]
        tries = _PROPOSALS if self.held else min(_PROPOSALS, count)
        probabilities = self._probabilities(observed, tries, random)
        proposed, kept = [seen], [np.ones((self.pools.count, *seen.shape[1:]), bool)]
        for span in spans(tries, self.n):
            drawn = random(f"propose {span.start}", len(self.clusters), len(span))
            proposed.append(np.less(drawn, probabilities(span), order="C"))
            kept.append(self._keeps(observed, proposed[-1]))
        clusters = np.concatenate(proposed, axis=2)
        pick = self.pools.picker(clusters, np.concatenate(kept, axis=2))
        if self.held:
            if self.depends_on.nnz:
                mixed = pick(random("mix", self.pools.count, tries))
                clusters = np.concatenate([seen, mixed], axis=2)
            totals = _sum(_summing(self.group).astype(np.int32), clusters)
            pick = self.groups.picker(clusters, totals == totals[..., :1])
        for span in spans(count, self.n):
            picks = random(f"pick {span.start}", self.groups.count, len(span))
            yield self._whole(observed, pick(picks))

    def _probabilities(
        self, observed: Bools, tries: int, random: Callable[[str, int, int], Floats]
    ) -> Callable[[range], Floats]:
        """Give the moving clusters' probabilities of assignment in a span of proposals."""
        drawn_units, drawn = self.drawn_units, observed[self.drawn_units.unit].astype(float)
        if drawn_units.shares is None:
            if drawn_units.p is None:
                # Any probability would do, given the total; this one meets it most often.
                share = (
                    _summing(self.group) @ drawn[self.clusters] / np.bincount(self.group)[:, None]
                )
                p = share[self.group, :, None]
            else:
                p = drawn_units.p[self.clusters, None, None]
            return lambda span: p
        # Neighbourhoods in one block are independent only given its saturation. There that is drawn
        # once, given the whole block; elsewhere it is drawn anew, given the clusters that are held.
        known = (self.crowded[drawn_units.block] | ~self.focus.moving)[:, None]
        ones, zeros = (_summing(drawn_units.block) @ (known * x) for x in (drawn, 1 - drawn))
        shares = drawn_units.shares[:, None, None]
        law = softmax(xlogy(ones, shares) + xlog1py(zeros, -shares), axis=0).cumsum(axis=0)
        u = random("share", len(ones), tries)
        u = np.where(self.crowded[:, None, None], u[..., :1], u)
        chosen = drawn_units.shares[(u >= law[:-1, ..., None]).sum(axis=0)]
        return lambda span: chosen[drawn_units.block[self.clusters], :, span.start : span.stop]

    def _keeps(self, observed: Bools, clusters: Bools) -> Bools:
        """Mark, for each pool, the proposals that keep its focal units' exposures."""
        if not self.depends_on.nnz:
            return np.ones((self.depends_on.shape[0], *clusters.shape[1:]), bool)
        moved = self.exposures(self._whole(observed, clusters)) != self.exposures(
            observed[..., None]
        )
        return np.logical_not(_sum(self.depends_on, moved.any(axis=3)))

    def _whole(self, observed: Bools, clusters: Bools) -> Bools:
        z = np.repeat(observed[..., None], clusters.shape[2], axis=2)
        z[self.units] = clusters[self.place]
        return z


def _groups(pool: Ints, block: Ints) -> Ints:
    """Gather each block's pools into groups of about equal size, whose totals are held."""
    _, first, sizes = np.unique(pool, return_index=True, return_counts=True)
    order = np.lexsort((np.random.default_rng(0).random(len(first)), block[first]))
    of, whole = block[first][order], np.bincount(block)
    start = np.cumsum(sizes[order]) - sizes[order] - (np.cumsum(whole) - whole)[of]
    part = np.empty(len(first), int)
    part[order] = start * np.maximum(1, whole // _GROUP_CLUSTERS)[of] // whole[of]
    return _numbered(block, part[pool])


def _numbered(outer: Ints, inner: Ints) -> Ints:
    """Number the distinct pairs from 0."""
    width = 2 * np.abs(inner).max(initial=0) + 1
    return np.asarray(np.unique(outer * width + inner, return_inverse=True)[1])


def _summing(groups: Ints, count: int | None = None) -> Sparse:
    """Give the matrix that sums rows by their groups."""
    if not len(groups):
        return indicator(np.zeros(count or 1, int))[:, :0]
    member = indicator(groups)
    member.resize(len(groups), count or member.shape[1])
    return member.T.tocsr()


def _sum(matrix: Sparse, values: Bools) -> Floats:
    return np.asarray(matrix @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])
