"""The scenarios of a study: each combination of the values of its scenario keys."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from simlate.core.errors import InputError, UserCodeError
from simlate.core.keys import Key, declared
from simlate.core.keys.checks import check_sweep, choice, each, is_list, scalar
from simlate.core.keys.parts import Model
from simlate.core.keys.routes import SHARED, Parameters
from simlate.dgp import catalogue as dgps
from simlate.dgp.base import ContextDGP
from simlate.estimation import catalogue as estimators
from simlate.estimation import estimands
from simlate.exposure import catalogue as iems
from simlate.exposure import show_level
from simlate.inputs import covariates, subpopulation
from simlate.inputs import design as designs
from simlate.measures.names import MEASURES
from simlate.networks import GENERATORS, Network, generators
from simlate.randomisation import refinement

_ALWAYS = ("dgp", "network", "iem", "assignment", "at_z", "estimator", "target")
_ALWAYS_AXES = ("dgp", "n", "L", "iem")
_COMPETING = str.split("assignment blocks p clusters iem at_z estimator covariates")
_OF_RESULTS = str.split(
    "estimand method bandwidth rep estimate se lower upper truth limit value mcse measure error "
    "population distance"
)

KEYS = dgps.KEYS | generators.KEYS | iems.KEYS | designs.KEYS | subpopulation.KEYS
KEYS |= estimators.KEYS | refinement.KEYS
KEYS |= {
    "covariates": covariates.KEYS["covariates"],
    "at_z": estimands.KEYS["at_z"],
    "target": Key(choice(("own", "global")), "own, or global: all assigned against none"),
}
"""The keys that a list turns into an axis."""

Point: TypeAlias = Mapping[str, dict[str, Any]]
"""One scenario's values, by the part that takes them; simlate's own are under ``""``."""


def axis_label(value: Any) -> Any:
    """Give the coordinate that stands for a setting's value."""
    if isinstance(value, Network):
        return value.name
    if isinstance(value, tuple) and not all(isinstance(x, int | float) for x in value or [None]):
        return "+".join(map(axis_label, value)) or "none"
    return show_level(value) if isinstance(value, tuple) else getattr(value, "label", value)


@dataclass(frozen=True)
class Factor:
    """A key as it was spelt, its values, the parts that take them, and whether it is an axis."""

    name: str
    values: tuple[Any, ...]
    parts: tuple[str, ...]
    swept: bool


@dataclass(frozen=True)
class Grid:
    """The scenario keys that are set, in the order of the dataset's dimensions."""

    factors: tuple[Factor, ...]

    @property
    def axes(self) -> dict[str, list[Any]]:
        """Each dimension's coordinates."""
        return {f.name: list(map(axis_label, f.values)) for f in self.factors if f.swept}

    @property
    def ranked(self) -> list[str]:
        """The axes of the design and the analysis, if all scenarios have the global target."""
        own = (f for f in self.factors if f.swept and "dgp" not in f.parts)
        names = [f.name for f in own if f.name in _COMPETING or set(f.parts) - {""}]
        return names if self["target"] == ("global",) else []

    def __len__(self) -> int:
        return math.prod(len(factor.values) for factor in self.factors)

    def __getitem__(self, name: str) -> tuple[Any, ...]:
        return next((f.values for f in self.factors if f.name == name and "" in f.parts), ())

    def __iter__(self) -> Iterator[tuple[str, Point]]:
        """Give each scenario's label and values, in C order."""
        for values in itertools.product(*(factor.values for factor in self.factors)):
            point: dict[str, dict[str, Any]] = defaultdict(dict)
            pairs = list(zip(self.factors, values, strict=True))
            for factor, value in pairs:
                for part in factor.parts:
                    named = value.label if part and isinstance(value, Model) else value
                    point[part][factor.name.rpartition(".")[2]] = named
            yield " ".join(f"{f.name}={axis_label(v)}" for f, v in pairs if f.swept), point

    def only(self, labels: Mapping[str, Any]) -> "Grid":
        """Narrow some axes to one label each."""

        def narrow(factor: Factor) -> Factor:
            label = labels[factor.name]
            kept = (v for v in factor.values if label in (axis_label(v), str(axis_label(v))))
            return replace(factor, values=tuple(kept))

        return Grid(tuple(narrow(f) if f.swept and f.name in labels else f for f in self.factors))

    def offers(self) -> set[str]:
        """Name what every DGP has: its own IEMs, and ``L``."""
        (_, first), found = next(iter(self)), []
        for model in self["dgp"]:
            # The plan meets the same fault, and lays it on the scenarios that have it.
            with suppress(UserCodeError):
                dgp = model.build(first["dgp"])
                found.append({*dgp.iems(), *["L"] * hasattr(dgp, "L")})
        return set.intersection(*found) if found else set()


