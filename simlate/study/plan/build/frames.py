"""The unit frame of each scenario: its network, with the study's unit table."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any

from simlate.core.errors import InputError
from simlate.core.keys import declared
from simlate.core.notices import Notice
from simlate.inputs.frame import UnitFrame
from simlate.inputs.roles import DesignKeys, peer_frame
from simlate.inputs.sources import unlinked
from simlate.networks import GENERATORS, Network
from simlate.networks.generators import DISTANCE
from simlate.readers.distance import distance_network

if TYPE_CHECKING:
    from simlate.readers.units import Units


@dataclass(frozen=True)
class Data:
    """What a study read from its files and keys.

    Attributes
    ----------
    units : Units or None
        The unit table.
    missing : str
        The value of the key ``missing``.
    hashes : tuple of (str, str)
        The name and SHA-256 of each file.
    warnings : tuple of Notice
        About the keys.
    coordinates : tuple of str or None
        The columns from which ``network=distance`` finds its links.
    """

    units: "Units | None" = None
    missing: str = "error"
    hashes: tuple[tuple[str, str], ...] = ()
    warnings: tuple[Notice, ...] = ()
    coordinates: tuple[str, ...] | None = None


class Frames:
    """Makes each distinct frame once, so that scenarios share its network and neighbourhoods."""

    def __init__(self, data: Data) -> None:
        self._data = data
        self._frame, self._peer_frame = cache(self._make), cache(peer_frame)

    def at(self, point: Mapping[str, Any], keys: DesignKeys) -> UnitFrame:
        """Give the frame for one point of the grid."""
        kind = point["network"]
        if isinstance(kind, Network):
            return self._frame(kind, ())
        if kind == DISTANCE:
            return self._frame(kind, (("within", point.get("within")),))
        if "n" not in point:
            raise InputError(f"network.kind={kind} needs a size; set n")
        if kind == "blocks":
            alone = self._frame(None, (("n", point["n"]),))
            return self._peer_frame(alone, replace(keys, eligible=None, p=None, fixed=None))
        parameters = tuple((k, point[k]) for k in declared(GENERATORS[kind]) if k in point)
        return self._frame(kind, parameters)

    def _make(self, kind: Network | str | None, keys: tuple[tuple[str, Any], ...]) -> UnitFrame:
        units = self._data.units
        if kind is None:
            kind = unlinked(dict(keys)["n"], units)
        elif kind == DISTANCE:
            kind = distance_network(units, self._data.coordinates, dict(keys)["within"])
        elif isinstance(kind, str):
            kind = GENERATORS[kind](**dict(keys))
            kind.ids = units.roster.labels if units else None
        return UnitFrame(kind, units, self._data.missing != "error")
