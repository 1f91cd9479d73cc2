"""Whether the share of units that lack a value differs between the arms, and the warnings of it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from simlate.core.arrays import Bools
from simlate.core.errors import Notice
from simlate.estimation import Contrast, EstimandSpec, Fit, Sample, fit
from simlate.estimation.estimators import Hajek
from simlate.estimation.methods import p_value
from simlate.estimation.preparation import prepare_spec
from simlate.estimation.specification import Groups, usual_trim
from simlate.exposure import Draws
from simlate.networks.peers import PeerNetwork
from simlate.randomisation.p_values import randomisation_p_values
from simlate.trial.experiment import Experiment

ALARM = 0.01
"""The level at which `estimate` warns of a difference."""


_NAME = "ADEY_marginal"
# A robust t test whose p-value is this many times the level needs no confirming by redraws.
_CLEAR = 2


class Attrition(NamedTuple):
    """The shares that lack a value among the assigned and the others, and the test of the gap."""

    assigned: float
    others: float
    p_value: float
    size: int

    def shares(self) -> str:
        """Give the two shares in words."""
        return f"{self.assigned:.1%} of the assigned and {self.others:.1%} of the others"


def attrition(data: Experiment, absent: Bools, alpha: float = ALARM) -> Attrition | None:
    """Compare the arms' shares of `absent` units; None if the subpopulation has only one arm.

    The test is of the null that no assignment changes who is missing, under the declared design.
    Its p-value is exact where it is near or below the level `alpha`.
    """
    tested, key = data.models.attrition, (absent.tobytes(), alpha)
    if key not in tested:
        tested[key] = _test(data, absent, alpha)
    found: Attrition | None = tested[key]
    return found


def _test(data: Experiment, absent: Bools, alpha: float) -> Attrition | None:
    members, z = np.flatnonzero(data.inside & ~data.absent["z"]), data.draws.z
    arms = [absent[members][z[members, 0] == arm] for arm in (1, 0)]
    if not all(map(len, arms)):
        return None
    estimator, lacking = Hajek(trim=usual_trim()), absent[:, None].astype(float)
    bare = EstimandSpec.on(data.network, members, data.radius, 0, 0, 0)
    spec = prepare_spec(bare, data.model, estimator, [Contrast("marginal", "y")])
    # Under the null, only the design makes units dependent.
    how, kernel = data.design.randomisation, sparse.eye_array(len(members), format="csr")
    if (clusters := data.design.clusters if how is None else how.clusters) is not None:
        kernel = PeerNetwork(clusters).kernels(members, [1])[1]
    spec = replace(spec, clusters=None if clusters is None else Groups(clusters[members]))

    def estimate(draws: Draws) -> dict[str, Fit]:
        return fit(Sample(draws, None, spec), [_NAME], estimator)

    observed = Draws(z, z, lacking)
    p = float(p_value(estimate(observed)[_NAME], kernel, "robust")[0])
    if not p > _CLEAR * alpha:
        # With few units missing the t test rejects too often, and this one is exact.
        p = randomisation_p_values(observed, estimate, {0: kernel}, data.redrawing())[_NAME, 0]
    return Attrition(float(arms[0].mean()), float(arms[1].mean()), p, len(members))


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
        if not data.absent[key].any() or not (found := attrition(data, data.absent[key])):
            continue
        name = data.units.name(key).removeprefix("column ")
        name = data.labels.get("outcome", name) if key == "y" else name
        arm = f" in the comparison of arm {data.labels['arm']}" if "arm" in data.labels else ""
        shares.append(f"{name} is missing for {found.shares()}{arm}")
        if found.p_value <= ALARM:
            text = (
                "Attrition differs between the arms by more than the design explains: "
                f"{shares[-1]} "
                f"(p = {found.p_value:.3f}). Those who remain may not be comparable, which can "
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
