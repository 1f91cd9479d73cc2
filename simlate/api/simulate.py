"""`simulate`, from settings to results, and `regenerate`, from results to one repetition."""

import json
import os
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
import yaml

from simlate.config.defaults import plain
from simlate.config.keys import whole
from simlate.config.resolver import RESERVED
from simlate.core.errors import (
    InputError,
    Notice,
    as_attributes,
    from_attributes,
    warn,
)
from simlate.core.usercode import is_reference
from simlate.dgp import Population
from simlate.exposure import show_level
from simlate.inputs.covariates import read_column
from simlate.inputs.frame import UnitFrame
from simlate.inputs.groups import GROUP_KEYS
from simlate.inputs.sized_clusters import SizedClusters
from simlate.measures.failures import FURTHER_FAILURES
from simlate.networks import Network
from simlate.networks.generators import is_function
from simlate.readers.units import Units
from simlate.simulation.cache.result_cache import ResultCache
from simlate.simulation.engine.runner import Progress, run_simulation
from simlate.simulation.scenario import Scenario
from simlate.simulation.study import prepare
from simlate.store.compat.earlier_work import draws_alike, keys_as_stored
from simlate.store.folder import Folder

if TYPE_CHECKING:
    import xarray as xr


_LOSSES = ("empty_cells", "zero_denominators", "negative_variances")


def simulate(
    experiment: str | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **settings: Any,
) -> "xr.Dataset":
    """Run a Monte Carlo study.

    Parameters
    ----------
    experiment : str, optional
        The packaged study whose settings are the defaults, such as ``"ring"`` or ``"network"``.
        If omitted it is ``"network"`` when `dgp` is ``"network"`` or when a `network` is given
        without a `dgp`, and otherwise ``"ring"``.
    out : path, optional
        A folder in which work is kept as it finishes, and from which the study carries on.
    overwrite : bool
        Whether results in `out` that this study would not reproduce may be replaced.
    progress : callable, optional
        Called with the share of the work that is done.
    **settings
        The keys of ``simlate run``, such as `dgp`, `n`, `L`, `iem`, `bandwidth`, `estimands`,
        `methods`, `reps`, `seed` and `jobs`. A list makes a key an axis of the sweep, but a
        Series, or a list as long as there are units, gives a value for each unit. `dgp` and
        `iem` take names or your own objects; `network` takes a generator's name, a function of
        `n` and `rng`, whatever `read_network` does, or a dict of the ``network.*`` keys.
        `resample`, `cases`, `measures` and a mapping for `estimands` serve a study of your own
        method.

    Returns
    -------
    xarray.Dataset
        With the sweep's axes as leading dimensions: ``estimate`` (estimand, rep); ``se``,
        ``lower`` and ``upper`` (estimand, method, bandwidth, rep); ``truth``; each measure with
        its ``_mcse``; and the counts of redraws and failures.

    Raises
    ------
    InputError
        For settings that cannot be used, before any long work.

    Warns
    -----
    ResultWarning
        If a scenario or some repetitions failed, or a result must be read with care.

    Examples
    --------
    >>> ds = simulate(dgp="dgp1", n=[250, 500], L=2, iem="correct", bandwidth=3, reps=200)
    >>> ds.rmse.sel(dgp="dgp1", L=2, iem="correct", estimand="ADEY").dims
    ('n',)
    """
    simulation = prepare(experiment, settings)
    simulation.display.idle(figures="write_report draws them", verbose="nothing is printed")
    if out is None:
        dataset = run_simulation(simulation, ResultCache(), progress)
    else:
        from simlate.store.resume import StoredStudy

        folder = Folder(out)
        folder.check(overwrite=overwrite, resumable=True)
        with folder.locked(overwrite=overwrite, resumable=True):
            dataset = StoredStudy(simulation, folder, overwrite=overwrite).run(progress)
    notices = from_attributes({name: json.loads(dataset.attrs[name]) for name in as_attributes([])})
    counts = [x for x in (*_LOSSES, *FURTHER_FAILURES) if x in dataset]
    if found := [x for x in counts if dataset[x].where(dataset["error"] == "", 0).any()]:
        names = " and ".join(found)
        text = f"Some repetitions gave no estimate or no interval; see the dataset's {names}."
        notices.append(Notice("failed_repetitions", text))
    warn(notices, stacklevel=2)
    return dataset


