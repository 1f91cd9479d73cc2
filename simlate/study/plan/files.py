"""A study's files: its networks and its unit table."""

import hashlib
import os
from collections.abc import Mapping
from copy import copy
from typing import TYPE_CHECKING, Any

from simlate.core.errors import InputError
from simlate.core.keys import declared
from simlate.core.keys.defaults import config
from simlate.core.paths import user_path
from simlate.inputs import covariates
from simlate.networks import Network
from simlate.readers.options import UNIT_KEYS, NetworkOptions, network_options, unit_options
from simlate.study.plan.builder import Data

if TYPE_CHECKING:
    from simlate.readers.units import Units

_NAMING = ("eligible", "p", "blocks", "clusters", "subpopulation", "covariates", "baseline")


def read_inputs(keys: Mapping[str, Any], given: Mapping[str, Any]) -> tuple[Data, Any]:
    """Read the unit table, and each network that is not a generator's name.

    With a table and blocks but no network of the user's, a block's members are neighbours.
    """
    table, path, options = keys["units"], keys["network.path"], network_options(keys)
    drop = covariates.KEYS["missing"]("missing", keys["missing"]) == "drop"
    source = keys.get("network", keys["network.kind"]) if path is None else path
    if table is None:
        usual = config("config")
        for key in (key for key in UNIT_KEYS if given.get(key) not in (None, usual[key])):
            raise InputError(f"{key} says how the unit table is read, and there is none; set units")
    elif not any(given.get(key) is not None for key in ("network", "network.kind", "network.path")):
        groups = str(keys["clusters"] or None if keys["blocks"] is None else keys["blocks"])
        if groups != "None" and "graph:" not in groups and "components" not in groups:
            source = "blocks"
    sources = source if isinstance(source, list | tuple) else [source]
    if path is None and all(isinstance(x, str) and x.isidentifier() for x in sources):
        options.unused("a generated network", " ".join(declared(NetworkOptions)))
    options = network_options({**keys, "network.group": options.group or keys["group"]})
    # The names help to find the table's header.
    names = {key: keys[key] for key in _NAMING if isinstance(keys[key], str)}
    tables: list[Units] = []

    def read(source: Any) -> Any:
        if isinstance(source, list | tuple):
            return _named_apart(list(map(read, source)))
        a_name = isinstance(source, str) and path is None and source.isidentifier()
        ready = isinstance(source, Network) and table is None and options == network_options({})
        if source is None or a_name or ready:
            return source

        from simlate.readers.join.join import load_joined
        from simlate.readers.network import load_network

        source = str(source) if isinstance(source, int | float) else source
        if table is None:
            return load_network(source, options, None)
        units, network = load_joined(table, names, unit_options(keys), source, options)
        tables.append(units)
        return network

    networks = read(source)
    if table is not None and not tables:
        from simlate.readers.units import load_units

        tables.append(load_units(table, names, unit_options(keys), options.ids))
    hashes = []
    if isinstance(table, str | os.PathLike):
        file = user_path(table)
        hashes.append((file.name, hashlib.sha256(file.read_bytes()).hexdigest()))
    return Data(next(iter(tables), None), drop, tuple(hashes)), networks


def _named_apart(networks: list[Any]) -> list[Any]:
    """Number the networks that came from objects, which would all have one label on the axis."""
    unnamed = [k for k, x in enumerate(networks) if getattr(x, "name", None) == "network"]
    for k in unnamed if len(unnamed) > 1 else ():
        networks[k] = copy(networks[k])
        networks[k].name = f"network {k + 1}"
    return networks


def refuse_numbers_as_names(units: "Units", given: Mapping[str, Any]) -> None:
    """Ask whether ``baseline=1.10`` is a number, where a column has that name."""
    from simlate.readers.tables.values import is_number

    for name in (name for name in units.columns if is_number(name) and "," not in name):
        for key in ("baseline", "p", "eligible"):
            if isinstance(given.get(key), int | float) and given[key] == float(name):
                raise InputError(
                    f"{key}={name} could be a number or the column of that name; write "
                    f"\"{key}='{name}'\" for the column, or rename it"
                )
