"""Which units an estimate must leave out for want of a value, in a study as on real data."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from simlate.core.arrays import Bools
from simlate.estimation import Contrast, EstimandSpec
from simlate.exposure import IEM
from simlate.exposure.base import reads_responses
from simlate.networks import Network
from simlate.networks.restriction import within_columns

# Beyond this share of the subpopulation, losing units to their neighbours' gaps is worth a remedy.
_COSTLY = 0.05


@dataclass(frozen=True)
class Gaps:
    """The missing values of an experiment, and how they are treated.

    Attributes
    ----------
    absent : mapping of str to ndarray of bool, shape (n,)
        Where each variable is missing.
    iem : IEM or None
        The instrumental exposure mapping, which reads variables of the units within `radius`.
    observed : bool
        Whether a sum over neighbours takes those who have the value, and so costs no unit.
    """

    absent: Mapping[str, Bools]
    network: Network
    iem: IEM | None
    radius: int
    observed: bool

    def affected(self, contrasts: Sequence[Contrast], sums: bool = True) -> dict[str, Bools]:
        """Mark, for each variable with gaps, the units whose contrasts need a missing value of it.

        Unless `sums`, an indirect effect takes a unit's own outcome and its neighbours' Z.
        """
        own, summed, read = self._needed(contrasts, sums)
        found = {}
        for key, absent in (item for item in self.absent.items() if item[1].any()):
            hit = absent & (key in own)
            if key in summed and not self.observed:
                hit |= self.network.reached(self.radius) @ absent > 0
            if key in read:
                hit |= self.network.within(self.radius) @ absent > 0
            found[key] = hit
        return found

    def complete(self, contrasts: Sequence[Contrast], sums: bool = True) -> Bools:
        """Mark the units that no missing value affects, shape (n,)."""
        hits = [np.zeros(self.network.n, bool), *self.affected(contrasts, sums).values()]
        return np.asarray(~np.any(hits, axis=0))

    def _needed(
        self, contrasts: Sequence[Contrast], sums: bool
    ) -> tuple[set[str], set[str], set[str]]:
        """Name the variables needed of a member, of those it affects, and of those affecting it."""
        own = {"z", "by", "weights", *(c.variable for c in contrasts if c.kind.own)}
        summed, read = {str(c.variable) for c in contrasts if c.sums}, set[str]()
        if any(contrast.uses_exposure for contrast in contrasts):
            own, read = own | {"exposure"}, set(self._read())
        if summed and not sums:
            return own | summed, set(), read | {"z"}
        return own, summed, read

    def _read(self) -> Iterable[str]:
        if self.iem is None:
            return ()
        # A user's IEM may read anything, and under missing=observed is tried to see if it does.
        if self.observed and not reads_responses(self.iem, self.network):
            return self.iem.reads - {"d", "y"}
        return self.iem.reads

    def over_observed(self, spec: EstimandSpec, contrasts: Sequence[Contrast]) -> EstimandSpec:
        """Under ``missing=observed``, keep each sum to the neighbours who have its variables."""
        lacking = [
            self.absent[c.variable] for c in contrasts if c.sums and c.variable in self.absent
        ]
        if not self.observed or not np.any(lacking):
            return spec
        present = ~np.any(lacking, axis=0)
        return replace(spec, interference=within_columns(spec.interference, present))

    def remedy(self, contrasts: Sequence[Contrast], inside: Bools, sums: bool = True) -> str:
        """Say so if many units of a subpopulation are lost only for a neighbour's missing value."""
        dropped, anyway = (
            np.count_nonzero(inside & ~gaps.complete(contrasts, sums))
            for gaps in (self, replace(self, observed=True))
        )
        if dropped - anyway <= _COSTLY * inside.sum():
            return ""
        return (
            f"That is {dropped / inside.sum():.0%} of the units, which costs power: "
            f"{dropped - anyway:,} of them lack only a neighbour's value, and missing=observed "
            "keeps them."
        )
