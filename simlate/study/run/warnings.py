"""What a reader of a study's results must be told."""

import json
from collections.abc import Iterator

import numpy as np
import xarray as xr

from simlate.core.errors import counted
from simlate.core.notices import Notice, as_attributes
from simlate.measures.formulas import Variables
from simlate.study.plan.plan import Entry, Plan
from simlate.truth.integration import ERROR_SHARE

_WIDE_REACH = 0.5


def study_warnings(plan: Plan, dataset: xr.Dataset) -> dict[str, str]:
    """Give the dataset's attributes that list each warning once, with the scenarios it concerns."""
    notices = list(plan.data.warnings)
    alike: dict[tuple[str, str], list[tuple[int, Notice]]] = {}
    for k, entry in enumerate(plan.entries):
        for notice in _of_entry(entry):
            # Warnings that differ only in their figures are given once.
            alike.setdefault(notice[:2] if entry.error else notice.kind, []).append((k, notice))
    for found in alike.values():
        positions, variants = sorted({k for k, _ in found}), {notice for _, notice in found}
        first = "; the figures are the first one's" if len(variants) > 1 else ""
        code, text, _ = found[0][1]
        notices.append(Notice(code, text + _scope(plan, positions, first)))
    working = dataset.variables["error"] == ""
    for code, text, where in _of_results(plan, dataset.variables):
        others = [dim for dim in where.dims if dim not in working.dims]
        if positions := np.flatnonzero((working & where.any(others)).values).tolist():
            notices.append(Notice(code, text + _scope(plan, positions)))
    return {name: json.dumps(values) for name, values in as_attributes(notices).items()}


def _of_entry(entry: Entry) -> list[Notice]:
    if entry.error:
        return [Notice("failed", f"Failed: {entry.error}.")]
    if entry.shortfall:
        return [Notice("failed", f"Failed in part: {entry.shortfall}."), *entry.warnings]
    return entry.warnings


def _scope(plan: Plan, positions: list[int], more: str = "") -> str:
    """Count the scenarios that a warning concerns, with what they share; empty if it is all."""
    if len(positions) in (0, len(plan.entries)):
        return " (The figures are the first scenario's.)" if more else ""
    labels = [plan.entries[k].label for k in positions]
    common = _in_all(labels) - _in_all([entry.label for entry in plan.entries])
    shared = " ".join(word for word in labels[0].split() if word in common)
    return f" ({counted(len(labels), 'scenario')}{', ' + shared if shared else ''}{more})"


def _in_all(labels: list[str]) -> set[str]:
    return set(labels[0].split()).intersection(*(label.split() for label in labels))


def _of_basis(dataset: Variables) -> Iterator[tuple[str, str, xr.Variable]]:
    """Warn of true values that leave out some units, and of a sweep in which only some do."""
    known, share = dataset["truth"].notnull(), dataset["truth_excluded_share"]
    partial = known & (dataset["truth_basis"] == "reached")
    most = float(share.where(partial, 0).max())
    yield (
        "truth_partial",
        f"Some true values leave out units, up to {most:.1%} of the subpopulation, that the "
        "integrator never saw in both cells, though the estimates may use them. truth_mcse does "
        "not allow for that; truth_basis says which they are, and tables mark them r.",
        partial,
    )
    closed = known & (dataset["truth_draws_used"] == 0)
    mixed = partial & closed.any(dataset["error"].dims)
    names = dataset["estimand"].values[mixed.any(dataset["error"].dims).values]
    yield (
        "truth_mixed",
        f"The true {' and '.join(names)} must not be compared across this sweep: a closed form "
        "averages over all units, even those that cannot reach the exposure, and a value marked r "
        "does not. truth=integrate finds them all in one way.",
        mixed,
    )


def _of_results(plan: Plan, dataset: Variables) -> Iterator[tuple[str, str, xr.Variable]]:
    truth = dataset["truth"]
    no_cells = dataset["truth_excluded_share"] == 1
    for name in plan.analysis.estimands:
        own = dataset["estimand"].to_base_variable() == name
        yield (
            "undefined",
            f"{name} is undefined under this assignment and IEM: no unit can be in both its cells.",
            own & no_cells,
        )
        yield (
            "undefined",
            f"{name} is undefined: its true denominator cannot be told from zero.",
            own & truth.isnull() & ~no_cells,
        )
    yield from _of_basis(dataset)
    if "raised" in dataset:
        yield (
            "estimator_errors",
            "Your estimator raised, or gave no number, in some repetitions, which estimator_errors "
            "counts; simlate.regenerate gives their data.",
            dataset["raised"],
        )
    if plan.truth.truth_draws == "auto":
        # A little slack, as the target was set from the estimates alone.
        yield (
            "truth_imprecise",
            f"The integrator reached its cap with an error over {ERROR_SHARE:.0%} of the bias's.",
            dataset["truth_mcse"] > 1.01 * ERROR_SHARE * dataset["mean_estimate_mcse"] + 1e-12,
        )
    if precision := plan.study.precision:
        yield (
            "imprecise",
            f"The Monte Carlo error of {precision.measure} is still above {precision.mcse:g} at "
            f"the cap of {precision.max_reps:,} repetitions.",
            dataset[f"{precision.measure}_mcse"] > precision.mcse,
        )
    if plan.truth.diagnostics:
        yield (
            "wide_bandwidth",
            "A bandwidth covers most of each component, so its variance rests on about as many "
            "independent terms as there are components.",
            dataset["bandwidth_reach"] > _WIDE_REACH,
        )
