"""Validation of a scenario on a few draws, before the run.

It works for any data generating process (DGP) and instrumental exposure mapping (IEM).
"""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from simlate.core.arrays import Bools, Floats, batch_width, split
from simlate.core.errors import InputError, Notice, UserCodeError, first_few
from simlate.core.usercode import is_builtin_class, source_location
from simlate.dgp import DGP, Population
from simlate.estimation import Fit, Methods, Sample, fit
from simlate.estimation.estimands import kinds_of
from simlate.estimation.estimators import Estimator
from simlate.estimation.function_estimator import FunctionEstimator, WholeEstimator
from simlate.estimation.user_checks import (
    NOT_REPRODUCIBLE,
    drawing_elsewhere,
    is_reported,
    none_of_its_own,
    own_results,
    raise_first_fault,
    same_results,
    unused_by,
)
from simlate.exposure import ClusterSaturation, Count, Draws, Level, equals, show_level
from simlate.simulation.cache.code_text import instructions
from simlate.simulation.cache.hasher import Hasher
from simlate.simulation.repetitions import Analysis
from simlate.simulation.scenario import DrawSource, Scenario, one_by_one
from simlate.simulation.targets import given_values

_CELL_DRAWS, _ESTIMATOR_DRAWS, _STACKED_DRAWS = 1000, 16, 64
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


def check_analysis(scenario: Scenario, analysis: Analysis) -> Iterator[Notice]:
    """Try a user's estimator and methods on a few draws.

    Refuse one that never works or that mixes repetitions, and warn of what it does not use.
    """
    estimator = scenario.estimator
    if not (isinstance(estimator, FunctionEstimator) or scenario.methods):
        return
    sample, asked = (
        scenario.sample("pilot", range(_ESTIMATOR_DRAWS)),
        scenario.asked(analysis.estimands),
    )
    fits = fit(sample, asked, estimator)
    _refuse_useless(sample, estimator, fits)
    methods = Methods(tuple(scenario.methods), analysis.inference.level, None, scenario.methods)
    kernel = scenario.kernels[scenario.bandwidths[0]]

    def results(draws: Draws) -> dict[str, Floats]:
        return own_results(
            fit(scenario.observe(draws), asked, estimator), kernel, methods, estimator
        )

    many, again, few = map(results, (sample.draws, sample.draws, sample.draws.columns([3, 1])))
    for who, found in many.items():
        if not same_results(found, again[who]):
            yield drawing_elsewhere(who)
        elif found.shape[0] == few[who].shape[0] and not same_results(found[:, [3, 1]], few[who]):
            raise UserCodeError(
                f"{who} gives one draw different results; it must reduce over units (axis=0) "
                "only, or be declared with batched=False"
            )
    yield from unused_by(estimator, fits, analysis.inference.methods)


def _refuse_useless(sample: Sample, estimator: Estimator, fits: Mapping[str, Fit]) -> None:
    """Refuse a user's estimator that always raises, or that returns none of the estimands."""
    said = [one for one in fits.values() if one.reported]
    first = said if estimator.whole else said[:1]
    if not first or any(is_reported(one) and not np.all(one.raised) for one in first):
        return
    raise_first_fault(first)
    if isinstance(estimator, WholeEstimator) and not any(map(is_reported, said)):
        raise none_of_its_own(estimator, list(fits), list(estimator.estimate(sample, None)))


def check_truths(scenario: Scenario, estimands: Sequence[str]) -> Iterator[Notice]:
    """Warn of a function for a true value that gives one population different results."""
    first, second = (given_values(scenario, estimands) for _ in range(2))
    for name in (x for x in first if not same_results(np.array(first[x]), np.array(second[x]))):
        yield Notice(
            NOT_REPRODUCIBLE,
            f"The true value of {name} differs between two calls, so the seed does not fix it. "
            "Draw its random numbers from a generator with a seed, such as "
            "np.random.default_rng(0).",
        )


def can_stack(source: DrawSource) -> bool:
    """Tell whether a DGP gives several populations at once what it gives each alone.

    A DGP is promised coefficients of shape (n, 1), and may take their mean or their one column.
    """
    count = max(2, min(_STACKED_DRAWS, 2 * batch_width(source.n)))
    among, z = source.populations(np.arange(count)), source.draw(np.arange(count), "pilot").z
    alone = one_by_one(among, z)
    try:
        # Two sizes, since a wrong broadcast may fit one of them.
        for size in (count, 2):
            stacked = Population.stacked(among[:size]).realise(z[:, :size])
            if not all(
                same_results(getattr(stacked, x), getattr(alone, x)[:, :size]) for x in "dy"
            ):
                return False
    except (ValueError, KeyError, IndexError):
        return False
    return True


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


def check_closed_forms(dgp: DGP, first: Floats, second: Floats | None) -> None:
    """Refuse closed forms whose values differ from one call to the next."""
    if second is None or not same_results(first, second):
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
