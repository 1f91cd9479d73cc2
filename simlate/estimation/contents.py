"""What a contrast contains, where a unit's assignment tells of its neighbours'.

If assignments are drawn together, the cells of a contrast differ in how many neighbours are
assigned, by ``l = mean over members of sum over neighbours j of (E[Z_j | a] - E[Z_j | b])``. A
contrast of own outcomes then holds l spillovers, and one of neighbours' outcomes l direct effects.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simlate.core.arrays import Floats, Sparse, batch_width, split
from simlate.core.errors import Notice
from simlate.design.propensities import PropensityModel, redrawn_cells
from simlate.estimation.contrasts import Fit
from simlate.estimation.estimands import ESTIMANDS, MARGINAL, Contrast, contrasts_of
from simlate.estimation.estimators import OLS, Estimator, fit
from simlate.estimation.methods import METHODS, standard_error
from simlate.estimation.preparation import prepare_spec
from simlate.estimation.sample import Sample
from simlate.estimation.specification import EstimandSpec
from simlate.networks.kernels import Kernel
from simlate.networks.peers import PeerNetwork

CONTAINS_SPILLOVER, CONTAINS_DIRECT = "contains_spillover", "contains_direct"
TOTAL_EFFECT = "total_effect"
"""The code for the usual contrast of a cluster trial, which is meant to contain the spillover."""


_WORK, _FEWEST_DRAWS, _MOST_DRAWS = 2_000_000, 8, 400
_CLEAR_AT_SES = 4
# The other effect matters beyond this share of the standard error; if it is unknown, beyond this l.
_MATTERS = 0.25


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
    fits : mapping of str to Fit, optional
        The estimates by estimand, if they have been made already.
    """

    model: PropensityModel
    estimator: Estimator
    sample: Sample
    labels: Mapping[str, str]
    kernel: Kernel
    methods: Sequence[str]
    columns: Mapping[str, Sparse]
    fits: Mapping[str, Fit] | None = None

    @property
    def spec(self) -> EstimandSpec:
        """The specification of the estimands."""
        return self.sample.spec

    @property
    def contrasts(self) -> list[Contrast]:
        """The contrasts that the estimands need."""
        return contrasts_of(self.labels)

    @property
    def uncorrected(self) -> bool:
        """Whether the paper's intervals are given, with no robust one beside them."""
        return bool(self.methods) and not any(METHODS[name].corrects for name in self.methods)


class _Gap(NamedTuple):
    """How many more units are assigned in cell a than in cell b, and that figure's error."""

    value: float
    error: float


