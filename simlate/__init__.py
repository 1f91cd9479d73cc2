"""Monte Carlo design studies of network experiments with noncompliance."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from simlate.core.errors import InputError, ResultWarning, RunError
from simlate.version import __version__

if TYPE_CHECKING:
    from simlate import plot
    from simlate.api.assign import assign
    from simlate.api.check import check
    from simlate.api.estimate import (
        direct,
        estimate,
        implications,
        indirect,
        overall,
        spillover,
        total,
    )
    from simlate.api.example import example
    from simlate.api.plan import plan
    from simlate.api.report import compare, rank, summary, table, write_report
    from simlate.api.simulate import regenerate, simulate
    from simlate.api.solve import solve
    from simlate.design.design import Assignment, Randomisation
    from simlate.dgp import DGP
    from simlate.estimation.function_estimator import estimator
    from simlate.estimation.function_method import method
    from simlate.exposure import iem
    from simlate.networks import Network
    from simlate.readers.formats.icpsr import read_icpsr
    from simlate.readers.network import read_network
    from simlate.store.runs import open_run

__all__ = [
    "DGP",
    "Assignment",
    "InputError",
    "Network",
    "Randomisation",
    "ResultWarning",
    "RunError",
    "__version__",
    "assign",
    "check",
    "compare",
    "direct",
    "estimate",
    "estimator",
    "example",
    "iem",
    "implications",
    "indirect",
    "method",
    "open_run",
    "overall",
    "plan",
    "plot",
    "rank",
    "read_icpsr",
    "read_network",
    "regenerate",
    "simulate",
    "solve",
    "spillover",
    "summary",
    "table",
    "total",
    "write_report",
]

# Imported on first use, so that the command line and the workers start quickly.
_HOMES = {
    "api.estimate": (
        "direct",
        "estimate",
        "implications",
        "indirect",
        "overall",
        "spillover",
        "total",
    ),
    "api.assign": ("assign",),
    "api.plan": ("plan",),
    "api.example": ("example",),
    "api.check": ("check",),
    "design.design": ("Assignment", "Randomisation"),
    "dgp": ("DGP",),
    "estimation.function_estimator": ("estimator",),
    "estimation.function_method": ("method",),
    "exposure": ("iem",),
    "readers.formats.icpsr": ("read_icpsr",),
    "readers.network": ("read_network",),
    "store.runs": ("open_run",),
    "networks": ("Network",),
    "api.report": ("compare", "rank", "summary", "table", "write_report"),
    "api.solve": ("solve",),
    "api.simulate": ("regenerate", "simulate"),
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
