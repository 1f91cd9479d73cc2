"""A study's results as one labelled dataset."""

import json
import platform
from collections.abc import Callable, Mapping
from functools import lru_cache
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from simlate.config.defaults import as_yaml
from simlate.core.arrays import Floats
from simlate.core.errors import (
    InputError,
    Notice,
    RunError,
)
from simlate.estimation.function_estimator import FunctionEstimator
from simlate.measures.failures import count_failures
from simlate.measures.own import with_measure
from simlate.measures.performance import MEASURES, measure
from simlate.measures.pooling import across_populations
from simlate.simulation.assumptions import meanings
from simlate.simulation.cache.result_cache import Checkpoint, ResultCache
from simlate.simulation.cases import CASE
from simlate.simulation.engine.layout import Layout
from simlate.simulation.engine.result_warnings import study_warnings
from simlate.simulation.engine.truths import TrueValues
from simlate.simulation.records import EXTRA, FURTHER_DIMS, OWN_FLAGS, RECORD_DIMS, blank, dims_of
from simlate.simulation.study import Simulation
from simlate.truth.diagnostics import DIAGNOSTIC_DIMS, DISTANCES
from simlate.truth.true_values import basis, captured_share
from simlate.version import FORMAT_VERSION, __version__

_PACKAGES = ("numpy", "scipy", "joblib", "xarray", "pandas", "matplotlib", "hydra-core")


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
    coords: dict[str, Any] = {name: np.array(labels).tolist() for name, labels in axes.items()}
    grid = Layout(simulation)
    data = _repetition_variables(grid, simulation, cache, reps)
    extras = {name.removeprefix(EXTRA): data.pop(name) for name in list(data) if EXTRA in name}
    exceptions = cache.exceptions(reps)
    if texts := {
        k: exceptions[x.fingerprint] for k, x in live.items() if x.fingerprint in exceptions
    }:
        data["first_exceptions"] = grid.variable(lambda k: _exceptions(texts[k]), among=texts)
        facts = facts | {key: x for own in texts.values() for key, x in own.items()}
    data |= _truth_variables(grid, truths)
    data |= _survey_variables(grid, truths, simulation.analysis.estimands)
    data |= _scenario_variables(grid, simulation)
    data |= _calibration_variables(grid, simulation)
    coords |= {
        "estimand": list(simulation.analysis.estimands),
        "method": list(simulation.analysis.inference.methods),
        "bandwidth": np.array(simulation.analysis.inference.bandwidth).tolist(),
        "rep": list(range(reps)),
    }
    coords |= {name: (CASE, _coordinate(x)) for name, x in simulation.along_cases.items()}
    if simulation.truth.diagnostics:
        coords["distance"] = list(DISTANCES)
        for name, dims in DIAGNOSTIC_DIMS.items():
            both = grid.variable(_getter(diagnostics, name), "part", *dims)
            data[name], data[f"{name}_mcse"] = both.isel(part=0), both.isel(part=1)
    if simulation.averaged:
        return xr.Dataset(data, coords)
    dataset = xr.Dataset(data, coords, _attributes(simulation, facts))
    # Bare variables need no aligning, which would take longer than a small study.
    found = {**measure(dataset).variables, **count_failures(dataset).variables}
    dataset = dataset.assign({name: x for name, x in found.items() if name not in coords})
    dataset = _with_extras(dataset, extras)
    if simulation.study.populations > 1:
        dataset = dataset.assign(across_populations(dataset))
    for variable in dataset.data_vars.values():
        # Name the dimensions that are not axes, so that a selection can still be plotted.
        variable.attrs["inner"] = " ".join(str(d) for d in variable.dims if d not in axes)
    failed = []
    for function in simulation.measures.values():
        try:
            dataset = with_measure(dataset, function)
        except InputError as error:
            # The repetitions are kept, since a measure can be added to them at any time.
            text = f"A measure is missing, as {error}. simlate.table or simlate report can add it."
            failed.append(Notice("measure_failed", text))
    return dataset.assign_attrs(study_warnings(simulation, dataset, failed))


