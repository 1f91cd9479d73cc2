"""A scenario's true values, from closed forms or by integration, wherever the work is done."""

from collections.abc import Callable, Sequence

from simlate.core.usercode import is_builtin_class
from simlate.networks.peers import PeerNetwork
from simlate.simulation.scenario import Scenario
from simlate.truth import TrueValue, exact_truth, integrate
from simlate.truth.exact import global_truth
from simlate.truth.integration import Mapper


def closed_forms(
    scenario: Scenario, estimands: Sequence[str], way: str
) -> dict[str, TrueValue] | None:
    """Give the true values that need no draws; None if any does. `way` is the key ``truth``."""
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


def integrated(
    scenario: Scenario,
    estimands: Sequence[str],
    draws: int,
    mapper_of: Callable[[str | None], Mapper],
) -> dict[str, TrueValue]:
    """Integrate the true values; ``mapper_of(effect)`` samples from that `Scenario.view`."""
    found: dict[str, TrueValue] = {}
    for effect, names in scenario.spec.split(estimands).items() if estimands else ():
        # The width ignores the key `batch`, because it fixes the order of summation.
        found |= integrate(
            mapper_of(effect), names, draws, scenario.width, scenario.spec.of(effect)
        )
    return found