def regenerate(scenario: xr.Dataset, rep: int, **own: Any) -> tuple[pd.DataFrame, Network]:
    """Rebuild one repetition as data, which `direct` and its siblings take as it is.

    Parameters
    ----------
    scenario : xarray.Dataset
        A study's dataset, selected down to one scenario.
    rep : int
    **own
        Whatever the study was given as code or as an object, such as your own `dgp`, `iem`,
        `estimator`, `network` or `cases`. A dataset never runs code by itself.

    Returns
    -------
    units : pandas.DataFrame
        One row a unit: ``y``, ``d``, ``z``, ``exposure`` and ``subpopulation``; and, where the
        study has them, ``eligible``, ``saturation`` and the columns that its keys name or that
        its network's function returned.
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
    idle = json.loads(scenario.attrs.get("analysis_keys", "[]"))
    config, own = _for_the_data(config, idle), _for_the_data(own, idle)
    for key in config:
        if key not in own and _names_code(config[key]):
            raise InputError(f"this study used your own {key}; pass it again, as {key}=...")
    if is_function(own.get("network")) and isinstance(config["network"], dict):
        # The keys that say how the function's result is read are the study's.
        config |= {
            f"network.{k}": x for k, x in config.pop("network").items() if k not in ("path", "kind")
        }
    fixed = {key: config.pop(key) for key in RESERVED if key in config and key not in own}
    labels = {str(k): v.item() for k, v in scenario.coords.items() if v.size == 1}
    simulation = prepare(
        None, config | own, fixed | keys_as_stored(scenario, config, labels), labels
    )
    if not draws_alike(scenario, simulation):
        raise InputError(
            "the network, DGP or IEM is not the one that the study used; pass that one"
        )
    position = whole(0, scenario.sizes["rep"] - 1)("rep", rep)
    number, attempt = (scenario[name].isel(rep=position).item() for name in ("rep", "attempt"))
    built, point = simulation.scenario(0).repetition(number), simulation.scenarios.first[0].point
    units, network = _repetition(built, number, attempt), built.network
    named = {key: getattr(x, "label", x) for key, x in point[""].items()}
    table = simulation.data.units or getattr(getattr(network.columns, "frame", None), "units", None)
    keys = named if simulation.along_cases else config | own
    columns = _named(keys | {"covariates": named.get("covariates")}, table, built.source.population)
    if isinstance(made := point[""].get("clusters"), SizedClusters):
        columns[str(made)] = made.codes
    if table and not simulation.data.units:
        columns = {name: network.column(name) for name in table.columns} | columns
    units = {name: x for name, x in columns.items() if name != config.get("id", "id")} | units
    index = None if network.ids is None else pd.Index(network.ids, name=config.get("id", "id"))
    return pd.DataFrame(units, index), network


def _for_the_data(keys: Mapping[str, Any], idle: Collection[str]) -> dict[str, Any]:
    """Leave out of some settings the users' methods, true values and measures, and their keys."""
    found = {k: x for k, x in keys.items() if k not in idle}
    if _names_code(plain(found.get("methods"))):
        found["methods"] = ["hac"]
    if isinstance(found.get("estimands"), Mapping):
        found["estimands"] = {k: x if x is None else 0 for k, x in found["estimands"].items()}
    if isinstance(found.get("cases"), Mapping):
        found["cases"] = {k: _for_the_data(x or {}, idle) for k, x in found["cases"].items()}
    return found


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
        scenario.source.design.fixed
        or "saturation" in scenario.iem.reads
        or scenario.estimator.whole
    ):
        units["saturation"] = draws.saturation[:, 0]
    return units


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
