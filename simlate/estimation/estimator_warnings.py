"""The warnings that go with an estimator and its intervals, in a study as on real data."""

from collections.abc import Collection, Iterator

import numpy as np

from simlate.core.arrays import Floats, Ints, Sparse, column_dot, divide, lies_within
from simlate.core.errors import Notice, counted
from simlate.design.propensities import PropensityModel
from simlate.estimation.contents import (
    CONTAINS_DIRECT,
    CONTAINS_SPILLOVER,
    TOTAL_EFFECT,
    Analysed,
    contents,
)
from simlate.estimation.estimands import ESTIMANDS, Contrast, contrasts_of
from simlate.estimation.estimators import OLS, Adjusted, Paper, fit
from simlate.estimation.methods import LEAST_RETAINED, METHODS, standard_error
from simlate.estimation.preparation import SIZE, prepare_spec
from simlate.estimation.robust import RobustVariance
from simlate.estimation.sample import Cells, Sample
from simlate.estimation.specification import EstimandSpec, usual_trim
from simlate.exposure import Constant
from simlate.networks.kernels import Factored, Kernel
from simlate.networks.peers import PeerNetwork

SMALL_CELL = 30
"""Below this many units or clusters in a cell, normal critical values are too small."""

FEW_EVENTS, POOLED = "few_events", "pooled_regression"
CHECKED, UNCHECKED, SHORT_INTERVAL = "interval_checked", "interval_unchecked", "interval_too_short"
NOTES = (
    CHECKED,
    UNCHECKED,
    "conservative",
    "covariates_read",
    "sums_observed",
    "extrapolates",
    "outside_theory",
    "clusters_not_assigned",
    TOTAL_EFFECT,
)
"""The codes of what, on real data, is worth a note and not a warning."""
ABOUT_CELLS = ("trimmed", "unequal_propensities", "small_cells", FEW_EVENTS)
"""The codes of the warnings about the two cells that an estimate compares."""
EXTRAPOLATES = Notice(
    "extrapolates",
    "t=all extrapolates to everyone being assigned, which is right only if the outcome is linear "
    "in the exposure.",
)

_FEWEST_EVENTS, _FEW_HUBS = 10, 50
# With fewer effective groups than this in a cell, overlapping neighbourhoods make hac too short.
_FEW_NEIGHBOURHOODS = 20
# Propensities count as equal while their standard deviation is under this share of their mean.
_SPREAD = 0.01
_BETWEEN_BLOCKS = _ABSORBED = _OFTEN = 0.1
# Beyond this many slopes for each unit, residuals understate the errors.
_MOST_SLOPES = 0.1


def estimator_warnings(case: Analysed, said: Collection[str] = ()) -> Iterator[Notice]:
    """Warn of what an estimator and its intervals assume, and the design or sample lacks.

    `said` are the codes that another outcome or subgroup of the same analysis has had. Warnings
    about the design are not repeated.
    """
    if not {CONTAINS_DIRECT, CONTAINS_SPILLOVER, TOTAL_EFFECT} & set(said):
        yield from contents(case)
    if "unequal_propensities" not in said:
        yield from _of_propensities(case)
    for find in (_left_out, _small_cells, _few_events, _size_moves, _absorbed, _conservative):
        yield from find(case)
    yield from _pooled(case)
    if "few_hubs" not in said:
        yield from _few_hubs(case)
    design = case.model.design
    # The designs that strata and clusters declare have intervals of their own.
    older = design.strata is None and not design.fixed and case.spec.interference.nnz
    if isinstance(case.estimator, Paper) and older and not design.independent_units:
        yield Notice(
            "outside_theory",
            f"Assignment '{design.scheme.name}' lies outside the paper's theory, which needs "
            "independent assignments. The effects are contrasts of conditional means under it, and "
            "take in the effect of others' assignments that move with a unit's own.",
        )


