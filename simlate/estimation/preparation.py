"""Giving an estimator the propensities, covariates and clusters that it needs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import sparse

from simlate.config.defaults import config
from simlate.core.arrays import Sparse
from simlate.core.usercode import is_builtin_class
from simlate.design.propensities import PropensityModel
from simlate.estimation.estimands import Contrast
from simlate.estimation.estimators import Estimator
from simlate.estimation.regression import Regressors
from simlate.estimation.specification import EstimandSpec, Groups, Weighting

SIZE = "the size of the neighbourhood"
"""The covariate that is always added for an effect that sums over a neighbourhood."""


@cache
def usual_trim() -> float:
    """Give the default of the key ``trim``."""
    return float(config("shared")["trim"])


def prepare_spec(
    spec: EstimandSpec,
    model: PropensityModel,
    estimator: Estimator,
    contrasts: Sequence[Contrast],
    columns: Mapping[str, Sparse] | None = None,
) -> EstimandSpec:
    """Add to a specification what an estimator needs; `columns` are the covariates'."""
    clusters, strata = model.design.clusters, model.design.strata
    if clusters is not None:
        spec = replace(spec, clusters=Groups(clusters[spec.members]))
    if strata is not None and np.ptp(strata[spec.members]):
        spec = replace(spec, strata=Groups(strata[spec.members]))
    if estimator.weighs:
        trim = estimator.least_propensity
        weightings = {str(c.cells): _weighting(spec, model, c, trim) for c in contrasts}
        spec = replace(spec, weightings=weightings)
    if estimator.adjusts:
        effects = {str(c.effect): c for c in contrasts}
        found = {k: _regressors(spec, c, columns or {}, estimator.sums) for k, c in effects.items()}
        # A user's estimator is given the covariates, but may not use them.
        codes = spec.strata.codes if spec.strata and is_builtin_class(type(estimator)) else None
        regressed = tuple(k for k, x in found.items() if codes is not None and x.span(codes))
        spec = replace(spec, regressors=found, strata_regressed=regressed)
    return spec


def _weighting(
    spec: EstimandSpec, model: PropensityModel, contrast: Contrast, trim: float | None
) -> Weighting:
    known = not contrast.uses_exposure or (model.iem is not None and not model.responsive)
    cells = [(z, t if known else None) for z, t in spec.conditions(contrast)]
    found = model.propensities(spec.members, cells, usual_trim() if trim is None else trim).values
    lowest = found.min(axis=0)
    kept = lowest >= 0 if trim is None else (lowest >= trim * (1 - 1e-9)) & (lowest > 0)
    return Weighting(found, kept, known)


def _regressors(
    spec: EstimandSpec, contrast: Contrast, columns: Mapping[str, Sparse], sums: bool
) -> Regressors:
    """Map the covariates as the outcome is mapped: to a unit's own, or to sums around it."""
    kept = spec.kept(contrast)
    weights = np.ones(len(spec.members), bool) if kept is None else kept
    mapped = {}
    if contrast.sums and sums:
        mapped[SIZE] = sparse.csr_array(spec.through(contrast, np.ones((spec.network.n, 1))))
    else:
        contrast = contrast.of_own
    mapped |= {name: spec.through(contrast, block) for name, block in columns.items()}
    return Regressors.of(mapped, weights if spec.weights is None else weights * spec.weights)
