"""Reading the unit table and the network, in the same way for every command."""

import hashlib
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from scipy import sparse

from simlate.core.errors import InputError
from simlate.core.keys import Key, declared
from simlate.core.keys.checks import choice, is_list
from simlate.core.paths import user_path
from simlate.inputs.frame import UnitFrame, Values
from simlate.networks import Network
from simlate.networks.generators import DISTANCE, NO_NETWORK
from simlate.readers import distance
from simlate.readers.options import NetworkOptions, UnitOptions, network_options, unit_options

if TYPE_CHECKING:
    from simlate.readers.units import Units

KEYS = {
    "missing": Key(
        choice(("error", "drop", "observed")),
        "on missing values: error, drop the units, or sum over observed neighbours",
    )
}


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
    """

    table: Any
    unit_options: UnitOptions
    network_options: NetworkOptions
    missing: str
    within: Any = None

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
        return cls(keys["units"], *options, missing, keys["network.within"])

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
            units = load_units(self.table, named, self.unit_options, options.ids)
            return UnitFrame(unlinked(units.roster.n, units), units, self.drop)
        if isinstance(network, str) and network == DISTANCE and not user_path(network).is_file():
            return self._by_distance(self.read(None, variables))
        if self.table is None and not named:
            return UnitFrame(load_network(network, options, None), None, self.drop)
        units, linked = load_joined(self.table, named, self.unit_options, network, options)
        return UnitFrame(linked, units, self.drop)

    def _by_distance(self, frame: UnitFrame) -> UnitFrame:
        options, key = self.network_options, "network.within"
        others = [x for x in declared(NetworkOptions) if x not in ("columns", "group", "ids")]
        options.unused("network=distance", " ".join(others))
        if is_list(self.within):
            raise InputError(f"{key} lists several distances, and real data have one; choose it")
        within = None if self.within is None else distance.KEYS[key](key, self.within)
        network = distance.distance_network(frame.units, options.columns, within)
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
