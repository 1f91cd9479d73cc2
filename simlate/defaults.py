"""Defaults, read from ``conf/`` so that Python and the command line share them."""

from pathlib import Path
from typing import Any

import yaml

from simlate.errors import unknown

_PACKAGE = Path(__file__).parent
# A wheel carries conf/ inside the package; a checkout keeps it beside.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


def experiments() -> dict[str, dict[str, Any]]:
    """Read the packaged experiments."""
    return {path.stem: _read(path) for path in sorted((CONF / "experiment").glob("*.yaml"))}


def defaults(experiment: str) -> dict[str, Any]:
    """Give every key of a single-study experiment."""
    studies = {name: keys for name, keys in experiments().items() if "studies" not in keys}
    if experiment not in studies:
        raise unknown("experiment", experiment, studies)
    keys = merge(config("config"), studies[experiment])
    del keys["compare"]
    return keys


def config(name: str) -> dict[str, Any]:
    """Give the keys of a top-level config that Python shares with the command line."""
    keys = _read(CONF / f"{name}.yaml")
    del keys["defaults"], keys["hydra"]
    return {"network": _read(CONF / "network.yaml")["network"]} | keys


def known_keys(name: str) -> list[str]:
    """List the keys that a command takes, nested ones with dots."""
    keys = config(name) | _read(CONF / "cli.yaml")
    del keys["hydra"]
    return ["experiment", *keys, *(f"network.{key}" for key in keys["network"])]


def merge(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Lay `changes` over `base`, going into nested keys."""
    merged = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = merge(base[key], value) if nested else value
    return merged


def _read(path: Path) -> dict[str, Any]:
    return dict(yaml.safe_load(path.read_text(encoding="utf-8")))
