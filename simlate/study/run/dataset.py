"""A study's results as one labelled dataset."""

import json
import platform
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr
import yaml

from simlate.core.arrays import Floats
from simlate.core.errors import RunError
from simlate.estimation import ESTIMANDS
from simlate.estimation.custom import FunctionEstimator
from simlate.exposure import show_level
from simlate.measures.failures import count_failures
from simlate.measures.formulas import measure
from simlate.measures.populations import across_populations
from simlate.study.assumptions import meanings
from simlate.study.cache.results import Checkpoint, ResultCache
from simlate.study.plan.plan import Plan
from simlate.study.run.repetitions import RECORD_DIMS
from simlate.study.run.truths import TrueValues
from simlate.study.run.warnings import study_warnings
from simlate.study.scenario import Scenario
from simlate.truth.diagnostics import DIAGNOSTIC_DIMS
from simlate.truth.structure import DISTANCES
from simlate.truth.values import basis, captured_share
from simlate.version import FORMAT_VERSION, __version__

_PACKAGES = ("numpy", "scipy", "joblib", "xarray", "pandas", "matplotlib", "hydra-core")
_BLANKS = {"f": np.nan, "U": ""}


class _Grid:
    """Arranges one value for each scenario along the axes of a study's sweep."""

    def __init__(self, plan: Plan) -> None:
        self.axes = tuple(plan.axes)
        self.shape = tuple(map(len, plan.axes.values()))
        self.size, self.live = len(plan.entries), plan.live()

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
    plan: Plan,
    cache: ResultCache,
    reps: int,
    truths: Mapping[int, TrueValues],
    diagnostics: Mapping[int, Mapping[str, Floats]],
    facts: Checkpoint,
) -> xr.Dataset:
    """Gather a run's results into a dataset, and add the performance measures and the warnings.

    `truths` and `diagnostics` are keyed by the scenario's position in the plan. `facts` are their
    entries in the result cache, which are stored for a later run to reuse. A scenario that failed
    has NaN for all its results.
    """
    axes, entries, live = plan.axes, plan.entries, plan.live()
    if not live:
        raise RunError(
            f"every scenario failed, the first ({entries[0].label}) because {entries[0].error}"
        )
    # A mix of numbers and words becomes all text.
    coords = {name: np.array(labels).tolist() for name, labels in axes.items()}
    grid = _Grid(plan)
    data = _repetition_variables(grid, plan, cache, reps)
    data |= _truth_variables(grid, truths)
    data |= _survey_variables(grid, truths)
    data |= _scenario_variables(grid, plan)
    data |= _iem_test_variables(grid, plan)
    data |= _calibration_variables(grid, plan)
    coords |= {
        "estimand": list(plan.analysis.estimands),
        "method": list(plan.analysis.inference.methods),
        "bandwidth": np.array(plan.analysis.inference.bandwidth).tolist(),
        "rep": list(range(reps)),
    }
    if plan.truth.diagnostics:
        coords["distance"] = list(DISTANCES)
        for name, dims in DIAGNOSTIC_DIMS.items():
            both = grid.variable(_getter(diagnostics, name), "part", *dims)
            data[name], data[f"{name}_mcse"] = both.isel(part=0), both.isel(part=1)
    dataset = xr.Dataset(data, coords, _attributes(plan, facts))
    dataset = dataset.assign(measure(dataset)).assign(count_failures(dataset))
    if plan.study.populations > 1:
        dataset = dataset.assign(across_populations(dataset))
    for variable in dataset.data_vars.values():
        # Name the dimensions that are not axes, so that a selection can still be plotted.
        variable.attrs["inner"] = " ".join(str(d) for d in variable.dims if d not in axes)
    return dataset.assign_attrs(study_warnings(plan, dataset))


def _repetition_variables(
    grid: _Grid, plan: Plan, cache: ResultCache, reps: int
) -> dict[str, xr.Variable]:
    """Collect the estimates, intervals and failure flags of every repetition."""
    entries, live = plan.entries, plan.live()
    records = {k: cache.record(entries[k].fingerprint, s.bandwidths, reps) for k, s in live.items()}
    names = [name for name in RECORD_DIMS if name in next(iter(records.values()))]
    if not any(isinstance(s.estimator, FunctionEstimator) for s in live.values()):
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
    if not any(scenario.on_true_network for scenario in grid.live.values()):
        return {}
    data = {}
    for name, field in (("truth_seen", "own"), ("truth_true_network", "on_true_network")):
        values = {k: found._asdict() for k, found in truths.items()}
        both = grid.variable(_getter(values, field), "estimand", "part")
        data[name], data[f"{name}_mcse"] = both.isel(part=0), both.isel(part=1)
    seen, true, error = (data[f"truth_{x}"] for x in ("seen", "true_network", "true_network_mcse"))
    share = captured_share(seen.values, true.values, error.values)
    return data | {"captured_share": seen.copy(data=share)}


