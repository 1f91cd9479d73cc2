"""Defaults, read from ``conf/`` so that Python and the command line share them."""

from collections.abc import Mapping
from copy import deepcopy
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from simlate.checks import is_list
from simlate.errors import unknown

_PACKAGE = Path(__file__).parent
# A wheel carries conf/ inside the package; a checkout keeps it beside.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


def experiments(*, single: bool = False) -> dict[str, dict[str, Any]]:
    """Read the packaged experiments; if `single`, only those that are one study."""
    found = {path.stem: _read(path) for path in sorted((CONF / "experiment").glob("*.yaml"))}
    return {name: keys for name, keys in found.items() if not (single and "studies" in keys)}


def catalogue() -> str:
    """List the packaged experiments, each with the comment at the top of its file."""
    paths = sorted((CONF / "experiment").glob("*.yaml"))
    lines = {path.stem: path.read_text(encoding="utf-8").splitlines()[1] for path in paths}
    return "\n".join(f"  {name:10}{line.removeprefix('# ')}" for name, line in lines.items())


def defaults(experiment: str) -> dict[str, Any]:
    """Give every key of a single-study experiment."""
    studies = experiments(single=True)
    if experiment not in studies:
        raise unknown("experiment", experiment, studies)
    return merge(config("config"), studies[experiment])


def config(name: str) -> dict[str, Any]:
    """Give the keys of a top-level config that Python shares with the command line."""
    keys = _read(CONF / f"{name}.yaml")
    del keys["defaults"], keys["hydra"]
    return {"network": _read(CONF / "network.yaml")["network"]} | keys


def known_keys(name: str) -> list[str]:
    """List the keys that a command takes, nested ones with dots."""
    keys = config(name) | _read(CONF / "cli.yaml") | (config("config") if name == "solve" else {})
    del keys["hydra"]
    nested = [
        f"{key}.{part}" for key, value in keys.items() if isinstance(value, dict) for part in value
    ]
    return ["experiment", *keys, *nested]


def merge(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Lay `changes` over `base`, going into nested keys."""
    merged = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = merge(base[key], value) if nested else value
    return merged


def _read(path: Path) -> dict[str, Any]:
    return deepcopy(_parse(path))


@cache
def _parse(path: Path) -> dict[str, Any]:
    return dict(yaml.safe_load(path.read_text(encoding="utf-8")))


def infer_experiment(settings: Mapping[str, Any]) -> str:
    """Choose the experiment that fills in settings which name none."""
    if isinstance(settings.get("name"), str) and settings["name"] in experiments(single=True):
        return str(settings["name"])
    dgp = settings.get("dgp", "network" if "network" in settings else None)
    return "network" if list(dgp if is_list(dgp) else [dgp]) == ["network"] else "ring"
