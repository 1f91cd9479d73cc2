"""The warnings that go with an estimator and its intervals, in a study as on real data."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from simlate.core.arrays import Ints, Sparse
from simlate.core.errors import counted
from simlate.core.grouping import lies_within
from simlate.core.notices import Notice
from simlate.design.propensities import PropensityModel
from simlate.estimation.estimands import ESTIMANDS, Contrast, contrasts_of
from simlate.estimation.estimators import Adjusted, Estimator, Paper, fit
from simlate.estimation.preparation import SIZE, prepare_spec, usual_trim
from simlate.estimation.sample import Sample
from simlate.estimation.specification import EstimandSpec
from simlate.estimation.variance.robust import LEAST_RETAINED
from simlate.estimation.variance.significance import standard_error
from simlate.networks.kernels.factored import Factored
from simlate.networks.peers import PeerNetwork

SMALL_CELL = 30
"""Below this many units or clusters in a cell, normal critical values are too small."""

NOTES = ("conservative", "outside_theory")
"""The codes of what, on real data, is worth a note and not a warning."""

# Propensities count as equal while their standard deviation is under this share of their mean.
_SPREAD = 0.01
_BETWEEN_BLOCKS = _ABSORBED = _OFTEN = 0.1
# Beyond this many slopes for each unit, residuals understate the errors.
_MOST_SLOPES = 0.1


@dataclass(frozen=True)
class Analysed:
    """An estimator applied to a sample: the real data, or a few draws of a scenario.

    Attributes
    ----------
    labels : mapping of str to str
        The estimands, each with what a message calls it.
    kernel : matrix, shape (m, m)
        That of the widest bandwidth.
    columns : mapping of str to sparse matrix
        The covariates that the estimator adjusts for.
    """

    model: PropensityModel
    estimator: Estimator
    sample: Sample
    labels: Mapping[str, str]
    kernel: Sparse
    methods: Sequence[str]
    columns: Mapping[str, Sparse]

    @property
    def spec(self) -> EstimandSpec:
        """The specification of the estimands."""
        return self.sample.spec

    @property
    def contrasts(self) -> list[Contrast]:
        """The contrasts that the estimands need."""
        return contrasts_of(self.labels)


def estimator_warnings(case: Analysed) -> Iterator[Notice]:
    """Warn of what an estimator and its intervals assume, and the design or sample lacks."""
    for find in (_of_propensities, _left_out, _small_cells, _size_moves, _absorbed, _conservative):
        yield from find(case)
    design = case.model.design
    if isinstance(case.estimator, Paper) and not design.independent_units:
        yield Notice(
            "outside_theory",
            f"Assignment '{design.scheme.name}' lies outside the paper's theory, which needs "
            "independent assignments. True values are contrasts of conditional means under it, and "
            "take in the effect of others' assignments that move with a unit's own.",
        )


def _of_propensities(case: Analysed) -> Iterator[Notice]:
    """Warn where propensities differ and are not used, or cannot be known."""
    model, estimator = case.model, case.estimator
    conditional = any(contrast.uses_exposure for contrast in case.contrasts)
    if conditional and model.responsive:
        yield Notice(
            "iem_reads_take_up",
            "The IEM reads take-up, so a unit's chance of an exposure depends on who complies. No "
            "weighting mends that: if friends comply alike, it shows spillovers that are not "
            "there. An iem of assignments, such as any or count, avoids it.",
        )
    if conditional and model.iem is None and estimator.weighs:
        yield Notice(
            "exposure_is_column",
            "An exposure given as a column has no known chance, so that is taken as equal for all "
            "units, at its observed share. With iem set to an IEM it follows from the design.",
        )
    degrees = _differing_degrees(model, case.spec) if conditional else ""
    unknown = model.iem is None or (model.responsive and estimator.weighs)
    if not estimator.weighs and any(
        unequal_propensities(model, case.spec, contrast) for contrast in case.contrasts
    ):
        yield Notice(
            "unequal_propensities",
            f"Units differ in their chance of a cell, which can bias estimator={estimator.name} "
            f"however large the sample. {degrees}Use estimator=hajek or adjusted.",
        )
    elif degrees and unknown and not isinstance(case.spec.network, PeerNetwork):
        yield Notice(
            "unequal_degrees",
            f"{degrees}So units may differ in their chance of this exposure, which can bias the "
            "estimates. Choose units of one degree, as with subpopulation=degree:K.",
        )


def unequal_propensities(model: PropensityModel, spec: EstimandSpec, contrast: Contrast) -> bool:
    """Tell whether members differ in their propensities, beyond the error of redrawing."""
    cells = [(z, t if model.iem else None) for z, t in spec.conditions(contrast)]
    found, draws = model.propensities(spec.members, cells, None)
    noise = (found * (1 - found)).mean(axis=1) / draws if draws else 0
    return bool(np.any(found.var(axis=1) > 3 * noise + (_SPREAD * found.mean(axis=1)) ** 2))


def _differing_degrees(model: PropensityModel, spec: EstimandSpec) -> str:
    """Give a sentence on the range of the members' numbers of neighbours, if they differ."""
    eligible = model.design.eligible
    counts = (spec.network.within(spec.radius) @ eligible.astype(float))[spec.members]
    if not np.ptp(counts):
        return ""
    among = "" if eligible.all() else " eligible"
    return f"Degrees differ ({counts.min():.0f} to {counts.max():.0f}{among} neighbours). "


