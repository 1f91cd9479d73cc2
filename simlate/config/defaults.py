"""Defaults, read from ``conf/`` so that Python and the command line share them."""

import os
import re
from collections.abc import Mapping, Set
from copy import deepcopy
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from simlate.config.keys import choice, is_list, native, same_value
from simlate.core.errors import InputError, unknown
from simlate.core.usercode import name_of

_PACKAGE = Path(__file__).parents[1]
# A wheel carries conf/ inside the package; a checkout keeps it beside.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
_NESTED = ("network", "precision", "survey")
PLAN_HEADINGS = (
    "# The units and their network.",
    "# The design, for assign, estimate and check.",
    "# The analysis, for estimate and check.",
    "# The assumptions, for plan and solve.",
)
"""The comments that divide the file that a plan writes."""


def experiments(*, single: bool = False) -> dict[str, dict[str, Any]]:
    """Read the packaged experiments; if `single`, only those that are one study."""
    found = {path.stem: _read(path) for path in sorted((CONF / "experiment").glob("*.yaml"))}
    return {name: keys for name, keys in found.items() if not (single and "studies" in keys)}


def experiment_keys(name: Any) -> dict[str, Any]:
    """Give the keys that a packaged experiment sets; none if `name` is None."""
    if name is None:
        return {}
    return experiments()[choice(experiments(single=True))("experiment", name)]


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
    return config("config") | studies[experiment]


def config(name: str) -> dict[str, Any]:
    """Give the keys of a file in ``conf/``, with those of the files that it includes."""
    keys = _read(CONF / f"{name}.yaml")
    keys.pop("hydra", None)
    files = [x for x in keys.pop("defaults", []) if isinstance(x, str) and x != "_self_"]
    return {key: value for file in files for key, value in config(file).items()} | keys


def flatten(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Spell the keys within ``network`` and the like with dots, as the command line does."""
    flat: dict[str, Any] = {}
    for key, value in keys.items():
        # networkx's G.edges is a mapping too, and a set.
        nested = key in _NESTED and isinstance(value, Mapping) and not isinstance(value, Set)
        for name, item in (
            {f"{key}.{k}": v for k, v in value.items()} if nested else {key: value}
        ).items():
            item = native(item)
            if not same_value(flat.setdefault(name, item), item):
                raise InputError(f"{name} is given twice, with different values; give one")
    return flat


def nest(flat: Mapping[str, Any]) -> dict[str, Any]:
    """Undo `flatten`."""
    keys: dict[str, Any] = {}
    for key, value in flat.items():
        outer, _, inner = key.partition(".")
        if inner and outer in _NESTED:
            keys.setdefault(outer, {})[inner] = value
        else:
            keys[key] = value
    return keys


class Placeholder(str):
    """What is written in place of a setting that was given as an object."""

    __slots__ = ()


def plain(value: Any) -> Any:
    """Write a setting in YAML's types; an object leaves only its name, in angle brackets."""
    if type(value).__module__ == "numpy" and getattr(value, "ndim", 2) < 2:
        value = value.tolist()
    if isinstance(value, bool | int | float | str | None):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, dict):
        return {native(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return list(map(plain, value))
    name = getattr(value, "name", None) or (callable(value) and name_of(value))
    return Placeholder(f"<{name if isinstance(name, str) and name else type(value).__name__}>")


def as_yaml(value: Any, **style: Any) -> str:
    """Write `plain` values as YAML, with quotes around any text that could be read otherwise."""
    return str(yaml.dump(value, Dumper=_Dumper, sort_keys=False, allow_unicode=True, **style))


class _Dumper(yaml.SafeDumper):  # type: ignore[misc]
    def represent_text(self, text: str) -> Any:
        # PyYAML leaves 1e3 bare, which Hydra reads as a number.
        quoted = re.fullmatch(r"[+-]?[\d_.]+[eE][+-]?\d+", text)
        return self.represent_scalar("tag:yaml.org,2002:str", str(text), "'" if quoted else None)


_Dumper.add_representer(str, _Dumper.represent_text)
_Dumper.add_multi_representer(str, _Dumper.represent_text)


def _read(path: Path) -> dict[str, Any]:
    return {k: deepcopy(x) if isinstance(x, list | dict) else x for k, x in _parse(path).items()}


@cache
def _parse(path: Path) -> dict[str, Any]:
    return flatten(
        yaml.load(path.read_text(encoding="utf-8"), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    )


def infer_experiment(settings: Mapping[str, Any]) -> str:
    """Choose the experiment that fills in settings which name none."""
    if isinstance(settings.get("name"), str) and settings["name"] in experiments(single=True):
        return str(settings["name"])
    dgp = settings.get(
        "dgp", "network" if "network" in {k.split(".")[0] for k in settings} else None
    )
    dgps = list(dgp if is_list(dgp) else [dgp])
    return str(dgps[0]) if dgps in (["network"], ["field"]) else "ring"