def _of_propensities(case: Analysed) -> Iterator[Notice]:
    """Warn where propensities differ and are not used, or cannot be known."""
    model, estimator = case.model, case.estimator
    conditional = any(contrast.uses_exposure for contrast in case.contrasts)
    if conditional and model.responsive:
        yield Notice(
            "iem_reads_take_up",
            "The IEM reads take-up, so a unit's probability of an exposure depends on who "
            "complies. No "
            "weighting mends that: if friends comply alike, it shows spillovers that are not "
            "there. An iem of assignments, such as any or count, avoids it.",
        )
    if conditional and model.iem is None and estimator.weighs:
        yield Notice(
            "exposure_is_column",
            "An exposure given as a column has no known propensity, so that is taken as equal "
            "for all "
            "units, at its observed share. With iem set to an IEM it follows from the design.",
        )
    degrees = _differing_degrees(model, case.spec) if conditional else ""
    unknown = model.iem is None or (model.responsive and estimator.weighs)
    if not estimator.weighs and any(
        unequal_propensities(model, case.spec, contrast) for contrast in case.contrasts
    ):
        yield Notice(
            "unequal_propensities",
            "Units differ in their propensity, the probability of their assignment and exposure, "
            f"which can bias estimator={estimator.name} "
            f"however large the sample. {degrees}Use estimator=hajek or adjusted.",
        )
    elif degrees and unknown and not isinstance(case.spec.network, PeerNetwork):
        yield Notice(
            "unequal_degrees",
            f"{degrees}So units may differ in their probability of this exposure, which can bias "
            "the estimates. Choose units of one degree, as with subpopulation=degree:K.",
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
    for count in sorted({spec.untrimmed_size - spec.size(c) for c in case.contrasts} - {0}):
        yield Notice(
            "trimmed",
            f"estimator={case.estimator.name} leaves out {counted(count, 'unit')} of "
            f"{spec.untrimmed_size:,} whose propensity is below trim, and averages over "
            "the rest.",
        )
    dropped = {name: None for x in spec.regressors.values() for name in x.dropped if name != SIZE}
    if dropped:
        text = f"Dropped from covariates, as constant or collinear: {', '.join(dropped)}."
        yield Notice("covariates_dropped", text)


def effective_groups(cells: Cells, kernel: Kernel) -> Floats:
    """Give each cell's size squared, over its number of dependent pairs, shape (2, reps).

    For groups of equal size that is their number, and unequal sizes lower it.
    """
    sides = (cells.a, cells.size_a), (cells.b, cells.size_b)
    return np.nan_to_num([divide(size**2, column_dot(x, kernel @ x)) for x, size in sides])


def _small_cells(case: Analysed) -> Iterator[Notice]:
    """Warn where a cell has too few independent parts for the intervals, or for the covariates."""
    by_cells = {ESTIMANDS[name].numerator.cells: name for name in reversed([*case.labels])}
    found = []
    for name in by_cells.values():
        cells = case.sample.cells(ESTIMANDS[name].numerator)
        sizes = np.array([cells.size_a.mean(), cells.size_b.mean()])
        groups = effective_groups(cells, case.kernel).mean(axis=1) if case.uncorrected else sizes
        found.append((groups.min() or np.inf, name, sizes, groups))
    fewest, name, sizes, groups = min(found, key=lambda item: item[0])
    held = f"The cells of {case.labels[name]} hold {sizes[0]:,.0f} and {sizes[1]:,.0f} units"
    # Neighbourhoods that overlap smoothly lose less than as many separate groups do.
    disjoint = isinstance(case.kernel, Factored)
    least = SMALL_CELL if disjoint or sizes.min() < SMALL_CELL else _FEW_NEIGHBOURHOODS
    slopes = max((x.rank for x in case.spec.regressors.values()), default=0)
    if case.uncorrected and np.round(fewest) < least:
        if (np.round(groups) < np.round(sizes)).any():
            parts = "groups" if case.spec.clusters is None else "clusters"
            held += f", in effectively {groups[0]:.0f} and {groups[1]:.0f} independent {parts}"
        text = f"{held}, too few for hac and bootstrap intervals. Use methods=robust."
        yield Notice("small_cells", text)
    elif (
        case.uncorrected
        and slopes > _MOST_SLOPES * (sizes.min() if case.estimator.sums else sizes.sum()) > 0
    ):
        yield Notice(
            "many_covariates",
            f"{held}, and {slopes} slopes are fitted to them, so hac and bootstrap intervals may "
            "be too short. Use methods=robust, or fewer covariates.",
        )


def _few_events(case: Analysed) -> Iterator[Notice]:
    """Warn where a cell has few events, or few non-events, of a binary outcome."""
    sample, y = case.sample, case.sample.draws.y
    if ((y != 0) & (y != 1)).any():
        return
    for name, label in case.labels.items():
        contrast = ESTIMANDS[name].numerator
        if contrast.variable != "y":
            continue
        # A sum over neighbours has an event if any of them has one.
        seen = contrast if case.estimator.sums else contrast.of_own
        cells, events, others = (
            sample.cells(contrast),
            sample.values(seen),
            case.spec.through(seen, 1 - y),
        )
        counts = {
            what: min(column_dot(cell, np.sign(x)).mean() for cell in (cells.a, cells.b))
            for what, x in (("events", events), ("non-events", others))
        }
        what = min(counts, key=counts.__getitem__)
        if counts[what] < _FEWEST_EVENTS and cells.size_a.any() and cells.size_b.any():
            count = min(round(counts[what]), _FEWEST_EVENTS - 1)
            yield Notice(
                FEW_EVENTS,
                f"A cell of {label} has {counted(count, what[:-1])} of the binary "
                f"outcome. With under {_FEWEST_EVENTS}, no interval can be trusted.",
                name,
            )
            return


def _size_moves(case: Analysed) -> Iterator[Notice]:
    """Warn where adjusting a sum for the size of its neighbourhood moves the paper's estimate."""
    spec, sample, adjusting = case.spec, case.sample, Adjusted(trim=usual_trim())
    names = [name for name in case.labels if ESTIMANDS[name].numerator.sums]
    if not (isinstance(case.estimator, Paper) and names):
        return
    if not np.ptp(spec.reach):
        return
    prepared = prepare_spec(spec, case.model, adjusting, contrasts_of(names))
    plain = case.fits or fit(sample, names)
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


def _few_hubs(case: Analysed) -> Iterator[Notice]:
    """Warn where a few members have so many neighbours that they could carry a sum's variance."""
    for name in [x for x in case.labels if ESTIMANDS[x].numerator.sums][:1]:
        contrast = ESTIMANDS[name].numerator
        # With an effect on each neighbour, a member's part in the variance goes with this square.
        squares = (case.spec.shares(contrast) * case.spec.reach) ** 2
        effective = squares.sum() ** 2 / (squares @ squares) if squares.any() else np.inf
        if effective < min(_FEW_HUBS, case.spec.size(contrast) / 10):
            yield Notice(
                "few_hubs",
                f"In effect {effective:.0f} units, with up to "
                f"{case.spec.reach[squares > 0].max():,.0f} neighbours each, could carry "
                f"{case.labels[name]}. If they do, every interval is too short, and redraws cannot "
                "show it. Report it also for a subpopulation without them.",
            )


def _pooled(case: Analysed) -> Iterator[Notice]:
    """Warn where a regression has one slope for units that its estimand tells apart."""
    for name, label in case.labels.items() if isinstance(case.estimator, OLS) else ():
        contrast, assumed = ESTIMANDS[name].numerator, ""
        kind, exposed = contrast.kind, not isinstance(case.model.iem, Constant)
        if kind.switches_z and kind.levels and exposed:
            more = "" if kind.switches_exposure else ", so t does not change it"
            assumed = f"the direct effect is the same at every exposure{more}"
        elif kind.sums and _unlike_their_neighbours(case.spec, contrast):
            assumed = "these units' neighbours respond to a spillover as they themselves do"
        if assumed:
            text = (
                f"For {label}, estimator=ols assumes that {assumed}. estimator=adjusted does not."
            )
            yield Notice(POOLED, text)
            return


def _unlike_their_neighbours(spec: EstimandSpec, contrast: Contrast) -> bool:
    """Tell whether the units that an effect averages over differ from those that they reach."""
    own, weights = np.zeros(spec.network.n), spec.shares(contrast)
    own[spec.members] = weights * spec.reach
    reached = spec.interference.T @ weights
    return bool(np.abs(reached - own).sum() > 2 * _OFTEN * own.sum())


def _absorbed(case: Analysed) -> Iterator[Notice]:
    """Warn where covariates that follow the network take away variance that is really there."""
    for effect, regressors in case.spec.regressors.items():
        share = regressors.absorbed(case.kernel)
        names = [x for x in case.labels if ESTIMANDS[x].numerator.effect == effect][:1]
        if names and share > _ABSORBED and isinstance(case.estimator, OLS):
            # A regression's slope may lie within the groups, and then loses less.
            one = (case.fits or fit(case.sample, names, case.estimator))[names[0]]
            kept = RobustVariance().correction(one, case.kernel).kept
            share = min(share, 1 - np.nan_to_num(kept).mean())
        if regressors.fine and 1 - share <= LEAST_RETAINED:
            text = (
                "The covariates tell apart the groups within which units count as dependent, which "
                "leaves no variance to estimate. Use fewer covariates, or a smaller bandwidth."
            )
        elif share > _ABSORBED and not all(METHODS[x].corrects for x in case.methods):
            text = (
                f"The covariates follow the network, and absorb {share:.0%} of the variance, so "
                "hac and bootstrap intervals are too short. Use methods=robust."
            )
        else:
            continue
        yield Notice("variance_absorbed", text)
        return


def _conservative(case: Analysed) -> Iterator[Notice]:
    """Say if randomisation within strata balances differences that the intervals still count."""
    design, members = case.model.design, case.spec.members
    how, declared = design.randomisation, design.strata is not None
    if not (how and how.fixed and case.methods) or (declared and not case.uncorrected):
        return
    # A kernel that joins whole blocks sees the balance by itself.
    if not declared and isinstance(case.kernel, Factored):
        return
    strata = np.unique(how.unit_strata(case.spec.network.n)[members], return_inverse=True)[1]
    count, y = strata.max() + 1, case.sample.draws.y[members, 0]
    if not 1 < count <= len(y) / 2 or not np.ptp(y):
        return
    if any(_spans(x[members], strata) for x in case.columns.values()):
        return
    within = y - (np.bincount(strata, y) / np.bincount(strata))[strata]
    if 1 - (within @ within / (len(y) - count)) / y.var(ddof=1) > _BETWEEN_BLOCKS:
        keys = "" if declared else f"strata={design.names.get('blocks', 'COLUMN')} "
        yield Notice(
            "conservative",
            f"The {'strata' if declared else 'blocks'} differ in their outcomes. Randomising "
            "within "
            "them balances that, but the intervals still count it, so they may be too long; "
            f"{keys}methods=robust shortens them.",
        )


def _spans(columns: Sparse, blocks: Ints) -> bool:
    """Tell whether a categorical covariate tells all blocks apart."""
    codes = (columns @ np.arange(columns.shape[1])).astype(int)
    return columns.shape[1] > 1 and lies_within(codes, blocks)
