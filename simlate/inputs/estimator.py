"""Assembling an estimator: the units that it uses, and what it needs to know of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from simlate.core.arrays import Ints, Sparse
from simlate.core.errors import InputError, counted
from simlate.core.notices import Notice
from simlate.design.propensities import PropensityModel
from simlate.estimation import EstimandSpec, contrasts_of
from simlate.estimation.estimands import by_effect
from simlate.estimation.estimators import Estimator
from simlate.estimation.preparation import prepare_spec
from simlate.inputs.covariates import Covariates
from simlate.inputs.frame import UnitFrame
from simlate.inputs.gaps import Gaps


@dataclass(frozen=True)
class Assembly:
    """An estimator, with the propensities and the covariates that are on offer to it."""

    estimator: Estimator
    model: PropensityModel
    offered: Covariates | None

    @property
    def covariates(self) -> Covariates | None:
        """The covariates that it adjusts for."""
        return self.offered if self.estimator.adjusts else None

    @property
    def columns(self) -> dict[str, Sparse]:
        """Those covariates' columns, each of shape (n, columns)."""
        return self.covariates.columns if self.covariates else {}

    def prepare(self, spec: EstimandSpec, estimands: Sequence[str]) -> EstimandSpec:
        """Add the propensities, covariates and clusters that the estimands need."""
        return prepare_spec(spec, self.model, self.estimator, contrasts_of(estimands), self.columns)

    def prepare_with(
        self, gaps: Gaps, spec: EstimandSpec, estimands: Sequence[str]
    ) -> EstimandSpec:
        """Prepare each kind of effect on the members that missing values leave it."""
        found = {}
        for effect, names in by_effect(estimands).items():
            contrasts = contrasts_of(names)
            kept = gaps.complete(contrasts, self.estimator.sums)[spec.members]
            if kept.sum() < 2:
                raise InputError(f"missing outcomes leave no units for {names[0]}; have fewer")
            own = gaps.over_observed(spec, contrasts)
            found[effect] = self.prepare(
                replace(own, weights=None if kept.all() else kept.astype(float)), names
            )
        return replace(self.prepare(spec, estimands), of_effects=found)


def members_for(
    estimator: Estimator,
    covariates: Covariates | None,
    frame: UnitFrame,
    members: Ints,
    radius: int,
    estimands: Sequence[str],
    *,
    observed: bool = False,
) -> tuple[Ints, list[Notice]]:
    """Leave out the members for whom any of the estimands would need a missing covariate.

    If `observed`, a neighbour's missing covariate costs no member, and counts as average in a sum.
    """
    if not (covariates and estimator.adjusts):
        return members, []
    sums = estimator.sums and not observed and any(c.sums for c in contrasts_of(estimands))
    kept = covariates.complete(frame, members, radius, sums)
    if len(kept) == len(members):
        return members, []
    text = (
        f"{counted(len(members) - len(kept), 'unit')} affected by missing covariates are left out "
        f"of the subpopulation where those are used, leaving {len(kept):,}; they stay in the "
        "network."
    )
    return kept, [Notice("missing_covariates", text)]
