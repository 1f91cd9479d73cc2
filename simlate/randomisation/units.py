"""The randomisation units of a design, as a conditional randomisation test redraws them.

This package calls each of them a cluster. Where units are assigned one by one, a cluster is a
single unit.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from simlate.core.arrays import Bools, Floats, Ints, Sparse
from simlate.design.design import Design


@dataclass(frozen=True)
class RandomisationUnits:
    """The clusters that are each assigned or not, and how their assignments are related.

    They are independent with probabilities `p`, or independent given the saturation that their
    block draws from `shares`. With neither, all that is known is that the clusters of a block are
    exchangeable, so redraws keep each block's total.

    Attributes
    ----------
    cluster : ndarray of int, shape (n,)
        Each unit's cluster, and -1 for the ineligible.
    unit : ndarray of int, shape (clusters,)
        One unit of each cluster.
    block : ndarray of int, shape (clusters,)
    p : ndarray, shape (clusters,), or None
    shares : ndarray or None
    """

    cluster: Ints
    unit: Ints
    block: Ints
    p: Floats | None = None
    shares: Floats | None = None

    @property
    def member(self) -> Sparse:
        """The indicator of each unit's cluster, shape (n, clusters)."""
        units = np.flatnonzero(self.cluster >= 0)
        shape = (len(self.cluster), len(self.unit))
        return sparse.csr_array((np.ones(len(units)), (units, self.cluster[units])), shape)

    def units_of(self, clusters: Bools) -> Bools:
        """Mark the units of the marked clusters, shape (n,)."""
        return np.asarray(clusters[self.cluster] & (self.cluster >= 0))


def randomisation_units(design: Design, known_p: bool) -> RandomisationUnits | None:
    """Find a design's randomisation units; None if its scheme does not say enough.

    Unless `known_p`, the design's p is the observed share, and a test conditions on the totals.
    """
    how, eligible, n = design.randomisation, design.eligible, design.network.n
    whole = how.unit_clusters(n) if how and how.whole_clusters else np.arange(n)
    _, first, codes = np.unique(whole[eligible], return_index=True, return_inverse=True)
    cluster, unit = np.full(n, -1), np.flatnonzero(eligible)[first]
    cluster[eligible] = codes

    def exchangeable(*groupings: Ints | Floats, shares: Floats | None = None) -> RandomisationUnits:
        block = np.unique(np.array(groupings)[:, unit], axis=1, return_inverse=True)[1]
        return RandomisationUnits(cluster, unit, block.ravel(), shares=shares)

    if how is None:
        return None if design.classes is None else exchangeable(design.classes)
    if how.saturations is not None:
        shares = None if how.fixed else np.array(how.saturations)
        return exchangeable(how.unit_clusters(n), shares=shares)
    if how.fixed:
        return exchangeable(how.unit_strata(n))
    if known_p:
        return RandomisationUnits(cluster, unit, np.zeros(len(unit), int), p=how.unit_p(n)[unit])
    # The groups whose share was observed. A user's scheme may vary p within them.
    return exchangeable(design.blocks if how.individual else how.unit_strata(n), how.unit_p(n))
