"""True values where each repetition has a population of its own.

Each repetition records its population's true value, as a numerator and a denominator. The study's
true value is the ratio of their means, and its Monte Carlo error is that between populations, which
includes the integrator's within them.
"""

from collections.abc import Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from simlate.config.parts import Function
from simlate.core.arrays import Floats, Ints
from simlate.core.streams import Stream
from simlate.dgp import Population
from simlate.estimation.estimands import parts_of
from simlate.simulation.scenario import Resampling, Scenario
from simlate.simulation.targets import closed_forms, in_rows, sample_here, value_in
from simlate.truth import integrate
from simlate.truth.true_values import TrueContrast, true_ratio

TERMS = ("truth_numerator", "truth_denominator", "truth_left_out")
"""What is recorded of a population's true value. The last is the share of units left out of it."""
OTHER_TERMS = tuple(f"other_{name}" for name in TERMS)
"""The same on whichever of the seen and the true network is not the target, if they differ."""
# With so many draws in each population, the integrator's error is 7% of the bias's.
_FEWEST_DRAWS, _MOST_DRAWS = 200, 3200
_FEW_UNITS = 0.005


def enough_draws(scenario: Scenario, estimands: Sequence[str], *, integrated: bool) -> int:
    """Choose the integrator's draws in each population: enough to reach nearly all who can be."""
    if not integrated:
        return _FEWEST_DRAWS
    names, draws, population = (
        scenario.derived(estimands),
        _FEWEST_DRAWS,
        scenario.source.population,
    )

    @cache
    def left_out(count: int) -> float:
        found = _of_population(
            scenario, names, population, -1, Resampling(None, "integrate", count)
        )
        return float(max(terms[2] for terms in found.values()))

    least = left_out(_MOST_DRAWS) if left_out(draws) > _FEW_UNITS else 0
    while draws < _MOST_DRAWS and left_out(draws) > least + _FEW_UNITS:
        draws *= 2
    return draws


def recorded_terms(
    scenario: Scenario, estimands: Sequence[str], reps: Ints, populations: Sequence[Population]
) -> dict[str, Floats]:
    """Give the `TERMS` of some repetitions, each of shape (estimand, reps), if any can vary."""
    how, given, derived = (
        scenario.resampling,
        scenario.given(estimands),
        scenario.derived(estimands),
    )
    if not (how and how.way and (derived or any(isinstance(x, Function) for x in given.values()))):
        return {}
    terms = np.full((len(estimands), 3, len(reps)), np.nan)
    for name, truth in given.items():
        values = [value_in(truth, population) for population in populations]
        terms[estimands.index(name)] = values, np.ones(len(reps)), np.zeros(len(reps))
    record: dict[str, Floats] = {}
    views = {TERMS: scenario.true_target, OTHER_TERMS: not scenario.true_target}
    for names, true_network in list(views.items())[: 1 + bool(scenario.on_true_network)]:
        view = scenario.view(None, true_network)
        for k, number in enumerate(reps.tolist() if derived else ()):
            for name, found in _of_population(view, derived, populations[k], number, how).items():
                terms[estimands.index(name), :, k] = found
        record |= dict(zip(names, terms.transpose(1, 0, 2).copy(), strict=True))
    return record


def _of_population(
    scenario: Scenario, names: Sequence[str], population: Population, number: int, how: Resampling
) -> dict[str, tuple[float, float, float]]:
    """Find the `TERMS` of built-in estimands, from closed forms or by integration."""
    scenario = scenario.on(population, Stream(*scenario.source.stream.labels, "repetition", number))
    found = {}
    for effect, own in scenario.spec.split(names).items():
        view, parts = (
            scenario.view(effect),
            list(dict.fromkeys(x for n in own for x in parts_of(n))),
        )
        values = closed_forms(view, parts, str(how.way)) or integrate(
            partial(sample_here, view, None), parts, how.draws, view.width, view.spec, errors=False
        )
        for name in own:
            top, *bottom = (values[part] for part in parts_of(name))
            left_out = max(x.excluded_share for x in (top, *bottom))
            found[name] = top.value, bottom[0].value if bottom else 1, left_out
    return found


def pooled_truths(
    record: Mapping[str, Any], estimands: Sequence[str], terms: Sequence[str]
) -> Floats:
    """Average the populations that have a true value; the shape is (estimand, 3)."""
    found = {}
    for k, name in enumerate(estimands if terms[0] in record else ()):
        top, bottom, left_out = (record[term][k] for term in terms)
        if (known := ~np.isnan(top + bottom)).any():
            true = true_ratio(*(_mean(x[known]) for x in (top, bottom)))
            found[name] = true.value, true.errors.std(), left_out.mean()
        elif (left_out == 1).all():
            found[name] = np.nan, 0, 1
    return in_rows(found, estimands)


def _mean(values: Floats) -> TrueContrast:
    # The first is taken off, so that the mean of equal values is exactly that value.
    changes = values - values[0]
    errors = (changes - changes.mean()) / np.sqrt(max(1, len(values) - 1))
    return TrueContrast(float(values[0] + changes.mean()), errors, 0)
