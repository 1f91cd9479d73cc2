"""What the reader of a study's results must be told."""

import json
from collections.abc import Iterable, Iterator

import numpy as np
import xarray as xr
from scipy.special import ndtri

from simlate.core.errors import (
    FAILED,
    Notice,
    as_attributes,
    merged,
    scope,
)
from simlate.dgp.population import ONE_POPULATION
from simlate.estimation.function_estimator import FunctionEstimator
from simlate.measures.performance import Variables, median_over_reps
from simlate.simulation.engine.layout import Layout
from simlate.simulation.study import Entry, Simulation
from simlate.truth.integration import ERROR_SHARE

_WIDE_REACH = 0.5


# A standard error is far from the estimates' spread beyond this factor, given so many estimates.
_FAR, _FEWEST_FOR_SPREAD, _ROUNDING = 3, 10, 1e-10


def study_warnings(
    simulation: Simulation, dataset: xr.Dataset, others: Iterable[Notice]
) -> dict[str, str]:
    """Give the dataset's attributes that list each warning once, with the scenarios it concerns."""
    labels, several = [entry.label for entry in simulation.entries], bool(simulation.populations)
    notices = [*simulation.data.warnings, *others]
    notices += merged([_of_entry(entry, several) for entry in simulation.entries], labels)
    working = dataset.variables["error"] == ""
    for code, text, where in _of_results(simulation, dataset.variables):
        inner = [dim for dim in where.dims if dim not in working.dims]
        if positions := np.flatnonzero((working & where.any(inner)).values).tolist():
            notices.append(Notice(code, text + scope(labels, positions)))
    return {name: json.dumps(values) for name, values in as_attributes(notices).items()}


def _of_entry(entry: Entry, several: bool) -> list[Notice]:
    """Give a scenario's warnings; `several` says that the study has several populations."""
    if entry.error:
        return [Notice(FAILED, f"Failed: {entry.error}.")]
    failed = [Notice(FAILED, f"Failed in part: {entry.shortfall}.")] if entry.shortfall else []
    return failed + [x for x in entry.warnings if not several or x.code != ONE_POPULATION]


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


def _of_own_parts(
    simulation: Simulation, dataset: Variables
) -> Iterator[tuple[str, str, xr.Variable]]:
    """Warn where a user's estimator, method or true value failed, or gave doubtful numbers."""
    texts = dataset["first_exceptions"].values.ravel() if "first_exceptions" in dataset else ()
    lines = [line for text in texts for line in str(text).splitlines()]
    for who, flag, what in (
        ("estimator", "raised", ", or gave no number,"),
        ("method", "method_raised", ""),
    ):
        if flag in dataset:
            first = next((f" The first: {x}." for x in lines if f" {who} " in x[:45]), "")
            yield (
                f"{who}_errors",
                f"Your {who} raised{what} in some repetitions, which {who}_errors counts; "
                f"simlate.regenerate gives their data.{first}",
                dataset[flag],
            )
    if "raised" not in dataset and "method_raised" not in dataset:
        return
    yield from _of_scale(simulation, dataset)
    axes = [*dataset["error"].dims, "rep"]
    answered = dataset["estimate"].notnull() | dataset["lower"].notnull().any(
        ("method", "bandwidth")
    )
    for flag in (x for x in ("own_test", "undefined", "raised", "empty_cell") if x in dataset):
        answered = answered | dataset[flag]
    for name in dataset["estimand"].values[~answered.any(axes).values]:
        text = f"No estimator gave {name}; check the names that yours returns."
        yield "never_estimated", text, dataset["error"] == ""


def _of_scale(simulation: Simulation, dataset: Variables) -> Iterator[tuple[str, str, xr.Variable]]:
    """Warn where users' standard errors are far from the spread of the estimates."""
    own = Layout(simulation).variable(
        lambda k: isinstance(simulation.entries[k].prototype.scenario.estimator, FunctionEstimator)
    )
    methods = xr.Variable(
        "method", np.isin(dataset["method"], list(simulation.analysis.inference.own))
    )
    judged = (own | methods) & (dataset["estimates_used"] >= _FEWEST_FOR_SPREAD)
    centre = dataset["median_estimate"]
    # Both spreads must agree, as a ratio's deviation may be huge, and a count's quartiles equal.
    typical = median_over_reps(abs(dataset["estimate"] - centre)).value / ndtri(0.75)
    ratios = [
        dataset["median_model_se"] / x.where(x > _ROUNDING * abs(centre))
        for x in (typical, dataset["empirical_se"])
    ]
    large, small = (
        judged & (ratios[0] > _FAR) & (ratios[1] > _FAR),
        judged & (ratios[0] < 1 / _FAR) & (ratios[1] < 1 / _FAR),
    )
    for where, extreme in ((large, "max"), (small, "min")):
        if where.any():
            worst = float(getattr(ratios[1].where(where), extreme)())
            yield (
                "se_far_from_spread",
                f"Some standard errors are {worst:.3g} times the standard deviation of the "
                "estimates. Check their scale: scores must sum to the estimate's error, so an "
                "influence function must be divided by the number of units.",
                where,
            )


def _of_results(
    simulation: Simulation, dataset: Variables
) -> Iterator[tuple[str, str, xr.Variable]]:
    truth = dataset["truth"]
    no_cells = dataset["truth_excluded_share"] == 1
    names = simulation.analysis.estimands
    derived = Layout(simulation).derived(names)
    for name in names:
        own = derived & (dataset["estimand"].to_base_variable() == name)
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
    yield from _of_own_parts(simulation, dataset)
    if simulation.truth.truth_draws == "auto" and simulation.analysis.resample == "assignment":
        # A little slack, as the target was set from the estimates alone.
        yield (
            "truth_imprecise",
            f"The integrator reached its cap with an error over {ERROR_SHARE:.0%} of the bias's.",
            dataset["truth_mcse"] > 1.01 * ERROR_SHARE * dataset["mean_estimate_mcse"] + 1e-12,
        )
    if precision := simulation.study.precision:
        yield (
            "imprecise",
            f"The Monte Carlo error of {precision.measure} is still above {precision.mcse:g} at "
            f"the cap of {precision.max_reps:,} repetitions.",
            dataset[f"{precision.measure}_mcse"] > precision.mcse,
        )
    if simulation.truth.diagnostics:
        yield (
            "wide_bandwidth",
            "A bandwidth covers most of each component, so its variance rests on about as many "
            "independent terms as there are components.",
            dataset["bandwidth_reach"] > _WIDE_REACH,
        )
