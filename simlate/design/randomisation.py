"""How a scheme says what it randomises, from which propensities, tests and checks follow."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simlate.core.arrays import Floats, Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class Randomisation:
    """A scheme's description of itself, which `Assignment.randomisation` returns.

    With it, propensities are exact and every check can be made. It concerns the eligible units.

    Attributes
    ----------
    p : float, or ndarray of shape (n,)
        Each unit's probability of being assigned.
    clusters : ndarray of int, shape (n,), optional
        Groups, numbered from 0, that are assigned whole or that each draw one of `saturations`.
        Without them each unit is a randomisation unit of its own.
    fixed : bool
        False if the randomisation units are drawn independently. True if each stratum assigns a
        share `p` of them, rounded at random, and every choice of that many is equally likely.
    strata : ndarray of int, shape (n,), optional
        The groups, numbered from 0, within which the numbers are `fixed`. By default there is one.
    saturations : sequence of float, optional
        The shares of their units that clusters may have assigned, all equally likely. If `fixed`,
        so are the number of clusters at each share and the number of units assigned in a cluster.

    Examples
    --------
    >>> Randomisation(p=0.5).independent_units
    True
    >>> Randomisation(p=0.5, clusters=np.arange(40) // 4, fixed=True).individual
    False
    """

    p: float | Floats
    clusters: Ints | None = None
    fixed: bool = False
    strata: Ints | None = None
    saturations: Sequence[float] | None = None

    @property
    def individual(self) -> bool:
        """Whether units are assigned one by one, and not through clusters."""
        return self.clusters is None

    @property
    def independent_units(self) -> bool:
        """Whether every unit's assignment is independent of all others, as in the paper."""
        return self.individual and not self.fixed

    @property
    def whole_clusters(self) -> bool:
        """Whether all the eligible units of a cluster get the same assignment."""
        return not self.individual and self.saturations is None

    def unit_p(self, n: int) -> Floats:
        """Give `p` for each unit, shape (n,)."""
        return np.broadcast_to(self.p, n)

    def unit_strata(self, n: int) -> Ints:
        """Give each unit's stratum, shape (n,)."""
        return np.zeros(n, int) if self.strata is None else self.strata

    def unit_clusters(self, n: int) -> Ints:
        """Give each unit's cluster, or its own position if there are none, shape (n,)."""
        return np.arange(n) if self.clusters is None else self.clusters
