"""Monte Carlo design studies of network experiments with noncompliance."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from simlate.errors import InputError
from simlate.version import __version__

if TYPE_CHECKING:
    from simlate.io.network import read_network
    from simlate.io.runs import open_run
    from simlate.networks import Network
    from simlate.simulation import simulate

__all__ = ["InputError", "Network", "__version__", "open_run", "read_network", "simulate"]

# Imported on first use, so that the command line and the workers start quickly.
_HOMES = {
    "Network": "networks",
    "open_run": "io.runs",
    "read_network": "io.network",
    "simulate": "simulation",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'simlate' has no attribute {name!r}")
    return getattr(import_module(f"simlate.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
