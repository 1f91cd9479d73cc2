"""Completing stored repetitions with the estimands and methods that they lack."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from simlate.core.arrays import Ints, split
from simlate.estimation import Interval, fit, intervals
from simlate.study.cache.results import EarlierWork
from simlate.study.run.repetitions import RECORD_DIMS, Analysis, Record, redraw
from simlate.study.scenario import Scenario

_OF_FITS = ("estimate", "empty_cell", "zero_denominator", "raised")


def complete_span(
    scenarios: Sequence[Scenario],
    earlier: EarlierWork,
    held: Record,
    bandwidths: tuple[int, ...],
    analysis: Analysis,
    span: range,
    width: int,
) -> Record:
    """Give the record that `run_span` would, computing only what `held` lacks."""
    scenario = replace(scenarios[0], bandwidths=bandwidths)
    record = _widened(held, earlier, analysis)
    for reps in split(span, width):
        columns = slice(reps.start - span.start, reps.stop - span.start)
        part = {name: values[..., columns] for name, values in record.items()}
        _fill(scenario, earlier, analysis, np.asarray(reps), part)
    # A draw that failed a ratio of the shorter list fails the longer one too, and a new ratio may
    # fail more. All of them go through the redraws again.
    record["zero_denominator"][:, record["attempt"] > 0] = True
    redraw(scenario, analysis, record, span, width)
    return record


def _widened(held: Record, earlier: EarlierWork, analysis: Analysis) -> Record:
    """Lay a record out for the analysis, with blanks where it has nothing."""
    names, methods = analysis.estimands, analysis.inference.methods
    rows = [names.index(name) for name in earlier.estimands]
    at = np.ix_(rows, [methods.index(method) for method in earlier.methods])
    limits = Interval._fields[: 5 if "robust" in methods else 3]
    shape = (len(names), len(methods), *held["se"].shape[2:])
    record: Record = {name: np.full(shape, np.nan) for name in limits}
    for name, values in held.items():
        if name in limits:
            record[name][at] = values
        elif "estimand" in RECORD_DIMS[name]:
            record[name] = np.zeros((len(names), *values.shape[1:]), values.dtype)
            record[name][rows] = values
        else:
            record[name] = values.copy()
    record.setdefault("raised", np.zeros_like(record["empty_cell"]))
    return record


def _fill(
    scenario: Scenario, earlier: EarlierWork, analysis: Analysis, reps: Ints, record: Record
) -> None:
    """Fill in, in place, what a batch lacks under its first draws."""
    names, every, source = analysis.estimands, analysis.inference.methods, scenario.source
    new = tuple(name for name in names if name not in earlier.estimands)
    further = tuple(method for method in every if method not in earlier.valid)
    if not (wanted := names if further or earlier.lenient else new):
        return
    fits = fit(scenario.observe(source.draw(reps, "assignment", 0)), wanted, scenario.estimator)
    for name, one in fits.items():
        row = names.index(name)
        for field in (field for field in _OF_FITS if getattr(one, field) is not None):
            record[field][row] = getattr(one, field)
        for field in Interval._fields[:3] if earlier.lenient else ():
            record[field][row][..., one.thin] = np.nan
    uniforms = partial(source.stream.child("bootstrap").uniforms, reps)
    for some, lacking in ((new, every), (earlier.estimands, further)):
        if not (some and lacking):
            continue
        methods = replace(analysis.inference, methods=lacking).drawn(uniforms)
        for k, bandwidth in enumerate(scenario.bandwidths):
            found = intervals(
                {name: fits[name] for name in some}, scenario.kernels[bandwidth], methods
            )
            for name, method in ((name, method) for name in some for method in lacking):
                for field, values in found[name][method]._asdict().items():
                    if field in record:
                        record[field][names.index(name), every.index(method), k] = values
