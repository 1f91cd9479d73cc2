"""The scenarios of a study: each combination of the values of its scenario keys."""

import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from simlate.config.defaults import config
from simlate.config.keys import (
    Key,
    Parameters,
    between,
    check_sweep,
    choice,
    declared,
    each,
    is_list,
    is_per_unit,
    same_value,
    shown_value,
)
from simlate.config.parts import Function, Model
from simlate.config.resolver import SHARED, Settings
from simlate.core.errors import InputError, UserCodeError
from simlate.dgp import registry as dgps
from simlate.dgp.population import OF_CLUSTERS, ContextDGP
from simlate.estimation import estimands, estimators
from simlate.estimation.bandwidth import check_rule
from simlate.estimation.estimands import truths_of
from simlate.exposure import catalogue as iems
from simlate.exposure import show_level
from simlate.inputs import covariates, sized_clusters, subpopulation
from simlate.inputs import declared_design as designs
from simlate.inputs.sized_clusters import SizedClusters
from simlate.measures.performance import MEASURES
from simlate.networks import GENERATORS, Network, generators
from simlate.networks.generators import DISTANCE
from simlate.networks.survey import Survey
from simlate.randomisation import refinement
from simlate.readers import coordinates
from simlate.simulation.cases import CASE, WHOLE_VALUES, Cases

_ALWAYS = ("dgp", "network", "iem", "assignment", "at_z", "estimator", "target")
_ALWAYS_AXES = ("dgp", "n", "L", "iem")
_COMPETING = str.split("assignment blocks p clusters strata fixed iem at_z estimator covariates")
_OF_RESULTS = str.split(
    "estimand method bandwidth rep estimate se lower upper truth limit value mcse measure error "
    "population distance"
)

_SURVEY_KEYS = declared(Survey, prefix="survey.") | {
    "attrition": Key(between(0, 0.99), "the share of outcomes that are missing, at random")
}
KEYS = dgps.KEYS | generators.KEYS | iems.KEYS | designs.KEYS | subpopulation.KEYS
KEYS |= estimators.KEYS | refinement.KEYS | _SURVEY_KEYS | coordinates.KEYS | sized_clusters.KEYS
KEYS |= {
    "covariates": covariates.KEYS["covariates"],
    "at_z": estimands.KEYS["at_z"],
    "target": Key(
        choice(("own", "global", "true_network")),
        "the true value to aim at: own; global, all assigned against none; or true_network",
    ),
    "explained_clusters": Key(
        between(0, 0.99), "the share of the variance between clusters that covariates explain"
    ),
    "pilot_correlation": Key(
        between(0, 0.99), "the correlation of the pilot outcome in baseline with the endline"
    ),
}
"""The keys that a list turns into an axis."""

Point: TypeAlias = Mapping[str, dict[str, Any]]
"""One scenario's values, by the part that takes them; simlate's own are under ``""``."""


def axis_label(value: Any) -> Any:
    """Give the coordinate that stands for a setting's value."""
    if isinstance(value, Network):
        return value.name
    if isinstance(value, tuple) and not all(isinstance(x, int | float) for x in value or [None]):
        return "+".join(str(axis_label(x)) for x in value) or "none"
    if isinstance(value, tuple):
        return show_level(value)
    return getattr(value, "label", shown_value(value))


@dataclass(frozen=True)
class Factor:
    """One key of the grid: its values, the parts that take them, and whether it is an axis.

    A value of None leaves the key unset in its scenarios, unless the key is a user's `own`. If
    the cases set it, `of_cases` says which of the values each has, if any.
    """

    name: str
    values: tuple[Any, ...]
    parts: tuple[str, ...]
    swept: bool
    own: bool = False
    of_cases: tuple[int | None, ...] = ()

    def choices(self, case: int) -> tuple[Any, ...]:
        """Give the values that it takes in a case."""
        if not self.of_cases:
            return self.values
        return (_UNSET if (k := self.of_cases[case]) is None else self.values[k],)


_UNSET = object()


