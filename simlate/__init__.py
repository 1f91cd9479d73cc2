"""Monte Carlo design studies of network experiments with noncompliance."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from simlate.errors import InputError, ResultWarning, RunError
from simlate.version import __version__

if TYPE_CHECKING:
    from simlate import plot
    from simlate.analysis.effects import direct, implications, indirect, overall, spillover
    from simlate.dgp import DGP
    from simlate.exposure import iem
    from simlate.io.icpsr import read_icpsr
    from simlate.io.network import read_network
    from simlate.io.runs import open_run
    from simlate.networks import Network
    from simlate.reporting import compare, write_report
    from simlate.simulation import regenerate, simulate
    from simlate.solving import solve

__all__ = [
    "DGP",
    "InputError",
    "Network",
    "ResultWarning",
    "RunError",
    "__version__",
    "compare",
    "direct",
    "iem",
    "implications",
    "indirect",
    "open_run",
    "overall",
    "plot",
    "read_icpsr",
    "read_network",
    "regenerate",
    "simulate",
    "solve",
    "spillover",
    "write_report",
]

# Imported on first use, so that the command line and the workers start quickly.
_HOMES = {
    "analysis.effects": ("direct", "implications", "indirect", "overall", "spillover"),
    "dgp": ("DGP",),
    "exposure": ("iem",),
    "io.icpsr": ("read_icpsr",),
    "io.network": ("read_network",),
    "io.runs": ("open_run",),
    "networks": ("Network",),
    "reporting": ("compare", "write_report"),
    "solving": ("solve",),
    "simulation": ("regenerate", "simulate"),
}


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("simlate.plot")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"simlate.{home}"), name)
    raise AttributeError(f"module 'simlate' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
