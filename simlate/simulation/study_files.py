"""A study's networks and unit table, and the unit frame that each scenario gets from them."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from simlate.config.keys import declared
from simlate.config.parts import Function
from simlate.config.resolver import Settings
from simlate.core.errors import InputError, Notice, UserCodeError
from simlate.core.memo import Memo
from simlate.core.streams import Stream
from simlate.inputs.columns import with_columns
from simlate.inputs.frame import OF_DISTANCE, Sources, UnitFrame, file_hashes, unlinked
from simlate.inputs.groups import GROUP_KEYS, DesignKeys, peer_frame
from simlate.inputs.network_function import draw_frame, shared_generators
from simlate.networks import GENERATORS, Network
from simlate.networks.generators import DISTANCE, is_function
from simlate.readers.coordinates import WITHIN_UNUSED, distance_network
from simlate.readers.options import UNIT_KEYS, NetworkOptions, network_options

if TYPE_CHECKING:
    from simlate.readers.units import Units

PILOT = -1
"""The number of the network on which a study is validated, if each repetition draws its own."""
_NAMING = ("eligible", "p", *GROUP_KEYS, "subpopulation", "covariates", "baseline")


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
    coordinates : NetworkOptions or None
        The columns from which ``network=distance`` finds its links.
    sources : Sources or None
        How what a network's function returns is read, if the study has such a function.
    has_own_code : bool
        Whether any part is a user's, and so may ask the network for a column.
    """

    units: "Units | None" = None
    missing: str = "error"
    hashes: tuple[tuple[str, str], ...] = ()
    warnings: tuple[Notice, ...] = ()
    coordinates: NetworkOptions | None = None
    sources: Sources | None = None
    has_own_code: bool = False


def design_keys(point: Mapping[str, Any]) -> DesignKeys:
    """Take the keys of the design from one point of the grid."""
    return DesignKeys(**{field.name: point.get(field.name) for field in fields(DesignKeys)})


class Frames:
    """Makes each distinct frame once, so that scenarios share its network and neighbourhoods.

    `seed` is that of the networks that are drawn from the study's own random numbers.
    """

    def __init__(self, data: Data, seed: int = 0) -> None:
        self._data, self._seed = data, seed
        self._frame, self._peer_frame = Memo(self._make), Memo(peer_frame)
        self._with_columns = Memo(with_columns)
        self._drawn: dict[Any, UnitFrame] = {}
        sources = data.sources
        self._usual = sources is not None and sources.network_options == network_options({})

    def for_repetitions(self) -> "Frames":
        """Give a copy that shares the fixed networks, and has drawn ones of its own."""
        twin = copy(self)
        twin._drawn = {}
        return twin

    def forget(self) -> None:
        """Free the networks that were drawn for a repetition."""
        self._drawn.clear()

    def at(
        self, point: Mapping[str, Any], keys: DesignKeys, own: Any = None, draw: int | None = None
    ) -> UnitFrame:
        """Give the frame for one point of the grid.

        `own` are the keys of a network's function. `draw` numbers a network that is drawn anew.
        """
        kind, groups = point["network"], replace(keys, eligible=None, p=None, fixed=None)
        if isinstance(kind, Function):
            kind = kind.build(own or {})
        if draw is not None:
            drawn = kind, _parameters(kind, point), draw
            if drawn not in self._drawn:
                self._drawn[drawn] = self._make(*drawn)
            if (drawn, groups) not in self._drawn:
                self._drawn[drawn, groups] = with_columns(self._drawn[drawn], groups)
            return self._drawn[drawn, groups]
        if kind == "blocks":
            frame = self._peer_frame(self._frame(None, _parameters(kind, point)), groups)
        else:
            frame = self._frame(kind, _parameters(kind, point))
        return self._with_columns(frame, groups) if self._data.has_own_code else frame

    def _make(
        self, kind: Any, keys: tuple[tuple[str, Any], ...], draw: int | None = None
    ) -> UnitFrame:
        units, given = self._data.units, dict(keys)
        stream = Stream(self._seed, "network", given.get("n"), draw)
        if isinstance(kind, Function):
            return self._from_function(kind, given["n"], stream, draw)
        if kind is None:
            kind = unlinked(given["n"], units)
        elif kind == DISTANCE:
            options = self._data.coordinates or network_options({})
            kind = distance_network(units, options, given["within"])
        elif isinstance(kind, str):
            kind = GENERATORS[kind](
                **given, **({} if draw is None else {"rng": stream.generator()})
            )
            kind.ids = units.roster.labels if units else None
        return UnitFrame(kind, units, self._data.missing != "error")

    def _from_function(
        self, function: Function, n: int, stream: Stream, draw: int | None
    ) -> UnitFrame:
        """Call a network's function. Before the run, refuse one that the seed does not fix."""
        sources, units = self._data.sources, self._data.units
        assert sources is not None
        make = partial(draw_frame, function, n, sources=sources, usual=self._usual)
        before = shared_generators() if draw in (None, PILOT) else None
        frame = make(stream.generator())
        changed = before is not None and before != shared_generators()
        if changed or (draw == PILOT and not _alike(frame, make(stream.generator()))):
            raise UserCodeError(
                f"{function} gives one seed different results; it must draw only from the rng that "
                "it is given, as with seed=rng in networkx"
            )
        if units is None:
            return frame
        if frame.units is not None or frame.network.n != units.roster.n:
            raise InputError(
                f"units has its own table, so {function} must return a network of n units alone"
            )
        if frame.network.ids not in (None, list(map(str, range(n)))):
            return sources.read(frame.network, {})
        frame.network.ids = units.roster.labels
        return replace(frame, units=units)


