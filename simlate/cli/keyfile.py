"""A user's YAML file of keys, which serves every command."""

import logging
from typing import Any

from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf

from simlate.errors import InputError, unknown
from simlate.keys.defaults import config, experiments, flatten, infer_experiment, nest
from simlate.usercode import is_reference, load

CONFIGS = {"run": "config", "estimate": "estimate", "solve": "solve"}
"""Each command's file in ``conf/``."""

_log = logging.getLogger(__name__)


def register(path: str, command: str) -> tuple[str | None, list[str]]:
    """Offer Hydra the file as the experiment ``_file``; give the one under it, and its keys."""
    from simlate.readers.options import unit_options
    from simlate.readers.source import open_source, parsing

    text = open_source(path, "the name").text(unit_options({}))
    with parsing(path, "YAML"):
        read = OmegaConf.to_container(OmegaConf.create(text))
    if not isinstance(read, dict) or all(value is None for value in read.values()):
        raise InputError(f"{path} sets no keys; write lines such as `n: [500, 1000]`")
    keys: dict[str, Any] = flatten({str(key): value for key, value in read.items()})
    # A file written for Hydra's --config-dir names its experiment under `defaults`.
    listed = keys.pop("defaults", None) or []
    named = [x for x in (listed if isinstance(listed, list) else [listed]) if x != "_self_"]
    named += [keys.pop("experiment")] if "experiment" in keys else []
    base = named[0] if len(named) == 1 else named or infer_experiment(keys)
    if not isinstance(base, str) or base not in experiments():
        raise unknown("experiment", base, experiments())
    if (network := keys.pop("network", None)) is not None:
        names = all(
            str(x).isidentifier() for x in (network if isinstance(network, list) else [network])
        )
        keys["network.kind" if names else "network.path"] = network

    own = config(CONFIGS[command])
    of_dgp = {*_parameters(keys.get("dgp")), *(key for key in keys if key.startswith("dgp."))}
    others = of_dgp.union(*map(config, CONFIGS.values()))
    taken = {
        *own,
        *_parameters([keys.get(k) for k in ("iem", "exposure", "assignment", "estimator")]),
    }
    unused = [key for key in keys if key in others - taken - (of_dgp if "dgp" in own else set())]
    if said := [key for key in unused if keys[key] is not None]:
        _log.info(f"Not used by {command}, in {path}: {', '.join(said)}")
    keys = {key: value for key, value in keys.items() if key not in unused}
    node = nest(keys) | ({} if command == "estimate" else {"defaults": [base, "_self_"]})
    ConfigStore.instance().store("_file", node, group="experiment", package="_global_")
    return base if named or command != "estimate" else None, list(keys)


def _parameters(value: Any) -> list[str]:
    """Name the parameters of the users' own parts in a setting."""
    if isinstance(value, list | dict):
        items = value.values() if isinstance(value, dict) else value
        return [name for item in items for name in _parameters(item)]
    return list(getattr(load(value), "parameters", list)()) if is_reference(value) else []
