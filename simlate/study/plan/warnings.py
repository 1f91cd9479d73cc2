"""Warnings about a scenario's estimator, from its design and a few draws."""

from collections.abc import Iterator

import numpy as np

from simlate.core.arrays import batch_width
from simlate.design.assignment import Bernoulli
from simlate.estimation import contrasts_of, fit
from simlate.estimation.estimators import Paper
from simlate.estimation.variance.significance import standard_error
from simlate.estimation.warnings import (
    SMALL_CELL,
    absorption,
    adjusted_for_size,
    cautions,
    conservative,
)
from simlate.exposure import Draws
from simlate.study.plan.builder import Built
from simlate.study.run.repetitions import Analysis
from simlate.study.scenario import Scenario

_DRAWS = 32
_OFTEN = 0.1


def validation_draws(scenario: Scenario) -> Draws:
    """Draw one small batch, on a stream that the repetitions never use."""
    return scenario.source.draw(np.arange(min(_DRAWS, 4 * batch_width(scenario.source.n))), "pilot")


def foreseen(built: Built, analysis: Analysis) -> Iterator[str]:
    """Give the warnings that an analysis of this scenario's data would."""
    scenario, model, covariates, _ = built
    contrasts, scheme = contrasts_of(analysis.estimands), model.design.scheme
    own = scenario.whole is None
    scored = " So do its true values." if own else " What that costs counts as bias."
    yield from cautions(model, scenario.spec, scenario.estimator, contrasts, scored)
    sample = scenario.observe(validation_draws(scenario))
    kernel = scenario.kernels[max(scenario.bandwidths)]
    yield from absorption(scenario.spec, kernel, analysis.inference.methods)
    yield from conservative(model.design, scenario.spec, kernel, sample.draws.y[:, 0], covariates)

    smallest = min(sample.support(sample.cells(c)).mean(axis=1).min() for c in contrasts)
    if 0 < smallest < SMALL_CELL and "robust" not in analysis.inference.methods:
        parts = "units" if model.design.clusters is None else "clusters"
        yield (
            f"A cell holds about {smallest:.0f} {parts}, too few for hac and bootstrap intervals; "
            "use methods=robust."
        )
    if not isinstance(scenario.estimator, Paper):
        return
    if type(scheme) is not Bernoulli and own:
        yield (
            f"Assignment '{scheme.name}' lies outside the paper's theory, which needs independent "
            "assignments. True values are contrasts of conditional means under it, and take in the "
            "effect of others' assignments that move with a unit's own."
        )
    for name, adjusted in adjusted_for_size(model, sample, analysis.estimands).items():
        found = fit(sample, [name])[name]
        moved = np.mean(np.abs(found.estimate - adjusted) > standard_error(found, kernel))
        if moved >= _OFTEN:
            yield (
                f"{name} moves by over a standard error when adjusted for neighbourhood size, in "
                f"{moved:.0%} of {len(adjusted)} trial draws; estimator=adjusted removes that "
                "noise."
            )
            return
