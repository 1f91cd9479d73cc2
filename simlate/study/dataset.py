"""A study's results as one labelled dataset."""

import json
import platform
from collections.abc import Sequence
from dataclasses import asdict, replace
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr
import yaml

from simlate.estimation import contrasts_of
from simlate.exposure import show_level
from simlate.performance import count_failures, measure
from simlate.study.plan import Plan, axis_label
from simlate.study.repetitions import RECORD_DIMS, Record
from simlate.study.settings import Settings
from simlate.truth import TrueValue
from simlate.version import FORMAT_VERSION, __version__

_PACKAGES = ("numpy", "scipy", "joblib", "xarray", "pandas", "matplotlib", "hydra-core")


def build_dataset(
    plan: Plan, records: Sequence[Record], truths: Sequence[dict[str, TrueValue]]
) -> xr.Dataset:
    """Label the results of `run_plan`, and add the measures and the failure counts."""
    settings, scenarios = plan.settings, plan.scenarios
    coords = {key: [axis_label(value) for value in settings.grid[key]] for key in settings.axes}
    shape = tuple(len(values) for values in coords.values())

    def on_grid(values: Sequence[Any], *dims: str) -> xr.Variable:
        stacked = np.array(values)
        return xr.Variable((*settings.axes, *dims), stacked.reshape(shape + stacked.shape[1:]))

    data = {name: on_grid([r[name] for r in records], *dims) for name, dims in RECORD_DIMS.items()}
    for k, name in enumerate(("truth", "truth_mcse", "truth_excluded_share")):
        data[name] = on_grid([[true[k] for true in t.values()] for t in truths], "estimand")
    data |= {
        "truth_draws": on_grid([0 if s in plan.exact else settings.truth_draws for s in scenarios]),
        "bandwidth_used": on_grid([s.bandwidths for s in scenarios], "bandwidth"),
        "t_used": on_grid([show_level(s.inquiry.t) for s in scenarios]),
        "radius": on_grid([s.iem.radius for s in scenarios]),
        "population_size": on_grid([s.world.n for s in scenarios]),
        "subpopulation_size": on_grid([len(s.inquiry.members) for s in scenarios]),
    }
    # A mix of numbers and rules becomes all text.
    coords |= {
        "estimand": list(settings.estimands),
        "method": list(settings.methods),
        "bandwidth": np.array(settings.bandwidth).tolist(),
        "rep": list(range(settings.reps)),
    }
    dataset = xr.Dataset(data, coords, _attributes(plan))
    return dataset.assign(measure(dataset)).assign(count_failures(dataset))


def _attributes(plan: Plan) -> dict[str, Any]:
    networks = list(dict.fromkeys(s.world.population.network for s in plan.scenarios))
    versions = {"python": platform.python_version(), "simlate": __version__}
    return {
        "format_version": FORMAT_VERSION,
        "study": plan.settings.name,
        "seed": plan.settings.seed,
        "config": yaml.safe_dump(_config(plan.settings), sort_keys=False, default_flow_style=None),
        "versions": json.dumps(versions | {name: version(name) for name in _PACKAGES}),
        "input_hashes": json.dumps(
            {net.name: net.source_hash for net in networks if net.source_hash}
        ),
        "networks": json.dumps(
            [
                {"name": net.name, "n": net.n, "synthetic": net.synthetic, "sha256": net.digest()}
                for net in networks
            ]
        ),
        "warnings": json.dumps(_warnings(plan)),
    }


def _config(settings: Settings) -> dict[str, Any]:
    config = {}
    for key, values in settings.grid.items():
        labels = [axis_label(value) for value in values]
        config[key] = labels if key in settings.axes else labels[0]
    rest = asdict(replace(settings, grid={}))
    del rest["grid"], rest["axes"]
    return config | {key: list(v) if isinstance(v, tuple) else v for key, v in rest.items()}


def _warnings(plan: Plan) -> list[str]:
    if not any(contrast.uses_exposure for contrast in contrasts_of(plan.settings.estimands)):
        return []
    if all(np.ptp(np.diff(s.inquiry.interference.indptr)) == 0 for s in plan.scenarios):
        return []
    return [
        "Units in the subpopulation differ in how many others their IEM counts, so estimators "
        "that condition on exposure can stay biased however large n is."
    ]
