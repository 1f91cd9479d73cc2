"""What a study's dataset says of one scenario, apart from its repetitions.

It is small, so a worker can return it and let go of the population.
"""

from typing import NamedTuple

from simlate.core.arrays import Floats
from simlate.core.errors import Notice
from simlate.dgp.population import ONE_POPULATION, Calibration, ContextDGP
from simlate.estimation import ESTIMANDS
from simlate.estimation.estimands import built_in
from simlate.exposure import show_level
from simlate.simulation.build.builder import validation_draws
from simlate.simulation.repetitions import Analysis
from simlate.simulation.scenario import Scenario
from simlate.simulation.targets import closed_forms, given_values, in_rows


class Description(NamedTuple):
    """One scenario, on one population.

    Attributes
    ----------
    bandwidths : tuple of int
        What each of the study's bandwidth rules comes to.
    facts : dict
        The dataset's variables that hold one value for each scenario, by name.
    trimmed : list of int or None
        For each estimand, the units that trimming removed; None if the estimator does not weight.
    exact : dict of bool to ndarray, shape (estimand, 3), or None
        The closed forms of the true values, or None where they must be integrated: under False on
        the network that is seen, and under True on the true one, if that differs. It is empty if
        true values are not wanted.
    given : dict of str to float
        The true values that the user gave. `exact` has NaN in their place.
    calibration : dict
        The model's parameters as they were asked for, and as the population has them.
    warnings : list of Notice
        About that.
    """

    bandwidths: tuple[int, ...]
    facts: dict[str, int | str]
    trimmed: list[int] | None
    exact: dict[bool, Floats | None]
    given: dict[str, float]
    calibration: dict[str, tuple[float, float]]
    warnings: list[Notice]

    @property
    def distinct_bandwidths(self) -> tuple[int, ...]:
        """Its bandwidths, each once, though several rules may come to the same."""
        return tuple(dict.fromkeys(self.bandwidths))


def describe(
    scenario: Scenario, analysis: Analysis, truth: str | None, *, calibrated: bool
) -> Description:
    """Describe a scenario. `truth` is the key of that name, or None for no true values."""
    facts: dict[str, int | str] = {
        "t_used": show_level(scenario.iem.t),
        "radius_used": scenario.iem.radius,
        "population_size": scenario.source.n,
        "subpopulation_size": len(scenario.spec.members),
    }
    if planned := scenario.iem_test:
        facts["against_used"] = planned.against
        facts["focal_units"] = planned.test.size if planned.test else 0
    exact: dict[bool, Floats | None] = {}
    estimands = analysis.estimands
    for true_network in [False, True][: 1 + bool(scenario.on_true_network)] if truth else ():
        view = scenario.view(None, true_network)
        found = closed_forms(view, scenario.derived(estimands), str(truth))
        exact[true_network] = None if found is None else in_rows(found, estimands)
    population, calibration = scenario.source.population, Calibration({}, [])
    if calibrated and isinstance(population.dgp, ContextDGP):
        calibration = population.dgp.calibration(population, validation_draws(scenario).z)
    if scenario.resampling:
        # The population that was tried is none of the repetitions'.
        calibration = Calibration({}, [x for x in calibration.warnings if x.code != ONE_POPULATION])
    given = given_values(scenario, estimands) if truth else {}
    trimmed = _trimmed(scenario, analysis) if scenario.estimator.weighs else None
    return Description(scenario.bandwidths, facts, trimmed, exact, given, *calibration)


def _trimmed(scenario: Scenario, analysis: Analysis) -> list[int]:
    found = dict.fromkeys(analysis.estimands, 0)
    for name in built_in(scenario.asked(analysis.estimands)):
        contrast = ESTIMANDS[name].numerator
        spec = scenario.spec.of(contrast.effect)
        found[name] = spec.untrimmed_size - spec.size(contrast)
    return list(found.values())