def _left_out(case: Analysed) -> Iterator[Notice]:
    """Warn of the units that are trimmed, and of the covariates that are dropped."""
    spec = case.spec
    for count in sorted({len(spec.members) - spec.size(c) for c in case.contrasts} - {0}):
        yield Notice(
            "trimmed",
            f"estimator={case.estimator.name} leaves out {counted(count, 'unit')} of "
            f"{len(spec.members):,} whose chance of a cell is below trim, and averages over "
            "the rest.",
        )
    dropped = {name: None for x in spec.regressors.values() for name in x.dropped if name != SIZE}
    if dropped:
        text = f"Dropped from covariates, as constant or collinear: {', '.join(dropped)}."
        yield Notice("covariates_dropped", text)


def _small_cells(case: Analysed) -> Iterator[Notice]:
    """Warn where the smallest cell is too small for the intervals or for the covariates."""
    sample, regressors = case.sample, case.spec.regressors.values()
    cells = {name: sample.cells(ESTIMANDS[name].numerator) for name in case.labels}
    supports = {name: sample.support(x).mean(axis=1) for name, x in cells.items()}
    name = min(supports, key=lambda name: supports[name].min() or np.inf)
    (a, b), parts = supports[name], "units" if case.spec.clusters is None else "clusters"
    held = f"The cells of {case.labels[name]} hold {a:,.0f} and {b:,.0f} {parts}"
    slopes = max((x.rank for x in regressors), default=0) if case.estimator.sums else 0
    corrected = tuple(case.methods) == ("robust",) and any(x.fine for x in regressors)
    units = min(cells[name].size_a.mean(), cells[name].size_b.mean())
    if 0 < min(a, b) < SMALL_CELL and "robust" not in case.methods:
        text = f"{held}, too few for hac and bootstrap intervals. Use methods=robust."
        yield Notice("small_cells", text)
    elif not corrected and slopes > _MOST_SLOPES * units > 0:
        yield Notice(
            "many_covariates",
            f"{held}, and each fits {slopes} slopes, so the intervals may be too short. "
            "Use fewer covariates.",
        )


def _size_moves(case: Analysed) -> Iterator[Notice]:
    """Warn where adjusting a sum for the size of its neighbourhood moves the paper's estimate."""
    spec, sample, adjusting = case.spec, case.sample, Adjusted(trim=usual_trim())
    names = [name for name in case.labels if ESTIMANDS[name].numerator.sums]
    if not (isinstance(case.estimator, Paper) and names):
        return
    if not np.ptp(spec.interference @ np.ones(spec.network.n)):
        return
    prepared = prepare_spec(spec, case.model, adjusting, contrasts_of(names))
    plain = fit(sample, names)
    for name, adjusted in fit(Sample(sample.draws, None, prepared), names, adjusting).items():
        before, after = plain[name].estimate, adjusted.estimate
        moved = np.mean(np.abs(before - after) > standard_error(plain[name], case.kernel))
        if moved >= _OFTEN:
            how = f"in {moved:.0%} of {len(after)} trial draws"
            how = f"from {before[0]:.3g} to {after[0]:.3g}" if len(after) == 1 else how
            yield Notice(
                "neighbourhood_size",
                f"{case.labels[name]} moves {how}, by over a standard error, when adjusted for "
                "neighbourhood size: the assigned and the others differ in it by chance. Use "
                "estimator=adjusted.",
            )
            return


def _absorbed(case: Analysed) -> Iterator[Notice]:
    """Warn where covariates that follow the network take away variance that is really there."""
    for regressors in case.spec.regressors.values():
        share = regressors.absorbed(case.kernel)
        if regressors.fine and 1 - share <= LEAST_RETAINED:
            text = (
                "The covariates tell apart the groups within which units count as dependent, which "
                "leaves no variance to estimate. Use fewer covariates, or a smaller bandwidth."
            )
        elif share > _ABSORBED and (tuple(case.methods) != ("robust",) or not regressors.fine):
            which = "hac and bootstrap intervals" if regressors.fine else "the intervals"
            remedy = "methods=robust" if regressors.fine else "a smaller bandwidth"
            text = (
                f"The covariates follow the network, and absorb {share:.0%} of the variance, so "
                f"{which} are too short. Use {remedy}."
            )
        else:
            continue
        yield Notice("variance_absorbed", text)
        return


def _conservative(case: Analysed) -> Iterator[Notice]:
    """Say if complete randomisation balances differences that the intervals still count."""
    how, members = case.model.design.randomisation, case.spec.members
    # A kernel that joins whole blocks sees the balance by itself.
    if not (how and how.individual and how.fixed) or isinstance(case.kernel, Factored):
        return
    blocks = np.unique(how.unit_strata(case.spec.network.n)[members], return_inverse=True)[1]
    count, y = blocks.max() + 1, case.sample.draws.y[members, 0]
    if not 1 < count <= len(y) / 2 or not np.ptp(y):
        return
    if any(_spans(x[members], blocks) for x in case.columns.values()):
        return
    within = y - (np.bincount(blocks, y) / np.bincount(blocks))[blocks]
    if 1 - (within @ within / (len(y) - count)) / y.var(ddof=1) > _BETWEEN_BLOCKS:
        yield Notice(
            "conservative",
            "The blocks differ in their outcomes. Complete randomisation balances that, but the "
            "intervals still count it, so they may be too long; estimator=adjusted with "
            "covariates=blocks and methods=robust shortens them.",
        )


def _spans(columns: Sparse, blocks: Ints) -> bool:
    """Tell whether a categorical covariate tells all blocks apart."""
    codes = (columns @ np.arange(columns.shape[1])).astype(int)
    return columns.shape[1] > 1 and lies_within(codes, blocks)
