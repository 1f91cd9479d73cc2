"""Validation of a scenario on a few draws, before the run.

It works for any data generating process (DGP) and instrumental exposure mapping (IEM).
"""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from simlate.core.arrays import Bools, Floats, batch_width, split
from simlate.core.errors import InputError, Notice, UserCodeError, first_few
from simlate.core.usercode import is_builtin_class, source_location
from simlate.dgp import DGP, Population
from simlate.estimation import contrasts_of, fit
from simlate.estimation.estimands import kinds_of
from simlate.estimation.function_estimator import FunctionEstimator
from simlate.exposure import ClusterSaturation, Count, Draws, Level, equals, show_level
from simlate.simulation.cache.code_text import instructions
from simlate.simulation.cache.hasher import Hasher
from simlate.simulation.scenario import Scenario
from simlate.truth import TrueValue

_CELL_DRAWS, _ESTIMATOR_DRAWS = 1000, 16
_REMEDY = "it must use no random numbers, and must reduce over units (axis=0) only"
_PROBES, _PROBE_WORK = 256, 4_000_000
_FEW_VALUES, _MOST_NEW_VALUES = 50, 0.25


def check_scenario(scenario: Scenario, estimands: Sequence[str], *, levels: bool) -> list[Notice]:
    """Raise for what makes a scenario meaningless, and return warnings about the rest.

    `levels` says whether the exposures `t` and `t0` must occur.
    """
    iem, dgp = scenario.iem, scenario.source.population.dgp
    exposure = scenario.sample("pilot", range(2)).exposure
    parts = np.atleast_3d(np.asarray(exposure)).shape[2]
    if not np.size(iem.t) == np.size(iem.t0) == parts:
        raise InputError(f"this IEM has {parts} parts, so t and t0 need {parts} numbers each")
    warnings: list[Notice] = []
    # The built-in counts of assignments, and the paper's own IEMs, need no probing.
    trusted = iem.reads <= {"z", "saturation"} or (isinstance(iem, Count) and dgp.name == "dgp2")
    if not (trusted and is_builtin_class(type(dgp))):
        _check_repeatable(scenario)
        _check_finite(scenario)
        warnings += () if isinstance(iem, ClusterSaturation) else _probe(scenario)
    if not is_builtin_class(type(scenario.source.design.scheme)):
        _check_assignment(scenario)
    if levels:
        _check_levels(scenario, estimands)
    return warnings


def check_estimator(scenario: Scenario, estimands: Sequence[str]) -> None:
    """Refuse a user's estimator that never works, or that mixes repetitions."""
    estimator, contrast = scenario.estimator, contrasts_of(estimands)[0]
    if not isinstance(estimator, FunctionEstimator):
        return
    sample = scenario.sample("pilot", range(_ESTIMATOR_DRAWS))
    many = fit(sample, estimands, estimator)[estimands[0]]
    if np.isnan(many.estimate).all():
        estimator.explain(sample, contrast)
    few = fit(scenario.observe(sample.draws.columns([3, 1])), estimands, estimator)[estimands[0]]
    if not np.allclose(few.estimate, many.estimate[[3, 1]], 1e-8, 1e-12, equal_nan=True):
        raise UserCodeError(
            f"the estimator {estimator.name} gives one draw different results; {_REMEDY}"
        )


def repeatable_population(draw: Callable[[], Population]) -> Population:
    """Draw a population; a user's twice, to refuse one that the seed does not fix."""
    population = draw()
    if not is_builtin_class(type(dgp := population.dgp)):
        read = Hasher(instructions)
        if read(population.coefficients) != read(draw().coefficients):
            raise UserCodeError(
                f"coefficients of the DGP {dgp.name}{source_location(dgp.coefficients)} gives "
                "one seed different results; it must draw only from the rng that it is given"
            )
    return population


def check_closed_forms(dgp: DGP, first: Floats, second: Mapping[str, TrueValue] | None) -> None:
    """Refuse closed forms whose values differ from one call to the next."""
    again = [true.value for true in (second or {}).values()]
    if not second or not np.allclose(first, again, 1e-9, 1e-12, equal_nan=True):
        raise UserCodeError(
            f"cell_means or influence of the DGP {dgp.name} gives one population different "
            "results; it must use no random numbers"
        )


def _check_assignment(scenario: Scenario) -> None:
    many, few = (scenario.source.draw(np.array(reps), "pilot").z for reps in (range(5), [1, 3]))
    if not np.array_equal(few, many[:, [1, 3]]):
        raise UserCodeError(
            f"the assignment {scenario.source.design.scheme.name} gives one row of uniforms "
            "different "
            "results; it must use no other random numbers, and treat each row on its own"
        )


def _name(scenario: Scenario) -> str:
    iem = scenario.iem
    place = source_location(getattr(iem, "function", None))
    return f"the IEM {iem.name}{place}" if hasattr(iem, "name") else "the IEM"


def _exposure(scenario: Scenario, draws: Draws) -> Floats:
    return np.atleast_3d(scenario.iem(draws, scenario.network))


