"""Reading coordinates from the unit table, for ``network=distance``."""

import logging
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from simlate.config.keys import Key, between
from simlate.core.arrays import Floats
from simlate.core.errors import InputError, counted
from simlate.networks import Network
from simlate.networks.generators import on_globe, within_distance

if TYPE_CHECKING:
    from simlate.readers.units import Units

KEYS = {
    "network.within": Key(
        between(0, 1e300), "the distance that links two units; in km for latitude and longitude"
    )
}
WITHIN_UNUSED = (
    "network.within is for network=distance, which takes the place of network.path; set that, or "
    "leave it out"
)

_NAMES = {
    "latitude": re.compile(r".*latitud.*|(.*[^a-z]|gps|geo)?lat([^a-z].*)?"),
    "longitude": re.compile(r".*longitud.*|(.*[^a-z]|gps|geo)?(lon|long|lng)([^a-z].*)?"),
}
_RANGES = {"latitude": (-90, 90), "longitude": (-180, 360)}
_log = logging.getLogger(__name__)


def distance_network(
    units: "Units | None", columns: Sequence[str] | None, within: float | None
) -> Network:
    """Link the units whose coordinates are `within` a distance.

    Columns that are named like latitude and longitude are degrees, in either order, and the
    distance is then in km along the earth's surface. Any others are on a plane.
    """
    if units is None or units.table is None:
        raise InputError("network=distance reads coordinates from the unit table; set units")
    if within is None:
        raise InputError("network=distance needs a distance; set network.within")
    columns = columns or [name for name in units.columns if _kind(name)]
    kinds = [_kind(name) for name in columns]
    if len({name.casefold() for name in columns}) != 2 or len(columns) != 2:
        raise InputError(
            "network=distance needs two columns of coordinates; name them, as in "
            "'network.columns=[latitude,longitude]'"
        )
    if any(kinds) and set(kinds) != set(_NAMES):
        raise InputError(
            f"{' and '.join(columns)} are not one latitude and one longitude; call them that, or "
            "x and y if they are not degrees"
        )
    values = [_coordinate(units, name, kind) for name, kind in zip(columns, kinds, strict=True)]
    points, reach, unit = np.column_stack(values), within, f"in the unit of {columns[0]}"
    if any(kinds):
        _refuse_origin(units, points)
        degrees = dict(zip(kinds, values, strict=True))
        (points, reach), unit = on_globe(degrees["latitude"], degrees["longitude"], within), "km"
    network = within_distance(points, reach)
    network.ids, degree = units.roster.labels, network.degrees
    _log.info(
        f"Units within {within:g} {unit} are linked: {degree.mean():.1f} neighbours on average, "
        f"and {np.count_nonzero(degree == 0):,} units with none"
    )
    return network


def _kind(name: str) -> str | None:
    """Tell from a column's name whether it is a latitude, a longitude or neither."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).casefold()
    return next((kind for kind, pattern in _NAMES.items() if pattern.fullmatch(words)), None)


def _coordinate(units: "Units", name: str, kind: str | None) -> Floats:
    units = units.having("network.columns", name)
    values = units.numbers("network.columns")
    if len(absent := np.flatnonzero(np.isnan(values))):
        raise InputError(
            f"{units.gaps('network.columns', absent)}; a unit with no coordinates has unknown "
            "neighbours, so fill them in or remove its row"
        )
    low, high = _RANGES.get(kind or "", (-1e150, 1e150))
    if len(wrong := np.flatnonzero((values < low) | (values > high))):
        raise InputError(
            f"{name} is {values[wrong[0]]:g}, which no {kind or 'coordinate'} can be, or the like "
            f"for {counted(len(wrong), 'unit')} ({units.examples(wrong)}); mend it, and check that "
            "the two columns are not swapped"
        )
    return values


def _refuse_origin(units: "Units", degrees: Floats) -> None:
    """Refuse 0, 0, which devices record for no position, unless other units are near it."""
    farthest = np.abs(degrees).max(axis=1)
    if len(wrong := np.flatnonzero(farthest == 0)) and farthest[farthest > 0].min(initial=9) > 4:
        raise InputError(
            f"latitude and longitude are both 0 for {counted(len(wrong), 'unit')} "
            f"({units.examples(wrong)}), which is in the sea and far from the others; fill them "
            "in, or remove those rows"
        )
