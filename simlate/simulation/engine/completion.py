"""Completing stored repetitions with the estimands and methods that they lack."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from simlate.core.arrays import Ints, split
from simlate.estimation import Sample, fit
from simlate.estimation.function_estimator import FunctionEstimator
from simlate.estimation.methods import LIMITS
from simlate.simulation.cache.result_cache import EarlierWork
from simlate.simulation.records import EXCEPTIONS, Record, dims_of, join_records
from simlate.simulation.repetitions import Analysis, analyse, redraw
from simlate.simulation.scenario import Scenario


def complete_span(
    scenarios: Sequence[Scenario],
    earlier: EarlierWork,
    stored: Record,
    bandwidths: tuple[int, ...],
    analysis: Analysis,
    span: range,
    width: int,
) -> Record:
    """Return the record that `run_span` would, computing only what the `stored` record lacks.

    `earlier` says which estimands and methods that record has, and which of them are still valid.
    """
    scenario, records = replace(scenarios[0], bandwidths=bandwidths), []
    for reps in split(span, width):
        columns = slice(reps.start - span.start, reps.stop - span.start)
        old, record = (
            {name: values[..., columns] for name, values in stored.items()},
            dict[str, Any](),
        )
        old.setdefault("raised", np.zeros_like(old["empty_cell"]))
        _copy(old, earlier.estimands, earlier.methods, record, analysis)
        _fill(scenario, earlier, analysis, np.asarray(reps), record)
        records.append(record)
    record = join_records(records)
    # A repetition that was redrawn for the stored estimands must be redrawn for the longer list
    # too, and a new ratio may add others. All of them go through the redraws again.
    record["zero_denominator"][:, record["attempt"] > 0] = True
    redraw(scenario, analysis, record, span, width)
    return record


def _copy(
    part: Record, estimands: Sequence[str], methods: Sequence[str], into: Record, analysis: Analysis
) -> None:
    """Copy the record of some estimands and methods into one that has room for them all."""
    names, every = analysis.estimands, analysis.inference.methods
    places = [names.index(x) for x in estimands], [every.index(x) for x in methods]
    for name, values in part.items():
        if name == EXCEPTIONS:
            into[name] = np.append(into.get(name, []), values)
        elif "estimand" not in (dims := dims_of(name)):
            into.setdefault(name, values.copy())
        else:
            depth = 1 + ("method" in dims)
            shape = (len(names), len(every))[:depth] + values.shape[depth:]
            empty = np.full(shape, np.nan if values.dtype.kind == "f" else 0, values.dtype)
            into.setdefault(name, empty)[np.ix_(*places[:depth])] = values
    for name in analysis.inference.limits:
        into.setdefault(name, np.full(into["se"].shape, np.nan))


def _fill(
    scenario: Scenario, earlier: EarlierWork, analysis: Analysis, reps: Ints, record: Record
) -> None:
    """Compute, in place, what a batch lacks, from each repetition's first draw (before redraws)."""
    names, every, source = analysis.estimands, analysis.inference.methods, scenario.source
    new = tuple(name for name in names if name not in earlier.estimands)
    invalid = tuple(method for method in every if method not in earlier.valid_methods)
    blocks = [x for x in ((new, every), (earlier.estimands, invalid)) if all(x)]
    # Releases up to 0.3.0 did not record which intervals are an estimator's own.
    if isinstance(scenario.estimator, FunctionEstimator) and "own_interval" not in record:
        blocks.insert(0, (earlier.estimands, ()))
    if not (blocks or earlier.has_thin_intervals):
        return
    sample = scenario.observe(source.draw(reps, "assignment", 0))
    if earlier.has_thin_intervals:
        _mend_first_release(scenario, sample, analysis, record)
    for estimands, methods in blocks:
        inference = replace(analysis.inference, methods=methods)
        drawn = inference.drawn(partial(source.stream.child("bootstrap").uniforms, reps))
        some = replace(analysis, estimands=estimands, inference=inference)
        _copy(analyse(scenario, sample, some, drawn), estimands, methods, record, analysis)


def _mend_first_release(
    scenario: Scenario, sample: Sample, analysis: Analysis, record: Record
) -> None:
    """Compute the estimates again, and erase the intervals of cells too small for a variance."""
    for row, one in enumerate(fit(sample, analysis.estimands, scenario.estimator).values()):
        for name in ("estimate", "empty_cell", "zero_denominator"):
            record[name][row] = getattr(one, name)
        for name in LIMITS[:3]:
            record[name][row][..., one.thin] = np.nan
