"""A scenario's true values, from closed forms or by integration, in whichever process."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from simlate.config.parts import Function
from simlate.core.arrays import Floats
from simlate.core.errors import UserCodeError
from simlate.core.usercode import is_builtin_class, source_location
from simlate.dgp import Population
from simlate.estimation import contrasts_of
from simlate.networks.peers import PeerNetwork
from simlate.simulation.scenario import Scenario
from simlate.truth import TrueValue, exact_truth, integrate
from simlate.truth.exact import global_truth
from simlate.truth.integration import ERROR_SHARE, Mapper, Sampler

_FIRST_DRAWS = 2000
_MOST_DRAWS_PER_REP = 300


def closed_forms(
    scenario: Scenario, estimands: Sequence[str], way: str
) -> dict[str, TrueValue] | None:
    """Give the true values that need no draws; None if any does. `way` is the key ``truth``."""
    if not estimands:
        return {}
    design, population, network = (
        scenario.source.design,
        scenario.source.population,
        scenario.network,
    )
    if scenario.whole is not None:
        return global_truth(population, design.eligible, scenario.whole, estimands)
    # The closed forms are for the paper's setting, and for exposures on the true network.
    ideal = design.independent_units and is_builtin_class(type(design.scheme))
    ideal = (
        ideal and bool(design.eligible.all()) and network.plain and network is population.network
    )
    if way == "integrate" or not ideal or isinstance(network, PeerNetwork):
        return None
    if not isinstance(design.p, float):
        return None
    found: dict[str, TrueValue] = {}
    for effect, names in scenario.spec.split(estimands).items():
        values = exact_truth(population, scenario.iem, scenario.spec.of(effect), design.p, names)
        if values is None:
            return None
        found |= values
    return {name: found[name] for name in estimands}


class Integrator:
    """Integrates the true values of one population's scenarios, which share what they can."""

    def __init__(self) -> None:
        self._found: dict[tuple[Any, ...], dict[str, Floats]] = {}

    def __call__(
        self,
        scenario: Scenario,
        estimands: tuple[str, ...],
        draws: int,
        mapper_of: Callable[[str | None], Mapper] | None = None,
    ) -> dict[str, Floats]:
        """Give the fields of each estimand's `TrueValue`.

        ``mapper_of(effect)`` samples from that `Scenario.view`; by default, in this process.
        """
        if (key := _integral_key(scenario, estimands, draws)) not in self._found:
            found: dict[str, TrueValue] = {}
            for effect, names in scenario.spec.split(estimands).items() if estimands else ():
                mapper = mapper_of(effect) if mapper_of else partial(sample_here, scenario, effect)
                # The width ignores the key `batch`, because it fixes the order of summation.
                found |= integrate(mapper, names, draws, scenario.width, scenario.spec.of(effect))
            self._found[key] = {name: np.array(x) for name, x in found.items()}
        return self._found[key]


def sampling_task(
    scenarios: Sequence[Scenario],
    view: tuple[str | None, bool],
    function: Callable[[Sampler, range], Any],
    span: range,
) -> Any:
    """Call ``function(sampler, span)``, with a sampler for the true values of a `Scenario.view`."""
    return function(partial(scenarios[0].view(*view).sample, "truth"), span)


def sample_here(
    scenario: Scenario,
    effect: str | None,
    function: Callable[[Sampler, range], Any],
    spans: list[range],
) -> Iterator[Any]:
    """Be the integrator's `Mapper` for a `Scenario.view`, in this process."""
    return (sampling_task([scenario], (effect, False), function, span) for span in spans)


def _integral_key(scenario: Scenario, estimands: tuple[str, ...], draws: int) -> tuple[Any, ...]:
    """List what an integral depends on, so that scenarios with equal lists can share it.

    The estimator matters only through the units that it trims from the subpopulation.
    """
    spec = scenario.spec
    kept = [spec.members, scenario.absent]
    for effect, names in spec.split(estimands).items():
        kept += map(spec.of(effect).kept, contrasts_of(names))
    units = (x is None or x.tobytes() for x in kept)
    return (scenario.source, spec.network, scenario.iem, spec.at_z, draws, estimands, *units)


def until_precise(
    integral: Callable[[int], Floats], draws: int | str, estimates: Callable[[], Floats]
) -> tuple[Floats, int]:
    """Give ``integral(draws)``, shape (estimand, 3), and the draws; under ``auto``, enough draws.

    Those bring the Monte Carlo standard error of each true value down to `ERROR_SHARE` times that
    of the bias, which is ``sd / sqrt(reps)`` for the ``estimates()``, shape (estimand, reps).
    """
    if isinstance(draws, int):
        return integral(draws), draws
    found = np.ma.masked_invalid(estimates())
    target = ERROR_SHARE * found.std(axis=1) / np.sqrt(found.count(axis=1))
    count, most = _FIRST_DRAWS, _MOST_DRAWS_PER_REP * found.shape[1]
    while True:
        values = integral(count)
        factor = np.ma.masked_invalid(values[:, 1] / target).filled(0).max() ** 2
        if factor <= 1 or count >= most:
            return values, count
        count = min(most, _FIRST_DRAWS * math.ceil(1.1 * factor * count / _FIRST_DRAWS))


def in_rows(found: Mapping[str, Any], estimands: Sequence[str]) -> Floats:
    """Arrange some estimands' `TrueValue`, with NaN for the others, in shape (estimand, 3)."""
    return np.array([found.get(name, (np.nan, 0, np.nan)) for name in estimands], float)


def given_values(scenario: Scenario, estimands: Sequence[str]) -> dict[str, float]:
    """Give the true values that the user gave, in a scenario's population."""
    population = scenario.source.population
    return {name: value_in(x, population) for name, x in scenario.given(estimands).items()}


def value_in(truth: float | Function, population: Population) -> float:
    """Give a true value that the user gave, as it is in one population."""
    if not isinstance(truth, Function):
        return truth
    found = np.asarray(truth(population))
    if found.size != 1 or found.dtype.kind not in "biuf" or np.isinf(found).any():
        place = source_location(truth.function)
        raise UserCodeError(f"{truth}{place} must be one finite number, or NaN if there is none")
    return float(found.item())
