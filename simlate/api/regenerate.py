"""`regenerate`: one repetition of a study, as data."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
import yaml

from simlate.errors import InputError
from simlate.exposure import show_level
from simlate.keys.checks import whole
from simlate.keys.routes import RESERVED
from simlate.networks import Network
from simlate.study.prepare import prepare
from simlate.usercode import is_reference


def regenerate(scenario: xr.Dataset, rep: int, **own: Any) -> tuple[pd.DataFrame, Network]:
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
    if scenario["fingerprint"].size != 1:
        axes = ", ".join(
            str(dim) for dim, size in scenario["fingerprint"].sizes.items() if size > 1
        )
        raise InputError(f"the dataset has several scenarios; select one value of {axes}")
    config = yaml.safe_load(scenario.attrs["config"])
    for key in ("dgp", "iem"):
        if key not in own and _names_code(config[key]):
            raise InputError(f"this study used your own {key}; pass it again, as {key}=...")
    fixed = {key: config.pop(key) for key in RESERVED if key in config}
    labels = {str(k): v.item() for k, v in scenario.coords.items() if v.size == 1}
    plan = prepare(None, config | own, fixed, labels)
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
    network = entry.scenario.network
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
