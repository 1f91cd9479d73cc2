"""A study's results as one labelled dataset, with what its reader must be told."""

import json
import platform
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from simlate.config.defaults import as_yaml
from simlate.core.arrays import Floats
from simlate.core.errors import (
    FAILED,
    InputError,
    Notice,
    RunError,
    as_attributes,
    merged,
    scope,
)
from simlate.dgp.population import ONE_POPULATION
from simlate.estimation.function_estimator import FunctionEstimator
from simlate.measures.failures import count_failures
from simlate.measures.performance import Variables, measure
from simlate.measures.pooling import across_populations
from simlate.simulation.assumptions import meanings
from simlate.simulation.cache.result_cache import Checkpoint, ResultCache
from simlate.simulation.engine.truths import TrueValues
from simlate.simulation.repetitions import RECORD_DIMS
from simlate.simulation.study import Entry, Simulation
from simlate.truth.diagnostics import DIAGNOSTIC_DIMS, DISTANCES
from simlate.truth.integration import ERROR_SHARE
from simlate.truth.true_values import basis, captured_share
from simlate.version import FORMAT_VERSION, __version__

_PACKAGES = ("numpy", "scipy", "joblib", "xarray", "pandas", "matplotlib", "hydra-core")
_BLANKS = {"f": np.nan, "U": ""}

_WIDE_REACH = 0.5


class _Grid:
    """Arranges one value for each scenario along the axes of a study's sweep."""

    def __init__(self, simulation: Simulation) -> None:
        self.axes = tuple(simulation.axes)
        self.shape = tuple(map(len, simulation.axes.values()))
        self.size, self.live = len(simulation.entries), simulation.live()

    def variable(
        self, value: Callable[[int], Any], *dims: str, among: Iterable[int] | None = None
    ) -> xr.Variable:
        """Stack ``value(k)``, which has dimensions `dims`, over the scenarios' positions ``k``.

        It is called for the positions in `among`, by default those of the scenarios that have not
        failed. The other scenarios get NaN, an empty string or zero.
        """
        found = {k: np.asarray(value(k)) for k in (self.live if among is None else among)}
        example = next(iter(found.values()))
        blank = np.full_like(example, _BLANKS.get(example.dtype.kind, 0))
        stacked = np.array([found.get(k, blank) for k in range(self.size)])
        return xr.Variable((*self.axes, *dims), stacked.reshape(self.shape + example.shape))


def build_dataset(
    simulation: Simulation,
    cache: ResultCache,
    reps: int,
    truths: Mapping[int, TrueValues],
    diagnostics: Mapping[int, Mapping[str, Floats]],
    facts: Checkpoint,
) -> xr.Dataset:
    """Gather a run's results into a dataset, and add the performance measures and the warnings.

    `truths` and `diagnostics` are keyed by the scenario's position in the study. `facts` are their
    entries in the result cache, which are stored for a later run to reuse. A scenario that failed
    has NaN for all its results. An `averaged` study gets no measures, warnings or attributes,
    since they concern single populations.
    """
    axes, entries, live = simulation.axes, simulation.entries, simulation.live()
    if not live:
        raise (InputError if simulation.averaged else RunError)(
            f"every scenario failed, the first ({entries[0].label}) because {entries[0].error}"
        )
    # A mix of numbers and words becomes all text.
    coords = {name: np.array(labels).tolist() for name, labels in axes.items()}
    grid = _Grid(simulation)
    data = _repetition_variables(grid, simulation, cache, reps)
    data |= _truth_variables(grid, truths)
    data |= _survey_variables(grid, truths)
    data |= _scenario_variables(grid, simulation)
    data |= _calibration_variables(grid, simulation)
    coords |= {
        "estimand": list(simulation.analysis.estimands),
        "method": list(simulation.analysis.inference.methods),
        "bandwidth": np.array(simulation.analysis.inference.bandwidth).tolist(),
        "rep": list(range(reps)),
    }
    if simulation.truth.diagnostics:
        coords["distance"] = list(DISTANCES)
        for name, dims in DIAGNOSTIC_DIMS.items():
            both = grid.variable(_getter(diagnostics, name), "part", *dims)
            data[name], data[f"{name}_mcse"] = both.isel(part=0), both.isel(part=1)
    if simulation.averaged:
        return xr.Dataset(data, coords)
    dataset = xr.Dataset(data, coords, _attributes(simulation, facts))
    dataset = dataset.assign(measure(dataset)).assign(count_failures(dataset))
    if simulation.study.populations > 1:
        dataset = dataset.assign(across_populations(dataset))
    for variable in dataset.data_vars.values():
        # Name the dimensions that are not axes, so that a selection can still be plotted.
        variable.attrs["inner"] = " ".join(str(d) for d in variable.dims if d not in axes)
    return dataset.assign_attrs(study_warnings(simulation, dataset))


def _repetition_variables(
    grid: _Grid, simulation: Simulation, cache: ResultCache, reps: int
) -> dict[str, xr.Variable]:
    """Collect the estimates, intervals and failure flags of every repetition."""
    live = simulation.live()
    records = {
        k: cache.record(x.fingerprint, x.described.bandwidths, reps) for k, x in live.items()
    }
    names = [name for name in RECORD_DIMS if name in next(iter(records.values()))]
    if not any(
        isinstance(x.prototype.scenario.estimator, FunctionEstimator) for x in live.values()
    ):
        names.remove("raised")
    return {name: grid.variable(_getter(records, name), *RECORD_DIMS[name]) for name in names}


