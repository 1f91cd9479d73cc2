"""The keys that say how a file is read."""

import codecs
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

from simlate.errors import InputError
from simlate.keys import Key, Section, declared
from simlate.keys.checks import anything, choice, flag, is_list, text, whole
from simlate.keys.defaults import config

_LAYOUTS = ("edges", "matrix", "nominations", "icpsr")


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


def _weight(key: str, value: Any) -> str | bool:
    return value if value is False else text(key, value)


class TableOptions(Section):
    """How a table's file is read. `prefix` is what stands before these keys in messages."""

    prefix: str = ""
    skip: Annotated[int, Key(whole(0), "lines to pass over at the top of the file")]
    comments: Annotated[bool | None, Key(flag, "whether lines that start with # or % are comments")]
    delimiter: Annotated[str | None, Key(_delimiter, "comma, semicolon, tab, pipe or space")]
    encoding: Annotated[str | None, Key(_encoding, "the file's encoding, such as cp1251")]
    sheet: Annotated[str | None, Key(text, "a workbook's sheet, or the data frame in an .rda file")]


class UnitOptions(TableOptions):
    """How the unit table is read."""

    id: Annotated[str, Key(text, "the column of ids")]
    group: Annotated[str | None, Key(text, "the column within which ids are unique")]
    decimal: Annotated[str | None, Key(choice(("point", "comma")), "the mark: point or comma")]


class NetworkOptions(TableOptions):
    """The ``network.*`` keys that say how a file is read."""

    format: Annotated[str | None, Key(choice(_LAYOUTS), ", ".join(_LAYOUTS))]
    header: Annotated[bool | None, Key(flag, "whether the first row is a header")]
    columns: Annotated[tuple[str, ...] | None, Key(_texts, "two id columns, or an id and friends")]
    group: Annotated[str | None, Key(text, "the column within which ids are unique")]
    weight: Annotated[str | bool | None, Key(_weight, "the column in which 0 is no tie, or false")]
    ties: Annotated[str, Key(choice(("either", "both")), "link if either named the other, or both")]
    unknown: Annotated[str, Key(choice(("error", "drop")), "error or drop: ties to unknown ids")]
    ids: Annotated[str, Key(choice(("auto", "text", "number")), "compare ids as text or number")]
    missing: Annotated[tuple[str, ...], Key(_texts, "further codes for a missing id")]
    align: Annotated[str | None, Key(choice(("position", "id")), "join rows by position or id")]


NETWORK_KEYS = {"network.path": Key(anything, "a network's file")}
NETWORK_KEYS |= declared(NetworkOptions, prefix="network.")
UNIT_KEYS = {"units": Key(anything, "a table with one row a unit")} | declared(UnitOptions)


def network_options(given: Mapping[str, Any]) -> NetworkOptions:
    """Check the ``network.*`` keys among those given; one that is None takes its default."""
    values = config("network") | {k: v for k, v in given.items() if v is not None}
    return replace(NetworkOptions.of(values, "network."), prefix="network.")


def unit_options(given: Mapping[str, Any]) -> UnitOptions:
    """Do the same for the unit table's keys."""
    return UnitOptions.of(config("estimate") | {k: v for k, v in given.items() if v is not None})
