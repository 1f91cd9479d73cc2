"""The one resolver of keys: which were given, which are defaults, and whom each one reaches.

A key is simlate's, or a parameter of a part that may be the user's own. A part is a data generating
process (DGP), an exposure mapping, an assignment, an estimator, or a user's function for a network,
a method, a true value or a measure.
"""

import logging
from collections.abc import Callable, Collection, Iterator, Mapping, Sized
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from simlate.config.defaults import flatten
from simlate.config.keys import Key, Parameters, check_sweep, is_list, native, same_value
from simlate.core.errors import InputError, Notice, idle_key, unknown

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

_PURPOSES = {
    "trim": "it is for estimator=ht, hajek and adjusted",
    "covariates": "they are for estimator=adjusted and ols",
    "p": "the probabilities come from saturations",
    "t0": "it is for effect=spillover and total",
    "at_z": "it is for effect=spillover",
    "bootstrap_draws": "it is for estimates with methods=bootstrap",
    "test_draws": "it is for methods=robust, calibrated and randomisation",
    "diagnostic_draws": "it is for diagnostics=true",
    "seed": "nothing here is drawn at random",
    "network.kind": "real data need their own network, in network.path",
    "by": "the checks take all subgroups",
    "weights": "the checks weight all units alike",
    "methods": "each check has its own",
    "estimator": "each check has its own",
}
# An array in one of these is data: links, or the units' values.
_OF_ARRAYS = str.split("network network.path units covariates y d z by weights iem exposure")

_log = logging.getLogger(__name__)


class Routed(NamedTuple):
    """A given key that sets a parameter: the parts that take it, and its value.

    Unless it `is_set`, its value is a None that leaves the parameter at its default.
    """

    parts: tuple[str, ...]
    value: Any
    is_set: bool


@dataclass
class Settings(Mapping[str, Any]):
    """A command's keys. As a mapping it has simlate's own, each `settled`, `given` or by default.

    Attributes
    ----------
    stated : dict
        All that the user gave, spelt with dots, and with ``exposure`` renamed to ``iem``.
    given : dict
        Those of them that are simlate's.
    theirs : dict of str to Routed
        Those of them that are parameters of parts, as they were spelt.
    defaults : dict
        The command's defaults, with those of any experiment over them.
    choices : dict
        The value, given or by default, of each key that chooses a part.
    parts : dict
        The parameters of the chosen parts. Those of ``against`` are listed under ``iem``.
    settled : dict
        The keys whose values follow from the files or from the other keys.
    """

    stated: dict[str, Any]
    given: dict[str, Any]
    theirs: dict[str, Routed]
    defaults: dict[str, Any]
    choices: dict[str, Any]
    parts: dict[str, Parameters]
    settled: dict[str, Any] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Any:
        layers = self.settled, self.given
        return next((x for x in layers if name in x), self.defaults)[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.defaults | self.given | self.settled)

    def __len__(self) -> int:
        return len(self.defaults | self.given | self.settled)

    def is_given(self, *names: str) -> bool:
        """Tell whether the user set any of these keys of simlate's."""
        return any(self.given.get(name) is not None for name in names)

    def is_changed(self, name: str) -> bool:
        """Tell whether the user gave a key something other than its default.

        A run's own file spells out its defaults, which are then given but not changed.
        """
        return name in self.given and not same_value(self.given[name], self.defaults.get(name))

    def setting(self, name: str) -> Any:
        """Give a key of simlate's that a built-in part may take too; None means its default."""
        takers = self.theirs[name].parts if name in self.theirs else ()
        value = None if any(self.parts[x][name].own for x in takers) else self.stated.get(name)
        return self.defaults[name] if value is None else value

    def arguments(self, part: str, unchecked: Collection[str] = ()) -> dict[str, Any]:
        """Check one part's parameters: those given, and the defaults of a built-in part's."""
        keys = self.parts[part]
        usual = (name for name, key in keys.items() if not key.own and name not in SHARED)
        values = {name: x for name in usual if (x := self.defaults.get(name)) is not None}
        for spelling, (takers, value, is_set) in self.theirs.items():
            if part in takers:
                values[name := spelling.rpartition(".")[2]] = value
                if not is_set:
                    del values[name]
        return {k: x if k in unchecked else keys[k](k, x) for k, x in values.items()}

    def idle(self, used: Mapping[str, Any]) -> list[Notice]:
        """Warn of each key that the user changed and that is not `used`, with what it is for."""
        return [
            idle_key(name, f"{name} has no effect: {_PURPOSES[name]}.")
            for name in used
            if not used[name] and self.is_given(name) and self.is_changed(name)
        ]


