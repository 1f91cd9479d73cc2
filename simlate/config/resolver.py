"""From the keys that a user gave to simlate's settings and the parameters of each part.

A part is a data generating process (DGP), an exposure mapping, an assignment or an estimator.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from simlate.config.defaults import experiments, flatten
from simlate.config.keys import Key, choice
from simlate.core.errors import InputError, unknown

Parameters: TypeAlias = Mapping[str, Key | None]
"""A part's parameters. A user's own need not be declared."""


# Both lists are closed: any other key, of today or to come, yields to a parameter of its name.
SHARED = str.split(
    "dgp network n L iem mean_degree rewire community_size mixing assignment blocks p degree "
    "gamma1 gamma2 rho effect_size radius inner threshold bins t t0 at_z"
)
"""These reach simlate and every part with such a parameter; datasets have them in this order."""

RESERVED = str.split(
    "name bandwidth estimands methods level bootstrap_draws reps seed populations precision "
    "max_redraws truth truth_draws diagnostics diagnostic_draws compare jobs batch memory "
    "backend scheduler"
)
"""These are simlate's, and are refused where a part has such a parameter too."""


class Routes(NamedTuple):
    """The given keys, sorted: simlate's with their values, and the others with their parts."""

    ours: dict[str, Any]
    parts: dict[str, tuple[str, ...]]


def route(
    given: Mapping[str, Any], known: Collection[str], parts: Mapping[str, Parameters]
) -> Routes:
    """Decide who gets each given key.

    ``dgp.NAME`` always sets the DGP's parameter, and the bare ``NAME`` then no longer does.
    """
    routes = Routes({}, {})
    for key, value in given.items():
        part, _, name = key.rpartition(".")
        takers = _takers(key, given, parts)
        if takers and key in RESERVED:
            raise InputError(
                f"{key} could be simlate's key or the parameter of your {takers[0]}; write "
                f"{takers[0]}.{key} for yours, and with that set, even to null, {key} is simlate's"
            )
        if takers or name in parts.get(part, ()):
            routes.parts[key] = tuple(takers) or (part,)
        elif key not in known:
            own = [f"{p}.{x}" if part else x for p in parts for x in parts[p]]
            raise unknown("key", key, [*known, *own])
        if key in known and (key in SHARED or not takers):
            routes.ours[key] = value
    return routes


def _takers(key: str, given: Mapping[str, Any], parts: Mapping[str, Parameters]) -> list[str]:
    """List the parts that a bare key sets. A user's parameter wins over a built-in part's."""
    takers = [p for p in parts if key in parts[p] and f"{p}.{key}" not in given]
    return takers if key in SHARED else [p for p in takers if parts[p][key] is None] or takers


def captured(name: str, given: Mapping[str, Any], parts: Mapping[str, Parameters]) -> bool:
    """Tell whether a key's bare name is a part's parameter, and so not simlate's."""
    return name not in SHARED and any(
        name in parts[p] and f"{p}.{name}" not in given for p in parts
    )


def unify(given: dict[str, Any], name: str, other: str, meaning: Any = lambda x: x) -> None:
    """Rename the key `other` to `name`, in place, refusing two values that differ.

    `meaning` translates a value of `other` into one of `name`.
    """
    if (value := given.pop(other, None)) is None:
        return
    first, value = given.get(name), meaning(value)
    plain = [_plain(x) for x in (first, value)]
    if first is not None and first is not value and (None in plain or plain[0] != plain[1]):
        raise InputError(f"{name} and {other} are two names of one key, and differ; give one")
    given[name] = value


def _plain(value: Any) -> list[Any] | None:
    items = list(value) if isinstance(value, list | tuple) else [value]
    return None if any(hasattr(item, "shape") for item in items) else items


@dataclass(frozen=True)
class ResolvedKeys:
    """A command's keys, sorted between simlate and the parts that the user chose.

    Attributes
    ----------
    given : dict
        All that the user gave, spelt with dots, and with ``exposure`` renamed to ``iem``.
    defaults : dict
        The command's defaults, with those of any experiment over them.
    choices : dict
        The value, given or by default, of each key that chooses a part.
    parts : dict
        The parameters of the chosen parts. Those of ``against`` are listed under ``iem``.
    routes : Routes
        Which of the given keys are simlate's, and which parts get the others.
    """

    given: dict[str, Any]
    defaults: dict[str, Any]
    choices: dict[str, Any]
    parts: dict[str, Parameters]
    routes: Routes

    def setting(self, name: str) -> Any:
        """Give the value of a key of simlate's, which a user's own parameter may have taken."""
        takers = self.routes.parts.get(name, ())
        taken = any(self.parts[part][name] is None for part in takers)
        value = None if taken else self.given.get(name)
        return self.defaults[name] if value is None else value


def resolve_keys(
    given: Mapping[str, Any],
    defaults: dict[str, Any],
    known: Collection[str],
    parameters_of: Mapping[str, Callable[[Any], Parameters]],
) -> ResolvedKeys:
    """Find the parts that the keys choose, and sort the keys between them and simlate.

    Parameters
    ----------
    given, defaults : mapping
    known : collection of str
        The command's own keys. Any other that no part takes is an error.
    parameters_of : mapping
        For each key that chooses a part, a function from its value to that part's parameters. The
        order matters, as a parameter of an earlier part may have the name of a later key.
    """
    given, choices, parts = flatten(given), dict[str, Any](), dict[str, Parameters]()

    def choose(part: str) -> None:
        stated = part in given and not captured(part, given, parts)
        choices[part] = given[part] if stated else defaults[part]
        parts[part] = {} if choices[part] is None else parameters_of[part](choices[part])

    for part in parameters_of:
        choose(part)
        if part == "iem" and not captured("exposure", given, parts):
            unify(given, "iem", "exposure")
            choose(part)
    if "against" in parts:
        parts["iem"] = {**parts.pop("against"), **parts["iem"]}
    return ResolvedKeys(given, defaults, choices, parts, route(given, known, parts))


def experiment_keys(name: Any) -> dict[str, Any]:
    """Give the keys that a packaged experiment sets; none if `name` is None."""
    if name is None:
        return {}
    return experiments()[choice(experiments(single=True))("experiment", name)]
