"""From what a user writes for an IEM (a name, a dict, ``file.py:name``, an object) to the IEM."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from simlate.checks import Check, scalar, whole
from simlate.errors import InputError, unknown
from simlate.exposure.base import IEM, check_level, show_level
from simlate.exposure.builtin import Constant, Count, Joint, Share, Threshold
from simlate.exposure.custom import FunctionIEM
from simlate.usercode import is_reference, load

PARAMETERS: dict[str, Check] = {
    "radius": whole(1),
    "inner": whole(1),
    "threshold": whole(0),
    "bins": whole(2),
    "t": check_level,
    "t0": check_level,
}


def _rings(of: Any, radius: int = 2) -> IEM:
    return Joint.of(*(Count(of=of, inner=k, radius=k) for k in range(1, radius + 1)))


def _family(prefix: str, of: Any) -> dict[str, tuple[Callable[..., IEM], tuple[str, ...]]]:
    span = ("radius", "inner")
    return {
        f"{prefix}count": (partial(Count, of=of), span),
        f"{prefix}any": (partial(Threshold, of=of, threshold=1), span),
        f"{prefix}threshold": (partial(Threshold, of=of), (*span, "threshold")),
        f"{prefix}share": (partial(Share, of=of), (*span, "bins")),
        f"{prefix}rings": (partial(_rings, of), ("radius",)),
    }


BUILT_IN = {"constant": (Constant, ("radius",)), **_family("", "z"), **_family("treated_", "d")}
"""Each name's constructor, and the parameters that it takes beside ``t`` and ``t0``."""


@dataclass(frozen=True)
class Recipe:
    """An IEM as it was asked for.

    Attributes
    ----------
    label : str
        Its name in results.
    kind : str, IEM, or tuple of Recipe
        A name that is built in or that the DGP defines, a finished IEM, or the parts of a tuple.
    own : tuple of (str, value)
        Its own parameters, which win over the study's.
    """

    label: str
    kind: "str | IEM | tuple[Recipe, ...]"
    own: tuple[tuple[str, Any], ...] = ()

    def parameters(self) -> list[str]:
        """Name the keys of a study that it takes."""
        if isinstance(self.kind, tuple):
            taken = [key for part in self.kind for key in part.parameters() if key not in _POINT]
        elif isinstance(self.kind, FunctionIEM):
            taken = self.kind.parameters()
        else:
            taken = list(BUILT_IN[self.kind][1]) if self.kind in BUILT_IN else []
        return [key for key in (*taken, *_POINT) if key not in dict(self.own)]

    def build(self, study: Mapping[str, Any], named: Mapping[str, IEM]) -> IEM:
        """Make the IEM from its own parameters and the study's; `named` are the DGP's IEMs."""
        keys = {key: study[key] for key in self.parameters() if key in study} | dict(self.own)
        point = {key: keys.pop(key) for key in _POINT if key in keys}
        if isinstance(self.kind, tuple):
            made: IEM = Joint.of(*(part.build(keys, named) for part in self.kind))
        elif isinstance(self.kind, FunctionIEM):
            made = replace(self.kind, arguments=tuple(keys.items()))
        elif isinstance(self.kind, IEM):
            made = self.kind
        else:
            made = named.get(self.kind) or _built_in(self.kind, keys, named)
        return replace(made, **point)


_POINT = ("t", "t0")


def _built_in(name: str, keys: dict[str, Any], named: Mapping[str, IEM]) -> IEM:
    if name not in BUILT_IN:
        raise unknown("IEM", name, [*named, *BUILT_IN])
    make, parameters = BUILT_IN[name]
    if "threshold" in parameters and "threshold" not in keys:
        raise InputError(f"the IEM {name} needs threshold; give it a value")
    if keys.get("inner", 1) > keys.get("radius", 1):
        raise InputError(f"inner={keys['inner']} is beyond the IEM's radius; raise radius")
    return make(**keys)


def check_recipe(key: str, value: Any) -> Recipe:
    """Accept an IEM in any of its forms; a dict has ``kind`` and, optionally, ``name``."""
    if isinstance(value, Mapping):
        return _from_mapping(key, dict(value))
    if isinstance(value, list | tuple) and value:
        parts = tuple(check_recipe(key, part) for part in value)
        return Recipe("&".join(part.label for part in parts), parts)
    if is_reference(value):
        value = load(value)
    elif isinstance(value, str):
        return Recipe(str(value), str(value))
    if not isinstance(value, IEM):
        name = getattr(value, "__name__", repr(value))
        remedy = "declare it with @simlate.iem(radius=...)" if callable(value) else "give a name"
        raise InputError(f"{key}={name} is not an IEM; {remedy}")
    return Recipe(getattr(value, "name", type(value).__name__), value)


def _from_mapping(key: str, given: dict[str, Any]) -> Recipe:
    if "kind" not in given:
        raise InputError(f"{key}={given} has no kind; write {{kind: count, radius: 2}}")
    recipe, name = check_recipe(key, given.pop("kind")), given.pop("name", None)
    own = {}
    for parameter, value in given.items():
        if parameter not in recipe.parameters():
            raise unknown(f"parameter of {recipe.label}:", parameter, recipe.parameters())
        own[parameter] = PARAMETERS.get(parameter, scalar)(parameter, value)
    shown = ",".join(f"{k}={show_level(v) if k in _POINT else v}" for k, v in own.items())
    label = recipe.label + f"({shown})" * bool(own)
    return Recipe(str(name or label), recipe.kind, (*recipe.own, *own.items()))
