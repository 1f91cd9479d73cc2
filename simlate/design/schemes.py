"""The built-in ways of drawing the assignment Z."""

from typing import Annotated, Any

import numpy as np

from simlate.config.keys import Key, between, is_flat
from simlate.core.arrays import Bools, Floats, Ints
from simlate.design.design import Assignment, Design, Randomisation
from simlate.design.laws import expected_count, quotas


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


def _count_strata(design: Design) -> int:
    return 1 if design.strata is None else _count(design.strata)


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
    """Each cluster is assigned as a whole: a fixed share of each stratum's, or independently."""

    name = "cluster"
    by_block = True

    def randomisation(self, design: Design) -> Randomisation:
        """Describe the scheme."""
        return Randomisation(
            p=design.p, clusters=design.blocks, strata=design.strata, fixed=design.fixed
        )

    def width(self, design: Design) -> int:
        """Ask for one uniform for each cluster and, to round a fixed number, for each stratum."""
        return _count(design.blocks) + (_count_strata(design) if design.fixed else 0)

    def assign(self, design: Design, uniforms: Floats) -> Bools:
        """Turn uniforms into assignments."""
        if not design.fixed:
            return uniforms[:, design.blocks] < design.p
        expected = quotas(self.randomisation(design), design.eligible).expected
        parts = np.split(uniforms, [_count(design.blocks)], axis=1)
        return take_quotas(*_clusters(design), expected, *parts)[:, design.blocks]


def _clusters(design: Design) -> tuple[Ints, Bools]:
    """Give each cluster's stratum, and whether it has an eligible unit."""
    strata = np.zeros(_count(design.blocks), int)
    if design.strata is not None:
        strata[design.blocks[design.eligible]] = design.strata[design.eligible]
    return strata, design.per_block(design.eligible) > 0


def _shares(key: str, value: Any) -> tuple[float, ...]:
    shares = tuple(between(0, 1)(key, x) for x in np.atleast_1d(value).tolist())
    between(1e-9, 1 - 1e-9)(f"the mean of {key}", float(np.mean(shares)) if shares else 0)
    return shares


class Saturation(Assignment):
    """Each cluster draws one of `saturations`, which is the share of its units that are assigned.

    If the design is fixed, each stratum's clusters are shared out evenly among the saturations, and
    each cluster assigns exactly its share. Otherwise all the draws are independent.
    """

    saturations: Annotated[
        tuple[float, ...],
        Key(
            _shares,
            "the assigned shares among which each cluster draws, for assignment=saturation",
            single=is_flat,
        ),
    ]

    name = "saturation"
    by_block = True

    def randomisation(self, design: Design) -> Randomisation:
        """Describe the scheme."""
        return Randomisation(
            p=float(np.mean(self.saturations)),
            clusters=design.blocks,
            strata=design.strata,
            fixed=design.fixed,
            saturations=self.saturations,
        )

    def width(self, design: Design) -> int:
        """Ask for a uniform for each unit and cluster and, if fixed, for the remainders."""
        clusters, strata = _count(design.blocks), _count_strata(design)
        remainders = clusters + strata * len(self.saturations) if design.fixed else 0
        return design.network.n + clusters + remainders

    def _of_clusters(self, design: Design, uniforms: Floats) -> Floats:
        """Draw each cluster's share, shape (reps, clusters)."""
        n, count, shares = design.network.n, _count(design.blocks), np.array(self.saturations)
        if not design.fixed:
            return np.asarray(shares[(uniforms[:, n:] * len(shares)).astype(int)])
        order, stratum, rank = _shuffle(*_clusters(design), uniforms[:, n : n + count])
        # Each stratum deals out the shares in a random order, which decides who gets any left over.
        dealt = uniforms[:, n + 2 * count :].reshape(len(uniforms), -1, len(shares)).argsort(axis=2)
        drawn = np.empty(order.shape)
        np.put_along_axis(drawn, order, shares[dealt[:, stratum, rank % len(shares)]], axis=1)
        return drawn

    def drawn_saturations(self, design: Design, uniforms: Floats) -> Floats:
        """Give the share that each unit's cluster draws, shape (reps, n)."""
        return self._of_clusters(design, uniforms)[:, design.blocks]

    def assign(self, design: Design, uniforms: Floats) -> Bools:
        """Turn uniforms into assignments."""
        n, count = design.network.n, _count(design.blocks)
        if not design.fixed:
            return uniforms[:, :n] < self.drawn_saturations(design, uniforms)
        sizes = design.per_block(design.eligible)
        expected = expected_count(self._of_clusters(design, uniforms), sizes)
        rounding = uniforms[:, n + count : n + 2 * count]
        return take_quotas(design.blocks, design.eligible, expected, uniforms[:, :n], rounding)


ASSIGNMENTS: dict[str, type[Assignment]] = {
    kind.name: kind for kind in (Bernoulli, Complete, Cluster, Saturation)
}
