"""The functions that workers run to integrate true values and to compute diagnostics."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from simlate.core.arrays import Floats, batch_width
from simlate.estimation import Sample
from simlate.estimation.estimators import Paper
from simlate.study.scenario import Scenario
from simlate.truth.diagnostics import diagnose
from simlate.truth.integration import Sampler
from simlate.truth.structure import describe_network

_OF_PAPER_ESTIMATOR = ("limit", "sampling_variance", "hac_bias")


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
) -> list[dict[str, Floats]]:
    """Compute all of the diagnostics of scenarios with the same draw source, members and radius."""
    source = scenarios[0].source

    def sampler(span: range) -> list[Sample]:
        drawn = source.draw(np.asarray(span), "diagnostics")
        return [scenario.observe(drawn) for scenario in scenarios]

    choose = partial(scenarios[0].choose, "diagnostics")
    kernels = [[scenario.kernels[b] for b in scenario.bandwidths] for scenario in scenarios]
    width, eligible = batch_width(source.n), source.design.eligible
    found = diagnose(sampler, choose, source.population, estimands, kernels, draws, width, eligible)
    for scenario, own, values in zip(scenarios, kernels, found, strict=True):
        if not isinstance(scenario.estimator, Paper):
            values |= {name: values[name] * np.nan for name in _OF_PAPER_ESTIMATOR}
        values |= describe_network(scenario.network, scenario.spec.members, own)
    return found
