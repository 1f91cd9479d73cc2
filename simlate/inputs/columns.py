"""What `Network.column` gives to users' code: a column of the table, or groups that keys made."""

from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from simlate.core.errors import InputError, unknown
from simlate.inputs.frame import UnitFrame
from simlate.inputs.groups import DesignKeys, groups

# The keys that each name stands for, of which the first that is set counts.
_GROUPS = {
    "cluster": ("clusters", "blocks", "peers"),
    "stratum": ("strata", "blocks"),
    "peers": ("peers", "clusters", "blocks"),
}


@dataclass(frozen=True, eq=False)
class Columns:
    """The columns of some units, each of which is read once."""

    frame: UnitFrame
    keys: DesignKeys
    _found: dict[str, Any] = field(default_factory=dict)

    def __call__(self, name: str) -> Any:
        """Give a column, shape (n,), as an array that cannot be changed."""
        if name not in self._found:
            self._found[name] = np.array(self._read(name))
            self._found[name].flags.writeable = False
        return self._found[name]

    def _read(self, name: str) -> Any:
        if self.frame.has(name):
            return _values(self.frame, name)
        made = {
            group: key
            for group, keys in _GROUPS.items()
            for key in reversed(keys)
            if getattr(self.keys, key)
        }
        if name in made:
            return groups(made[name], getattr(self.keys, made[name]), self.frame, blanks=True)
        if name in _GROUPS:
            raise InputError(f"there is no column {name}; set {_GROUPS[name][0]}")
        raise unknown("column", name, [*self.frame.columns, *made])


def _values(frame: UnitFrame, name: str) -> Any:
    """Read a column as numbers, which are integers if all are whole, or else as it is."""
    from simlate.readers.tables.categories import is_mostly_numbers

    units = frame.having(name, name)
    cells = units.cells(name)
    if isinstance(cells.dtype, np.dtype) and cells.dtype.kind in "bi":
        return cells.to_numpy()
    if cells.dtype.kind != "f" and not is_mostly_numbers(cells):
        return cells.to_numpy(object)
    values = units.numbers(name)
    whole = cells.dtype.kind != "f" and (np.abs(values) < 2**53).all() and not (values % 1).any()
    return values.astype(np.int64) if whole else values


def with_columns(frame: UnitFrame, keys: DesignKeys) -> UnitFrame:
    """Give the same units, on a network that can give their columns, if they have any."""
    if frame.units is None and not any(getattr(keys, x) for own in _GROUPS.values() for x in own):
        return frame
    network = copy(frame.network)
    network.columns = Columns(frame, keys)
    return replace(frame, network=network)