def _scenario_variables(grid: _Grid, plan: Plan) -> dict[str, xr.Variable]:
    """Describe each scenario as it was built, including those that failed while they ran."""
    entries = plan.entries
    built = {k: entry.scenario for k, entry in enumerate(entries) if entry.scenario}
    data = {
        "bandwidth_used": grid.variable(lambda k: built[k].bandwidths, "bandwidth", among=built),
        "t_used": grid.variable(lambda k: show_level(built[k].iem.t), among=built),
        "radius_used": grid.variable(lambda k: built[k].iem.radius, among=built),
        "population_size": grid.variable(lambda k: built[k].source.n, among=built),
        "subpopulation_size": grid.variable(lambda k: len(built[k].spec.members), among=built),
        "fingerprint": grid.variable(lambda k: entries[k].fingerprint),
        "error": grid.variable(lambda k: entries[k].error, among=range(len(entries))),
    }
    if any(s.spec.weightings for s in built.values()):
        data["trimmed"] = grid.variable(lambda k: _trimmed(built[k], plan), "estimand", among=built)
    return data


def _iem_test_variables(grid: _Grid, plan: Plan) -> dict[str, xr.Variable]:
    """Describe the tests of the instrumental exposure mapping (IEM), if the study has any."""
    scenarios = {k: entry.scenario for k, entry in enumerate(plan.entries)}
    tests = {k: s.iem_test for k, s in scenarios.items() if s and s.iem_test}
    if not tests:
        return {}
    sizes = {k: planned.test.size if planned.test else 0 for k, planned in tests.items()}
    return {
        "against_used": grid.variable(lambda k: tests[k].against, among=tests),
        "focal_units": grid.variable(sizes.__getitem__, among=tests),
    }


def _calibration_variables(grid: _Grid, plan: Plan) -> dict[str, xr.Variable]:
    """Collect, for each calibrated parameter, the value asked for and the population's value."""
    calibrations = {k: entry.calibration for k, entry in enumerate(plan.entries)}
    data = {}
    for name in dict.fromkeys(name for one in calibrations.values() for name in one):
        having = [k for k, calibration in calibrations.items() if name in calibration]
        both = grid.variable(_getter(calibrations, name), "part", among=having)
        data[f"asked_{name}"], data[f"realised_{name}"] = both.isel(part=0), both.isel(part=1)
    return data


def _trimmed(scenario: Scenario, plan: Plan) -> list[int]:
    """Count, for each estimand, the units that trimming removed from the subpopulation."""
    contrasts = [ESTIMANDS[name].numerator for name in plan.analysis.estimands]
    specs = [scenario.spec.of(contrast.effect) for contrast in contrasts]
    return [x.untrimmed_size - x.size(c) for x, c in zip(specs, contrasts, strict=True)]


def _getter(results: Mapping[int, Mapping[str, Any]], name: str) -> Callable[[int], Any]:
    """Return a function from a scenario's position to its result called `name`."""
    return lambda k: results[k][name]


@lru_cache
def _versions() -> str:
    own = {"python": platform.python_version(), "simlate": __version__}
    return json.dumps(own | {name: version(name) for name in _PACKAGES})


def _attributes(plan: Plan, facts: Checkpoint) -> dict[str, Any]:
    """Return the dataset's attributes: the settings, versions and inputs that produced it."""
    networks = dict.fromkeys(e.network for e in plan.entries if e.network)
    described = [
        {"name": net.name, "n": net.n, "synthetic": net.synthetic, "sha256": net.digest}
        for net in networks
    ]
    return {
        "format_version": FORMAT_VERSION,
        "study": plan.study.name,
        "axes": json.dumps(list(plan.axes)),
        "seed": plan.study.seed,
        "config": yaml.safe_dump(
            plan.config, sort_keys=False, default_flow_style=None, allow_unicode=True
        ),
        "versions": _versions(),
        "input_hashes": json.dumps(
            {net.name: net.source_hash for net in networks if net.source_hash}
            | dict(plan.data.hashes)
        ),
        "networks": json.dumps(described),
        "assumed": json.dumps(plan.assumed),
        "meanings": json.dumps(meanings(next(iter(plan.live().values())), plan.analysis.estimands)),
        "facts": json.dumps({key: values.tolist() for key, values in facts.items()}),
    } | ({"ranked": json.dumps(plan.ranked)} if plan.ranked else {})
