"""Running a span of repetitions for scenarios that share a draw source, and so their data."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from simlate.core.arrays import Ints, split
from simlate.core.errors import InputError
from simlate.estimation import Fit, Interval, Methods, Sample, fit, intervals
from simlate.estimation.contrasts import Fault
from simlate.estimation.estimands import GivenTruth, kinds_of
from simlate.estimation.methods import Inference
from simlate.estimation.robust import RobustVariance
from simlate.estimation.sample import Arms
from simlate.simulation.records import EXCEPTIONS, Record, blank, extra_name, join_records
from simlate.simulation.resampled_truths import recorded_terms
from simlate.simulation.scenario import Scenario, run_iem_tests

_FLAGS = ("empty_cell", "zero_denominator", "raised")


@dataclass(frozen=True)
class Analysis:
    """What is computed in each repetition, and how often it may be redrawn (see `redraw`).

    `truths` are those that the user gave outside any case, and `resample` is the key of that name.
    """

    estimands: tuple[str, ...]
    inference: Inference
    max_redraws: int
    truths: Mapping[str, GivenTruth] = field(default_factory=dict)
    resample: str = "assignment"

    @property
    def keys(self) -> set[str]:
        """The keys that its estimands and methods need."""
        return {key for kind in kinds_of(self.estimands) for key in kind.keys} | self.inference.keys


def run_span(
    scenarios: Sequence[Scenario],
    bandwidths: Sequence[tuple[int, ...]],
    analysis: Analysis,
    span: range,
    width: int,
) -> list[Record]:
    """Run repetitions `span` in batches of `width`, and return a record for each scenario.

    The scenarios must share one draw source. `bandwidths` gives, for each, the bandwidths to
    compute.
    """
    scenarios = [replace(s, bandwidths=b) for s, b in zip(scenarios, bandwidths, strict=True)]
    rebuilt, steady = ([s for s in scenarios if bool(s.recipe) == x] for x in (True, False))
    records = [*_in_batches(steady, analysis, span, width), *_rebuilt(rebuilt, analysis, span)]
    found = dict(zip([*steady, *rebuilt], records, strict=True))
    return [found[scenario] for scenario in scenarios]


def _in_batches(
    scenarios: Sequence[Scenario], analysis: Analysis, span: range, width: int
) -> list[Record]:
    pieces = split(span, width) if scenarios else []
    batches = [_batch(scenarios, analysis, np.asarray(reps), 0) for reps in pieces]
    joined = [join_records(records) for records in zip(*batches, strict=True)]
    for scenario, record in zip(scenarios, joined, strict=True):
        redraw(scenario, analysis, record, span, width)
    return joined


def _rebuilt(scenarios: Sequence[Scenario], analysis: Analysis, span: range) -> list[Record]:
    """Run scenarios that are built anew for each repetition, of which one is held at a time."""
    recipes, records = [x.recipe for x in scenarios if x.recipe], list[list[Record]]()
    try:
        for built in recipes[0].each(recipes, span) if recipes else ():
            own = [
                replace(new, bandwidths=old.bandwidths, resampling=old.resampling)
                for new, old in zip(built, scenarios, strict=True)
            ]
            records.append(_in_batches(own, analysis, span[len(records) :][:1], 1))
    except InputError as error:
        raise type(error)(f"in repetition {span[len(records)]}, {error}") from None
    return [join_records(own) for own in zip(*records, strict=True)]


def redraw(scenario: Scenario, analysis: Analysis, record: Record, span: range, width: int) -> None:
    """Draw a new assignment for each repetition in which a ratio has a zero denominator.

    This repeats up to ``max_redraws`` times. `record` is changed in place, and its ``attempt``
    counts each repetition's redraws.
    """
    for attempt in range(1, analysis.max_redraws + 1):
        failed = np.flatnonzero(record["zero_denominator"].any(axis=0))
        if not len(failed):
            return
        for columns in np.split(failed, range(width, len(failed), width)):
            (again,) = _batch([scenario], analysis, span.start + columns, attempt)
            if EXCEPTIONS in again:
                record[EXCEPTIONS] = np.append(record.get(EXCEPTIONS, []), again.pop(EXCEPTIONS))
            for name, values in again.items():
                record.setdefault(name, blank(values, len(span)))[..., columns] = values
        record["attempt"][failed] = attempt


def _batch(
    scenarios: Sequence[Scenario], analysis: Analysis, reps: Ints, attempt: int
) -> list[Record]:
    """Draw one batch, and analyse it under each scenario. `attempt` is 0 except for redraws."""
    source, records = scenarios[0].source, []
    arms: dict[int, Arms] = {}
    methods = analysis.inference.drawn(partial(source.stream.child("bootstrap").uniforms, reps))
    populations = source.populations(reps)
    draws = source.draw(reps, "assignment", attempt, among=populations)
    stream, level = source.stream.child("iem test", attempt), analysis.inference.level
    tests = list(dict.fromkeys(scenario.iem_test for scenario in scenarios if scenario.iem_test))
    tested = run_iem_tests(tests, draws, stream, reps, level) if tests else []
    for scenario in scenarios:
        sample = scenario.observe(draws, arms.get(id(scenario.spec.members)))
        arms = {id(scenario.spec.members): sample.arms}
        record = analyse(scenario, sample, analysis, methods)
        record |= tested[tests.index(scenario.iem_test)] if scenario.iem_test else {}
        if not attempt:
            record |= recorded_terms(scenario, analysis.estimands, reps, populations)
        records.append(record)
    return records


def analyse(scenario: Scenario, sample: Sample, analysis: Analysis, methods: Methods) -> Record:
    """Compute one scenario's estimates, intervals and failure flags for a batch.

    An estimand that the scenario or its estimator does not have is NaN, and is no failure.
    """
    names, reps = analysis.estimands, sample.draws.z.shape[1]
    fits = fit(sample, scenario.asked(names), scenario.estimator)
    shape = len(names), len(methods.names), len(scenario.bandwidths), reps
    record: Record = {name: np.full(shape, np.nan) for name in analysis.inference.limits}
    record["estimate"] = np.full((len(names), reps), np.nan)
    record |= {name: np.zeros((len(names), reps), bool) for name in _FLAGS}
    faults = [x for one in fits.values() if one.reported for x in one.reported.faults]
    for name, one in fits.items():
        _write(record, (len(names), reps), names.index(name), _of_fit(one))
    robust, methods = RobustVariance(), replace(methods, own=scenario.methods)
    for k, bandwidth in enumerate(scenario.bandwidths):
        found = intervals(fits, partial(scenario.kernels.__getitem__, bandwidth), methods, robust)
        for name, by_method in found.items():
            for j, interval in enumerate(by_method.values()):
                _write(record, shape, (names.index(name), j, k), _of_interval(interval, analysis))
                faults += interval.faults
    if faults:
        record[EXCEPTIONS] = _exceptions(faults, sample)
    return record | {"attempt": np.zeros(reps, np.int32)}


def _write(record: Record, shape: tuple[int, ...], at: Any, values: Mapping[str, Any]) -> None:
    for name, found in values.items():
        if found is not None:
            if name not in record:
                record[name] = np.full(shape, False if found.dtype == bool else np.nan)
            record[name][at] = found


def _of_fit(one: Fit) -> dict[str, Any]:
    found = {name: getattr(one, name) for name in ("estimate", *_FLAGS)}
    if (said := one.reported) is None:
        return found
    return found | {
        "undefined": said.undefined,
        "estimate_only": ~np.isnan(one.estimate) & ~(said.scored | said.described),
        "own_interval": said.described & ~said.scored,
        "own_test": ~np.isnan(said.values.get("p_value", one.estimate * np.nan)),
        **{extra_name(name): values for name, values in said.extras.items()},
    }


def _of_interval(interval: Interval, analysis: Analysis) -> dict[str, Any]:
    limits = dict(zip(analysis.inference.limits, interval, strict=False))
    return limits | {"p_value": interval.p_value, "method_raised": interval.raised}


def _exceptions(faults: Iterable[Fault], sample: Sample) -> Any:
    """Write each exception as the JSON of its repetition, its kind and its text."""
    assert sample.draws.origin is not None
    numbers = sample.draws.origin.numbers
    return np.array([json.dumps([int(numbers[k]), *rest]) for k, *rest in dict.fromkeys(faults)])