def _parameters(kind: Any, point: Mapping[str, Any]) -> tuple[tuple[str, Any], ...]:
    """Take the keys of simlate's from which a network of this kind is made."""
    if isinstance(kind, Network):
        return ()
    if kind == DISTANCE:
        return (("within", point.get("within")),)
    if "n" not in point:
        raise InputError(f"network={getattr(kind, 'label', kind)} needs a size; set n")
    names = declared(GENERATORS[kind]) if kind in GENERATORS else ["n"]
    return tuple((name, point[name]) for name in names if name in point)


def _alike(one: UnitFrame, other: UnitFrame) -> bool:
    tables = [x.units.table.body for x in (one, other) if x.units and x.units.table]
    return one.network.digest == other.network.digest and all(tables[0].equals(x) for x in tables)


def read_inputs(keys: Settings) -> tuple[Data, Any]:
    """Read the unit table, and each network that is not a generator's name."""
    # A column that the model's own key names, such as baseline, is joined too.
    sources = Sources.of({**keys, "baseline": keys.stated.get("baseline")})
    from_file = keys["network.path"] is not None
    networks = _network_source(keys)
    listed = networks if isinstance(networks, list | tuple) else [networks]
    generated = [not from_file and isinstance(x, str) and x.isidentifier() for x in listed]
    functions = list(map(is_function, listed))
    _refuse_idle_options(
        sources,
        keys,
        [x for x, named in zip(listed, generated, strict=True) if named],
        all(generated),
    )
    names = _column_names(sources, keys, any(functions))
    found, units = [], None
    for source, is_name in zip(listed, generated, strict=True):
        if not (is_name or is_function(source) or source is None or _is_ready(source, sources)):
            frame = sources.read(str(source) if isinstance(source, int | float) else source, names)
            source, units = frame.network, units or frame.units
        found.append(source)
    if sources.table is not None and units is None:
        units = sources.read(None, names).units
    hashes, columns = file_hashes(sources.files), sources.network_options
    data = Data(units, sources.missing, hashes, (), columns, sources if any(functions) else None)
    return data, _named_apart(found) if listed is networks else found[0]


def _column_names(sources: Sources, keys: Settings, drawn: bool) -> dict[str, str]:
    """Give the keys that may name columns, which help to find the unit table's header.

    `drawn` says that a network's function may return a table.
    """
    if sources.table is None:
        if not drawn:
            _refuse_table_keys(keys)
        return {}
    return {key: keys[key] for key in _NAMING if isinstance(keys[key], str)}


def _refuse_idle_options(
    sources: Sources, keys: Mapping[str, Any], kinds: list[str], no_file: bool
) -> None:
    """Refuse the ``network.*`` keys that neither a file nor these `kinds` of network take."""
    if sources.within is not None and DISTANCE not in kinds:
        raise InputError(WITHIN_UNUSED)
    if no_file:
        unused = [
            x for x in declared(NetworkOptions) if x not in OF_DISTANCE or DISTANCE not in kinds
        ]
        network_options(keys).unused("a generated network", " ".join(unused))


def _network_source(keys: Settings) -> Any:
    """Choose the network. Where the user gave none, groups in the unit table stand in for it."""
    if keys["network.path"] is not None:
        return keys["network.path"]
    chosen = keys.is_given("network", "network.kind")
    groups = [str(keys[key]) for key in ("blocks", "clusters", "strata") if _is_set(keys[key])]
    from_links = any(word in groups[0] for word in ("graph:", "components")) if groups else True
    if not chosen and (keys["peers"] is not None or (keys["units"] is not None and not from_links)):
        return "blocks"
    return keys.get("network", keys["network.kind"])


def _is_set(value: Any) -> bool:
    return value is not None and value is not False


def lacks_links(keys: Mapping[str, Any], networks: Any) -> bool:
    """Tell whether a study has neither a network nor peer groups."""
    named = ("blocks", "clusters") if keys["peers"] is None else ("peers",)
    return (
        isinstance(networks, str)
        and networks == "blocks"
        and not any(_is_set(keys[k]) for k in named)
    )


def _refuse_table_keys(keys: Settings) -> None:
    for key in (key for key in UNIT_KEYS if keys.is_given(key) and keys.is_changed(key)):
        raise InputError(f"{key} says how the unit table is read, and there is none; set units")


def _is_ready(source: Any, sources: Sources) -> bool:
    """Tell whether a network is an object that needs neither reading nor joining."""
    usual = sources.network_options == network_options({})
    return isinstance(source, Network) and sources.table is None and usual


def _named_apart(networks: list[Any]) -> list[Any]:
    """Number the networks that came from objects, which would all have one label on the axis."""
    unnamed = [k for k, x in enumerate(networks) if getattr(x, "name", None) == "network"]
    for k in unnamed if len(unnamed) > 1 else ():
        networks[k] = copy(networks[k])
        networks[k].name = f"network {k + 1}"
    return networks


def refuse_numbers_as_names(units: "Units", given: Mapping[str, Any]) -> None:
    """Ask whether ``baseline=1.10`` is a number, where a column has that name."""
    from simlate.readers.tables.conversion import is_number

    for name in (name for name in units.columns if is_number(name) and "," not in name):
        for key in ("baseline", "p", "eligible"):
            if isinstance(given.get(key), int | float) and given[key] == float(name):
                raise InputError(
                    f"{key}={name} could be a number or the column of that name; write "
                    f"\"{key}='{name}'\" for the column, or rename it"
                )
