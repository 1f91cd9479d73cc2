"""`simulate`, from settings to results, and `regenerate`, from results to one repetition."""

import json
import os
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
import yaml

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
from simlate.networks import Network
from simlate.readers.units import Units
from simlate.simulation.cache.result_cache import ResultCache
from simlate.simulation.engine.runner import Progress, run_simulation
from simlate.simulation.scenario import Scenario
from simlate.simulation.study import prepare
from simlate.store.compat.earlier_work import draws_alike, keys_as_stored
from simlate.store.folder import Folder

if TYPE_CHECKING:
    import xarray as xr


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
        `iem` take names or your own objects; `network` takes a generator's name, whatever
        `read_network` does, or a dict of the ``network.*`` keys.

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
    if ((dataset["intervals_used"] < dataset.sizes["rep"]) & (dataset["error"] == "")).any():
        text = (
            "Some repetitions gave no estimate or no interval; see the dataset's empty_cells, "
            "zero_denominators and negative_variances."
        )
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
    simulation = prepare(
        None, config | own, fixed | keys_as_stored(scenario, config, labels), labels
    )
    if not draws_alike(scenario, simulation):
        raise InputError(
            "the network, DGP or IEM is not the one that the study used; pass that one"
        )
    position = whole(0, scenario.sizes["rep"] - 1)("rep", rep)
    number, attempt = (scenario[name].isel(rep=position).item() for name in ("rep", "attempt"))
    built = simulation.scenario(0)
    units, network = _repetition(built, number, attempt), built.network
    units = _named(config | own, simulation.data.units, built.source.population) | units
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
