"""Which values must stay text, where Hydra or YAML would convert them.

A column called ``007`` or ``true``, for example, must not become a number or a boolean.
"""

import inspect
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import yaml

from simlate.config.defaults import as_yaml, config
from simlate.core.usercode import is_reference, load

SINGLE_NAME_KEYS = {*str.split("id y d z by weights control group sheet assigned name")}
SINGLE_NAME_KEYS |= {f"network.{key}" for key in ("group", "weight", "sheet", "relation")}
"""Keys whose value is one name from a data file."""
NAME_LIST_KEYS = {*str.split("covariates clusters strata peers subpopulation iem exposure against")}
NAME_LIST_KEYS |= {"where", "missing_codes", "categorical", "network.columns", "network.missing"}
"""Keys whose value is a name from a data file, or a list of them."""
NAME_OR_NUMBER_KEYS = {"p", "eligible", "baseline", "blocks", "icc_blocks", "t", "t0"}
"""Keys whose value is a name or a number."""
PATH_KEYS = {"units", "out", "network", "network.path"}
TEXT_KEYS = SINGLE_NAME_KEYS | NAME_LIST_KEYS | NAME_OR_NUMBER_KEYS | PATH_KEYS
MAPPING_KEYS = ("cases", "estimands", "measures")
"""Keys whose value may be a mapping, which Hydra would merge with a default, or refuse."""
DATA_COMMANDS = ("estimate", "check", "assign")
"""The commands that read a real experiment."""

MISSING = "???"
"""OmegaConf takes this for a value that is yet to be set, and would drop it."""

_DECIMAL = re.compile(r"[+-]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][+-]?\d+)?")
_PACKED = "the mapping "
_NULL = ("null", "~", "", ".nan")


def is_text(key: str, typed: str) -> bool:
    """Tell whether an unquoted value of one of the `TEXT_KEYS` must be kept letter for letter."""
    if typed.lower() in _NULL:
        return False
    if key in ("network.weight", "clusters", "peers") and typed.lower() == "false":
        return False
    if typed.lower() in ("true", "false"):
        # They are also values for each unit, and levels of an exposure.
        return key not in NAME_OR_NUMBER_KEYS | {"subpopulation"}
    if not _DECIMAL.fullmatch(typed):
        return True
    if key in ("p", "eligible"):
        return not 0 <= float(typed) <= 1
    if key.endswith("blocks") and re.fullmatch(r"[1-9]\d*\.0", typed):
        return False
    # A plain integer converts back to the same text, so it may stay a number.
    return key not in NAME_OR_NUMBER_KEYS - {"blocks", "icc_blocks"} and not re.fullmatch(
        r"0|-?[1-9]\d*", typed
    )


def escape_interpolation(key: str, text: str) -> str:
    """Escape ``${...}`` in a name or path, unless it is clearly an OmegaConf interpolation.

    The name ``???`` becomes one, which `compose` resolves.
    """
    if text == MISSING:
        return "${question_marks:}"
    if "${" not in text:
        return text
    if key in PATH_KEYS:
        expands = not exists(text)
    else:
        found = re.fullmatch(r"\$\{([\w.]+)\}", text)
        of_numbers = key in NAME_OR_NUMBER_KEYS and bool(found and found[1] in config("solve"))
        of_file = key in ("blocks", "strata", "iem", "exposure") and re.fullmatch(
            r"\$\{.*\}.*:[^${}]+", text
        )
        expands = of_numbers or bool(of_file)
    return text if expands else re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def packed(mapping: dict[Any, Any]) -> str:
    """Write a mapping as one word, which passes through Hydra unchanged."""
    return _PACKED + quote(
        as_yaml(mapping, default_flow_style=True, width=2**30).strip(), "{}[]:,/. "
    )


def unpacked(value: Any) -> Any:
    """Undo `packed`, if that was done."""
    is_packed = isinstance(value, str) and value.startswith(_PACKED)
    return yaml.safe_load(unquote(value.removeprefix(_PACKED))) if is_packed else value


def texts_in(value: Any) -> list[str]:
    """List the texts in a value, however deeply it is nested."""
    if isinstance(value, list | dict):
        return [
            x
            for item in (value.values() if isinstance(value, dict) else value)
            for x in texts_in(item)
        ]
    return [value] if isinstance(value, str) else []


def exists(path: str) -> bool:
    """Tell whether text is the name of a file."""
    try:
        return Path(path).is_file()
    except (OSError, ValueError):
        return False


def text_keys(references: Collection[str], command: str) -> set[str]:
    """Return the `TEXT_KEYS`, except those that the user's own code declares as parameters.

    `references` are the ``FILE.py:NAME`` values that point to that code.
    """
    own = set(parameters([x for x in references if exists(x.rpartition(":")[0])]))
    # Real data have no data generating process, so there y, d, z and id are always columns.
    return TEXT_KEYS - (own - {"y", "d", "z", "id"} if command in DATA_COMMANDS else own)


def parameters(value: Any) -> list[str]:
    """List the parameters declared by each ``FILE.py:NAME`` object in a setting's value."""
    found: list[str] = []
    for part in map(load, filter(is_reference, texts_in(value))):
        if hasattr(part, "parameters"):
            found += part.parameters()
        elif inspect.isfunction(part):
            found += [x for x in list(inspect.signature(part).parameters)[1:] if x != "rng"]
    return found
