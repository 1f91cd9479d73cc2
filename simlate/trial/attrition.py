"""Whether the share of units that lack a value differs between two cells, and the warnings."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from simlate.core.arrays import Bools, divide
from simlate.core.errors import Notice
from simlate.estimation import Contrast, EstimandSpec, Fit, Sample, fit
from simlate.estimation.estimands import MARGINAL
from simlate.estimation.estimators import Adjusted
from simlate.estimation.methods import p_value
from simlate.estimation.preparation import prepare_spec
from simlate.estimation.specification import Groups, usual_trim
from simlate.exposure import Constant, Draws
from simlate.exposure.base import ALL
from simlate.exposure.builtin import describe_level
from simlate.networks.peers import PeerNetwork
from simlate.randomisation.p_values import randomisation_p_values
from simlate.trial.experiment import Experiment

ALARM = 0.01
"""The level at which `estimate` warns of a difference."""


ARMS = Contrast(MARGINAL, "y")
"""The comparison of the assigned with the others."""
# A robust t test whose p-value is this many times the level needs no confirming by redraws.
_CLEAR = 2


class Attrition(NamedTuple):
    """The shares that lack a value in two cells, who those are, and the test of the gap."""

    first: float
    second: float
    p_value: float
    size: int
    cells: tuple[str, str]

    def shares(self) -> str:
        """Give the two shares in words."""
        return f"{self.first:.1%} of {self.cells[0]} and {self.second:.1%} of {self.cells[1]}"


def attrition(
    data: Experiment,
    absent: Bools,
    alpha: float = ALARM,
    contrast: Contrast = ARMS,
    t: Any = None,
) -> Attrition | None:
    """Estimate a contrast on the indicator of `absent` units; None if a cell is empty.

    The test is of the null that no assignment changes who is missing, under the declared design.
    Its p-value is exact where it is near or below the level `alpha`, if the cells can be redrawn.
    """
    tested, key = data.models.attrition, (absent.tobytes(), alpha, contrast, t, id(data.iem))
    if key not in tested:
        tested[key] = _test(data, absent, alpha, contrast, t)
    found: Attrition | None = tested[key]
    return found


def of_cells(
    data: Experiment, absent: Bools, contrasts: Sequence[Contrast], alpha: float = ALARM
) -> list[Attrition]:
    """Compare attrition in the same way as some effects do, where that is not by arm."""
    exposed = data.exposure is not None and not isinstance(data.iem, Constant)
    found = [
        attrition(data, absent, alpha, contrast, t)
        for contrast in dict.fromkeys(Contrast(x.effect, "y") for x in contrasts)
        if contrast.sums or (contrast.uses_exposure and exposed)
        for t in (data.question.t if contrast.uses_exposure else [None])
        if not (isinstance(t, str) and t == ALL)
    ]
    return list(filter(None, found))


def _test(
    data: Experiment, absent: Bools, alpha: float, contrast: Contrast, t: Any
) -> Attrition | None:
    # Who lacks the variable itself is counted, and only those whose cell is unknown are not.
    read = data.iem.reads - {"y"} if data.iem and data.model.responsive else ()
    gaps = {k: x for k, x in data.absent.items() if k in ("z", "exposure", *read)}
    placed = replace(data.gaps, absent=gaps).complete([contrast])
    members, question = np.flatnonzero(data.inside & placed), data.question
    bare = data.sample(members, t, None if t is None else question.t0, question.at_z or 0).spec
    # Sums also differ by how many neighbours they have, which this estimator allows for.
    estimator, name = Adjusted(trim=usual_trim()), contrast.kind.names.split()[0]
    observed = replace(data.draws, y=absent[:, None].astype(float))
    cells = Sample(observed, data.exposure, bare).cells(contrast)
    if not (cells.size_a[0] and cells.size_b[0]):
        return None
    lacking, all_units = (bare.through(contrast, x) for x in (observed.y, np.ones_like(observed.y)))
    shares = [float(divide(x[:, 0] @ lacking, x[:, 0] @ all_units)[0]) for x in (cells.a, cells.b)]
    spec = prepare_spec(bare, data.model, estimator, [contrast])
    # Under the null, only the design makes units dependent.
    how, kernel = data.design.randomisation, sparse.eye_array(len(members), format="csr")
    if (clusters := data.design.clusters if how is None else how.clusters) is not None:
        kernel = PeerNetwork(clusters).kernels(members, [1])[1]
    if contrast.uses_exposure:
        (kernel,) = data.kernel_cache.at(
            data.design, members, data.radius, [2 * data.radius]
        ).values()
    else:
        spec = replace(spec, clusters=None if clusters is None else Groups(clusters[members]))

    def estimate(draws: Draws) -> dict[str, Fit]:
        exposure = data.exposure if contrast.uses_exposure else None
        if exposure is not None and draws is not observed and data.iem:
            exposure = data.iem(draws, data.network)
        return fit(Sample(draws, exposure, spec), [name], estimator)

    p = float(p_value(estimate(observed)[name], kernel, "robust")[0])
    fixed = contrast.uses_exposure and (data.iem is None or data.model.responsive)
    if not (p > _CLEAR * alpha or fixed):
        # With few units missing the t test rejects too often, and this one is exact.
        p = randomisation_p_values(observed, estimate, {0: kernel}, data.redrawing())[name, 0]
    return Attrition(shares[0], shares[1], p, len(members), _cell_names(data, bare, contrast, t))


def _cell_names(
    data: Experiment, spec: EstimandSpec, contrast: Contrast, t: Any
) -> tuple[str, str]:
    if contrast.sums:
        own = " and the assigned themselves" if contrast.kind.own else ""
        return f"the neighbours of the assigned{own}", "those of the others"
    if not contrast.uses_exposure:
        return "the assigned", "the others"
    who, levels = {1: "the assigned", 0: "the unassigned", None: "the units"}, {"t": t}
    first, second = (
        f"{who[z]} with {describe_level(data.iem, levels.get(key, data.question.t0))}".replace(
            " its ", " their "
        )
        for (z, _), key in zip(spec.conditions(contrast), contrast.kind.levels, strict=True)
    )
    return first, second


def missing_warnings(
    data: Experiment,
    contrasts: Sequence[Contrast],
    sums: bool,
    dropped: int,
    of_covariates: list[Notice],
) -> Iterator[Notice]:
    """Count the units that are dropped, give each arm's share, and warn if those shares differ."""
    shares, differing = [], []
    for key in dict.fromkeys(contrast.variable for contrast in contrasts):
        if not (absent := data.absent[key]).any():
            continue
        name = data.units.name(key).removeprefix("column ")
        name = data.labels.get("outcome", name) if key == "y" else name
        arm = f" in the comparison of arm {data.labels['arm']}" if "arm" in data.labels else ""
        by_arm, own = attrition(data, absent), [x for x in contrasts if x.variable == key]
        shares += [f"{name} is missing for {by_arm.shares()}{arm}"] if by_arm else []
        tests = [*of_cells(data, absent, own), *filter(None, [by_arm])]
        for gap in [x for x in tests if x.p_value <= ALARM][:1]:
            text = (
                f"Attrition differs between the {'arms' if gap is by_arm else 'two cells'} by "
                f"more than the design explains: {name} is missing for {gap.shares()}{arm} "
                f"(p = {gap.p_value:.3f}). Those who remain may not be comparable, which can "
                "bias the estimates."
            )
            differing.append(Notice("differential_attrition", text))
    said = f" {'; '.join(shares)}." if shares else ""
    if dropped:
        left, remedy = data.inside.sum() - dropped, data.gaps.remedy(contrasts, data.inside, sums)
        yield Notice(
            "missing_values",
            f"{dropped:,} units affected by missing values are left out of the subpopulation, "
            f"leaving {left:,}; they stay in the network. {remedy}".strip()
            + said,
        )
    elif said and data.sums_observed:
        yield Notice("sums_observed", f"Sums are over the neighbours who have the value.{said}")
    yield from differing
    for notice in of_covariates:
        lacking = np.any(list(data.covariates.absent.values()) if data.covariates else [], axis=0)
        found = attrition(data, lacking)
        more = f" A covariate is missing for {found.shares()}." if found else ""
        yield notice._replace(text=notice.text + more)
