"""Completing stored repetitions with the estimands and methods that they lack."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from simlate.core.arrays import Ints, split
from simlate.core.usercode import is_builtin_class
from simlate.estimation import Fit, Methods, fit, intervals
from simlate.estimation.methods import LIMITS
from simlate.simulation.cache.result_cache import EarlierWork
from simlate.simulation.records import RECORD_DIMS, Record
from simlate.simulation.repetitions import Analysis, redraw
from simlate.simulation.scenario import Scenario

_FIT_FIELDS = ("estimate", "empty_cell", "zero_denominator", "raised")


def can_be_completed(scenario: Scenario, estimands: Sequence[str]) -> bool:
    """Tell whether a scenario's records hold only what built-in parts give in one population."""
    usual = is_builtin_class(type(scenario.estimator)) and not scenario.methods
    return usual and not scenario.resampling and scenario.derived(estimands) == tuple(estimands)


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
    scenario = replace(scenarios[0], bandwidths=bandwidths)
    record = _widened(stored, earlier, analysis)
    for reps in split(span, width):
        columns = slice(reps.start - span.start, reps.stop - span.start)
        part = {name: values[..., columns] for name, values in record.items()}
        _fill(scenario, earlier, analysis, np.asarray(reps), part)
    # A repetition that was redrawn for the stored estimands must be redrawn for the longer list
    # too, and a new ratio may add others. All of them go through the redraws again.
    record["zero_denominator"][:, record["attempt"] > 0] = True
    redraw(scenario, analysis, record, span, width)
    return record


def _widened(stored: Record, earlier: EarlierWork, analysis: Analysis) -> Record:
    """Copy a stored record into arrays that have room for all the estimands and methods."""
    names, methods = analysis.estimands, analysis.inference.methods
    rows = [names.index(name) for name in earlier.estimands]
    at = np.ix_(rows, [methods.index(method) for method in earlier.methods])
    limits = analysis.inference.limits
    shape = (len(names), len(methods), *stored["se"].shape[2:])
    record: Record = {name: np.full(shape, np.nan) for name in limits}
    for name, values in ((name, x) for name, x in stored.items() if name in RECORD_DIMS):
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
    """Compute, in place, what a batch lacks, from each repetition's first draw (before redraws)."""
    names, all_methods, source = analysis.estimands, analysis.inference.methods, scenario.source
    new_estimands = tuple(name for name in names if name not in earlier.estimands)
    missing_methods = tuple(method for method in all_methods if method not in earlier.valid_methods)
    if not (wanted := names if missing_methods or earlier.has_thin_intervals else new_estimands):
        return
    fits = fit(scenario.observe(source.draw(reps, "assignment", 0)), wanted, scenario.estimator)
    for name, one in fits.items():
        _write_fit(record, names.index(name), one, earlier.has_thin_intervals)
    uniforms = partial(source.stream.child("bootstrap").uniforms, reps)
    for estimands, lacking in ((new_estimands, all_methods), (earlier.estimands, missing_methods)):
        if estimands and lacking:
            methods = replace(analysis.inference, methods=lacking).drawn(uniforms)
            _write_intervals(record, scenario, analysis, {x: fits[x] for x in estimands}, methods)


def _write_fit(record: Record, row: int, one: Fit, clear_thin: bool) -> None:
    """Write one estimand's estimates and failure flags into its row of `record`.

    With `clear_thin`, also erase its stored intervals where a cell is too small to have a variance.
    """
    for field in _FIT_FIELDS:
        if (values := getattr(one, field)) is not None:
            record[field][row] = values
    if clear_thin:
        for field in LIMITS[:3]:
            record[field][row][..., one.thin] = np.nan


def _write_intervals(
    record: Record, scenario: Scenario, analysis: Analysis, fits: dict[str, Fit], methods: Methods
) -> None:
    """Compute the intervals of `fits` by `methods` at each bandwidth, and write them in place."""
    for k, bandwidth in enumerate(scenario.bandwidths):
        found = intervals(fits, scenario.kernels[bandwidth], methods)
        for name, method in product(fits, methods.names):
            at = analysis.estimands.index(name), analysis.inference.methods.index(method), k
            for field, values in found[name][method]._asdict().items():
                if field in record and field in LIMITS:
                    record[field][at] = values
