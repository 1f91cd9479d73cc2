"""A design as independent lots, which is what lets part of an assignment be redrawn."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from simlate.core.arrays import Bools, Floats, Ints, Sparse
from simlate.design.assignment import Bernoulli, Cluster, Saturation
from simlate.design.design import Assignment, Design


@dataclass(frozen=True)
class Randomisation:
    """What is drawn: a lot for each eligible unit or, under `cluster`, for each block.

    Lots are independent with the chances `p`, or given a block's draw from `shares`. With neither,
    all that is known is that a block's lots are exchangeable, so redraws keep their total.

    Attributes
    ----------
    lot : ndarray of int, shape (n,)
        Each unit's lot, and -1 for the ineligible.
    unit : ndarray of int, shape (lots,)
        One unit of each lot.
    block : ndarray of int, shape (lots,)
    p : ndarray, shape (lots,), or None
    shares : ndarray or None
    """

    lot: Ints
    unit: Ints
    block: Ints
    p: Floats | None = None
    shares: Floats | None = None

    @property
    def member(self) -> Sparse:
        """Mark each unit's lot, shape (n, lots)."""
        units = np.flatnonzero(self.lot >= 0)
        shape = (len(self.lot), len(self.unit))
        return sparse.csr_array((np.ones(len(units)), (units, self.lot[units])), shape)

    def units_of(self, lots: Bools) -> Bools:
        """Mark the units of the marked lots, shape (n,)."""
        return np.asarray(lots[self.lot] & (self.lot >= 0))


def lottery_of(design: Design, known_p: bool) -> Randomisation | None:
    """Describe a design by its lots; None if its scheme does not say enough for that."""
    scheme, eligible, n = design.scheme, design.eligible, design.network.n
    kind = type(scheme)
    drawn = design.blocks if kind is Cluster else np.arange(n)
    _, first, codes = np.unique(drawn[eligible], return_index=True, return_inverse=True)
    lot, unit = np.full(n, -1), np.flatnonzero(eligible)[first]
    lot[eligible] = codes
    if kind in (Bernoulli, Cluster) and known_p:
        return Randomisation(lot, unit, np.zeros(len(unit), int), p=design.unit_p[unit])
    if kind is Cluster:
        return Randomisation(lot, unit, np.zeros(len(unit), int))
    classes = design.blocks if kind is Bernoulli else _classes(scheme, design)
    if classes is None:
        return None
    block = np.unique(np.asarray(classes)[unit], return_inverse=True)[1]
    shares = np.array(scheme.saturations) if type(scheme) is Saturation else None
    return Randomisation(lot, unit, block, shares=shares)


def _classes(scheme: Assignment, design: Design) -> Ints | None:
    """Give the exchangeable classes, unless a user's `assign` has only inherited them."""
    order = type(scheme).__mro__
    assign, classes = (next(k for k in order if name in vars(k)) for name in ("assign", "classes"))
    ours = type(scheme).__module__ == Saturation.__module__
    return scheme.classes(design) if ours or issubclass(classes, assign) else None
