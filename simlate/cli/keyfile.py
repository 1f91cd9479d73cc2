"""A user's YAML file of settings. The same file can be given to every command."""

import itertools
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore

from simlate.cli.spelling import DATA_COMMANDS, parameters
from simlate.cli.yamltext import read_yaml
from simlate.core.errors import InputError, unknown
from simlate.core.keys.defaults import config, experiments, flatten, infer_experiment, nest

CONFIGS = {
    "run": "config",
    "plan": "plan",
    "estimate": "estimate",
    "solve": "solve",
    "check": "check",
    "assign": "assign",
}
"""Each command's file in ``conf/``."""
OWN_DEFAULTS = (*DATA_COMMANDS, "plan")
"""The commands whose defaults come from no packaged experiment."""

_log = logging.getLogger(__name__)


def register(path: str, read: Any, command: str) -> tuple[str | None, list[str]]:
    """Register the file's content, `read`, with Hydra as the experiment ``_file``.

    Returns the packaged experiment that the file builds on (None if it has none), and the keys that
    the file sets for this command.
    """
    if not isinstance(read, dict) or all(value is None for value in read.values()):
        raise InputError(f"{path} sets no keys; write lines such as `n: [500, 1000]`")
    keys: dict[str, Any] = flatten({str(key): value for key, value in read.items()})
    base, named = _pop_experiment(keys)
    if (network := keys.pop("network", None)) is not None:
        names = all(
            str(x).isidentifier() for x in (network if isinstance(network, list) else [network])
        )
        keys["network.kind" if names else "network.path"] = network
    keys = _without_unused(keys, path, command)
    node = nest(keys) | ({} if command in OWN_DEFAULTS else {"defaults": [base, "_self_"]})
    ConfigStore.instance().store("_file", node, group="experiment", package="_global_")
    return base if named or command not in OWN_DEFAULTS else None, list(keys)


def _pop_experiment(keys: dict[str, Any]) -> tuple[str, bool]:
    """Remove the keys that name an experiment; return it, and whether the file named it.

    If the file names none, the experiment is inferred from the other keys.
    """
    # A file written for Hydra's --config-dir names its experiment under `defaults`.
    listed = keys.pop("defaults", None) or []
    named = [x for x in (listed if isinstance(listed, list) else [listed]) if x != "_self_"]
    if (experiment := keys.pop("experiment", None)) is not None:
        named.append(experiment)
    base = named[0] if len(named) == 1 else named or infer_experiment(keys)
    if not isinstance(base, str) or base not in experiments():
        raise unknown("experiment", base, experiments())
    return base, bool(named)


def _without_unused(keys: dict[str, Any], path: str, command: str) -> dict[str, Any]:
    """Drop, and log, the keys that only other commands use. Unknown keys are kept."""
    own = config(CONFIGS[command])
    of_dgp = {*parameters(keys.get("dgp")), *(key for key in keys if key.startswith("dgp."))}
    others = of_dgp.union(*map(config, CONFIGS.values()))
    parts = [keys.get(key) for key in ("iem", "exposure", "assignment", "estimator")]
    if "against" in own:
        parts.append(keys.get("against"))
    taken = {*own, *parameters(parts)}
    unused = [key for key in keys if key in others - taken - (of_dgp if "dgp" in own else set())]
    if command in DATA_COMMANDS and keys.get("network.kind") not in (None, "distance", "none"):
        # A generated network only stood in for the real one.
        unused.append("network.kind")
    if command == "check":
        # They are for the estimates that the same file gives.
        unused += [key for key in ("methods", "bootstrap_draws", "by", "weights") if key in keys]
    if said := [key for key in unused if keys[key] is not None]:
        _log.info(f"Not used by {command}, in {path}: {', '.join(said)}")
    return {key: value for key, value in keys.items() if key not in unused}


def check_config_dirs(arguments: Sequence[str], command: str) -> None:
    """Check the experiment files that Hydra would load from ``--config-dir``.

    They must be within the limits of `read_yaml`, and have no name that Hydra would read as
    something other than the text that was typed.
    """
    joined = [part for argument in arguments for part in argument.split("=", 1)]
    pairs = list(itertools.pairwise(joined))
    chosen = [name for key, names in pairs if key == "experiment" for name in names.split(",")]
    for folder in (Path(value) for flag, value in pairs if flag in ("--config-dir", "-cd")):
        for path in (folder / "experiment" / f"{name}.yaml" for name in chosen):
            if path.is_file() and (changed := read_yaml(str(path), command, ()).changed):
                raise InputError(
                    f"Hydra would not keep {changed[0]} in {path} as it is typed; put it in "
                    f"quotes, or give the file first: simlate {command} {path}"
                )