def _check_repeatable(scenario: Scenario) -> None:
    """Refuse code that draws its own random numbers, or that mixes repetitions."""
    population, keep = scenario.source.population, [3, 1]
    many = scenario.source.draw(np.arange(5), "pilot")
    few = population.realise(many.columns(keep).z)
    if not (
        np.array_equal(few.d, many.d[:, keep]) and np.allclose(few.y, many.y[:, keep], 1e-9, 1e-12)
    ):
        who = f"respond of the DGP {population.dgp.name}{source_location(population.dgp.respond)}"
        raise UserCodeError(f"{who} gives one assignment different results; {_REMEDY}")
    if not np.array_equal(
        _exposure(scenario, many.columns(keep)), _exposure(scenario, many)[:, keep]
    ):
        raise UserCodeError(f"{_name(scenario)} gives one draw different exposures; {_REMEDY}")


def _check_finite(scenario: Scenario) -> None:
    """Refuse an exposure whose values keep being new."""
    count = max(1, min(32, 50_000 // scenario.source.n))
    first, second = (
        _exposure(scenario, scenario.source.draw(np.arange(k, k + count), "pilot"))
        for k in (0, count)
    )
    for part in range(first.shape[2]):
        seen = np.unique(first[..., part])
        if (
            len(seen) > _FEW_VALUES
            and 1 - np.isin(second[..., part], seen).mean() > _MOST_NEW_VALUES
        ):
            raise UserCodeError(
                f"{_name(scenario)} does not settle on finitely many values ({len(seen):,} in "
                f"{count} draws); round it, or cut it into bins"
            )


def _probe(scenario: Scenario) -> Iterator[Notice]:
    """Change what one member's exposure must not depend on, and see whether it moves."""
    source, population, radius = scenario.source, scenario.source.population, scenario.iem.radius
    own_z = indirect = False
    for span in split(range(max(4, min(_PROBES, _PROBE_WORK // source.n))), batch_width(source.n)):
        draws, other = (source.draw(np.asarray(span), name) for name in ("pilot", "probe"))
        at = scenario.spec.members[scenario.choose("probe", span)], np.arange(len(span))
        itself = np.zeros(draws.z.shape, bool)
        itself[at] = True
        near: Bools = itself | (scenario.network.near(radius) @ itself > 0)
        before = _exposure(scenario, draws)[at]
        spliced = Draws(*(np.where(near, getattr(draws, x), getattr(other, x)) for x in "zdy"))
        changes = (
            spliced,
            population.realise(spliced.z),
            population.realise(abs(draws.z - itself)),
        )
        far, through, own = (np.any(_exposure(scenario, new)[at] != before) for new in changes)
        if far:
            raise UserCodeError(
                f"{_name(scenario)} depends on units beyond its radius of {radius}; declare a "
                "larger radius, or keep to network.within(radius)"
            )
        own_z, indirect = own_z or bool(own), indirect or bool(through)
    if own_z:
        yield Notice(
            "exposure_reads_own_z",
            "The exposure depends on the unit's own assignment, so direct effects that hold it "
            "fixed are not causal.",
        )
    if indirect:
        yield Notice(
            "exposure_beyond_radius",
            "Through the DGP, the exposure depends on assignments beyond the IEM's radius.",
        )


def _check_levels(scenario: Scenario, estimands: Sequence[str]) -> None:
    """Refuse an exposure that never occurs under independent assignment."""
    spec, kinds = scenario.spec, kinds_of(estimands)
    wanted = {key: getattr(spec, key) for kind in kinds for key in kind.levels}
    if not all(kind.switches_z for kind in kinds) and spec.t == spec.t0:
        raise InputError(
            f"t and t0 are both {show_level(spec.t)}; a spillover needs them to differ, so "
            + ("change one" if scenario.iem.reads else "set iem, as in iem=any")
        )
    # Under another scheme the estimand is reported as undefined, and the sweep goes on.
    design = scenario.source.design
    if design.independent_units and is_builtin_class(type(design.scheme)):
        _require_levels(scenario, wanted)


def _require_levels(scenario: Scenario, wanted: Mapping[str, Level]) -> None:
    """Draw until each of the `wanted` exposures has occurred, and refuse one that never does."""
    seen: set[tuple[float, ...]] = set()
    for span in split(range(_CELL_DRAWS), min(8, batch_width(scenario.source.n))):
        exposure = np.asarray(scenario.sample("pilot", span).exposure)
        wanted = {key: level for key, level in wanted.items() if not equals(exposure, level).any()}
        if not wanted:
            return
        if span.start < 32:
            rows = np.atleast_3d(exposure)[:2000].reshape(-1, np.size(scenario.spec.t))
            seen |= set(map(tuple, np.unique(rows, axis=0).tolist()))
    (key, level), *_ = wanted.items()
    values = first_few(list(map(show_level, sorted(seen))), 10)
    remedy = "threshold, degree or " if hasattr(scenario.iem, "threshold") else ""
    raise InputError(
        f"exposure {key}={show_level(level)} never occurs in the subpopulation in "
        f"{_CELL_DRAWS:,} draws, which gave {values}; change {remedy}{key}"
    )
