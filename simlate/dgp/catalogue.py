"""From what a user writes for a DGP (a name, ``file.py:name``, a class) to the DGP."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from simlate.dgp.base import DGP
from simlate.dgp.both import Both
from simlate.dgp.dgp1 import DGP1
from simlate.dgp.dgp2 import DGP2
from simlate.dgp.linear_in_means import LinearInMeans
from simlate.dgp.network import NetworkDGP
from simlate.errors import InputError, unknown
from simlate.usercode import blame, is_reference, load

DGPS: dict[str, type[DGP]] = {
    dgp.name: dgp for dgp in (DGP1, DGP2, NetworkDGP, Both, LinearInMeans)
}


@dataclass(frozen=True)
class Model:
    """A DGP as it was asked for: a class, whose parameters a study sets, or a finished one."""

    kind: type[DGP] | DGP

    @property
    def label(self) -> str:
        """Its name in results."""
        return self.kind.name

    def parameters(self) -> list[str]:
        """Name the keys of a study that it takes."""
        return [] if isinstance(self.kind, DGP) else list(self.kind.parameters())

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
