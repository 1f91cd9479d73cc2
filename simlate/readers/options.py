"""The keys that say how a file is read."""

import codecs
import logging
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Annotated, Any

from simlate.config.defaults import config
from simlate.config.keys import (
    Check,
    Key,
    Section,
    anything,
    choice,
    declared,
    flag,
    is_list,
    native,
    text,
    whole,
)
from simlate.core.errors import InputError

_LAYOUTS = ("edges", "matrix", "nominations", "icpsr")
_DIRECTIONS = ("both", "named", "naming")
DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " "}
TEXT_KEYS = "comments delimiter encoding sheet"
"""Keys for extracting cells from text or a workbook, which other inputs do not need."""

_log = logging.getLogger(__name__)


def _texts(key: str, value: Any) -> tuple[str, ...]:
    return tuple(text(key, item) for item in (value if is_list(value) else [value]))


def _stated_texts(key: str, value: Any) -> tuple[str, ...]:
    """Accept names or codes. YAML's null among them is nothing, and not the word None."""
    return _texts(key, [x for x in value if x is not None] if is_list(value) else value)


def _conditions(key: str, value: Any) -> tuple[str, ...]:
    if isinstance(value, Mapping):
        value = [f"{name}:{x}" for name, own in value.items() for x in _texts(key, own)]
    elif is_list(value):
        # YAML reads `year: 2025`, with a space, as a mapping.
        return tuple(x for item in value for x in _conditions(key, item))
    for item in (x for x in _stated_texts(key, value) if ":" not in x):
        raise InputError(f"{key}={item} names no value; write COLUMN:VALUE, as in {key}=year:2025")
    return _stated_texts(key, value)


def written_list(key: str, items: Iterable[str]) -> str:
    """Write ``key=[a,b]`` for a message, with the quotes that a shell and the list need."""
    distinct = list(dict.fromkeys(items))
    listed = ",".join(repr(x) if re.search(r"[,\[\]()]", x) else x for x in distinct)
    if not re.search(r"[^\w.,+-]", listed):
        return f"{key}=[{listed}]"
    return '"' + re.sub(r'(["$`])', r"\\\1", f"{key}=[{listed}]") + '"'


def _encoding(key: str, value: Any) -> str:
    try:
        "".encode(str(value))
        return codecs.lookup(str(value)).name
    except LookupError:
        raise InputError(f"{key}={value} is no encoding; give one such as cp1251 or gbk") from None


def _delimiter(key: str, value: Any) -> str:
    value = native(value)
    return value if value in DELIMITERS.values() else DELIMITERS[choice(DELIMITERS)(key, value)]


def _separator(key: str, value: Any) -> str:
    """Accept any single character, or the name of a delimiter."""
    return value if isinstance(value, str) and len(value) == 1 else _delimiter(key, value)


def _or_false(check: Check) -> Check:
    """Extend a check so that it also accepts False."""
    return lambda key, value: False if native(value) is False else check(key, value)


def _offset(key: str, value: Any) -> int:
    return int(whole(-1, 1)(key, value))


class TableOptions(Section):
    """Options for reading a table. `prefix` precedes the keys' names in messages."""

    prefix: str = ""
    skip: Annotated[int, Key(whole(0), "the number of lines to pass over at the top of the file")]
    comments: Annotated[bool | None, Key(flag, "whether lines that start with # or % are comments")]
    delimiter: Annotated[
        str | None,
        Key(_delimiter, "what separates the file's cells: comma, semicolon, tab, pipe or space"),
    ]
    encoding: Annotated[str | None, Key(_encoding, "the file's encoding, such as cp1251")]
    sheet: Annotated[str | None, Key(text, "a workbook's sheet, or the object in an R file")]
    decimal: Annotated[
        str | None, Key(choice(("point", "comma")), "the file's decimal mark: point or comma")
    ]

    def unused(self, what: str, harmless: str = "", harmful: str = "") -> None:
        """Report keys that the user set although they do not apply to the input `what`.

        `harmless` and `harmful` are names of keys, separated by spaces. A harmless key could not
        change the result, and gives a warning. A harmful one could, and raises InputError.
        """
        defaults = config("network")
        for name in (*harmful.split(), *harmless.split()):
            value = getattr(self, name)
            if value not in ((), defaults[f"network.{name}"]):
                cause = f"{self.prefix}{name} does not apply to {what}"
                if name in harmful.split():
                    raise InputError(f"{cause}; leave it out")
                _log.warning(f"{cause}, and has no effect")


