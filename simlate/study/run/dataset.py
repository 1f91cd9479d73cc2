"""A study's results as one labelled dataset."""

import json
import platform
from collections.abc import Callable, Mapping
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
from simlate.study.cache.results import Checkpoint, ResultCache
from simlate.study.plan.plan import Plan
from simlate.study.run.repetitions import RECORD_DIMS
from simlate.study.run.tasks import DIAGNOSED
from simlate.study.run.warnings import study_warnings
from simlate.study.scenario import Scenario
from simlate.truth.structure import DISTANCES
from simlate.truth.values import basis
from simlate.version import FORMAT_VERSION, __version__

_PACKAGES = ("numpy", "scipy", "joblib", "xarray", "pandas", "matplotlib", "hydra-core")
_BLANKS = {"f": np.nan, "U": ""}


def build_dataset(
    plan: Plan,
    cache: ResultCache,
    reps: int,
    truths: Mapping[int, tuple[Floats, int]],
    diagnostics: Mapping[int, Mapping[str, Floats]],
    facts: Checkpoint,
) -> xr.Dataset:
    """Label a run's results, and add the measures. A scenario that failed is NaN throughout."""
    axes, entries, live = plan.axes, plan.entries, plan.live()
    if not live:
        raise RunError(
            f"every scenario failed, the first ({entries[0].label}) because {entries[0].error}"
        )
    # A mix of numbers and words becomes all text.
    coords = {name: np.array(labels).tolist() for name, labels in axes.items()}
    shape = tuple(map(len, coords.values()))

    def on_grid(value: Callable[[int], Any], *dims: str, among: Any = live) -> xr.Variable:
        found = {k: np.asarray(value(k)) for k in among}
        example = next(iter(found.values()))
        blank = np.full_like(example, _BLANKS.get(example.dtype.kind, 0))
        stacked = np.array([found.get(k, blank) for k in range(len(entries))])
        return xr.Variable((*axes, *dims), stacked.reshape(shape + example.shape))

    records = {k: cache.record(entries[k].fingerprint, s.bandwidths, reps) for k, s in live.items()}
    names = [name for name in RECORD_DIMS if name in next(iter(records.values()))]
    if not any(isinstance(s.estimator, FunctionEstimator) for s in live.values()):
        names.remove("raised")
    data = {name: on_grid(_taking(records, name), *RECORD_DIMS[name]) for name in names}
    built = {k: entry.scenario for k, entry in enumerate(entries) if entry.scenario}
    data |= {
        "truth": on_grid(lambda k: truths[k][0][:, 0], "estimand"),
        "truth_mcse": on_grid(lambda k: truths[k][0][:, 1], "estimand"),
        "truth_excluded_share": on_grid(lambda k: truths[k][0][:, 2], "estimand"),
        "truth_basis": on_grid(lambda k: basis(truths[k][0][:, 2]), "estimand"),
        "truth_draws_used": on_grid(lambda k: truths[k][1]),
        "bandwidth_used": on_grid(lambda k: built[k].bandwidths, "bandwidth", among=built),
        "t_used": on_grid(lambda k: show_level(built[k].iem.t), among=built),
        "radius_used": on_grid(lambda k: built[k].iem.radius, among=built),
        "population_size": on_grid(lambda k: built[k].source.n, among=built),
        "subpopulation_size": on_grid(lambda k: len(built[k].spec.members), among=built),
        "fingerprint": on_grid(lambda k: entries[k].fingerprint),
        "error": on_grid(lambda k: entries[k].error, among=range(len(entries))),
    }
    if any(s.spec.weightings for s in built.values()):
        data["trimmed"] = on_grid(lambda k: _trimmed(built[k], plan), "estimand", among=built)
    if iem_tests := {k: s.iem_test for k, s in built.items() if s.iem_test}:
        sizes = {k: iem_test.test.size if iem_test.test else 0 for k, iem_test in iem_tests.items()}
        data["against_used"] = on_grid(lambda k: iem_tests[k].against, among=iem_tests)
        data["focal_units"] = on_grid(sizes.__getitem__, among=iem_tests)
    calibrations = {k: entry.calibration for k, entry in enumerate(entries)}
    for name in dict.fromkeys(
        name for calibration in calibrations.values() for name in calibration
    ):
        having = [k for k, calibration in calibrations.items() if name in calibration]
        both = on_grid(_taking(calibrations, name), "part", among=having)
        data[f"asked_{name}"], data[f"realised_{name}"] = both.isel(part=0), both.isel(part=1)
    coords |= {
        "estimand": list(plan.analysis.estimands),
        "method": list(plan.analysis.inference.methods),
        "bandwidth": np.array(plan.analysis.inference.bandwidth).tolist(),
        "rep": list(range(reps)),
    }
    if plan.truth.diagnostics:
        coords["distance"] = list(DISTANCES)
        for name, dims in DIAGNOSED.items():
            both = on_grid(_taking(diagnostics, name), "part", *dims)
            data[name], data[f"{name}_mcse"] = both.isel(part=0), both.isel(part=1)
    dataset = xr.Dataset(data, coords, _attributes(plan, facts))
    dataset = dataset.assign(measure(dataset)).assign(count_failures(dataset))
    if plan.study.populations > 1:
        dataset = dataset.assign(across_populations(dataset))
    for variable in dataset.data_vars.values():
        # So that a selection, which drops dimensions, can still be drawn.
        variable.attrs["inner"] = " ".join(str(d) for d in variable.dims if d not in axes)
    return dataset.assign_attrs(warnings=json.dumps(study_warnings(plan, dataset)))


def _trimmed(scenario: Scenario, plan: Plan) -> list[int]:
    spec, names = scenario.spec, plan.analysis.estimands
    return [len(spec.members) - spec.size(ESTIMANDS[name].numerator) for name in names]


def _taking(results: Mapping[int, Mapping[str, Any]], name: str) -> Callable[[int], Any]:
    return lambda k: results[k][name]


@lru_cache
def _versions() -> str:
    own = {"python": platform.python_version(), "simlate": __version__}
    return json.dumps(own | {name: version(name) for name in _PACKAGES})


def _attributes(plan: Plan, facts: Checkpoint) -> dict[str, Any]:
    networks = dict.fromkeys(e.scenario.network for e in plan.entries if e.scenario)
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
        "facts": json.dumps({key: values.tolist() for key, values in facts.items()}),
    } | ({"ranked": json.dumps(plan.ranked)} if plan.ranked else {})
