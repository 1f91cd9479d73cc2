"""The key ``cases``: settings that go together, and are not crossed with each other.

Each key that a case sets becomes the list of its distinct values, so that the rest of the program
reads it as it reads a sweep. The grid then takes one of those values for each case.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from simlate.config.defaults import flatten
from simlate.config.keys import Key, anything, check_sweep, each, native, same_value
from simlate.config.resolver import unify
from simlate.core.errors import InputError
from simlate.estimation.estimands import EFFECTS
from simlate.estimation.estimands import KEYS as ESTIMAND_KEYS
from simlate.inputs.subpopulation import degree_rule

CASE = "case"
WHOLE_VALUES = ("estimands", "bandwidth")
"""The keys that a case may set though they are not the grid's, each with one value for a case."""
BY_CASE = "by case"
"""The one label of the dimension ``bandwidth`` where the cases set that."""


def _refuse(key: str, value: Any) -> None:
    raise InputError(
        f"{key} must map each label to some keys, as in {{small: {{n: 500}}, large: {{n: 2000}}}}"
    )


KEYS = {"cases": Key(_refuse, "settings that go together: {LABEL: {KEY: VALUE, ...}, ...}")}


@dataclass(frozen=True)
class Cases:
    """A study's cases.

    Attributes
    ----------
    own : tuple of dict
        The keys that each case sets.
    values : dict of str to dict
        For each of those keys, its value in each case that has one, by the case's position.
    outside : dict
        The values that those keys were given outside the cases.
    """

    labels: tuple[Any, ...] = ()
    own: tuple[dict[str, Any], ...] = ()
    values: dict[str, dict[int, Any]] = field(default_factory=dict)
    outside: dict[str, Any] = field(default_factory=dict)

    def distinct(self, name: str) -> list[Any]:
        """List the different values of a key."""
        found: list[Any] = []
        for value in self.values[name].values():
            found += [] if any(same_value(value, x) for x in found) else [value]
        return found

    def positions(self, name: str) -> tuple[int | None, ...]:
        """Say which of a key's `distinct` values each case has; None where it has none."""
        listed, own = self.distinct(name), self.values[name]
        return tuple(
            next(j for j, x in enumerate(listed) if same_value(own[k], x)) if k in own else None
            for k in range(len(self.labels))
        )

    def as_lists(self) -> dict[str, list[Any]]:
        """Give the keys of the grid, each as the list of its values."""
        return {name: self.distinct(name) for name in self.values if name not in WHOLE_VALUES}

    def fill(self, name: str, value: Any, key: Key | None, source: str) -> None:
        """Give a key this value, which is from `source`, in the cases that have none."""
        for k in (k for k in range(len(self.labels)) if k not in self.values[name]):
            self.values[name][k] = _one_value(name, value, key, f"{source} has", self.labels[k])
        self.values[name] = dict(sorted(self.values[name].items()))


def take_cases(keys: dict[str, Any], known: Mapping[str, Key]) -> Cases:
    """Take the cases out of a study's keys, in place, with any values that they override.

    `known` are simlate's own keys. A value of ``cases`` that is no mapping is left where it is,
    since it may be for a user's parameter of that name.
    """
    if not isinstance(keys.get("cases"), Mapping):
        return Cases()
    given = keys.pop("cases")
    check_sweep(len(given), "cases")
    labels = each(_label, "cases", list(given))
    each(anything, "cases", list(map(str, labels)))
    if not all(isinstance(x, Mapping | None) for x in given.values()):
        _refuse("cases", given)
    own = tuple(_one_name_each(flatten(x or {})) for x in given.values())
    renamed = _one_name_each(dict(keys))
    if any("subpopulation" in x for x in (*own, renamed)):
        for some in (*own, renamed):
            unify(some, "subpopulation", "degree", degree_rule)
    cases = Cases(labels, own)
    for name in dict.fromkeys(name for one in own for name in one):
        cases.values[name] = {
            k: _one_value(name, one[name], known.get(name), f"the case {labels[k]} has")
            for k, one in enumerate(own)
            if name in one
        }
        for spelling in (name, *_OTHER_NAMES.get(name, ())):
            keys.pop(spelling, None)
        if (value := renamed.get(name)) is not None:
            cases.outside[name] = _one_value(
                name, value, known.get(name), "outside cases, there are"
            )
            cases.fill(name, value, known.get(name), "outside cases")
    return cases


_OTHER_NAMES = {
    "iem": ("exposure",),
    "network": ("network.kind", "network.path"),
    "estimands": ("effect",),
    "subpopulation": ("degree",),
}


def _one_name_each(keys: dict[str, Any]) -> dict[str, Any]:
    unify(keys, "iem", "exposure")
    unify(
        keys, "estimands", "effect", lambda x: list(EFFECTS[ESTIMAND_KEYS["effect"]("effect", x)])
    )
    if keys.get("network.path") is not None:
        keys.pop("network.kind", None)
    for name in _OTHER_NAMES["network"]:
        unify(keys, "network", name)
    return keys


def _label(key: str, value: Any) -> Any:
    if isinstance(value := native(value), bool) or not isinstance(value, str | int | float):
        raise InputError(f"{key} has the label {value!r}; give each case a name or a number")
    return value


def _one_value(name: str, value: Any, key: Key | None, where: str, lacking: Any = None) -> Any:
    """Refuse a list that would be a sweep."""
    listed = isinstance(value, list | tuple | range) and name != "estimands"
    if not listed or key is None or (name not in WHOLE_VALUES and key.single(value)):
        return value
    if len(value) == 1:
        return value[0]
    remedy = "give each case one" if lacking is None else f"set it in the case {lacking} too"
    raise InputError(
        f"{name} is set by a case, and {where} several values of it; {remedy}, or list it outside "
        "the cases alone"
    )
