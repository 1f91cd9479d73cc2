"""The unit frame: an experiment's network and unit table, read alike for every command."""

import hashlib
import logging
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import sparse

from simlate.config.keys import Check, Key, choice, declared, is_list
from simlate.core.arrays import Bools, Floats, Ints
from simlate.core.errors import InputError, counted
from simlate.core.usercode import is_reference, user_path
from simlate.networks import Network
from simlate.networks.generators import DISTANCE, NO_NETWORK
from simlate.readers import coordinates
from simlate.readers.options import NetworkOptions, UnitOptions, network_options, unit_options

if TYPE_CHECKING:
    from simlate.readers.units import Units

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Values:
    """A variable that was given as values, one for each unit, and not as a column's name."""

    label: str
    data: Any


def variable(key: str, value: Any) -> str | Values:
    """Accept a column's name, which the command line may have taken for a number, or values."""
    if isinstance(value, str | int | float):
        return str(value)
    return Values(str(getattr(value, "name", None) or key), value)


def or_variable(check: Check) -> Check:
    """Accept a number that passes `check`, or else a variable."""
    return lambda key, value: (check if isinstance(value, Real) else variable)(key, value)


@dataclass(frozen=True, eq=False)
class UnitFrame:
    """The units' network and, if there is one, their table.

    `drop` says whether units with missing values may be left out; otherwise they are an error.
    """

    network: Network
    units: "Units | None" = None
    drop: bool = False
    # Each grouping is read once, however many keys name it.
    groupings: dict[Any, Ints] = field(default_factory=dict)
    # Those that follow the links are kept apart, as a survey of the network has its own.
    of_links: dict[Any, Ints] = field(default_factory=dict)
    # Each covariate is read once, however many populations use it.
    covariates: dict[Any, Any] = field(default_factory=dict)

    def having(self, key: str, value: str | Values) -> "Units":
        """Give the unit table, with its variable `key` set to a column or to some values."""
        from simlate.readers.units import Units

        units = self.units or Units.listed(self.network.n, self.network.ids)
        return units.having(key, value.data if isinstance(value, Values) else value)

    def has(self, value: Any) -> bool:
        """Tell whether a setting is values or names a column."""
        named = isinstance(value, str) and self.units and self.having("", value).has("")
        return bool(named) or isinstance(value, Values)

    @property
    def columns(self) -> list[str]:
        """The names of the table's columns."""
        return self.units.columns if self.units else []

    def describe(self, marked: Bools, what: str) -> str | None:
        """Write a phrase such as ``2 units (ann, bob) lack z``; None if no unit is marked."""
        rows = np.flatnonzero(marked)
        if not len(rows):
            return None
        verb, space, rest = what.partition(" ")
        if len(rows) == 1:
            what = {"are": "is", "have": "has"}.get(verb, f"{verb}s") + space + rest
            what = what.replace(" their ", " its ")
        return f"{counted(len(rows), 'unit')} ({self.having('', '').examples(rows)}) {what}"

    def numbers(self, key: str, value: str | Values, needed: Bools | bool = True) -> Floats:
        """Read a numeric variable, shape (n,), which only units that are not `needed` may lack."""
        units = self.having(key, value)
        values = units.numbers(key)
        if len(absent := np.flatnonzero(np.isnan(values) & needed)):
            raise InputError(f"{units.gaps(key, absent)}; fill it in")
        return np.nan_to_num(values)

    def flags(self, key: str, value: str | Values, *, whole: bool = False) -> Bools:
        """Read a variable of zeros and ones, shape (n,); if `whole`, none may be missing."""
        units = self.having(key, value)
        values = units.binary(key)
        absent = np.flatnonzero(np.isnan(values))
        if len(absent) and (whole or not self.drop):
            raise InputError(f"{units.gaps(key, absent)}; fill in 0 or 1")
        if len(absent):
            _log.info(f"{counted(len(absent), 'unit')} with no value of {key} are left out of it")
        return np.asarray(values == 1)


KEYS = {
    "missing": Key(
        choice(("error", "drop", "observed")),
        "on missing values: error, drop the units, or sum over observed neighbours",
    )
}


OF_DISTANCE = ("columns", "coordinates")
"""The options for reading a network that ``network=distance`` takes."""
_NAMING = str.split(
    "z y d p eligible subpopulation iem exposure covariates weights baseline network.columns "
    "by strata clusters peers blocks"
)


