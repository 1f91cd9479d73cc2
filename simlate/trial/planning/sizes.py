"""The key that makes a planned effect larger, and how far it moves the effect."""

import numpy as np
import xarray as xr

from simlate.core.arrays import Floats
from simlate.dgp.field import Field
from simlate.estimation import ESTIMANDS
from simlate.estimation.estimators import Hajek
from simlate.exposure import ClusterSaturation
from simlate.inputs.frame import has_no_links
from simlate.simulation.scenario import Scenario


def values_at(found: xr.Dataset, name: str, at: tuple[int, ...]) -> Floats:
    """Take a variable's values for one row, shape (population, rep) or (population,)."""
    place = dict(zip(("case", "estimand", "method", "bandwidth"), at, strict=True))
    variable = found.variables[name]
    return np.asarray(variable.values[tuple(place.get(str(x), slice(None)) for x in variable.dims)])


def driving_key(scenario: Scenario, name: str, distinct: bool) -> str | None:
    """Name the key whose change is meant by a larger effect; `distinct` says that there is one."""
    dgp, top = scenario.source.population.dgp, ESTIMANDS[name].numerator
    kind = top.kind
    if top.variable == "d":
        return None
    if not isinstance(dgp, Field):
        return "effect_size" if hasattr(dgp, "effect_size") else None
    if distinct and (scenario.whole is not None or (kind.has_direct and kind.has_spillover)):
        return "effect_size"
    spills = not kind.has_direct and not has_no_links(scenario.network)
    return "spillover" if spills else "direct"


def rate_of(scenario: Scenario, key: str, name: str) -> float:
    """Guess how much an estimand of the field experiment moves for each unit of a key."""
    dgp, (top, bottom) = scenario.source.population.dgp, ESTIMANDS[name]
    assert isinstance(dgp, Field)
    rate = dgp.effect_size * (1 if bottom else dgp.takeup - dgp.always_takers)
    if key == "spillover" and isinstance(scenario.iem, ClusterSaturation) and top.uses_exposure:
        each = scenario.network.degrees.mean() if dgp.spillover_from == "each" else 1
        rate *= each * float(np.subtract(scenario.spec.t, scenario.spec.t0))
    elif (
        key == "spillover"
        and dgp.spillover_from == "each"
        and (top.sums or scenario.whole is not None)
    ):
        rate *= scenario.network.degrees.mean()
    return float(rate)


def follows_truth(scenario: Scenario) -> bool:
    """Tell whether the estimates are known to move one for one with their target."""
    return (
        isinstance(scenario.estimator, Hajek)
        and scenario.whole is None
        and not scenario.true_target
    )


def is_binary(scenario: Scenario) -> bool:
    """Tell whether the outcome is the field model's binary one."""
    dgp = scenario.source.population.dgp
    return isinstance(dgp, Field) and dgp.outcome == "binary"


def binary_widening(scenario: Scenario, key: str, name: str, value: float) -> tuple[float, float]:
    """Give `PowerCurve.widening` for a binary outcome, where the key ``direct`` has a `value`.

    The variance is that of a difference of two shares. A spillover moves both, so it gets none.
    """
    population, design = scenario.source.population, scenario.source.design
    dgp = population.dgp
    assert isinstance(dgp, Field)
    if key != "direct" or not (rate := rate_of(scenario, key, name)):
        return 0, 0
    base, p = float(population["base"].mean()), float(np.mean(design.p))
    per_key = dgp.effect_size * (dgp.takeup - dgp.always_takers)
    share, slope = float(np.clip(base + per_key * value, 0, 1)), per_key / rate
    weight = (1 - p) / max((1 - p) * share * (1 - share) + p * base * (1 - base), 1e-9)
    return weight * slope * (1 - 2 * share), -weight * slope**2
