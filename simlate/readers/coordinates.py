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
from simlate.readers.options import NetworkOptions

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
_HINTS = {
    "latitude": r"lat|north|(^|[^a-z])y($|[^a-z])",
    "longitude": r"lon|lng|east|(^|[^a-z])x($|[^a-z])",
}
_RANGES = {"latitude": (-90, 90), "longitude": (-180, 360)}
_log = logging.getLogger(__name__)


def distance_network(
    units: "Units | None", options: NetworkOptions, within: float | None
) -> Network:
    """Link the units whose coordinates are `within` a distance.

    Columns that are named like latitude and longitude are degrees, in either order, and the
    distance is then in km along the earth's surface. Any others are on a plane, unless the option
    ``coordinates`` says otherwise.
    """
    if units is None or units.table is None:
        raise InputError("network=distance reads coordinates from the unit table; set units")
    if within is None:
        raise InputError("network=distance needs a distance; set network.within")
    columns = options.columns or [name for name in units.columns if _kind(name)]
    if len({name.casefold() for name in columns}) != 2 or len(columns) != 2:
        raise InputError(
            "network=distance needs two columns of coordinates; name them, as in "
            "'network.columns=[latitude,longitude]'"
        )
    kinds = _kinds(columns, options.coordinates)
    values = [_coordinate(units, name, kind) for name, kind in zip(columns, kinds, strict=True)]
    points, reach = np.column_stack(values), within
    rule = f"{within:g} on the plane of {' and '.join(columns)}, in their own unit,"
    if any(kinds):
        _refuse_origin(units, points)
        degrees = dict(zip(kinds, values, strict=True))
        points, reach = on_globe(degrees["latitude"], degrees["longitude"], within)
        rule = f"{within:g} km"
    elif not options.coordinates and _look_like_degrees(columns, points):
        raise InputError(
            f"{' and '.join(columns)} look like degrees; set network.coordinates=degrees for a "
            "distance in km, or network.coordinates=plane for one in their own unit"
        )
    network = within_distance(points, reach)
    network.ids, degree = units.roster.labels, network.degrees
    network.linking = f"Units within {rule} are linked"
    _log.info(
        f"{network.linking}: {degree.mean():.1f} neighbours on average, "
        f"and {np.count_nonzero(degree == 0):,} units with none"
    )
    return network


def _kinds(columns: Sequence[str], stated: str | None) -> list[str | None]:
    """Say which column is the latitude and which the longitude; None for both on a plane."""
    if stated == "plane":
        return [None, None]
    kinds = [_hinted(name) if stated else _kind(name) for name in columns]
    if set(kinds) == set(_NAMES) or not (stated or any(kinds)):
        return kinds
    if stated:
        raise InputError(
            f"the names {' and '.join(columns)} do not say which is the latitude; rename them "
            "latitude and longitude"
        )
    raise InputError(
        f"{' and '.join(columns)} are not one latitude and one longitude; call them that, or "
        "x and y if they are not degrees"
    )


def _hinted(name: str) -> str | None:
    """Guess at a name such as LATNUM, hhlon or Y, for a column that may be in degrees."""
    found = [kind for kind, hint in _HINTS.items() if re.search(hint, name.casefold())]
    return _kind(name) or (found[0] if len(found) == 1 else None)


def _look_like_degrees(columns: Sequence[str], points: Floats) -> bool:
    """Tell whether coordinates are within range, and named so or close together far from zero."""
    largest = np.sort(np.abs(points).max(axis=0))
    if largest[0] > _RANGES["latitude"][1] or largest[1] > _RANGES["longitude"][1]:
        return False
    named = all(re.search("lat|lon|lng", name.casefold()) for name in columns)
    return named or bool(largest[1] > 5 * np.ptp(points, axis=0).max() and (points % 1).any())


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