def _compound_names(value: Any) -> list[str]:
    if isinstance(value, list | tuple):
        return [x for item in value if isinstance(item, str | list) for x in _compound_names(item)]
    return [value] if isinstance(value, str) and (":" in value or "+" in value) else []


@dataclass(frozen=True)
class Sources:
    """Where the units come from, and how they and their network are read.

    Attributes
    ----------
    table : path, pandas.DataFrame or None
    missing : str
        The value of the key ``missing``.
    within : Any
        That of ``network.within``.
    named : tuple of (str, str)
        Each key with each column that it may name from another file, or as a crossing.
    """

    table: Any
    unit_options: UnitOptions
    network_options: NetworkOptions
    missing: str
    within: Any = None
    named: tuple[tuple[str, str], ...] = ()

    @property
    def drop(self) -> bool:
        """Whether units with missing values may be left out."""
        return self.missing != "error"

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> Self:
        """Take and check the keys that say so."""
        # Ids that are unique only within a group are so in the network's file too.
        group = {"network.group": keys["network.group"] or keys["group"]}
        missing = KEYS["missing"]("missing", keys["missing"])
        options = unit_options(keys), network_options({**keys, **group})
        named = tuple((key, x) for key in _NAMING for x in _compound_names(keys.get(key)))
        return cls(keys["units"], *options, missing, keys["network.within"], named)

    @property
    def files(self) -> list[Any]:
        """The unit table, and the files from which columns may be joined to it."""
        paths = (x.rpartition(":")[0] for _, x in self.named if not is_reference(x))
        return [self.table, *dict.fromkeys(filter(None, paths))]

    def _completed(self, units: "Units") -> "Units":
        from simlate.readers.second_files import with_named_columns

        return with_named_columns(units, self.named)

    def read(self, network: Any, variables: Mapping[str, Any]) -> UnitFrame:
        """Read the units and a network, and join them. With no network, no units are linked.

        `variables` gives each key's column name or values. The names help to find the table's
        header, and values stand in for a table where there is none.
        """
        # These import pandas, which a study on a generated network never needs to read.
        from simlate.readers.join.join import load_joined
        from simlate.readers.network import load_network
        from simlate.readers.units import load_units

        named = {key: x.data if isinstance(x, Values) else x for key, x in variables.items()}
        options = self.network_options
        if network is None:
            units = self._completed(load_units(self.table, named, self.unit_options, options.ids))
            return UnitFrame(unlinked(units.roster.n, units), units, self.drop)
        if isinstance(network, str) and network == DISTANCE and not user_path(network).is_file():
            return self._by_distance(self.read(None, variables))
        if options.coordinates:
            raise InputError("network.coordinates is for network=distance; leave it out")
        if self.table is None and not named:
            return UnitFrame(load_network(network, options, None), None, self.drop)
        units, linked = load_joined(self.table, named, self.unit_options, network, options)
        return UnitFrame(linked, self._completed(units), self.drop)

    def in_order(self, network: Network) -> UnitFrame:
        """Give a network the table, if there is one, whose rows are its units in order."""
        if self.table is None:
            return UnitFrame(network, None, self.drop)
        from simlate.readers.units import load_units

        units = load_units(self.table, {}, self.unit_options, self.network_options.ids)
        return UnitFrame(network, self._completed(units), self.drop)

    def _by_distance(self, frame: UnitFrame) -> UnitFrame:
        options, key = self.network_options, "network.within"
        others = [x for x in declared(NetworkOptions) if x not in (*OF_DISTANCE, "group", "ids")]
        options.unused("network=distance", " ".join(others))
        if is_list(self.within):
            raise InputError(f"{key} lists several distances, and real data have one; choose it")
        within = None if self.within is None else coordinates.KEYS[key](key, self.within)
        network = coordinates.distance_network(frame.units, options, within)
        return replace(frame, network=network)


def unlinked(n: int, units: "Units | None") -> Network:
    """Make a network of `n` units and no links, with the table's ids if it has any."""
    ids = units.roster.labels if units else None
    return Network(sparse.csr_array((n, n)), name=NO_NETWORK, ids=ids)


def has_no_links(network: Network) -> bool:
    """Tell whether a network only stands for the absence of one."""
    return network.name == NO_NETWORK and not network.adjacency.nnz


def file_hashes(sources: Iterable[Any]) -> tuple[tuple[str, str], ...]:
    """Give the name and SHA-256 of each source that is a file."""
    files = [user_path(source) for source in sources if isinstance(source, str | os.PathLike)]
    return tuple((x.name, hashlib.sha256(x.read_bytes()).hexdigest()) for x in files if x.is_file())
