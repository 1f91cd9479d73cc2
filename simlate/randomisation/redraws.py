"""Redraws of Z in which every focal unit keeps its own assignment and exposure.

Waiting for a draw that suits all focal units would take for ever. So each zone has a pool: its
observed lots, and those of the proposals that keep its exposures. Given the pools, the observed
lots are equally likely to be any of their pool, zone by zone. A redraw that picks from each pool is
therefore exchangeable with the observed assignment, however few proposals were kept. Where totals
must be held, the same step is taken again, with groups of zones and their totals.
"""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax, xlog1py, xlogy

from simlate.core.arrays import Bools, Floats, Ints, Sparse, split
from simlate.design.randomisation import Randomisation
from simlate.exposure import IEM
from simlate.exposure.rows import Exposures
from simlate.networks import Network
from simlate.networks.kernels.factored import indicator
from simlate.randomisation.focal import Focus

Uniforms: TypeAlias = Callable[[str, int], Floats]
"""Maps a label and a width to each repetition's own uniforms, shape (reps, width)."""

_PROPOSALS = 255
# A pool of lots that no exposure depends on; and a group, whose total one proposal in ten keeps.
_FREE_LOTS, _GROUP_LOTS = 16, 64
_ENTRIES = 2**18


def spans(count: int, n: int) -> list[range]:
    """Cut redraws into batches. They fix the random numbers, so they depend on n alone."""
    return split(range(count), max(16, _ENTRIES // n))


class Redraws:
    """Redraws the moving lots of a `Focus`, for a batch of observed assignments."""

    def __init__(
        self, randomisation: Randomisation, focus: Focus, iem: IEM, network: Network
    ) -> None:
        self.randomisation, self.focus, self.n = randomisation, focus, network.n
        self.lots = np.flatnonzero(focus.moving)
        self.units = np.flatnonzero(randomisation.units_of(focus.moving))
        self.place = np.searchsorted(self.lots, randomisation.lot[self.units])
        block, zone = randomisation.block[self.lots], focus.zone[self.lots]
        zones = np.unique(zone[zone >= 0], return_index=True)[1]
        self.crowded = (
            np.bincount(block[zone >= 0][zones], minlength=randomisation.block.max() + 1) > 1
        )
        self.pool = self._pools(block, zone)
        self.held = randomisation.p is None and randomisation.shares is None
        self.group = _groups(self.pool, block) if self.held else self.pool

        guarding = focus.guards >= 0
        self.exposures = Exposures(iem, network, focus.focal[guarding])
        guarded = self.pool[zone >= 0][zones][focus.guards[guarding]]
        self.guards = _summing(guarded, self.pool.max(initial=-1) + 1)

    def _pools(self, block: Ints, zone: Ints) -> Ints:
        """Number the sets of moving lots that are independent of each other."""
        order = np.lexsort((zone, block))
        rank = np.empty(len(block), int)
        rank[order] = np.arange(len(block)) - np.searchsorted(block[order], block[order])
        within = np.where(zone >= 0, -1 - zone, rank // _FREE_LOTS)
        if self.randomisation.shares is not None:
            # A block whose share is redrawn moves as a whole.
            within = within * self.crowded[block]
        return _numbered(block, within)

    def __call__(self, z: Floats, count: int, uniforms: Uniforms) -> Iterator[Bools]:
        """Give `z`, shape (n, reps), and then `count` redraws, in batches (n, reps, some)."""

        def random(label: str, rows: int, width: int) -> Floats:
            return uniforms(label, rows * width).reshape(-1, rows, width).transpose(1, 0, 2)

        observed = z == 1
        yield observed[..., None]
        seen = observed[self.randomisation.unit[self.lots], :, None]
        tries = _PROPOSALS if self.held else min(_PROPOSALS, count)
        chances, proposed = self._chances(observed, tries, random), [seen]
        for span in spans(tries, self.n):
            drawn = random(f"propose {span.start}", len(self.lots), len(span))
            proposed.append(drawn < chances(span))
        kept = np.concatenate([self._keeps(observed, lots) for lots in proposed], axis=2)
        pools = _Pools(np.concatenate(proposed, axis=2), self.pool, kept)
        if self.held:
            lots = pools.lots
            if self.guards.nnz:
                lots = np.concatenate([seen, pools.pick(random("mix", len(kept), tries))], axis=2)
            totals = _sum(_summing(self.group).astype(np.int32), lots)
            pools = _Pools(lots, self.group, totals == totals[..., :1])
        for span in spans(count, self.n):
            picks = random(f"pick {span.start}", len(pools.sizes), len(span))
            yield self._whole(observed, pools.pick(picks))

    def _chances(
        self, observed: Bools, tries: int, random: Callable[[str, int, int], Floats]
    ) -> Callable[[range], Floats]:
        """Give the moving lots' chances in a span of proposals, to broadcast with them."""
        randomisation, drawn = self.randomisation, observed[self.randomisation.unit].astype(float)
        if randomisation.shares is None:
            if randomisation.p is None:
                # Any chance would do, given the total; this one meets it most often.
                share = _summing(self.group) @ drawn[self.lots] / np.bincount(self.group)[:, None]
                p = share[self.group, :, None]
            else:
                p = randomisation.p[self.lots, None, None]
            return lambda span: p
        # Zones in one block are independent only given its share. There it is drawn once, given
        # all the block's lots, and held; elsewhere it is drawn anew, given the lots that are held.
        known = (self.crowded[randomisation.block] | ~self.focus.moving)[:, None]
        ones, zeros = (_summing(randomisation.block) @ (known * x) for x in (drawn, 1 - drawn))
        shares = randomisation.shares[:, None, None]
        law = softmax(xlogy(ones, shares) + xlog1py(zeros, -shares), axis=0).cumsum(axis=0)
        u = random("share", len(ones), tries)
        u = np.where(self.crowded[:, None, None], u[..., :1], u)
        chosen = randomisation.shares[(u >= law[:-1, ..., None]).sum(axis=0)]
        return lambda span: chosen[randomisation.block[self.lots], :, span.start : span.stop]

    def _keeps(self, observed: Bools, lots: Bools) -> Bools:
        """Fingerprint, for each pool, the proposals that keep its focal units' exposures."""
        if not self.guards.nnz:
            return np.ones((self.guards.shape[0], *lots.shape[1:]), bool)
        moved = self.exposures(self._whole(observed, lots)) != self.exposures(observed[..., None])
        return np.asarray(_sum(self.guards, moved.any(axis=3)) == 0)

    def _whole(self, observed: Bools, lots: Bools) -> Bools:
        z = np.repeat(observed[..., None], lots.shape[2], axis=2)
        z[self.units] = lots[self.place]
        return z


class _Pools:
    """Values of lots, shape (lots, reps, values), of which each `pool` may take those `kept`."""

    def __init__(self, lots: Bools, pool: Ints, kept: Bools) -> None:
        self.lots, self.pool = np.ascontiguousarray(lots), pool
        self.order = np.argsort(~kept, axis=2, kind="stable").astype(np.int32)
        self.sizes = kept.sum(axis=2, keepdims=True)

    def pick(self, uniforms: Floats) -> Bools:
        """Take a kept value for each uniform, shape (pools, reps, some), and give its lots."""
        picks = _along(self.order, (uniforms * self.sizes).astype(np.int32))
        return _along(self.lots, picks[self.pool])


def _along(values: NDArray[Any], positions: Ints) -> NDArray[Any]:
    """Index the last axis, several times faster than ``take_along_axis``."""
    starts = np.arange(0, values.size, values.shape[2]).reshape(*values.shape[:2], 1)
    return np.asarray(values.ravel().take(starts + positions))


def _groups(pool: Ints, block: Ints) -> Ints:
    """Gather each block's pools into groups of about equal size, whose totals are held."""
    _, first, sizes = np.unique(pool, return_index=True, return_counts=True)
    order = np.lexsort((np.random.default_rng(0).random(len(first)), block[first]))
    of, whole = block[first][order], np.bincount(block)
    start = np.cumsum(sizes[order]) - sizes[order] - (np.cumsum(whole) - whole)[of]
    part = np.empty(len(first), int)
    part[order] = start * np.maximum(1, whole // _GROUP_LOTS)[of] // whole[of]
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