class UnitOptions(TableOptions):
    """How the unit table is read."""

    id: Annotated[str, Key(text, "the column of ids")]
    group: Annotated[str | None, Key(text, "the column within which ids are unique")]
    where: Annotated[
        tuple[str, ...] | None,
        Key(_conditions, "the rows of units that are read: COLUMN:VALUE, or a list of them"),
    ]
    assigned: Annotated[str | None, Key(text, "the value of z that means assigned")]
    missing_codes: Annotated[
        tuple[str, ...] | None, Key(_stated_texts, "values of the unit table that mean missing")
    ]
    categorical: Annotated[
        tuple[str, ...] | None, Key(_stated_texts, "covariates whose numbers stand for categories")
    ]

    def is_categorical(self, name: str) -> bool:
        """Tell whether ``categorical`` lists a column, in any letter case."""
        return name.casefold() in map(str.casefold, self.categorical or ())


class NetworkOptions(TableOptions):
    """The ``network.*`` keys that say how a file is read."""

    format: Annotated[
        str | None,
        Key(choice(_LAYOUTS), f"the layout of the network's table: {', '.join(_LAYOUTS)}"),
    ]
    header: Annotated[bool | None, Key(flag, "whether the first row is a header")]
    columns: Annotated[
        tuple[str, ...] | None,
        Key(_texts, "the two id columns, an id and its friends, or two coordinates"),
    ]
    coordinates: Annotated[
        str | None,
        Key(choice(("degrees", "plane")), "whether two coordinates are degrees, or on a plane"),
    ]
    group: Annotated[str | None, Key(text, "the column within which ids are unique")]
    weight: Annotated[
        str | bool | None, Key(_or_false(text), "the column in which 0 is no tie, or false")
    ]
    weighted: Annotated[bool, Key(flag, "whether the values are the strengths of the ties")]
    direction: Annotated[
        str,
        Key(choice(_DIRECTIONS), "who influences whom along a tie: both, the named, or the naming"),
    ]
    relation: Annotated[str | None, Key(text, "COLUMN:VALUE, the relation to keep; or all")]
    split: Annotated[
        str | bool | None,
        Key(_or_false(_separator), "what separates several ids in one cell, or false"),
    ]
    ties: Annotated[
        str,
        Key(
            choice(("either", "both")),
            "whether two units are linked if either named the other, or only if both did",
        ),
    ]
    unknown: Annotated[
        str, Key(choice(("error", "drop")), "what to do with ties to unknown ids: error or drop")
    ]
    ids: Annotated[
        str,
        Key(
            choice(("auto", "text", "number")),
            "how ids are compared: as text, as a number, or auto",
        ),
    ]
    missing: Annotated[
        tuple[str, ...], Key(_texts, "the codes for a missing id or value, which mean no tie")
    ]
    align: Annotated[
        str | None,
        Key(
            choice(("position", "id")),
            "how the network's rows meet the units: by position or by id",
        ),
    ]
    offset: Annotated[
        int | None,
        Key(_offset, "a number added to the network's ids, where they count from 0 and not 1"),
    ]


NETWORK_KEYS = {
    "network.path": Key(
        anything, "the network's file: an edge list, nominations, a matrix or a graph"
    )
}
NETWORK_KEYS |= declared(NetworkOptions, prefix="network.")
UNIT_KEYS = {"units": Key(anything, "the file of units, with one row for each")} | declared(
    UnitOptions
)


def network_options(given: Mapping[str, Any]) -> NetworkOptions:
    """Check the ``network.*`` keys among those given; one that is None takes its default."""
    values = config("network") | {k: v for k, v in given.items() if v is not None}
    return replace(NetworkOptions.of(values, "network."), prefix="network.")


def unit_options(given: Mapping[str, Any]) -> UnitOptions:
    """Check the unit table's keys among those given; one that is None takes its default."""
    options = UnitOptions.of(config("estimate") | {k: v for k, v in given.items() if v is not None})
    for key in ("missing_codes", "categorical", "where"):
        if getattr(options, key) and given.get("units") is None:
            raise InputError(f"{key} says how the unit table is read, and there is none; set units")
    for name in options.categorical or ():
        if name.casefold() not in map(str.casefold, _names(given.get("covariates"))):
            raise InputError(
                f"categorical lists {name}, which is no covariate; add it to covariates, or leave "
                "it out"
            )
    return options


def _names(covariates: Any) -> list[str]:
    """List the names in a value of ``covariates``, be it a sweep, a DataFrame or a Series."""
    if hasattr(covariates, "iloc"):
        return list(map(str, covariates.columns if covariates.ndim == 2 else [covariates.name]))
    if is_list(covariates):
        return [name for item in covariates for name in _names(item)]
    return [] if covariates is None else [str(covariates)]
