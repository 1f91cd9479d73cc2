"""The specification of the estimands: over which units, at which exposures, with what weights."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, Self

import numpy as np

from simlate.config.defaults import config
from simlate.core.arrays import Bools, Floats, Ints, Sparse, rows_of
from simlate.design.propensities import Condition, PropensityModel
from simlate.estimation.estimands import Contrast, by_effect
from simlate.estimation.regression import Regressors
from simlate.exposure import Level
from simlate.networks import Network
from simlate.networks.kernels import Kernel, indicator
from simlate.networks.restriction import within_groups

_ROUNDING = 1e-9


class Groups:
    """A partition of the m members.

    Attributes
    ----------
    codes : ndarray of int, shape (m,)
        Each member's group, numbered from 0 with no gaps.
    """

    def __init__(self, labels: Ints) -> None:
        self.codes: Ints = np.unique(labels, return_inverse=True)[1]
        self._within: list[tuple[Kernel, Kernel]] = []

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

    def within(self, kernel: Kernel) -> Kernel:
        """Give the part of a kernel that joins members of one group."""
        for whole, part in self._within:
            if whole is kernel:
                return part
        self._within.append((kernel, within_groups(kernel, self.codes)))
        return self._within[-1][1]


@dataclass(frozen=True)
class Weighting:
    """The members' propensities for the two cells that a contrast compares.

    Attributes
    ----------
    propensities : ndarray, shape (2, m)
    kept : ndarray of bool, shape (m,)
        The members that trimming leaves. The others count in neither the estimate nor its truth.
    known : bool
        False if the exposure's propensity is unknown, so that these are those of Z alone.
    """

    propensities: Floats
    kept: Bools
    known: bool

    @cached_property
    def inverse(self) -> Floats:
        """The inverse propensities, and zero for members who are trimmed, shape (2, m, 1)."""
        usable = self.kept & (self.propensities > 0)
        return np.asarray(usable / np.where(usable, self.propensities, 1))[..., None]

    @cached_property
    def equal(self) -> bool:
        """Whether all who are kept have the same propensities."""
        kept = self.propensities.compress(self.kept, axis=1)
        return bool(np.allclose(kept, kept[:, :1], _ROUNDING, 0))


@dataclass(frozen=True, eq=False)
class Background:
    """What a user's estimator or method may ask to know of an experiment, beyond its sample.

    Attributes
    ----------
    model : PropensityModel
        It has the design.
    covariates : mapping of str to sparse matrix, shape (n, columns)
    absent : mapping of str to ndarray of bool, shape (n,)
        Where each variable is missing.
    seed : int
        That of the random numbers for real data.
    """

    model: PropensityModel
    covariates: Mapping[str, Sparse]
    absent: Mapping[str, Bools]
    seed: int = 0


@dataclass(frozen=True)
class EstimandSpec:
    """Which units the estimands average over, and at which exposures they are evaluated.

    Attributes
    ----------
    members : ndarray of int, shape (m,)
        The subpopulation S before any trimming, in increasing order.
    interference : matrix, shape (m, n)
        The units that each member's assignment can affect, whether they are members or not.
    t, t0, at_z
        Direct effects hold the exposure at `t`. Spillover effects compare `t` with `t0` among
        units with ``Z == at_z``, which may be ``"any"``.
    weightings : dict of str to Weighting
        By `Contrast.cells`, for an estimator that uses propensities.
    regressors : dict of str to Regressors
        By `Contrast.effect`, for an estimator that uses covariates.
    weights : ndarray, shape (m,), optional
        Sampling weights. A member whose weight is zero, as outside a subgroup, takes no part.
    clusters, strata : Groups or None
    strata_regressed : tuple of str
        The effects whose regressors give each stratum its own mean already.
    of_effects : dict of str to EstimandSpec
        Where missing values leave each kind of effect different units, each one's specification.
        They have these `members`, and weights of zero for the units that they lose.
    background : Background, optional
        Only a user's estimator or method needs it.
    """

    members: Ints
    interference: Sparse
    t: Level
    t0: Level
    at_z: int | str
    network: Network
    radius: int
    weightings: dict[str, Weighting] = field(default_factory=dict)
    regressors: dict[str, Regressors] = field(default_factory=dict)
    clusters: Groups | None = None
    strata: Groups | None = None
    strata_regressed: tuple[str, ...] = ()
    weights: Floats | None = None
    of_effects: "dict[str, EstimandSpec]" = field(default_factory=dict)
    background: Background | None = None

    @classmethod
    def on(
        cls, network: Network, members: Ints, radius: int, t: Level, t0: Level, at_z: int | str
    ) -> Self:
        """Specify estimands under an exposure mapping of the given radius."""
        near = network.reached(radius)
        near = near if len(members) == network.n else near[members]
        return cls(members, near, t, t0, at_z, network, radius)

    def split(self, estimands: Iterable[str]) -> dict[str | None, tuple[str, ...]]:
        """Group estimands by their key in `of_effects`, which is None for this specification."""
        return dict(by_effect(estimands).items()) if self.of_effects else {None: tuple(estimands)}

    def of(self, effect: str | None) -> "EstimandSpec":
        """Give the specification of one of the groups of `split`."""
        return self if effect is None or not self.of_effects else self.of_effects[effect]

    def restrict(self, values: Floats) -> Floats:
        """Keep the members' rows."""
        return rows_of(values, self.members)

    def through(self, contrast: Contrast, values: Sparse) -> Sparse:
        """Map all units' values to what a contrast averages: one's own, or a sum around one."""
        if not contrast.sums:
            return self.restrict(values)
        total = self.interference @ values
        if contrast.kind.own:
            total += self.restrict(values)
        return total

    def conditions(self, contrast: Contrast) -> tuple[Condition, Condition]:
        """Give ``(z, t)`` for cell a and for cell b."""
        kind, held = contrast.kind, None if isinstance(self.at_z, str) else self.at_z
        a, b = [getattr(self, key) for key in kind.levels] or (None, None)
        return ((1, a), (0, b)) if kind.switches_z else ((held, a), (held, b))

    def kept(self, contrast: Contrast) -> Bools | None:
        """Mark the members that trimming and the weights leave; None if they leave all."""
        found = self.weightings.get(contrast.cells)
        kept = None if found is None else found.kept
        if self.weights is not None:
            kept = (self.weights > 0) if kept is None else kept & (self.weights > 0)
        return None if kept is None or kept.all() else kept

    def shares(self, contrast: Contrast) -> Floats:
        """Give each member's share in a contrast's average, shape (m,). They sum to one."""
        kept, weights = self.kept(contrast), self.weights
        found = np.ones(len(self.members)) if weights is None else weights
        found = found if kept is None else found * kept
        return np.asarray(found / (found.sum() or 1))

    @property
    def reach(self) -> Floats:
        """The number of units in the sum around each member, shape (m,)."""
        return np.asarray(self.interference @ np.ones(self.network.n))

    def mean_reach(self, contrast: Contrast) -> float:
        """Give the mean number of units in the sum around a member, weighted by `shares`."""
        if contrast.cells not in self._mean_reaches:
            self._mean_reaches[contrast.cells] = float(self.shares(contrast) @ self.reach)
        return self._mean_reaches[contrast.cells]

    @cached_property
    def _mean_reaches(self) -> dict[str, float]:
        return {}

    @property
    def untrimmed_size(self) -> int:
        """The number of members that take part, before any are trimmed."""
        return len(self.members) if self.weights is None else int(np.count_nonzero(self.weights))

    def size(self, contrast: Contrast) -> int:
        """Count the members that a contrast averages over."""
        kept = self.kept(contrast)
        return len(self.members) if kept is None else int(kept.sum())


@cache
def usual_trim() -> float:
    """Give the default of the key ``trim``."""
    return float(config("shared")["trim"])


def weighting(
    spec: EstimandSpec, model: PropensityModel, contrast: Contrast, trim: float | None
) -> Weighting:
    """Find the members' propensities for a contrast, and who is left by a `trim`, if any."""
    known = not contrast.uses_exposure or (model.iem is not None and not model.responsive)
    cells = [(z, t if known else None) for z, t in spec.conditions(contrast)]
    found = model.propensities(spec.members, cells, usual_trim() if trim is None else trim).values
    lowest = found.min(axis=0)
    kept = lowest >= 0 if trim is None else (lowest >= trim * (1 - 1e-9)) & (lowest > 0)
    return Weighting(found, kept, known)
