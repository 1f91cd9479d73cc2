"""The built-in ways of drawing the assignment Z."""

from typing import Annotated, Any

import numpy as np

from simlate.core.arrays import Bools, Floats, Ints
from simlate.core.keys import Key
from simlate.core.keys.checks import between, is_flat
from simlate.design.design import Assignment, Design
from simlate.design.laws import quotas
from simlate.design.randomisation import Randomisation


def take_quotas(
    groups: Ints, eligible: Bools, expected: Floats, ordering: Floats, rounding: Floats
) -> Bools:
    """Choose a fixed number of the eligible items in each group, at random.

    Parameters
    ----------
    groups, eligible : ndarray, shape (items,)
    expected : ndarray, shape (groups,) or (reps, groups)
        How many to choose. A fraction is rounded up with a probability equal to it.
    ordering, rounding : ndarray, shapes (reps, items) and (reps, groups)
        Uniform random numbers.

    Returns
    -------
    ndarray of bool, shape (reps, items)
    """
    order, group, rank = _shuffle(groups, eligible, ordering)
    chosen = np.empty(order.shape, bool)
    np.put_along_axis(chosen, order, rank < np.floor(expected + rounding)[:, group], axis=1)
    return chosen


def _shuffle(groups: Ints, eligible: Bools, uniforms: Floats) -> tuple[Ints, Ints, Ints]:
    """Order the items by group, and within it at random with the ineligible last.

    Returns the order, shape (reps, items), and each position's group and rank within that group.
    """
    sizes, group = np.bincount(groups), np.sort(groups)
    order = np.argsort(groups + ~eligible / 2 + uniforms / 2, axis=1)
    return order, group, np.arange(len(groups)) - (np.cumsum(sizes) - sizes)[group]


def _count(groups: Ints) -> int:
    return int(groups.max()) + 1


class Bernoulli(Assignment):
    """Each unit is assigned independently, as the paper's theory assumes."""

    name = "bernoulli"

    def randomisation(self, design: Design) -> Randomisation:
        """Describe the scheme."""
        return Randomisation(p=design.p)

    def assign(self, design: Design, uniforms: Floats) -> Bools:
        """Turn uniforms into assignments."""
        return uniforms < design.p


class Complete(Assignment):
    """A share p of each block's eligible units; where that is not whole, rounded at random."""

    name = "complete"

    def randomisation(self, design: Design) -> Randomisation:
        """Describe the scheme."""
        return Randomisation(p=design.p, strata=design.blocks, fixed=True)

    def width(self, design: Design) -> int:
        """Ask for one uniform for each unit, and one for each block."""
        return design.network.n + _count(design.blocks)

    def assign(self, design: Design, uniforms: Floats) -> Bools:
        """Turn uniforms into assignments."""
        expected = quotas(self.randomisation(design), design.eligible).expected
        parts = np.split(uniforms, [design.network.n], axis=1)
        return take_quotas(design.blocks, design.eligible, expected, *parts)


class Cluster(Assignment):
    """Each cluster is assigned as a whole, independently."""

    name = "cluster"
    by_block = True

    def randomisation(self, design: Design) -> Randomisation:
        """Describe the scheme."""
        return Randomisation(p=design.p, clusters=design.blocks)

    def width(self, design: Design) -> int:
        """Ask for one uniform for each cluster."""
        return _count(design.blocks)

    def assign(self, design: Design, uniforms: Floats) -> Bools:
        """Turn uniforms into assignments."""
        return uniforms[:, design.blocks] < design.p


def _shares(key: str, value: Any) -> tuple[float, ...]:
    shares = tuple(between(0, 1)(key, x) for x in np.atleast_1d(value).tolist())
    between(1e-9, 1 - 1e-9)(f"the mean of {key}", float(np.mean(shares)) if shares else 0)
    return shares


class Saturation(Assignment):
    """Each cluster draws one of `saturations`, with which its units are assigned independently."""

    saturations: Annotated[
        tuple[float, ...], Key(_shares, "the shares among which each cluster draws", single=is_flat)
    ]

    name = "saturation"
    by_block = True

    def randomisation(self, design: Design) -> Randomisation:
        """Describe the scheme."""
        return Randomisation(
            p=float(np.mean(self.saturations)), clusters=design.blocks, saturations=self.saturations
        )

    def width(self, design: Design) -> int:
        """Ask for one uniform for each unit, and one for each cluster."""
        return design.network.n + _count(design.blocks)

    def assign(self, design: Design, uniforms: Floats) -> Bools:
        """Turn uniforms into assignments."""
        n, shares = design.network.n, np.array(self.saturations)
        drawn = shares[(uniforms[:, n:] * len(shares)).astype(int)]
        return np.asarray(uniforms[:, :n] < drawn[:, design.blocks])


ASSIGNMENTS: dict[str, type[Assignment]] = {
    kind.name: kind for kind in (Bernoulli, Complete, Cluster, Saturation)
}
