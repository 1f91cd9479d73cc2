"""Building an instrumental exposure mapping (IEM) from a name, a dict, a function or a file.

A name is a built-in IEM's, or one that the study's data generating process (DGP) defines.
"""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simlate.config.keys import Key, Parameters, declared, shown_value, whole
from simlate.config.parts import arguments, own_keys
from simlate.core.arrays import Floats
from simlate.core.errors import InputError, UserCodeError, unknown
from simlate.core.usercode import is_reference, load, source_location, user_errors
from simlate.exposure.base import ALL, IEM, Draws, Level, check_level, show_level
from simlate.exposure.builtin import BUILT_IN, Joint
from simlate.networks import Network

_LEVEL_KEYS = {key: declared(IEM)[key] for key in ("t", "t0")}


@dataclass(frozen=True, kw_only=True)
class FunctionIEM(IEM):
    """The IEM that the decorator `iem` returns. `arguments` are passed to `function` by keyword."""

    function: Callable[..., Any]
    name: str
    batched: bool = True
    arguments: tuple[tuple[str, Any], ...] = ()

    def parameters(self) -> Parameters:
        """Give the function's arguments after the draws and the network."""
        return own_keys(list(inspect.signature(self.function).parameters.values())[2:])

    def __call__(self, draws: Draws, network: Network) -> Floats:
        """Compute each unit's exposure, shape (n, reps); for a tuple, (n, reps, parts)."""
        if self.batched:
            return self._checked(draws, network)
        single = (Draws(*one) for one in zip(draws.z.T, draws.d.T, draws.y.T, strict=True))
        return np.stack([self._checked(one, network) for one in single], axis=1)

    def _checked(self, draws: Draws, network: Network) -> Floats:
        """Call the user's function, and check that its result is finite and of the right shape."""
        with user_errors(f"the IEM {self.name}"):
            result = self.function(draws, network, **dict(self.arguments))
            parts = [np.asarray(p, float) for p in (result if type(result) is tuple else [result])]
        who = f"the IEM {self.name}{source_location(self.function)}"
        for part in parts:
            if part.shape != draws.z.shape:
                hint = " (for one draw at a time, declare batched=False)" if self.batched else ""
                raise UserCodeError(
                    f"{who} returned shape {part.shape}; return the shape of draws.z, "
                    f"{draws.z.shape}{hint}"
                )
            if not np.isfinite(part).all():
                raise UserCodeError(f"{who} returned NaN or infinity; give every unit a number")
        return np.ascontiguousarray(parts[0] if len(parts) == 1 else np.stack(parts, axis=-1))


def iem(
    *,
    radius: int,
    t: Level = 1,
    t0: Level | None = None,
    batched: bool = True,
    name: str | None = None,
) -> Callable[[Callable[..., Any]], FunctionIEM]:
    """Declare a function ``f(draws, network)`` to be an instrumental exposure mapping (IEM).

    ``draws.z``, ``draws.d`` and ``draws.y`` have shape (n, reps), and the function returns each
    unit's exposure in that shape, or a tuple of such arrays. Any further keyword arguments of the
    function become keys that a study can set or sweep.

    Parameters
    ----------
    radius : int
        The farthest distance at which the function looks.
    t, t0 : float or tuple of float
        Effects are evaluated at exposure `t`; spillover effects compare it with `t0`, which is
        zero unless given.
    batched : bool
        False for a function of one draw, with arrays of shape (n,). It is then called once a
        repetition, which is slower.
    name : str, optional
        Its label in results, if not the function's name.

    Returns
    -------
    callable
        A decorator. What it returns can be given as the key ``iem``.

    Examples
    --------
    >>> @iem(radius=1, t=1)
    ... def majority(draws, network):
    ...     return 2 * (network.within(1) @ draws.z) > network.degrees[:, None]
    >>> majority.name, majority.radius
    ('majority', 1)
    """
    level = check_level("t", t)
    zero = (0,) * len(level) if isinstance(level, tuple) else 0

    def declare(function: Callable[..., Any]) -> FunctionIEM:
        return FunctionIEM(
            function=function,
            name=name or str(getattr(function, "__name__", "custom")),
            radius=whole(1)("radius", radius),
            t=level,
            t0=zero if t0 is None else check_level("t0", t0),
            batched=batched,
        )

    return declare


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
            taken = self.kind.parameters()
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
            given = keys | arguments(self.kind.parameters(), keys)
            made = replace(self.kind, arguments=tuple(given.items()))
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
    return BUILT_IN[name](**arguments(declared(BUILT_IN[name]), keys))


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
        own[parameter] = recipe.parameters()[parameter](parameter, value)
    shown = ",".join(
        f"{k}={show_level(check_level(k, v)) if k in _LEVEL_KEYS and v != ALL else shown_value(v)}"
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
