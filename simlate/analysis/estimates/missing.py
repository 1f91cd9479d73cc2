"""The warnings about units that an estimate leaves out for want of a value."""

from collections.abc import Iterator, Sequence

import numpy as np

from simlate.analysis.attrition import ALARM, attrition
from simlate.analysis.experiment import Experiment
from simlate.core.notices import Notice
from simlate.estimation import Contrast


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
