"""The unit frame: an experiment's network and unit table, in which keys name columns."""

import logging
from dataclasses import dataclass, field
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from simlate.core.arrays import Bools, Floats, Ints
from simlate.core.errors import InputError, counted
from simlate.core.keys.checks import Check
from simlate.networks import Network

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
    # Likewise each covariate, however many populations use it.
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