@dataclass(frozen=True)
class Grid:
    """The scenario keys that are set, in the order of the dataset's dimensions.

    Any `cases` come first among those, and are given by position with their labels.
    """

    factors: tuple[Factor, ...]
    cases: Mapping[int, Any] = field(default_factory=dict)

    @property
    def axes(self) -> dict[str, list[Any]]:
        """Each dimension's coordinates."""
        swept = {f.name: list(map(axis_label, f.values)) for f in self.factors if f.swept}
        return ({CASE: list(self.cases.values())} if self.cases else {}) | swept

    @property
    def along_cases(self) -> dict[str, list[Any]]:
        """The coordinates of the keys that the cases set; None where a case has no value."""
        return {
            f.name: [
                self._default(f, case) if (x := f.choices(case)[0]) is _UNSET else axis_label(x)
                for case in self.cases
            ]
            for f in self.factors
            if f.of_cases and f.name not in WHOLE_VALUES
        }

    def _default(self, factor: Factor, case: int) -> Any:
        """Give the default that a case's own parts have for a key, if they agree on one."""
        name = factor.name.rpartition(".")[2]
        found = {keys[name].default for keys in self.parameters(factor, case) if name in keys}
        return shown_value(*found) if len(found) == 1 and None not in found else None

    def parameters(self, factor: Factor, case: int) -> list[Parameters]:
        """List the parameters of each part that a case has in the roles that take a key."""
        roles = (f for f in self.factors if f.name in factor.parts and f.name not in WHOLE_VALUES)
        return [getattr(x, "parameters", dict)() for f in roles for x in f.choices(case)]

    @property
    def ranked(self) -> list[str]:
        """The axes of the design and the analysis, if all scenarios have the global target."""
        own = (f for f in self.factors if f.swept and "dgp" not in f.parts)
        names = [f.name for f in own if f.name in _COMPETING or set(f.parts) - {""}]
        if self.cases and not any(f.of_cases and "dgp" in (f.name, *f.parts) for f in self.factors):
            names.insert(0, CASE)
        return names if self["target"] == ("global",) else []

    def __len__(self) -> int:
        sizes = (len(factor.values) for factor in self.factors if not factor.of_cases)
        return math.prod(sizes) * max(1, len(self.cases))

    def __getitem__(self, name: str) -> tuple[Any, ...]:
        return next((f.values for f in self.factors if f.name == name and "" in f.parts), ())

    def __iter__(self) -> Iterator[tuple[str, Point]]:
        """Give each scenario's label and values, in C order."""
        for case in self.cases or [0]:
            words = [f"{CASE}={self.cases[case]}"] if self.cases else []
            for values in itertools.product(*(factor.choices(case) for factor in self.factors)):
                pairs = [x for x in zip(self.factors, values, strict=True) if x[1] is not _UNSET]
                label = [*words, *(f"{f.name}={axis_label(v)}" for f, v in pairs if f.swept)]
                yield " ".join(label), _point(pairs)

    def only(self, labels: Mapping[str, Any]) -> "Grid":
        """Narrow some axes to one label each."""

        def narrow(factor: Factor) -> Factor:
            label = labels[factor.name]
            kept = (v for v in factor.values if label in (axis_label(v), str(axis_label(v))))
            return replace(factor, values=tuple(kept))

        factors = (narrow(f) if f.swept and f.name in labels else f for f in self.factors)
        kept = {k: x for k, x in self.cases.items() if labels.get(CASE, x) in (x, str(x))}
        return Grid(tuple(factors), kept)

    def offers(self) -> set[str]:
        """Name what every DGP has: its own IEMs, and ``L``."""
        (_, first), found = next(iter(self)), []
        for model in self["dgp"]:
            # The same error comes up when the scenarios are built, and is reported there.
            with suppress(UserCodeError):
                dgp = model.build(first["dgp"])
                found.append({*dgp.iems(), "L"} if hasattr(dgp, "L") else set(dgp.iems()))
        return set.intersection(*found) if found else set()