def _truth_variables(grid: _Grid, truths: Mapping[int, TrueValues]) -> dict[str, xr.Variable]:
    """Collect the true values, with their Monte Carlo standard errors and what they rest on."""
    return {
        "truth": grid.variable(lambda k: truths[k].target[:, 0], "estimand"),
        "truth_mcse": grid.variable(lambda k: truths[k].target[:, 1], "estimand"),
        "truth_excluded_share": grid.variable(lambda k: truths[k].target[:, 2], "estimand"),
        "truth_basis": grid.variable(lambda k: basis(truths[k].target[:, 2]), "estimand"),
        "truth_draws_used": grid.variable(lambda k: truths[k].draws),
    }


def _survey_variables(grid: _Grid, truths: Mapping[int, TrueValues]) -> dict[str, xr.Variable]:
    """Set the true values on the seen network beside those on the true one, if any differ."""
    if not any(entry.prototype.scenario.on_true_network for entry in grid.live.values()):
        return {}
    data = {}
    for name, field in (("truth_seen", "own"), ("truth_true_network", "on_true_network")):
        values = {k: found._asdict() for k, found in truths.items()}
        both = grid.variable(_getter(values, field), "estimand", "part")
        data[name], data[f"{name}_mcse"] = both.isel(part=0), both.isel(part=1)
    seen, true, error = (data[f"truth_{x}"] for x in ("seen", "true_network", "true_network_mcse"))
    share = captured_share(seen.values, true.values, error.values)
    return data | {"captured_share": seen.copy(data=share)}


def _scenario_variables(grid: _Grid, simulation: Simulation) -> dict[str, xr.Variable]:
    """Describe each scenario as it was built, including those that failed while they ran."""
    entries = simulation.entries
    built = {k: entry.description for k, entry in enumerate(entries) if entry.description}
    facts = {k: description.facts for k, description in built.items()}
    data = {
        "bandwidth_used": grid.variable(lambda k: built[k].bandwidths, "bandwidth", among=built),
        **{x: grid.variable(_getter(facts, x), among=facts) for x in next(iter(facts.values()))},
        "fingerprint": grid.variable(lambda k: entries[k].fingerprint),
        "error": grid.variable(lambda k: entries[k].error, among=range(len(entries))),
    }
    if any(description.trimmed for description in built.values()):
        none = [0] * len(simulation.analysis.estimands)
        data["trimmed"] = grid.variable(lambda k: built[k].trimmed or none, "estimand", among=built)
    return data


def _calibration_variables(grid: _Grid, simulation: Simulation) -> dict[str, xr.Variable]:
    """Collect, for each calibrated parameter, the value asked for and the population's value."""
    calibrations = {
        k: x.description.calibration for k, x in enumerate(simulation.entries) if x.description
    }
    data = {}
    for name in dict.fromkeys(name for one in calibrations.values() for name in one):
        having = [k for k, calibration in calibrations.items() if name in calibration]
        both = grid.variable(_getter(calibrations, name), "part", among=having)
        data[f"asked_{name}"], data[f"realised_{name}"] = both.isel(part=0), both.isel(part=1)
    return data


def _getter(results: Mapping[int, Mapping[str, Any]], name: str) -> Callable[[int], Any]:
    """Return a function from a scenario's position to its result called `name`."""
    return lambda k: results[k][name]


@lru_cache
def _versions() -> str:
    own = {"python": platform.python_version(), "simlate": __version__}
    return json.dumps(own | {name: version(name) for name in _PACKAGES})


def _attributes(simulation: Simulation, facts: Checkpoint) -> dict[str, Any]:
    """Return the dataset's attributes: the settings, versions and inputs that produced it."""
    networks = dict.fromkeys(built.network for built in simulation.scenarios.first.values())
    working = next(entry for entry in simulation.entries if not entry.error)
    described = [
        {"name": net.name, "n": net.n, "synthetic": net.synthetic, "sha256": net.digest}
        for net in networks
    ]
    return {
        "format_version": FORMAT_VERSION,
        "study": simulation.study.name,
        "axes": json.dumps(list(simulation.axes)),
        "seed": simulation.study.seed,
        "config": as_yaml(simulation.config, default_flow_style=None),
        "versions": _versions(),
        "input_hashes": json.dumps(
            {net.name: net.source_hash for net in networks if net.source_hash}
            | dict(simulation.data.hashes)
        ),
        "networks": json.dumps(described),
        "assumed": json.dumps(simulation.assumed),
        "meanings": json.dumps(meanings(working.prototype.scenario, simulation.analysis.estimands)),
        "facts": json.dumps({key: values.tolist() for key, values in facts.items()}),
    } | ({"ranked": json.dumps(simulation.ranked)} if simulation.ranked else {})


def study_warnings(simulation: Simulation, dataset: xr.Dataset) -> dict[str, str]:
    """Give the dataset's attributes that list each warning once, with the scenarios it concerns."""
    labels, several = [entry.label for entry in simulation.entries], bool(simulation.populations)
    notices = [*simulation.data.warnings]
    notices += merged([_of_entry(entry, several) for entry in simulation.entries], labels)
    working = dataset.variables["error"] == ""
    for code, text, where in _of_results(simulation, dataset.variables):
        others = [dim for dim in where.dims if dim not in working.dims]
        if positions := np.flatnonzero((working & where.any(others)).values).tolist():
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


def _of_results(
    simulation: Simulation, dataset: Variables
) -> Iterator[tuple[str, str, xr.Variable]]:
    truth = dataset["truth"]
    no_cells = dataset["truth_excluded_share"] == 1
    for name in simulation.analysis.estimands:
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
    if simulation.truth.truth_draws == "auto":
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
