"""`simulate` and `regenerate`: from keyword settings to results."""

import json
import os
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import yaml

from simlate.checks import whole
from simlate.errors import InputError, ResultWarning
from simlate.exposure import show_level
from simlate.io.folder import Folder
from simlate.networks import Network
from simlate.preparation import prepare
from simlate.study.ledger import Ledger
from simlate.study.runner import Progress, run_plan
from simlate.usercode import is_reference

if TYPE_CHECKING:
    import pandas as pd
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
        `methods`, `reps`, `seed` and `jobs`. A list makes a key an axis of the sweep. `dgp` and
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
    plan = prepare(experiment, settings)
    if out is None:
        dataset = run_plan(plan, Ledger(), progress)
    else:
        from simlate.io.resume import StoredStudy

        folder = Folder(out)
        folder.check(overwrite=overwrite, resumable=True)
        with folder.locked():
            dataset = StoredStudy(plan, folder, overwrite=overwrite).run(progress)
    messages = json.loads(dataset.attrs["warnings"])
    if ((dataset["intervals_used"] < dataset.sizes["rep"]) & (dataset["error"] == "")).any():
        messages.append(
            "Some repetitions gave no estimate or no interval; see the dataset's empty_cells, "
            "zero_denominators and negative_variances."
        )
    for message in messages:
        warnings.warn(message, ResultWarning, stacklevel=2)
    return dataset


def regenerate(scenario: "xr.Dataset", rep: int, **own: Any) -> "tuple[pd.DataFrame, Network]":
    """Rebuild one repetition as data, which `direct` and its siblings take as it is.

    Parameters
    ----------
    scenario : xarray.Dataset
        A study's dataset, selected down to one scenario.
    rep : int
    **own
        Your own `dgp`, `iem`, `network` or `blocks`, if the study used them. A dataset never runs
        code by itself.

    Returns
    -------
    units : pandas.DataFrame
        One row a unit: ``y``, ``d``, ``z``, ``exposure`` and ``subpopulation``.
    network : Network
    """
    import pandas as pd

    if scenario["fingerprint"].size != 1:
        axes = ", ".join(
            str(dim) for dim, size in scenario["fingerprint"].sizes.items() if size > 1
        )
        raise InputError(f"the dataset has several scenarios; select one value of {axes}")
    config = yaml.safe_load(scenario.attrs["config"])
    for key in ("dgp", "iem"):
        if key not in own and _names_code(config[key]):
            raise InputError(f"this study used your own {key}; pass it again, as {key}=...")
    plan = prepare(
        None,
        config | own,
        only={str(k): v.item() for k, v in scenario.coords.items() if v.size == 1},
    )
    (entry,) = plan.entries
    # The first part is simlate's version, which may differ so long as the draws do not.
    if (
        entry.scenario is None
        or entry.fingerprint.split("-")[1:] != scenario["fingerprint"].item().split("-")[1:]
    ):
        raise InputError(
            "the network, DGP or IEM is not the one that the study used; pass that one"
        )
    position = whole(0, scenario.sizes["rep"] - 1)("rep", rep)
    number, attempt = (scenario[name].isel(rep=position).item() for name in ("rep", "attempt"))
    draws = entry.scenario.world.draw(np.array([number]), "assignment", attempt)
    network = entry.scenario.world.population.network
    exposure = entry.scenario.iem(draws, network)[:, 0]
    units = {
        "y": draws.y[:, 0],
        "d": draws.d[:, 0].astype(int),
        "z": draws.z[:, 0].astype(int),
        "exposure": exposure if exposure.ndim == 1 else list(map(show_level, exposure)),
        "subpopulation": np.isin(np.arange(network.n), entry.scenario.inquiry.members),
    }
    index = None if network.ids is None else pd.Index(network.ids, name="id")
    return pd.DataFrame(units, index), network


def _names_code(value: Any) -> bool:
    if isinstance(value, list | dict):
        return any(map(_names_code, value.values() if isinstance(value, dict) else value))
    return is_reference(value) or str(value).startswith("<")
