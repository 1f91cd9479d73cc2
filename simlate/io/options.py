"""The keys that say how a file is read."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from simlate.checks import Check, choice, flag, is_list, refuse_unknown, whole
from simlate.defaults import config
from simlate.errors import InputError


def text(key: str, value: Any) -> str:
    """Accept a name, which the command line may have taken for a number."""
    if is_list(value) or isinstance(value, bool | Mapping):
        raise InputError(f"{key}={value!r} is not allowed; give one name")
    return str(value)


def _texts(key: str, value: Any) -> tuple[str, ...]:
    return tuple(text(key, item) for item in (value if is_list(value) else [value]))


def _encoding(key: str, value: Any) -> str:
    try:
        "".encode(str(value))
        return codecs.lookup(str(value)).name
    except LookupError:
        raise InputError(f"{key}={value} is no encoding; give one such as cp1251 or gbk") from None


def _delimiter(key: str, value: Any) -> str:
    names = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " "}
    return value if value in names.values() else names[choice(names)(key, value)]


@dataclass(frozen=True)
class TableOptions:
    """How a table's file is read. `prefix` is what stands before these keys in messages."""

    prefix: str
    skip: int
    comments: bool | None
    delimiter: str | None
    encoding: str | None
    sheet: str | None

    CHECKS: ClassVar[dict[str, Check]] = {
        "skip": whole(0),
        "comments": flag,
        "delimiter": _delimiter,
        "encoding": _encoding,
        "sheet": text,
    }

    @classmethod
    def check(cls, given: Mapping[str, Any], defaults: Mapping[str, Any], prefix: str) -> Self:
        """Check the keys `given`, taking those that are absent or None from `defaults`."""
        refuse_unknown(given, cls.CHECKS, prefix)
        values = {k: defaults[k] if given.get(k) is None else given[k] for k in cls.CHECKS}
        checked: dict[str, Any] = {
            k: v if v is None else cls.CHECKS[k](prefix + k, v) for k, v in values.items()
        }
        return cls(prefix, **checked)


@dataclass(frozen=True)
class NetworkOptions(TableOptions):
    """The ``network.*`` keys."""

    format: str | None
    header: bool | None
    columns: tuple[str, ...] | None
    group: str | None
    weight: str | bool | None
    ties: str
    unknown: str
    ids: str
    missing: tuple[str, ...]
    align: str | None

    CHECKS: ClassVar[dict[str, Check]] = TableOptions.CHECKS | {
        "format": choice(("edges", "matrix", "nominations", "icpsr")),
        "header": flag,
        "columns": _texts,
        "group": text,
        "weight": lambda key, value: value if value is False else text(key, value),
        "ties": choice(("either", "both")),
        "unknown": choice(("error", "drop")),
        "ids": choice(("auto", "text", "number")),
        "missing": _texts,
        "align": choice(("position", "id")),
    }


def network_options(given: dict[str, Any]) -> NetworkOptions:
    """Check the ``network.*`` keys that say how a file is read."""
    return NetworkOptions.check(given, config("config")["network"], "network.")