def assigned_gap(model: PropensityModel, spec: EstimandSpec, contrast: Contrast) -> _Gap:
    """Estimate l from fixed redraws. For a spillover contrast, it is the gap in one's own Z."""
    design, n, rng = model.design, spec.network.n, np.random.default_rng(0x11)
    counts, sums = np.zeros((2, 2, len(spec.members)))
    for span in split(range(int(np.clip(_WORK // n, _FEWEST_DRAWS, _MOST_DRAWS))), batch_width(n)):
        uniforms = rng.random((len(span), design.scheme.width(design)))
        z, cells = redrawn_cells(
            design, model.iem, spec.members, spec.conditions(contrast), uniforms
        )
        if not contrast.kind.switches_z:
            assigned = spec.restrict(z)
        elif contrast.sums:
            assigned = spec.interference @ z
        else:
            assigned = spec.network.count(spec.radius, z, spec.members)
        counts += np.sum(cells, axis=2)
        sums += np.sum(cells * assigned, axis=2)
    seen = (counts > 0).all(axis=0)
    gaps = np.subtract(*(sums[:, seen] / counts[:, seen]))
    if len(gaps) < 2:
        return _Gap(0, 0)
    return _Gap(float(gaps.mean()), float(gaps.std() / np.sqrt(len(gaps))))


def contents(case: Analysed) -> Iterator[Notice]:
    """Say of each effect that it contains another, where that matters."""
    design, spec = case.model.design, case.spec
    if design.independent_units:
        return
    first_of_effect = {ESTIMANDS[name].numerator.effect: name for name in reversed([*case.labels])}
    said: set[str] = set()
    for name in reversed(first_of_effect.values()):
        contrast = ESTIMANDS[name].numerator
        code = CONTAINS_DIRECT if contrast.kind.has_spillover else CONTAINS_SPILLOVER
        # A first stage that only serves another effect's ratio needs no sentence of its own.
        serves = contrast == Contrast(MARGINAL, "d") and len(first_of_effect) > 1
        if code in said or serves or not _can_contain(case, contrast):
            continue
        gap = assigned_gap(case.model, spec, contrast)
        if abs(gap.value) > _CLEAR_AT_SES * gap.error + 1e-9 and _matters(case, name, gap.value):
            said.add(code)
            how = design.randomisation
            if (
                code == CONTAINS_SPILLOVER
                and how
                and how.whole_clusters
                and not _has_ineligible_neighbours(case)
            ):
                code = TOTAL_EFFECT
            yield Notice(code, f"{_statement(case, name, gap.value)} {_remedy(case, contrast)}")


def _has_ineligible_neighbours(case: Analysed) -> bool:
    """Tell whether any ineligible unit can be exposed; those of other arms' clusters cannot."""
    eligible = case.model.design.eligible
    return bool(
        (case.spec.network.within(case.spec.radius) @ eligible.astype(float))[~eligible].any()
    )


def _can_contain(case: Analysed, contrast: Contrast) -> bool:
    # An exposure that is a column cannot be redrawn, and a total effect claims both parts.
    both = contrast.kind.switches_z and contrast.kind.switches_exposure
    if both or (contrast.uses_exposure and case.model.iem is None):
        return False
    if not contrast.kind.switches_z:
        return case.spec.at_z == "any"
    return bool(case.spec.interference.nnz)


def _matters(case: Analysed, name: str, gap: float) -> bool:
    """Tell whether `gap` times the other effect exceeds a quarter of the standard error."""
    contrast, iem, design = ESTIMANDS[name].numerator, case.model.iem, case.model.design
    through_clusters = design.scheme.by_block or (design.randomisation and not design.individual)
    held_fixed = contrast.kind.levels == ("t", "t") and iem is not None and iem.reads
    if through_clusters and not held_fixed:
        return True
    variable = contrast.variable.upper()
    if not contrast.kind.has_spillover:
        per_member = case.spec.interference.nnz / len(case.spec.members)
        other = _mean(_plain_estimate(case, f"AIE{variable}")) / per_member
    else:
        other = _mean(_plain_estimate(case, f"ADE{variable}_marginal"))
    one = fit(case.sample, [name], case.estimator)[name]
    error = _mean(standard_error(one.numerator or one, case.kernel, "robust"))
    if np.isnan(other) or np.isnan(error):
        return abs(gap) > _MATTERS
    return bool(abs(gap * other) > _MATTERS * error)


def _plain_estimate(case: Analysed, name: str) -> Floats:
    """Estimate by a regression on a unit's own Z and, for a spillover, its neighbours' number."""
    spec = case.spec
    bare = EstimandSpec.on(spec.network, spec.members, spec.radius, 0, 0, 0)
    prepared = prepare_spec(bare, case.model, OLS(), contrasts_of([name]))
    return fit(Sample(case.sample.draws, None, prepared), [name], OLS())[name].estimate


def _mean(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else np.nan


def _statement(case: Analysed, name: str, gap: float) -> str:
    kind, label = ESTIMANDS[name].numerator.kind, case.labels[name]
    if not kind.switches_z:
        return (
            f"{label} contains part of the direct effect as well as the spillover: units at the "
            f"two exposures differ by {abs(gap):.2f} in their own probability of being assigned."
        )
    more = "more" if gap > 0 else "fewer"
    count = f"{abs(gap):,.0f}" if abs(gap) >= 10 else f"{abs(gap):.2g}"
    noun = "neighbour" if count == "1" else "neighbours"
    cause = (
        f"under this design, an assigned unit has {count} {more} assigned {noun} than "
        "an unassigned one, on average"
    )
    if not kind.has_spillover:
        return f"{label} contains the spillover as well as the direct effect: {cause}."
    if not case.estimator.sums:
        cause += f", and estimator={case.estimator.name} separates the two only if they are linear"
    return f"{label} contains the neighbours' own direct effects as well as the spillover: {cause}."


def _remedy(case: Analysed, contrast: Contrast) -> str:
    """Name the contrast that separates the two effects, if the design has one."""
    design, how, iem = case.model.design, case.model.design.randomisation, case.model.iem
    if not contrast.kind.switches_z:
        return "at_z=0 holds it fixed."
    if design.saturations and not (iem and "saturation" in iem.reads and not contrast.sums):
        if contrast.sums:
            return "effect=spillover iem=saturation gives the spillover alone, between saturations."
        return "iem=saturation gives the direct effect within each saturation."
    if how and how.whole_clusters and _has_ineligible_neighbours(case):
        return (
            "The spillover alone is seen among the ineligible: subpopulation=ineligible "
            "effect=spillover iem=any t=1 t0=0 at_z=0."
        )
    if how and how.whole_clusters:
        return "Whole clusters in which everyone is eligible identify only the total effect."
    if isinstance(design.network, PeerNetwork) or design.saturations:
        return "With a fixed number assigned among peers, no contrast holds the others fixed."
    if contrast.sums:
        return (
            "effect=spillover iem=any t=1 t0=0 at_z=0 estimator=hajek holds a unit's own Z fixed."
        )
    return "iem=count estimator=hajek holds the number of assigned neighbours fixed."
