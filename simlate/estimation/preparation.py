"""Giving an estimator the propensities, covariates and clusters that it needs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from simlate.core.arrays import Sparse
from simlate.core.usercode import is_builtin_class
from simlate.design.propensities import PropensityModel
from simlate.estimation.estimands import Contrast
from simlate.estimation.estimators import Estimator
from simlate.estimation.regression import Regressors
from simlate.estimation.specification import EstimandSpec, Groups, weighting

SIZE = "the size of the neighbourhood"
"""The covariate that is always added for an effect that sums over a neighbourhood."""


def prepare_spec(
    spec: EstimandSpec,
    model: PropensityModel,
    estimator: Estimator,
    contrasts: Sequence[Contrast],
    columns: Mapping[str, Sparse] | None = None,
    *,
    lazily: bool = False,
) -> EstimandSpec:
    """Add to a specification what an estimator needs; `columns` are the covariates'.

    If `lazily`, a user's estimator that trims nobody gets its propensities only if it reads them.
    """
    clusters, strata = model.design.clusters, model.design.strata
    if clusters is not None:
        spec = replace(spec, clusters=Groups(clusters[spec.members]))
    if strata is not None and np.ptp(strata[spec.members]):
        spec = replace(spec, strata=Groups(strata[spec.members]))
    if estimator.weighs and not (lazily and estimator.least_propensity is None):
        trim = estimator.least_propensity
        weightings = {str(c.cells): weighting(spec, model, c, trim) for c in contrasts}
        spec = replace(spec, weightings=weightings)
    if estimator.adjusts:
        effects = {str(c.effect): c for c in contrasts}
        found = {k: _regressors(spec, c, columns or {}, estimator.sums) for k, c in effects.items()}
        # A user's estimator is given the covariates, but may not use them.
        codes = spec.strata.codes if spec.strata and is_builtin_class(type(estimator)) else None
        regressed = tuple(k for k, x in found.items() if codes is not None and x.span(codes))
        spec = replace(spec, regressors=found, strata_regressed=regressed)
    return spec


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
