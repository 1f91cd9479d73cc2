"""What a design, an IEM and an estimator must be read with, in a study as on real data."""

from collections.abc import Iterator, Sequence

import numpy as np

from simlate.core.arrays import Floats, Ints, Sparse
from simlate.core.errors import counted
from simlate.design.assignment import Complete
from simlate.design.design import Design
from simlate.estimation.catalogue import SIZE, PropensityModel, usual_trim
from simlate.estimation.estimands import Contrast, contrasts_of
from simlate.estimation.estimators import Adjusted, Estimator, fit
from simlate.estimation.sample import Sample
from simlate.estimation.specification import EstimandSpec
from simlate.estimation.variance.robust import LEAST_RETAINED
from simlate.inputs.covariates import Covariates
from simlate.networks.kernels.factored import Factored
from simlate.networks.peers import PeerNetwork

SMALL_CELL = 30
"""Below this many units or clusters in a cell, normal critical values are too small."""

# Chances count as equal while their standard deviation is under this share of their mean.
_SPREAD = 0.01
_BETWEEN_BLOCKS = _ABSORBED = 0.1


def cautions(
    model: PropensityModel,
    spec: EstimandSpec,
    estimator: Estimator,
    contrasts: Sequence[Contrast],
    scored: str = "",
) -> Iterator[str]:
    """Warn of what the estimator assumes and the design does not give, and of what it drops.

    `scored` says what trimming means for a study's true values.
    """
    conditional = any(contrast.uses_exposure for contrast in contrasts)
    if conditional and model.responsive:
        yield (
            "The IEM reads take-up, so a unit's chance of an exposure depends on who complies. No "
            "weighting mends that: if friends comply alike, it shows spillovers that are not "
            "there. An iem of assignments, such as any or count, avoids it."
        )
    if conditional and model.iem is None and estimator.weighs:
        yield (
            "An exposure given as a column has no known chance, so that is taken as equal for all "
            "units, at its observed share. With iem set to an IEM it follows from the design."
        )
    if not estimator.weighs and any(unequal_propensities(model, spec, c) for c in contrasts):
        yield (
            f"Units differ in their chance of a cell, which can bias estimator={estimator.name} "
            f"however large the sample. {_degrees(model, spec) * conditional}Use "
            "estimator=hajek or adjusted."
        )
    elif conditional and (model.iem is None or (model.responsive and estimator.weighs)):
        cause = _degrees(model, spec)
        if cause and not isinstance(spec.network, PeerNetwork):
            yield (
                f"{cause}So units may differ in their chance of this exposure, which can bias the "
                "estimates. Choose units of one degree, as with subpopulation=degree:K."
            )
    for count in sorted({len(spec.members) - spec.size(c) for c in contrasts} - {0}):
        yield (
            f"estimator={estimator.name} leaves out {counted(count, 'unit')} of "
            f"{len(spec.members):,} whose chance of a cell is below trim, and averages over "
            f"the rest.{scored}"
        )
    dropped = {name: None for x in spec.regressors.values() for name in x.dropped if name != SIZE}
    if dropped:
        yield f"Dropped from covariates, as constant or collinear: {', '.join(dropped)}."


def design_cautions(design: Design, eligible_set: bool) -> Iterator[str]:
    """Warn of a design that is declared only in part."""
    frame, clusters = design.frame, design.clusters
    if not eligible_set and frame.has("eligible"):
        cells = frame.having("eligible", "eligible").cells("eligible")
        if cells.nunique(dropna=False) > 1:
            yield (
                "The unit table has a column eligible, which is not used: all units are taken to "
                "have had a chance of assignment. If they had not, set eligible=eligible."
            )
    if design.scheme.by_block:
        pairs = np.c_[
            design.blocks, np.arange(len(design.blocks)) if clusters is None else clusters
        ]
        pairs = np.unique(pairs[design.eligible], axis=0)
        if len(pairs) > len(np.unique(pairs[:, 0])):
            yield (
                f"assignment={design.scheme.name} makes a block's units dependent, and clusters "
                "does not keep them together, so intervals may be too short. Leave clusters out."
            )


