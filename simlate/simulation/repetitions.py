"""Running a span of repetitions for scenarios that share a draw source, and so their data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from simlate.core.arrays import Ints, split
from simlate.estimation import Interval, Methods, Sample, fit, intervals
from simlate.estimation.estimands import kinds_of
from simlate.estimation.methods import Inference
from simlate.estimation.robust import RobustVariance
from simlate.estimation.sample import Arms
from simlate.simulation.scenario import IEM_TEST_RECORDS, Scenario, run_iem_tests

Record: TypeAlias = dict[str, NDArray[Any]]
"""One scenario's results, with the dimensions in `RECORD_DIMS`."""

RECORD_DIMS = {
    "estimate": ("estimand", "rep"),
    **dict.fromkeys(Interval._fields, ("estimand", "method", "bandwidth", "rep")),
    "empty_cell": ("estimand", "rep"),
    "zero_denominator": ("estimand", "rep"),
    "raised": ("estimand", "rep"),
    **dict.fromkeys(("attempt", *IEM_TEST_RECORDS), ("rep",)),
}


@dataclass(frozen=True)
class Analysis:
    """What is computed in each repetition, and how often it may be redrawn (see `redraw`)."""

    estimands: tuple[str, ...]
    inference: Inference
    max_redraws: int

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
    batches = [_batch(scenarios, analysis, np.asarray(reps), 0) for reps in split(span, width)]
    joined = [join_records(records) for records in zip(*batches, strict=True)]
    for scenario, record in zip(scenarios, joined, strict=True):
        redraw(scenario, analysis, record, span, width)
    return joined


def join_records(records: Sequence[Record]) -> Record:
    """Concatenate the records of consecutive spans of repetitions."""
    return {name: np.concatenate([r[name] for r in records], axis=-1) for name in records[0]}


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
            for name, values in again.items():
                record[name][..., columns] = values
        record["attempt"][failed] = attempt


def _batch(
    scenarios: Sequence[Scenario], analysis: Analysis, reps: Ints, attempt: int
) -> list[Record]:
    """Draw one batch, and analyse it under each scenario. `attempt` is 0 except for redraws."""
    source, records = scenarios[0].source, []
    arms: dict[int, Arms] = {}
    methods = analysis.inference.drawn(partial(source.stream.child("bootstrap").uniforms, reps))
    draws = source.draw(reps, "assignment", attempt)
    stream, level = source.stream.child("iem test", attempt), analysis.inference.level
    tests = list(dict.fromkeys(scenario.iem_test for scenario in scenarios if scenario.iem_test))
    tested = dict(zip(tests, run_iem_tests(tests, draws, stream, reps, level), strict=True))
    for scenario in scenarios:
        sample = scenario.observe(draws, arms.get(id(scenario.spec.members)))
        arms = {id(scenario.spec.members): sample.arms}
        record = _analyse(scenario, sample, analysis, methods)
        records.append(record | tested[scenario.iem_test] if scenario.iem_test else record)
    return records


def _analyse(scenario: Scenario, sample: Sample, analysis: Analysis, methods: Methods) -> Record:
    """Compute one scenario's estimates, intervals and failure flags for a batch."""
    fits = fit(sample, analysis.estimands, scenario.estimator)
    robust = RobustVariance()
    found = [intervals(fits, scenario.kernels[b], methods, robust) for b in scenario.bandwidths]
    limits = [[[at[name][method] for at in found] for method in methods.names] for name in fits]
    names = analysis.inference.limits
    record: Record = dict(zip(names, np.moveaxis(np.array(limits), 3, 0), strict=False))
    for name in ("estimate", "empty_cell", "zero_denominator"):
        record[name] = np.array([getattr(one, name) for one in fits.values()])
    never = np.zeros(sample.draws.z.shape[1], bool)
    record["raised"] = np.array([never if x.raised is None else x.raised for x in fits.values()])
    return record | {"attempt": np.zeros(sample.draws.z.shape[1], np.int32)}
