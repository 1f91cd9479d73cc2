"""A scenario's warnings: those that an analysis of its data would give, found on a few draws."""

from collections.abc import Iterator

import numpy as np

from simlate.core.arrays import batch_width
from simlate.core.notices import Notice
from simlate.core.usercode import is_builtin_class
from simlate.dgp.field import Field
from simlate.estimation.estimators import Paper
from simlate.estimation.messages.case import Analysed
from simlate.estimation.messages.contents import CONTAINS_DIRECT, CONTAINS_SPILLOVER, TOTAL_EFFECT
from simlate.estimation.messages.warnings import estimator_warnings
from simlate.exposure import Draws
from simlate.inputs.estimator import Assembly
from simlate.study.run.repetitions import Analysis
from simlate.study.scenario import Scenario

_DRAWS = 32
_PAPERS_SMALLEST = 500


def validation_draws(scenario: Scenario) -> Draws:
    """Draw one small batch, on a stream that the repetitions never use."""
    count = min(_DRAWS, 4 * batch_width(scenario.source.n))
    return scenario.source.draw(np.arange(count), "pilot")


def scenario_warnings(
    scenario: Scenario, assembly: Assembly, analysis: Analysis
) -> Iterator[Notice]:
    """Give the estimator's warnings, and say what they mean for the true values."""
    draws, notices = validation_draws(scenario), list[Notice]()
    for effect, names in scenario.spec.split(analysis.estimands).items():
        case = Analysed(
            assembly.model,
            assembly.estimator,
            scenario.view(effect).observe(draws),
            {name: name for name in names},
            scenario.kernels[max(scenario.bandwidths)],
            analysis.inference.methods,
            assembly.columns,
        )
        notices += estimator_warnings(case)
    own_target, dgp = scenario.whole is None, scenario.source.population.dgp
    if isinstance(dgp, Field) and not (dgp.spillover or dgp.takeup_spillover):
        # There is no spillover for a direct effect to contain.
        notices = [x for x in notices if x.code not in (CONTAINS_SPILLOVER, TOTAL_EFFECT)]
    for notice in notices:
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


def without_the_papers(notices: list[Notice], scenario: Scenario) -> list[Notice]:
    """Drop the warnings about choices that are the paper's own, in a study that reproduces it."""
    dgp = scenario.source.population.dgp
    own = is_builtin_class(type(dgp)) and scenario.iem in dgp.iems().values()
    if not (own and isinstance(scenario.estimator, Paper)):
        return notices
    published = scenario.network.name == "ring" and scenario.source.n >= _PAPERS_SMALLEST
    expected = ("iem_reads_take_up", "small_cells") if published else ("iem_reads_take_up",)
    return [notice for notice in notices if notice.code not in expected]
