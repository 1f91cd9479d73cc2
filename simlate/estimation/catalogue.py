"""The built-in estimators, their keys, and what each needs of a design."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from simlate.core.keys import Key, declared
from simlate.core.keys.defaults import config
from simlate.core.keys.parts import model_of
from simlate.design.design import Design
from simlate.design.propensities import CellPropensities, Condition, cell_propensities
from simlate.estimation.estimands import Contrast
from simlate.estimation.estimators import Adjusted, Estimator, Hajek, HorvitzThompson, Paper
from simlate.estimation.ols import OLS
from simlate.estimation.regressors import Regressors
from simlate.estimation.specification import EstimandSpec, Weighting
from simlate.exposure import IEM
from simlate.exposure.base import reads_responses
from simlate.inputs.covariates import Covariates
from simlate.networks.kernels.factored import indicator

ESTIMATORS: dict[str, type[Estimator]] = {
    kind.name: kind for kind in (Paper, HorvitzThompson, Hajek, Adjusted, OLS)
}
_check = model_of(Estimator, ESTIMATORS, "an estimator; declare it with @simlate.estimator()")
KEYS = {"estimator": Key(_check, f"{', '.join(ESTIMATORS)}, or FILE.py:NAME")}
KEYS |= declared(*ESTIMATORS.values())

SIZE = "the size of the neighbourhood"


def usual_trim() -> float:
    """Give the default of ``trim``."""
    return float(config("shared")["trim"])


class PropensityModel:
    """A design and an IEM, with the chances that have been found for them.

    Without an IEM, any exposure is a column. `responsive` tells whether the IEM reads D or Y.
    """

    def __init__(self, design: Design, iem: IEM | None) -> None:
        self.design, self.iem = design, iem
        self.responsive = iem is not None and reads_responses(iem, design.network)
        self._found: dict[tuple[bytes, tuple[Condition, ...], float | None], CellPropensities] = {}

    def chances(
        self, spec: EstimandSpec, cells: Sequence[Condition], least: float | None
    ) -> CellPropensities:
        """Give `cell_propensities` for the inquiry's members."""
        key = (spec.members.tobytes(), tuple(cells), least)
        if key not in self._found:
            self._found[key] = cell_propensities(self.design, self.iem, spec.members, cells, least)
        return self._found[key]

    def equip(
        self,
        spec: EstimandSpec,
        estimator: Estimator,
        contrasts: Sequence[Contrast],
        covariates: Covariates | None,
    ) -> EstimandSpec:
        """Add to an inquiry the chances, covariates and clusters that an estimator needs."""
        clusters = self.design.clusters
        if clusters is not None:
            spec = replace(spec, clusters=indicator(clusters[spec.members]).T.tocsr())
        if estimator.weighs:
            trim = estimator.trim if isinstance(estimator, Hajek) else None
            weightings = {str(c.cells): self._weighting(spec, c, trim) for c in contrasts}
            spec = replace(spec, weightings=weightings)
        if estimator.adjusts:
            columns, effects = (
                covariates.columns if covariates else {},
                {c.effect: c for c in contrasts},
            )
            found = {
                str(k): _regressors(spec, c, columns, estimator.sums) for k, c in effects.items()
            }
            spec = replace(spec, regressors=found)
        return spec

    def _weighting(self, spec: EstimandSpec, contrast: Contrast, trim: float | None) -> Weighting:
        known = not contrast.uses_exposure or (self.iem is not None and not self.responsive)
        cells = [(z, t if known else None) for z, t in spec.conditions(contrast)]
        chances = self.chances(spec, cells, usual_trim() if trim is None else trim).values
        lowest = chances.min(axis=0)
        kept = lowest >= 0 if trim is None else (lowest >= trim * (1 - 1e-9)) & (lowest > 0)
        return Weighting(chances, kept, known)


def _regressors(
    spec: EstimandSpec, contrast: Contrast, columns: dict[str, sparse.csr_array], sums: bool
) -> Regressors:
    kept = spec.kept(contrast)
    if contrast.sums and sums:
        columns = {SIZE: sparse.csr_array(np.ones((spec.network.n, 1)))} | columns
    else:
        contrast = Contrast("marginal", "y")
    mapped = {name: spec.through(contrast, block) for name, block in columns.items()}
    return Regressors.of(mapped, np.ones(len(spec.members), bool) if kept is None else kept)
