"""`regenerate`: one repetition of a study, as data."""

import json
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
import yaml

from simlate.core.errors import InputError, ResultWarning
from simlate.core.keys.checks import whole
from simlate.core.keys.routes import RESERVED
from simlate.core.usercode import is_reference
from simlate.dgp import Population
from simlate.exposure import show_level
from simlate.inputs.covariates import read_column
from simlate.inputs.frame import UnitFrame
from simlate.inputs.roles import GROUP_KEYS
from simlate.networks import Network
from simlate.readers.units import Units
from simlate.store.compat import release1, release2
from simlate.store.matching import matches_old_results
from simlate.study.cache.fingerprint import DRAWS, Fingerprint, differences
from simlate.study.plan.plan import Plan
from simlate.study.plan.prepare import prepare
from simlate.study.scenario import Scenario


def regenerate(scenario: xr.Dataset, rep: int, **own: Any) -> tuple[pd.DataFrame, Network]:
    """Rebuild one repetition as data, which `direct` and its siblings take as it is.

    Parameters
    ----------
    scenario : xarray.Dataset
        A study's dataset, selected down to one scenario.
    rep : int
    **own
        Whatever the study was given as code or as an object, such as your own `dgp`, `iem`,
        `estimator` or `network`. A dataset never runs code by itself.

    Returns
    -------
    units : pandas.DataFrame
        One row a unit: ``y``, ``d``, ``z``, ``exposure`` and ``subpopulation``; and, where the
        study has them, ``eligible``, ``saturation`` and the columns that its keys name.
    network : Network
        Under the ``survey`` keys it is the network that was seen. An outcome that they or
        ``attrition`` lose is NaN.

    Examples
    --------
    >>> study = simlate.simulate("field", n=400, reps=2)
    >>> units, network = simlate.regenerate(study, 1)
    >>> units.shape
    (400, 5)
    """
    if scenario["fingerprint"].size != 1:
        axes = ", ".join(
            str(dim) for dim, size in scenario["fingerprint"].sizes.items() if size > 1
        )
        raise InputError(f"the dataset has several scenarios; select one value of {axes}")
    config = yaml.safe_load(scenario.attrs["config"])
    for key in config:
        if key not in own and _names_code(config[key]):
            raise InputError(f"this study used your own {key}; pass it again, as {key}=...")
    fixed = {key: config.pop(key) for key in RESERVED if key in config}
    labels = {str(k): v.item() for k, v in scenario.coords.items() if v.size == 1}
    fingerprint = Fingerprint.read(scenario["fingerprint"].item())
    if not fingerprint.estimands:
        # Release 0.1.0 joined no blocks, and doing so now could leave no variance to estimate.
        fixed["clusters"] = False
    elif not fingerprint.estimates and _has_peer_blocks(scenario) and config.get("blocks"):
        # Release 0.2.0 took the blocks as peers even where clusters lay inside them.
        fixed["peers"] = labels.get("blocks", config["blocks"])
    plan = prepare(None, config | own, fixed, labels)
    (entry,) = plan.entries
    if entry.scenario is None or not _draws_alike(scenario, fingerprint, entry.scenario, plan):
        raise InputError(
            "the network, DGP or IEM is not the one that the study used; pass that one"
        )
    position = whole(0, scenario.sizes["rep"] - 1)("rep", rep)
    number, attempt = (scenario[name].isel(rep=position).item() for name in ("rep", "attempt"))
    units, network = _repetition(entry.scenario, number, attempt), entry.scenario.network
    units = _named(config | own, plan.data.units, entry.scenario.source.population) | units
    index = None if network.ids is None else pd.Index(network.ids, name=config.get("id", "id"))
    return pd.DataFrame(units, index), network


def _repetition(scenario: Scenario, number: int, attempt: int) -> dict[str, Any]:
    """Draw one repetition again, and give its columns."""
    draws = scenario.source.draw(np.array([number]), "assignment", attempt)
    network, absent = scenario.network, scenario.absent
    exposure = scenario.iem(draws, network)[:, 0]
    units = {
        "y": draws.y[:, 0] if absent is None else np.where(absent, np.nan, draws.y[:, 0]),
        "d": draws.d[:, 0].astype(int),
        "z": draws.z[:, 0].astype(int),
        "exposure": exposure if exposure.ndim == 1 else list(map(show_level, exposure)),
        "subpopulation": np.isin(np.arange(network.n), scenario.spec.members),
    }
    if not scenario.source.design.eligible.all():
        units["eligible"] = scenario.source.design.eligible.astype(int)
    if draws.saturation is not None and (
        scenario.source.design.fixed or "saturation" in scenario.iem.reads
    ):
        units["saturation"] = draws.saturation[:, 0]
    return units


def _has_peer_blocks(stored: xr.Dataset) -> bool:
    return all(network["name"] == "blocks" for network in json.loads(stored.attrs["networks"]))


def _draws_alike(
    stored: xr.Dataset, fingerprint: Fingerprint, scenario: Scenario, plan: Plan
) -> bool:
    """Tell whether the draws are the same; simlate's version and the analysis may differ."""
    if fingerprint.estimates:
        return (
            fingerprint.parts[DRAWS] == Fingerprint.read(plan.entries[0].fingerprint).parts[DRAWS]
        )
    parts = release2.parts(plan, 0)[:-1] if fingerprint.estimands else release1.draw_parts(scenario)
    estimands, reps = np.ravel(stored["estimand"]).tolist(), np.ravel(stored["rep"])
    estimates = stored["estimate"].transpose(..., "rep").values.reshape(len(estimands), -1)
    unlike, attempts = differences(fingerprint.parts, parts), np.ravel(stored["attempt"])
    alike = matches_old_results(scenario, unlike, estimands, reps, attempts, estimates)
    if alike and unlike:
        warnings.warn(
            "An earlier release stored this study, and your code is recognised only by giving its "
            "estimates. Make sure that you have not changed what the code computes.",
            ResultWarning,
            stacklevel=3,
        )
    return alike


def _named(keys: dict[str, Any], table: Units | None, population: Population) -> dict[str, Any]:
    """Take the table's columns, and the DGP's covariates, that the keys name."""
    columns = {}
    for key in ("eligible", "p", *GROUP_KEYS, "subpopulation", "covariates"):
        for name in _texts(keys.get(key)):
            if table and table.having(key, name).has(key):
                units = table.having(key, name)
                grouping = name in _texts([keys.get(x) for x in GROUP_KEYS])
                columns[name] = units.cells(key).array
                if key == "covariates" and units.value_labels(key):
                    columns[name] = _with_labels(UnitFrame(population.network, table), name)
                elif not grouping and str(columns[name].dtype) != "category":
                    with suppress(InputError):
                        columns[name] = units.numbers(key)
            elif key == "covariates" and name in population.coefficients:
                columns[name] = population.coefficients[name]
    return columns


def _with_labels(frame: UnitFrame, name: str) -> Any:
    """Give a covariate that has value labels as it was read, since a DataFrame keeps no labels."""
    values, categories = read_column(frame, name, False)
    if categories is None:
        return values
    return pd.Categorical.from_codes(np.nan_to_num(values, nan=-1).astype(int), categories)


def _texts(value: Any) -> list[str]:
    if isinstance(value, list | tuple):
        return [name for item in value for name in _texts(item)]
    return [value] if isinstance(value, str) else []


def _names_code(value: Any) -> bool:
    if isinstance(value, list | dict):
        return any(map(_names_code, value.values() if isinstance(value, dict) else value))
    return is_reference(value) or str(value).startswith("<")
