"""The clusters and strata of the members of a subpopulation, as a variance uses them."""

from functools import cached_property
from typing import Any

import numpy as np

from simlate.core.arrays import Floats, Ints, Sparse
from simlate.networks.kernels.factored import indicator
from simlate.networks.kernels.restriction import within_groups


class Groups:
    """A partition of the m members.

    Attributes
    ----------
    codes : ndarray of int, shape (m,)
        Each member's group, numbered from 0 with no gaps.
    """

    def __init__(self, labels: Ints) -> None:
        self.codes: Ints = np.unique(labels, return_inverse=True)[1]
        self._within: list[tuple[Sparse, Sparse]] = []

    def __getstate__(self) -> dict[str, Any]:
        return {"codes": self.codes, "_within": []}

    @cached_property
    def _summing(self) -> Sparse:
        return indicator(self.codes).T.tocsr()

    def sums(self, values: Floats) -> Floats:
        """Sum values of shape (m, reps) over each group, shape (groups, reps)."""
        return np.asarray(self._summing @ values)

    def spread(self, values: Floats) -> Floats:
        """Give each member its group's value, shape (m, reps)."""
        return np.take(values, self.codes, axis=0)

    def within(self, kernel: Sparse) -> Sparse:
        """Give the part of a kernel that joins members of one group."""
        for whole, part in self._within:
            if whole is kernel:
                return part
        self._within.append((kernel, within_groups(kernel, self.codes)))
        return self._within[-1][1]
