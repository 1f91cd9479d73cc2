"""The functions that workers run to integrate true values and to compute diagnostics."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from simlate.core.arrays import Floats, batch_width
from simlate.estimation.estimators import Paper
from simlate.study.scenario import Scenario
from simlate.truth.diagnostics import diagnose
from simlate.truth.integration import Sampler
from simlate.truth.structure import describe_network


def sampling_task(
    scenarios: Sequence[Scenario],
    view: tuple[str | None, bool],
    function: Callable[[Sampler, range], Any],
    span: range,
) -> Any:
    """Call ``function(sampler, span)``, with a sampler for the true values of a `Scenario.view`."""
    return function(partial(scenarios[0].view(*view).sample, "truth"), span)


def diagnostics_task(
    scenarios: Sequence[Scenario], estimands: Sequence[str], draws: int
) -> dict[str, Floats]:
    """Compute all of the diagnostics for one scenario."""
    (scenario,) = scenarios
    population = scenario.source.population
    kernels = [scenario.kernels[b] for b in scenario.bandwidths]
    sampler = partial(scenario.sample, "diagnostics")
    choose = partial(scenario.choose, "diagnostics")
    width, eligible = batch_width(scenario.source.n), scenario.source.design.eligible
    found = diagnose(sampler, choose, population, estimands, kernels, draws, width, eligible)
    if not isinstance(scenario.estimator, Paper):
        # These three describe the paper's estimator.
        found |= {name: found[name] * np.nan for name in ("limit", "sampling_variance", "hac_bias")}
    return found | describe_network(scenario.network, scenario.spec.members, kernels)