def _coordinate(labels: list[Any]) -> Any:
    """Give a key's values along the cases, with NaN or a blank for a case that has none."""
    if all(isinstance(x, int | float | None) for x in labels):
        return np.array([np.nan if x is None else x for x in labels])
    return np.array(["" if x is None else str(x) for x in labels])


def _exceptions(facts: Checkpoint) -> str:
    found = (json.loads(str(text)) for text in facts.values())
    return "\n".join(f"in repetition {rep}, {text}" for rep, _, text in found)


def _with_extras(dataset: xr.Dataset, extras: Mapping[str, xr.Variable]) -> xr.Dataset:
    """Add an estimator's further numbers. One whose name is taken gets ``estimator_`` first."""
    taken = {*dataset.variables, *RECORD_DIMS, *FURTHER_DIMS, *MEASURES, "population", "measure"}
    names = {name: f"estimator_{name}" if name in taken else name for name in extras}
    if not names:
        return dataset
    found = {stored: extras[name] for name, stored in names.items()}
    return dataset.assign(found).assign_attrs(extras=json.dumps(names))


def _repetition_variables(
    grid: Layout, simulation: Simulation, cache: ResultCache, reps: int
) -> dict[str, xr.Variable]:
    """Collect the estimates, intervals and failure flags of every repetition."""
    live = simulation.live()
    records = {
        k: cache.record(x.fingerprint, x.described.bandwidths, reps) for k, x in live.items()
    }
    found = {name: x for record in records.values() for name, x in record.items()}
    scenarios = [entry.prototype.scenario for entry in live.values()]
    if any(isinstance(x.estimator, FunctionEstimator) for x in scenarios):
        found |= dict.fromkeys(OWN_FLAGS, found["raised"])
    else:
        del found["raised"]
    if any(x.methods for x in scenarios):
        found["method_raised"] = np.zeros(found["se"].shape, bool)
    names = [x for x in (*RECORD_DIMS, *FURTHER_DIMS) if x in found]

    def variable(name: str) -> xr.Variable:
        none = blank(found[name], reps)
        return grid.variable(lambda k: records[k].get(name, none), *dims_of(name))

    data = {name: variable(name) for name in [*names, *sorted(found.keys() - names)]}
    if "p_value" in data:
        data["level"] = xr.Variable((), simulation.analysis.inference.level)
    return data


def _truth_variables(grid: Layout, truths: Mapping[int, TrueValues]) -> dict[str, xr.Variable]:
    """Collect the true values, with their Monte Carlo standard errors and what they rest on."""
    return {
        "truth": grid.variable(lambda k: truths[k].target[:, 0], "estimand"),
        "truth_mcse": grid.variable(lambda k: truths[k].target[:, 1], "estimand"),
        "truth_excluded_share": grid.variable(lambda k: truths[k].target[:, 2], "estimand"),
        "truth_basis": grid.variable(lambda k: basis(truths[k].target[:, 2]), "estimand"),
        "truth_draws_used": grid.variable(lambda k: truths[k].draws),
    }


def _survey_variables(
    grid: Layout, truths: Mapping[int, TrueValues], names: tuple[str, ...]
) -> dict[str, xr.Variable]:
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
    # A true value that the user gave belongs to neither network.
    share = np.where(grid.derived(names).values, share, np.nan)
    return data | {"captured_share": seen.copy(data=share)}


def _scenario_variables(grid: Layout, simulation: Simulation) -> dict[str, xr.Variable]:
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


def _calibration_variables(grid: Layout, simulation: Simulation) -> dict[str, xr.Variable]:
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
    } | {name: json.dumps(x) for name, x in _further_attributes(simulation).items() if x}


def _further_attributes(simulation: Simulation) -> dict[str, Any]:
    """Give the attributes that only some studies have."""
    analysis = simulation.analysis
    lists = {"estimand": analysis.estimands, "method": analysis.inference.methods}
    # The settings name the estimands and the methods, unless those are the user's own.
    named = not (analysis.inference.own or simulation.along_cases)
    found = {"ranked": simulation.ranked, "lists": None if named else lists}
    return found | {"analysis_keys": simulation.analysis_keys, "layout": simulation.layout}
