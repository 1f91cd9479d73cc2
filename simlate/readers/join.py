"""A unit table and a network, read together."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from simlate.networks import Network
from simlate.readers.network import load_network
from simlate.readers.options import NetworkOptions, UnitOptions
from simlate.readers.units import Units, load_units


def load_joined(
    units_source: Any,
    variables: Mapping[str, Any],
    unit_options: UnitOptions,
    network_source: Any,
    network_options: NetworkOptions,
) -> tuple[Units, Network]:
    """Read the units, and lay the network on them."""
    units = load_units(units_source, variables, unit_options, network_options.ids)
    options = replace(network_options, ids=units.mode)
    return units, load_network(network_source, options, units.roster)