def listed(name: str, value: Any, key: Key | None) -> tuple[Any, ...]:
    """Check a key's value, or each in its list; a user's own parameter has no `key`."""
    values = each(key or scalar, name, value if _is_axis(value, key) else [value])
    each(lambda _, value: axis_label(value), name, list(values))
    return values


def _is_axis(value: Any, key: Key | None) -> bool:
    return is_list(value) and not (key and key.single(value))


def _used(ours: Mapping[str, Any]) -> set[str]:
    """Name the keys of simlate's own that the study's parts take."""
    networks, schemes, models, fitters = (
        listed(key, ours[key], KEYS[key]) for key in ("network", "assignment", "dgp", "estimator")
    )
    kinds = [kind for kind in networks if isinstance(kind, str)]
    used = {*_ALWAYS, *subpopulation.KEYS, "eligible", "clusters", *["n"] * bool(kinds)}
    used |= set(declared(*(GENERATORS[kind] for kind in kinds if kind in GENERATORS)))
    names = {scheme.label for scheme in schemes}
    situated = any(
        ContextDGP in getattr(model.kind, "__mro__", type(model.kind).__mro__) for model in models
    )
    if names != {"saturation"}:
        used.add("p")
    if ours.get("against") is not None:
        used |= {*refinement.KEYS, "covariates"}
    if situated or any(fitter.kind.adjusts for fitter in fitters):
        used.add("covariates")
    if (
        names != {"bernoulli"}
        or "covariates" in used
        or "blocks" in kinds
        or ours["units"] is not None
    ):
        used.add("blocks")
    return used


def build_grid(
    ours: Mapping[str, Any],
    theirs: Mapping[str, tuple[tuple[str, ...], Any]],
    parts: Mapping[str, Parameters],
) -> Grid:
    """Check the scenario keys that something in the study takes.

    Parameters
    ----------
    ours : mapping
        Simlate's keys, given or by default.
    theirs : mapping
        For each given key that is a part's parameter: those parts, and its value.
    parts : mapping
        The parameters of the study's DGPs, IEMs, assignments and estimators.
    """
    unset = [key for key in _ALWAYS if ours.get(key) is None]
    used = set() if unset else _used(ours)
    if unset := unset or [key for key in ("p", "test_draws") if key in used and ours[key] is None]:
        raise InputError(f"{unset[0]} is not set; give it a value")
    wanted = [
        (name, takers, value) for name, (takers, value) in theirs.items() if name not in SHARED
    ]
    for name in (name for name in KEYS if name in ours):
        free = [p for p in parts if name in parts[p] and f"{p}.{name}" not in theirs]
        # A default of a later key is for the built-in parts alone.
        reached = theirs[name][0] if name in theirs else ()
        takers = [p for p in free if name in SHARED or (parts[p][name] and p not in reached)]
        wanted.append((name, (*[""] * (name in used), *takers), ours[name]))
    order = [*SHARED, *(name for part in parts.values() for name in part)]
    wanted.sort(key=lambda item: (order + [item[0]]).index(item[0]))

    factors = []
    for name, owners, value in (item for item in wanted if item[1] and item[2] is not None):
        if name in _OF_RESULTS or name in MEASURES:
            raise InputError(f"results already use the name {name}; write {owners[0]}.{name}")
        checks = (parts[p][name.rpartition(".")[2]] if p else KEYS[name] for p in owners)
        key = next(filter(None, checks), None)
        swept = name in _ALWAYS_AXES or _is_axis(value, key)
        factors.append(Factor(name, listed(name, value, key), owners, swept))
    check_sweep(math.prod(len(factor.values) for factor in factors), "the sweep")
    return Grid(tuple(factors))
