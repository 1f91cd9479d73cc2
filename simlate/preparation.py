"""From keyword settings to a plan: defaults are filled in, and users' files are read."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from simlate.checks import is_list, refuse_unknown
from simlate.defaults import defaults, infer_experiment, merge
from simlate.dgp.assignment import Groups
from simlate.networks import GENERATORS, Network
from simlate.study.plan import Plan, plan_study
from simlate.study.settings import EXECUTION_KEYS, SCENARIO_KEYS, axis_label, check_settings


def prepare(
    experiment: str | None, settings: Mapping[str, Any], only: Mapping[str, Any] | None = None
) -> Plan:
    """Lay settings over an experiment's, and plan the study; `only` narrows axes to one label."""
    base = defaults(experiment or infer_experiment(settings))
    given = merge(base, dict(settings))
    read = {
        "network": _networks(given["network"], base["network"]),
        "blocks": _blocks(given["blocks"]),
    }
    checked = check_settings(given | read, base)
    config = {k: _plain(v) for k, v in given.items() if k not in EXECUTION_KEYS}
    config |= {key: None for key in SCENARIO_KEYS if key not in checked.grid}
    if config["iem"] == base["iem"]:
        kept = [recipe.label for recipe in checked.grid["iem"]]
        config["iem"] = kept if is_list(base["iem"]) else kept[0]
    if checked.bandwidth == ("auto",):
        config["bandwidth"] = "auto"
    if isinstance(config["network"], dict):
        changed = {
            k: v for k, v in config["network"].items() if v != base["network"][k] or k == "kind"
        }
        config["network"] = changed | ({"kind": None} if changed.get("path") else {})
    grid = {
        key: tuple(v for v in values if key not in (only or {}) or _is(v, (only or {})[key]))
        for key, values in checked.grid.items()
    }
    return plan_study(replace(checked, grid=grid), config)


def _is(value: Any, label: Any) -> bool:
    return bool(axis_label(value) == label or str(axis_label(value)) == label)


def _networks(source: Any, options: Mapping[str, Any], from_file: bool = False) -> Any:
    """Read whatever is not a generator's name or a network already."""
    if isinstance(source, Mapping) and not hasattr(source, "is_directed"):
        refuse_unknown(source, options, "network.")
        return source["kind"] if source["path"] is None else _networks(source["path"], source, True)
    if isinstance(source, list | tuple):
        return [_networks(item, options, from_file) for item in source]
    a_name = (
        isinstance(source, str)
        and not from_file
        and (source in GENERATORS or source.isidentifier())
    )
    if source is None or a_name or isinstance(source, Network):
        return source

    from simlate.io.network import read_network

    path = str(source) if isinstance(source, int | float) else source
    return read_network(path, **{k: v for k, v in options.items() if k not in ("kind", "path")})


def _blocks(blocks: Any) -> Any:
    """Read blocks given as ``FILE:COLUMN`` or as a Series indexed by id."""
    if isinstance(blocks, list | tuple):
        return list(map(_blocks, blocks))
    if not (hasattr(blocks, "to_frame") or (isinstance(blocks, str) and ":" in blocks)):
        return blocks

    from simlate.io.groups import read_groups

    return Groups(*read_groups(blocks))


def _plain(value: Any) -> Any:
    """Write a setting in YAML's types; an object leaves only its name, in angle brackets."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, bool | int | float | str | None):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range) or (
        isinstance(value, np.ndarray) and value.ndim == 1
    ):
        return list(map(_plain, value))
    name = getattr(value, "name", None)
    return f"<{name if isinstance(name, str) and name else type(value).__name__}>"