def _point(pairs: Iterable[tuple[Factor, Any]]) -> Point:
    point: dict[str, dict[str, Any]] = defaultdict(dict)
    for factor, value in pairs:
        for part in factor.parts if value is not None or factor.own else ():
            named = value.label if part and isinstance(value, Model | Function) else value
            point[part][factor.name.rpartition(".")[2]] = named
    _make_clusters(point)
    if point[""].get("explained_clusters") and OF_CLUSTERS not in point[""].get("covariates", ()):
        point[""]["covariates"] = (*point[""].get("covariates", ()), OF_CLUSTERS)
    return point


def _make_clusters(point: Point) -> None:
    """Put, in place, the clusters that their number and size describe wherever they are named."""
    keys = point[""]
    if not keys.keys() & {"n_clusters", "cluster_size"}:
        return
    made = SizedClusters.of(keys)
    keys["n"] = made.n
    for own, name in ((keys, "clusters"), (keys, "peers"), (point["dgp"], "icc_blocks")):
        own |= {name: made} if same_value(own.get(name), sized_clusters.COLUMN) else {}


def listed(name: str, value: Any, key: Key, swept: bool | None = None) -> tuple[Any, ...]:
    """Check a key's value, or each value if it is `swept`."""
    swept = _is_axis(name, value, key, ()) if swept is None else swept

    def check(name: str, item: Any) -> Any:
        return None if item is None and not key.own and _may_be_unset(name) else key(name, item)

    return each(check, name, value if swept else [value])


def _may_be_unset(name: str) -> bool:
    """Tell whether a sweep may have null among its values. Covariates take it for none."""
    name = name.removeprefix("dgp.").removeprefix("iem.")
    if name in (*_ALWAYS, "n", "p", "against") or config("config").get(name) is not None:
        raise InputError(f"{name} lists null, and every scenario needs a value; leave that out")
    return name != "covariates"


def _is_axis(name: str, value: Any, key: Key, sizes: Collection[int]) -> bool:
    """Tell whether a value is a sweep; `sizes` are the study's numbers of units."""
    if not is_list(value):
        return False
    return not (key.single(value) or (key.per_unit and is_per_unit(name, value, sizes)))


def _sizes(ours: Mapping[str, Any]) -> set[int]:
    networks = listed("network", ours["network"], KEYS["network"])
    sizes = {network.n for network in networks if isinstance(network, Network)}
    if ours["n"] is not None and not all(isinstance(network, Network) for network in networks):
        sizes |= set(listed("n", ours["n"], KEYS["n"]))
    return sizes


def _used(ours: Mapping[str, Any]) -> set[str]:
    """Name the keys of simlate's own that the study's parts take."""
    networks, schemes, dgps, fitters = (
        listed(key, ours[key], KEYS[key]) for key in ("network", "assignment", "dgp", "estimator")
    )
    kinds = [kind for kind in networks if not isinstance(kind, Network)]
    used = {*_ALWAYS, *subpopulation.KEYS, *_SURVEY_KEYS, "eligible", "clusters", "strata"}
    used |= set(declared(*(GENERATORS[kind] for kind in kinds if kind in GENERATORS)))
    names, tested = {scheme.label for scheme in schemes}, ours.get("against") is not None
    covariates = tested or any(map(_reads_context, dgps)) or any(x.kind.adjusts for x in fitters)
    grouped = names != {"bernoulli"} or "blocks" in kinds or ours["units"] is not None
    grouped = grouped or any(isinstance(kind, Function) for kind in kinds)
    wanted = dict.fromkeys(refinement.KEYS, tested) | {
        "n": bool(kinds),
        "p": names != {"saturation"},
        "covariates": covariates,
        "blocks": covariates or grouped,
        "peers": "blocks" in kinds,
        "network.within": DISTANCE in kinds,
        **dict.fromkeys(
            ("pilot_correlation", "explained_clusters"), any(map(_reads_context, dgps))
        ),
        **dict.fromkeys(sized_clusters.KEYS, bool(kinds)),
        "fixed": any(scheme.kind.by_block for scheme in schemes),
    }
    return used | {key for key in wanted if wanted[key]}


