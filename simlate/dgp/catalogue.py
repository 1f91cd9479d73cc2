"""From what a user writes for a DGP (a name, ``file.py:name``, a class) to the DGP."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from inspect import isabstract
from pathlib import Path
from pkgutil import iter_modules
from typing import Any

from simlate.dgp.base import DGP
from simlate.errors import InputError, unknown
from simlate.keys import Key, declared
from simlate.keys.routes import Parameters
from simlate.usercode import blame, is_reference, load

_MODULES = [m.name for m in iter_modules([str(Path(__file__).parent)], "simlate.dgp.")]
DGPS: dict[str, type[DGP]] = {
    kind.name: kind
    for module in _MODULES
    for kind in vars(import_module(module)).values()
    if isinstance(kind, type) and issubclass(kind, DGP) and not isabstract(kind)
}
"""Every DGP that a module of this package defines."""


@dataclass(frozen=True)
class Model:
    """A DGP as it was asked for: a class, whose parameters a study sets, or a finished one."""

    kind: type[DGP] | DGP

    @property
    def label(self) -> str:
        """Its name in results."""
        return self.kind.name

    def parameters(self) -> Parameters:
        """Give the keys of a study that it takes."""
        if isinstance(self.kind, DGP):
            return {}
        return dict.fromkeys(self.kind.parameters()) | declared(self.kind)

    def build(self, study: Mapping[str, Any]) -> DGP:
        """Make the DGP with the study's values of its parameters."""
        if isinstance(self.kind, DGP):
            return self.kind
        for key, required in self.kind.parameters().items():
            if required and key not in study:
                raise InputError(f"dgp={self.label} needs {key}; give it a value")
        with blame(f"the DGP {self.label}"):
            return self.kind(**{key: study[key] for key in self.parameters() if key in study})


def check_model(key: str, value: Any) -> Model:
    """Accept a DGP in any of its forms."""
    if is_reference(value):
        value = load(value)
    elif isinstance(value, str):
        if value not in DGPS:
            raise unknown(f"{key} value", value, DGPS)
        value = DGPS[value]
    if not isinstance(value, DGP) and not (isinstance(value, type) and issubclass(value, DGP)):
        raise InputError(
            f"{key}={getattr(value, '__name__', value)} is not a DGP; subclass simlate.DGP, "
            "or use simlate.DGP.from_functions"
        )
    return Model(value)


KEYS = {"dgp": Key(check_model, f"{', '.join(DGPS)}, or FILE.py:NAME")} | declared(*DGPS.values())