def unequal_propensities(model: PropensityModel, spec: EstimandSpec, contrast: Contrast) -> bool:
    """Tell whether members differ in their chance of a cell, beyond the error of redrawing."""
    cells = [(z, t if model.iem else None) for z, t in spec.conditions(contrast)]
    chances, draws = model.chances(spec, cells, None)
    noise = (chances * (1 - chances)).mean(axis=1) / draws if draws else 0
    return bool(np.any(chances.var(axis=1) > 3 * noise + (_SPREAD * chances.mean(axis=1)) ** 2))


def _degrees(model: PropensityModel, spec: EstimandSpec) -> str:
    eligible = model.design.eligible
    counts = (spec.network.within(spec.radius) @ eligible.astype(float))[spec.members]
    among = "" if eligible.all() else " eligible"
    return f"Degrees differ ({counts.min():.0f} to {counts.max():.0f}{among} neighbours). " * bool(
        np.ptp(counts)
    )


def adjusted_for_size(
    model: PropensityModel, sample: Sample, estimands: Sequence[str]
) -> dict[str, Floats]:
    """Estimate the sums among `estimands` as ``adjusted`` does, if their sizes differ."""
    spec, estimator = sample.spec, Adjusted(trim=usual_trim())
    names = [name for name in estimands if contrasts_of([name])[0].sums]
    if not names or not np.ptp(spec.interference @ np.ones(spec.network.n)):
        return {}
    equipped = model.equip(spec, estimator, contrasts_of(names), None)
    fits = fit(Sample(sample.draws, None, equipped), names, estimator)
    return {name: found.estimate for name, found in fits.items()}


def absorption(spec: EstimandSpec, kernel: Sparse, methods: Sequence[str]) -> Iterator[str]:
    """Warn where covariates that follow the network take away variance that is really there."""
    for regressors in spec.regressors.values():
        share = regressors.absorbed(kernel)
        if regressors.fine and 1 - share <= LEAST_RETAINED:
            yield (
                "The covariates tell apart the groups within which units count as dependent, which "
                "leaves no variance to estimate. Use fewer covariates, or a smaller bandwidth."
            )
        elif share > _ABSORBED and (tuple(methods) != ("robust",) or not regressors.fine):
            which = "hac and bootstrap intervals" if regressors.fine else "the intervals"
            remedy = "methods=robust" if regressors.fine else "a smaller bandwidth"
            yield (
                f"The covariates follow the network, and absorb {share:.0%} of the variance, so "
                f"{which} are too short. Use {remedy}."
            )
        else:
            continue
        return


def conservative(
    design: Design, spec: EstimandSpec, kernel: Sparse, y: Floats, covariates: Covariates | None
) -> Iterator[str]:
    """Say if complete randomisation balances differences that the intervals still count."""
    blocks = np.unique(design.blocks[spec.members], return_inverse=True)[1]
    count, y = blocks.max() + 1, y[spec.members]
    if not isinstance(design.scheme, Complete) or not 1 < count <= len(y) / 2 or not np.ptp(y):
        return
    # A kernel that joins whole blocks sees the balance by itself.
    if isinstance(kernel, Factored):
        return
    if covariates and any(_spans(x[spec.members], blocks) for x in covariates.columns.values()):
        return
    within = y - (np.bincount(blocks, y) / np.bincount(blocks))[blocks]
    if 1 - (within @ within / (len(y) - count)) / y.var(ddof=1) > _BETWEEN_BLOCKS:
        yield (
            "The blocks differ in their outcomes. Complete randomisation balances that, but the "
            "intervals still count it, so they may be too long; estimator=adjusted with "
            "covariates=blocks and methods=robust shortens them."
        )


def _spans(columns: Sparse, blocks: Ints) -> bool:
    """Tell whether a categorical covariate tells all blocks apart."""
    codes = columns @ np.arange(columns.shape[1])
    return bool(
        columns.shape[1] > 1
        and len(np.unique(np.c_[codes, blocks], axis=0)) == len(np.unique(codes))
    )