def resolve_keys(
    given: Mapping[str, Any],
    defaults: dict[str, Any],
    known: Mapping[str, Key],
    parameters_of: Mapping[str, Callable[[Any], Parameters]],
) -> Settings:
    """Find the parts that the keys choose, and sort the keys between them and simlate.

    ``dgp.NAME`` always sets the DGP's parameter, and the bare ``NAME`` then no longer does.

    Parameters
    ----------
    given, defaults : mapping
    known : mapping
        The command's own keys. Any other that no part takes is an error.
    parameters_of : mapping
        For each key that chooses a part, a function from its value to that part's parameters. The
        order matters, as a parameter of an earlier part may have the name of a later key.
    """
    settings = Settings(as_stated(given, known), {}, {}, defaults, {}, {})
    stated, choices, parts = settings.stated, settings.choices, settings.parts

    def choose(part: str) -> None:
        chosen = part in stated and (part in SHARED or not _takers(part, stated, parts))
        choices[part] = stated[part] if chosen else defaults.get(part)
        parts[part] = {} if choices[part] is None else parameters_of[part](choices[part])

    for part in parameters_of:
        choose(part)
        if part == "iem" and not _takers("exposure", stated, parts):
            unify(stated, "iem", "exposure")
            choose(part)
    if "against" in parts:
        parts["iem"] = {**parts.pop("against"), **parts["iem"]}
    for key in stated:
        _route(key, settings, known)
    return settings


def as_stated(given: Mapping[str, Any], known: Mapping[str, Key]) -> dict[str, Any]:
    """Spell keys with dots, and turn into a list any array or range that can only be a sweep."""
    stated = flatten(given)
    for name, value in stated.items():
        listed = name in known and not known[name].per_unit and name not in _OF_ARRAYS
        if listed and is_list(value) and not isinstance(value, list | tuple):
            check_sweep(len(value) if isinstance(value, Sized) else 1, name)
            stated[name] = list(map(native, value))
    return stated


def _route(key: str, settings: Settings, known: Collection[str]) -> None:
    """Record who gets a given key."""
    (part, _, name), parts, value = key.rpartition("."), settings.parts, settings.stated[key]
    takers = _takers(key, settings.stated, parts)
    if takers and key in RESERVED:
        raise InputError(
            f"{key} could be simlate's key or the parameter of your {takers[0]}; write "
            f"{takers[0]}.{key} for yours, and with that set, even to null, {key} is simlate's"
        )
    if takers or name in parts.get(part, ()):
        owners = tuple(takers) or (part,)
        # Stored settings have a null for each of simlate's keys that they keep from a part.
        of_simlate = key in SHARED or (bool(part) and name in known)
        is_set = value is not None or (not of_simlate and _takes_none(key, owners, parts))
        settings.theirs[key] = Routed(owners, value, is_set)
    elif key not in known:
        own = [f"{p}.{x}" if part else x for p in parts for x in parts[p]]
        raise unknown("key", key, [*known, *own])
    if key in known and (key in SHARED or not takers):
        settings.given[key] = value


def _takes_none(key: str, owners: Collection[str], parts: Mapping[str, Parameters]) -> bool:
    """Tell whether None is a value of a parameter, and say so if a user's keeps its default."""
    keys = [parts[owner][key.rpartition(".")[2]] for owner in owners]
    if any(x.own and not x.takes_none for x in keys):
        _log.warning(
            f"{key}=null leaves your parameter at its default; to pass None, allow it in the "
            "parameter's annotation, as in float | None"
        )
    return all(x.takes_none for x in keys)


def _takers(key: str, stated: Mapping[str, Any], parts: Mapping[str, Parameters]) -> list[str]:
    """List the parts that a bare key sets. A user's parameter wins over a built-in part's."""
    takers = [p for p in parts if key in parts[p] and f"{p}.{key}" not in stated]
    return takers if key in SHARED else [p for p in takers if parts[p][key].own] or takers


def unify(given: dict[str, Any], name: str, other: str, meaning: Any = lambda x: x) -> None:
    """Rename the key `other` to `name`, in place, refusing two values that differ.

    `meaning` translates a value of `other` into one of `name`.
    """
    if (value := given.pop(other, None)) is None:
        return
    first, value = given.get(name), meaning(value)
    lists = [x if isinstance(x, list | tuple) else [x] for x in (first, value)]
    if first is not None and not same_value(*lists):
        raise InputError(f"{name} and {other} are two names of one key, and differ; give one")
    given[name] = value
