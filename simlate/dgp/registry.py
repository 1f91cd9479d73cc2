"""The built-in data generating processes (DGPs), and their keys."""

from importlib import import_module
from inspect import isabstract
from pathlib import Path
from pkgutil import iter_modules

from simlate.config.keys import Key, declared
from simlate.config.parts import model_of
from simlate.dgp.population import DGP

_MODULES = [m.name for m in iter_modules([str(Path(__file__).parent)], "simlate.dgp.")]
DGPS: dict[str, type[DGP]] = {
    kind.name: kind
    for module in _MODULES
    for kind in vars(import_module(module)).values()
    if isinstance(kind, type) and issubclass(kind, DGP) and not isabstract(kind)
}
"""Every DGP that a module of this package defines."""

_check = model_of(DGP, DGPS, "a DGP; subclass simlate.DGP, or use simlate.DGP.from_functions")
KEYS = {
    "dgp": Key(_check, f"the data generating process: {', '.join(DGPS)}, or FILE.py:NAME")
} | declared(*DGPS.values())
