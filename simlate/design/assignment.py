"""The built-in ways of drawing Z."""

from typing import Annotated, Any

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from simlate.core.arrays import Bools, Floats, Ints
from simlate.core.keys import Key
from simlate.core.keys.checks import between, is_flat
from simlate.design.design import Assignment, Design


def _log_choose(size: Any, count: Any) -> Floats:
    """Give the log of a binomial coefficient, which is minus infinity out of its range."""
    return np.asarray(gammaln(size + 1) - gammaln(count + 1) - gammaln(size - count + 1))


def _binomial(size: Ints, count: Ints, p: Any) -> Floats:
    others = np.maximum(size - count, 0)
    return np.asarray(np.exp(_log_choose(size, count) + xlogy(count, p) + xlog1py(others, -p)))


class Bernoulli(Assignment):
    """Each unit independently: the theory's case."""

    name = "bernoulli"

    def assign(self, design: Design, uniforms: Floats) -> Bools:
        """Turn uniforms into assignments."""
        return uniforms < design.p

    def classes(self, design: Design) -> Ints:
        """Class the units by their p."""
        if np.ndim(design.p) == 0:
            return np.zeros(design.network.n, int)
        return np.asarray(np.unique(design.p, return_inverse=True)[1])

    def chance(self, design: Design, unit: Ints, size: Ints, count: Ints) -> Floats:
        """Give the binomial chance."""
        return _binomial(size, count, design.unit_p[unit])

    def fault(self, design: Design, z: Floats) -> str | None:
        """Find an assignment that has no chance."""
        wrong = design.eligible & (np.abs(z - design.p) == 1)
        return design.frame.some(wrong, "have a Z to which p gives no chance")


class _OfBlocks(Assignment):
    """A scheme that treats each block on its own."""

    def width(self, design: Design) -> int:
        """One uniform a unit, and one a block."""
        return design.network.n + int(design.blocks.max()) + 1

    def classes(self, design: Design) -> Ints:
        """Give the blocks."""
        return design.blocks


class Complete(_OfBlocks):
    """A share p of each block's eligible units; where that is not whole, rounded at random."""

    name = "complete"

    @staticmethod
    def _quotas(design: Design) -> tuple[Floats, Floats]:
        """Count each block's eligible units, and those to be assigned on average."""
        sizes, p = design.per_block(design.eligible), np.zeros(design.blocks.max() + 1)
        p[design.blocks[design.eligible]] = design.unit_p[design.eligible]
        return sizes, np.round(p * sizes, 9)

    def assign(self, design: Design, uniforms: Floats) -> Bools:
        """Turn uniforms into assignments."""
        n, sizes = design.network.n, np.bincount(design.blocks)
        quota = np.floor(self._quotas(design)[1] + uniforms[:, n:])
        # The ineligible come last in their block.
        order = np.argsort(design.blocks + ~design.eligible / 2 + uniforms[:, :n] / 2, axis=1)
        block = np.sort(design.blocks)
        rank = np.arange(n) - (np.cumsum(sizes) - sizes)[block]
        assigned = np.empty(order.shape, bool)
        np.put_along_axis(assigned, order, rank < quota[:, block], axis=1)
        return assigned

    def chance(self, design: Design, unit: Ints, size: Ints, count: Ints) -> Floats:
        """Mix the hypergeometric chances of the quota rounded down and up."""
        total, quota = (x[design.blocks[unit]] for x in self._quotas(design))

        def given(taken: Floats) -> Floats:
            ways = _log_choose(taken, count) + _log_choose(total - taken, size - count)
            return np.asarray(np.exp(ways - _log_choose(total, size)))

        return (1 - quota % 1) * given(np.floor(quota)) + quota % 1 * given(np.ceil(quota))

    def fault(self, design: Design, z: Floats) -> str | None:
        """Find a block that has not its quota."""
        quota, least = self._quotas(design)[1], design.per_block(z)
        wrong = (least > np.ceil(quota)) | (design.per_block(z != 0) < np.floor(quota))
        where = "are in blocks whose assigned share is not p (p=null takes each block's own)"
        return design.frame.some(wrong[design.blocks] & design.eligible, where)


class Cluster(_OfBlocks):
    """Each block as a whole, independently."""

    name = "cluster"
    by_block = True

    def width(self, design: Design) -> int:
        """One uniform a block."""
        return int(design.blocks.max()) + 1

    def assign(self, design: Design, uniforms: Floats) -> Bools:
        """Turn uniforms into assignments."""
        return uniforms[:, design.blocks] < design.p

    def chance(self, design: Design, unit: Ints, size: Ints, count: Ints) -> Floats:
        """Give all or none."""
        p = design.unit_p[unit]
        return np.asarray(p * (count == size) + (1 - p) * (count == 0))

    def fault(self, design: Design, z: Floats) -> str | None:
        """Find a block with both values of Z."""
        mixed = (design.per_block(z == 1) > 0) & (design.per_block(z == 0) > 0)
        return design.frame.some(
            mixed[design.blocks] & design.eligible, "are in clusters with both Z = 1 and Z = 0"
        ) or Bernoulli().fault(design, z)


def _shares(key: str, value: Any) -> tuple[float, ...]:
    shares = tuple(between(0, 1)(key, x) for x in np.atleast_1d(value).tolist())
    between(1e-9, 1 - 1e-9)(f"the mean of {key}", float(np.mean(shares)) if shares else 0)
    return shares


class Saturation(_OfBlocks):
    """Each block draws one of `saturations`, with which its units are assigned independently."""

    saturations: Annotated[
        tuple[float, ...], Key(_shares, "the shares among which each block draws", single=is_flat)
    ]

    name = "saturation"
    by_block = True

    def assign(self, design: Design, uniforms: Floats) -> Bools:
        """Turn uniforms into assignments."""
        n, shares = design.network.n, np.array(self.saturations)
        drawn = shares[(uniforms[:, n:] * len(shares)).astype(int)]
        return np.asarray(uniforms[:, :n] < drawn[:, design.blocks])

    def chance(self, design: Design, unit: Ints, size: Ints, count: Ints) -> Floats:
        """Mix the binomial chances."""
        return np.asarray(np.mean([_binomial(size, count, p) for p in self.saturations], axis=0))

    def fault(self, design: Design, z: Floats) -> str | None:
        """Find a block whose assigned count has no real chance under any of the shares."""
        size, count = design.per_block(~np.isnan(z)), design.per_block(z)
        chances = self.chance(design, design.blocks, size.astype(int), count.astype(int))
        wrong = (chances < _IMPOSSIBLE)[design.blocks] & design.eligible
        return design.frame.some(
            wrong, "are in blocks whose assigned share fits none of saturations"
        )


_IMPOSSIBLE = 1e-12
ASSIGNMENTS: dict[str, type[Assignment]] = {
    kind.name: kind for kind in (Bernoulli, Complete, Cluster, Saturation)
}
