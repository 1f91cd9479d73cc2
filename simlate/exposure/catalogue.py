"""Building an instrumental exposure mapping (IEM) from a name, dict, ``file.py:name`` or object.

A name is a built-in IEM's, or one that the study's data generating process (DGP) defines.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from simlate.core.errors import InputError, unknown
from simlate.core.keys import Key, declared
from simlate.core.keys.checks import scalar
from simlate.core.keys.routes import Parameters
from simlate.core.usercode import is_reference, load
from simlate.exposure.base import ALL, IEM, Level, check_level, show_level
from simlate.exposure.builtin import BUILT_IN, Joint
from simlate.exposure.custom import FunctionIEM

_LEVEL_KEYS = {key: declared(IEM)[key] for key in ("t", "t0")}


@dataclass(frozen=True)
class IEMSpec:
    """An IEM as the user specified it, before the study's keys are applied by `build`.

    Attributes
    ----------
    label : str
        Its name in results.
    kind : str, IEM, or tuple of IEMSpec
        A name that is built in or that the DGP defines, a finished IEM, or the parts of a tuple.
    own : tuple of (str, value)
        Its own parameters, which win over the study's.
    """

    label: str
    kind: "str | IEM | tuple[IEMSpec, ...]"
    own: tuple[tuple[str, Any], ...] = ()

    def parameters(self) -> Parameters:
        """Return the study's keys that this IEM takes, other than those that it sets itself."""
        taken: Parameters = {}
        if isinstance(self.kind, tuple):
            taken = {name: key for part in self.kind for name, key in part.parameters().items()}
        elif isinstance(self.kind, FunctionIEM):
            taken = dict.fromkeys(self.kind.parameters())
        elif self.kind in BUILT_IN:
            taken = declared(BUILT_IN[self.kind])
        return {
            name: key
            for name, key in {**taken, **_LEVEL_KEYS}.items()
            if name not in dict(self.own)
        }

    def build(self, study: Mapping[str, Any], named: Mapping[str, IEM]) -> IEM:
        """Make the IEM from its own parameters and the study's; `named` are the DGP's IEMs."""
        keys = {key: study[key] for key in self.parameters() if key in study} | dict(self.own)
        levels: dict[str, Any] = {
            key: _level(key, keys.pop(key)) for key in _LEVEL_KEYS if key in keys
        }
        if isinstance(self.kind, tuple):
            made: IEM = Joint.of(*(part.build(keys, named) for part in self.kind))
        elif isinstance(self.kind, FunctionIEM):
            made = replace(self.kind, arguments=tuple(keys.items()))
        elif isinstance(self.kind, IEM):
            made = self.kind
        else:
            made = named.get(self.kind) or _built_in(self.kind, keys, named)
        return replace(made, **levels)


def _level(key: str, value: Any) -> Level:
    """Check a level. ``t=all`` is infinite until the design gives it a value."""
    return (
        math.inf
        if key == "t" and isinstance(value, str) and value == ALL
        else check_level(key, value)
    )


def _built_in(name: str, keys: dict[str, Any], named: Mapping[str, IEM]) -> IEM:
    """Make the built-in IEM called `name`, after checking its parameters."""
    if name not in BUILT_IN:
        raise unknown("IEM", name, [*named, *BUILT_IN])
    if "threshold" in declared(BUILT_IN[name]) and "threshold" not in keys:
        raise InputError(f"the IEM {name} needs threshold; give it a value")
    if keys.get("inner", 1) > keys.get("radius", 1):
        raise InputError(f"inner={keys['inner']} is beyond the IEM's radius; raise radius")
    return BUILT_IN[name](**keys)


def check_iem_spec(key: str, value: Any) -> IEMSpec:
    """Accept an IEM in any of its forms; a dict has ``kind`` and, optionally, ``name``."""
    if isinstance(value, Mapping):
        return _from_mapping(key, dict(value))
    if isinstance(value, list | tuple) and value:
        parts = tuple(check_iem_spec(key, part) for part in value)
        return IEMSpec("&".join(part.label for part in parts), parts)
    if is_reference(value):
        value = load(value)
    elif isinstance(value, str):
        return IEMSpec(str(value), str(value))
    if not isinstance(value, IEM):
        name = getattr(value, "__name__", repr(value))
        remedy = "declare it with @simlate.iem(radius=...)" if callable(value) else "give a name"
        raise InputError(f"{key}={name} is not an IEM; {remedy}")
    return IEMSpec(getattr(value, "name", type(value).__name__), value)


def _from_mapping(key: str, given: dict[str, Any]) -> IEMSpec:
    """Parse a dict such as ``{kind: count, radius: 2}``."""
    if "kind" not in given:
        raise InputError(f"{key}={given} has no kind; write {{kind: count, radius: 2}}")
    recipe, name = check_iem_spec(key, given.pop("kind")), given.pop("name", None)
    own = {}
    for parameter, value in given.items():
        if parameter not in recipe.parameters():
            raise unknown(f"parameter of {recipe.label}:", parameter, recipe.parameters())
        own[parameter] = (recipe.parameters()[parameter] or scalar)(parameter, value)
    shown = ",".join(
        f"{k}={show_level(check_level(k, v)) if k in _LEVEL_KEYS and v != ALL else v}"
        for k, v in own.items()
    )
    label = f"{recipe.label}({shown})" if own else recipe.label
    return IEMSpec(str(name or label), recipe.kind, (*recipe.own, *own.items()))


def _of_dgp(recipe: IEMSpec) -> str | None:
    """Return the IEM's name if it is not built in, so that the DGP must define it."""
    return recipe.kind if isinstance(recipe.kind, str) and recipe.kind not in BUILT_IN else None


KEYS = {
    "iem": Key(
        check_iem_spec,
        "the exposure mapping: any, count, share, ..., FILE.py:NAME or, on data, a column",
        needs=_of_dgp,
    ),
    "exposure": Key(check_iem_spec, "another name for iem"),
} | declared(*BUILT_IN.values())
