"""What the user typed stays text, where Hydra or YAML would make something else of it."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from simlate.core.keys.defaults import config
from simlate.core.usercode import is_reference, load

ONE_NAME = {*str.split("id y d z group sheet assigned name")}
ONE_NAME |= {f"network.{key}" for key in ("group", "weight", "sheet", "relation")}
"""Keys whose value is one name from a data file."""
NAMES = {*str.split("covariates clusters subpopulation iem exposure against")}
NAMES |= {"network.columns", "network.missing"}
"""Keys whose value is such a name, or a list of them."""
OR_NUMBERS = {"p", "eligible", "baseline", "blocks", "icc_blocks", "t", "t0"}
"""Keys whose value may be a number instead."""
PATHS = {"units", "out", "network", "network.path"}
TEXTS = ONE_NAME | NAMES | OR_NUMBERS | PATHS
ON_DATA = ("estimate", "check")
"""The commands that read a real experiment."""

_DECIMAL = re.compile(r"[+-]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][+-]?\d+)?")
_NULL = ("null", "~", "", ".nan")


def is_text(key: str, typed: str) -> bool:
    """Tell whether an unquoted value of one of the `TEXTS` must be kept letter for letter."""
    if typed.lower() in _NULL:
        return False
    if key in ("network.weight", "clusters") and typed.lower() == "false":
        return False
    if typed.lower() in ("true", "false"):
        # They are also values for each unit, and levels of an exposure.
        return key not in OR_NUMBERS | {"subpopulation"}
    if not _DECIMAL.fullmatch(typed):
        return True
    if key in ("p", "eligible"):
        return not 0 <= float(typed) <= 1
    if key.endswith("blocks") and re.fullmatch(r"[1-9]\d*\.0", typed):
        return False
    # A number that is written back as it was typed may stay one.
    return key not in OR_NUMBERS - {"blocks", "icc_blocks"} and not re.fullmatch(
        r"0|-?[1-9]\d*", typed
    )


def literal(key: str, text: str) -> str:
    """Keep OmegaConf from expanding ``${...}``, unless it can only be meant to."""
    if "${" not in text:
        return text
    if key in PATHS:
        expands = not exists(text)
    else:
        found = re.fullmatch(r"\$\{([\w.]+)\}", text)
        of_numbers = key in OR_NUMBERS and bool(found and found[1] in config("solve"))
        of_file = key in ("blocks", "iem", "exposure") and re.fullmatch(r"\$\{.*\}.*:[^${}]+", text)
        expands = of_numbers or bool(of_file)
    return text if expands else re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def exists(path: str) -> bool:
    """Tell whether text is the name of a file."""
    try:
        return Path(path).is_file()
    except (OSError, ValueError):
        return False


def text_keys(references: Collection[str], command: str) -> set[str]:
    """Give the `TEXTS`, less those that are parameters of the user's own parts."""
    own = set(parameters([x for x in references if exists(x.rpartition(":")[0])]))
    # No DGP takes part in an estimate, so there y, d and z are always columns.
    return TEXTS - (own - {"y", "d", "z", "id"} if command in ON_DATA else own)


def parameters(value: Any) -> list[str]:
    """Name the parameters of the users' own parts in a setting."""
    if isinstance(value, list | dict):
        items = value.values() if isinstance(value, dict) else value
        return [name for item in items for name in parameters(item)]
    return list(getattr(load(value), "parameters", list)()) if is_reference(value) else []