def _reads_context(dgp: Model) -> bool:
    return issubclass(dgp.kind if isinstance(dgp.kind, type) else type(dgp.kind), ContextDGP)


def build_grid(settings: Settings, networks: Any, cases: Cases) -> Grid:
    """Check the scenario keys that something in the study takes; `networks` have been read."""
    ours = {**settings, "network": networks}
    _require(ours, _ALWAYS)
    used, sizes, factors = _used(ours), _sizes(ours), []
    _require(ours, [key for key in ("p", "test_draws") if key in used])
    for name, owners, value in _owned(ours, settings, used):
        if name in _OF_RESULTS or name in MEASURES or (name == CASE and cases.labels):
            raise InputError(f"results already use the name {name}; write {owners[0]}.{name}")
        keys = [settings.parts[p][name.rpartition(".")[2]] if p else KEYS[name] for p in owners]
        key = min(keys, key=lambda key: key.own)
        if name in cases.values:
            values = tuple(listed(name, x, key, False)[0] for x in value)
            factors.append(Factor(name, values, owners, False, key.own, cases.positions(name)))
            continue
        swept = _is_axis(name, value, key, sizes)
        values = listed(name, value, key, swept)
        each(lambda _, value: axis_label(value), name, list(values))
        factors.append(Factor(name, values, owners, swept or name in _ALWAYS_AXES, key.own))
    for name, check in (("estimands", truths_of), ("bandwidth", check_rule)):
        if name in cases.values:
            values = tuple(check(name, x) for x in cases.distinct(name))
            factors.append(Factor(name, values, ("",), False, False, cases.positions(name)))
    grid = Grid(tuple(factors), dict(enumerate(cases.labels)))
    check_sweep(len(grid), "the sweep")
    _refuse_idle_in_cases(grid, cases)
    return grid


def _refuse_idle_in_cases(grid: Grid, cases: Cases) -> None:
    """Refuse a case's key that only the parts of other cases take."""
    factors = {factor.name: factor for factor in grid.factors}
    for case, own in enumerate(cases.own):
        for factor in (factors[name] for name in own if name in factors):
            roles = [part for part in factor.parts if part in factors and part not in WHOLE_VALUES]
            taken = {name for keys in grid.parameters(factor, case) for name in keys}
            everywhere = len(roles) < len(factor.parts) or "against" in factors
            if not (everywhere or factor.name.rpartition(".")[2] in taken):
                raise InputError(
                    f"{factor.name} has no effect in the case {cases.labels[case]}, whose "
                    f"{roles[0]} does not take it; leave it out"
                )


def _require(ours: Mapping[str, Any], keys: Iterable[str]) -> None:
    for key in (key for key in keys if ours.get(key) is None):
        raise InputError(f"{key} is not set; give it a value")


def _owned(
    ours: Mapping[str, Any], settings: Settings, used: set[str]
) -> list[tuple[str, tuple[str, ...], Any]]:
    """List each key that is set and taken, with its takers and value, in the dataset's order."""
    theirs = settings.theirs.items()
    found = [(name, x.parts, x.value) for name, x in theirs if name not in SHARED and x.is_set]
    for name in (name for name in KEYS if ours.get(name) is not None):
        takers = _takers(name, settings)
        found.append((name, ("", *takers) if name in used else takers, ours[name]))
    order = [*SHARED, *(name for part in settings.parts.values() for name in part)]
    found.sort(key=lambda item: (order + [item[0]]).index(item[0]))
    return [item for item in found if item[1]]


def _takers(name: str, settings: Settings) -> tuple[str, ...]:
    """Name the parts that get simlate's value of a key.

    Unless the key is among `SHARED`, those are only built-in parts that the user did not set.
    """
    parts, theirs = settings.parts, settings.theirs
    free = [p for p in parts if name in parts[p] and f"{p}.{name}" not in theirs]
    reached = theirs[name].parts if name in theirs else ()
    return tuple(p for p in free if name in SHARED or not (parts[p][name].own or p in reached))
