"""A scenario's warnings: those that an analysis of its data would give, found on a few draws."""

from collections.abc import Iterator

import numpy as np

from simlate.core.arrays import batch_width
from simlate.core.notices import Notice
from simlate.estimation.case import Analysed
from simlate.estimation.contents import CONTAINS_DIRECT, CONTAINS_SPILLOVER, TOTAL_EFFECT
from simlate.estimation.warnings import estimator_warnings
from simlate.exposure import Draws
from simlate.inputs.estimator import Assembly
from simlate.study.run.repetitions import Analysis
from simlate.study.scenario import Scenario

_DRAWS = 32


def validation_draws(scenario: Scenario) -> Draws:
    """Draw one small batch, on a stream that the repetitions never use."""
    count = min(_DRAWS, 4 * batch_width(scenario.source.n))
    return scenario.source.draw(np.arange(count), "pilot")


def scenario_warnings(
    scenario: Scenario, assembly: Assembly, analysis: Analysis
) -> Iterator[Notice]:
    """Give the estimator's warnings, and say what they mean for the true values."""
    case = Analysed(
        assembly.model,
        assembly.estimator,
        scenario.observe(validation_draws(scenario)),
        {name: name for name in analysis.estimands},
        scenario.kernels[max(scenario.bandwidths)],
        analysis.inference.methods,
        assembly.columns,
    )
    own_target = scenario.whole is None
    for notice in estimator_warnings(case):
        if notice.code == "trimmed":
            more = "So do its true values." if own_target else "What that costs counts as bias."
            yield notice._replace(text=f"{notice.text} {more}")
        elif own_target or notice.code not in (
            "outside_theory",
            CONTAINS_SPILLOVER,
            CONTAINS_DIRECT,
            TOTAL_EFFECT,
        ):
            yield notice
