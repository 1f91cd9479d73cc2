"""A study's settings, checked."""

import inspect
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from simlate.checks import (
    Check,
    between,
    choice,
    each,
    flag,
    is_list,
    number,
    probability,
    refuse_unknown,
    scalar,
    whole,
)
from simlate.dgp import Model, check_model
from simlate.dgp.assignment import ASSIGNMENTS, Groups
from simlate.errors import InputError, UserCodeError, unknown
from simlate.estimation import ESTIMANDS, METHODS
from simlate.estimation.bandwidth import check_rule
from simlate.estimation.intervals import check_draws
from simlate.exposure import BUILT_IN, Recipe, check_recipe, show_level
from simlate.exposure.catalogue import PARAMETERS
from simlate.networks import GENERATORS, Network
from simlate.performance.names import MEASURES


def _network(key: str, value: Any) -> Network | str:
    return value if isinstance(value, Network) else str(choice(GENERATORS)(key, value))


def _blocks(key: str, value: Any) -> Any:
    return value if isinstance(value, Groups) else whole(1, words=("components",))(key, value)


def _name(key: str, value: Any) -> str:
    if not isinstance(value, str) or not re.fullmatch(r"\w[\w-]*", value, re.ASCII):
        raise InputError(f"{key}={value!r} is not a name; use letters, digits, _ and -")
    return str(value)


def _memory(key: str, value: Any) -> Any:
    return value if value == "auto" else between(0.1, 1e6)(key, value)


SCENARIO_KEYS: dict[str, Check] = {
    "dgp": check_model,
    "network": _network,
    "n": whole(3),
    "L": whole(1),
    "iem": check_recipe,
    "mean_degree": between(1, 1e4),
    "rewire": between(0, 1),
    "community_size": whole(2),
    "mixing": between(0, 1),
    "assignment": choice(ASSIGNMENTS),
    "blocks": _blocks,
    "p": probability,
    "degree": whole(0),
    "gamma1": number,
    "gamma2": number,
    "rho": between(-0.99, 0.99),
    "effect_size": number,
    **PARAMETERS,
    "at_z": whole(0, 1),
}
"""The keys that a list turns into an axis, in the order of the dataset's dimensions."""

_ALWAYS_AXES = ("dgp", "n", "L", "iem", "population")
_ALWAYS_TAKEN = ("dgp", "network", "iem", "assignment", "p", "degree", "at_z", "t", "t0")
_REQUIRED = ("dgp", "network", "iem", "assignment", "p", "at_z")
_TAKEN_NAMES = (
    *MEASURES,
    "estimand",
    "method",
    "rep",
    "estimate",
    "se",
    "lower",
    "upper",
    "truth",
    "limit",
    "value",
    "mcse",
    "measure",
    "error",
    "population",
    "distance",
)

_LIST_KEYS: dict[str, Check] = {
    "estimands": choice(ESTIMANDS),
    "methods": choice(METHODS),
    "bandwidth": check_rule,
}
_SINGLE_KEYS: dict[str, Check] = {
    "name": _name,
    "level": probability,
    "bootstrap_draws": check_draws,
    "reps": whole(2),
    "seed": whole(0, 2**63 - 1),
    "populations": whole(1),
    "max_redraws": whole(0),
    "truth": choice(("auto", "exact", "integrate")),
    "truth_draws": whole(100, words=("auto",)),
    "diagnostics": flag,
    "diagnostic_draws": whole(200),
    "compare": flag,
    "jobs": whole(1, words=("auto", -1)),
    "batch": whole(1, words=("auto",)),
    "memory": _memory,
    "backend": choice(("local", "dask")),
}
EXECUTION_KEYS = ("jobs", "batch", "memory", "backend", "scheduler")
"""The keys that change no number."""


@dataclass(frozen=True)
class Precision:
    """Add repetitions, up to `max_reps`, until every Monte Carlo error of `measure` is `mcse`."""

    measure: str
    mcse: float
    max_reps: int


@dataclass(frozen=True)
class Settings:
    """Checked settings. `grid` holds the values of each scenario key that is set."""

    grid: dict[str, tuple[Any, ...]]
    axes: tuple[str, ...]
    precision: Precision | None
    scheduler: str | None
    estimands: tuple[str, ...]
    methods: tuple[str, ...]
    bandwidth: tuple[int | str, ...]
    name: str
    level: float
    bootstrap_draws: float
    reps: int
    seed: int
    populations: int
    max_redraws: int
    truth: str
    truth_draws: int | str
    diagnostics: bool
    diagnostic_draws: int
    compare: bool
    jobs: int | str
    batch: int | str
    memory: float | str
    backend: str

    @property
    def most_reps(self) -> int:
        """The repetitions that the study may come to."""
        return self.precision.max_reps if self.precision else self.reps


def axis_label(value: Any) -> Any:
    """Give the coordinate that stands for a setting's value."""
    if isinstance(value, Network):
        return value.name
    if isinstance(value, Model | Recipe | Groups):
        return value.label
    return show_level(value) if isinstance(value, tuple) else value


def generator_parameters(kind: str) -> list[str]:
    """Name the keys that a network generator takes."""
    return [key for key in inspect.signature(GENERATORS[kind]).parameters if key != "seed"]


def check_settings(given: Mapping[str, Any], defaults: Mapping[str, Any]) -> Settings:
    """Check every key, and drop the experiment's defaults that nothing in the study takes.

    Parameters
    ----------
    given : mapping
        All keys of ``conf/config.yaml``, and any parameters of a user's DGP or IEM. ``network``
        holds generators' names or networks.
    defaults : mapping
        The experiment's own values. A key that has no effect is an error if it differs from these.
    """
    for key in (*_REQUIRED, *_LIST_KEYS, *_SINGLE_KEYS):
        if given[key] is None:
            raise InputError(f"{key} is not set; give it a value")
    checked: dict[str, Any] = {key: each(c, key, given[key]) for key, c in _LIST_KEYS.items()}
    checked |= {key: check(key, given[key]) for key, check in _SINGLE_KEYS.items()}
    if (checked["backend"] == "dask") != (given["scheduler"] is not None):
        raise InputError("backend=dask and scheduler=ADDRESS go together; set both or neither")
    grid = _grid(given, defaults)
    ranged = all("L" in m.parameters() or hasattr(m.kind, "L") for m in grid["dgp"])
    if not ranged and _unchanged("bandwidth", given, defaults) and "L" in str(given["bandwidth"]):
        checked["bandwidth"] = ("auto",)
    if checked["populations"] > 1:
        grid["population"] = tuple(range(checked["populations"]))
    axes = tuple(key for key in grid if key in _ALWAYS_AXES or is_list(given[key]))
    precision = _precision(given["precision"], checked["reps"], list(defaults["precision"]))
    return Settings(grid, axes, precision, given["scheduler"], **checked)


def _grid(given: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, tuple[Any, ...]]:
    grid = {k: each(c, k, given[k]) for k, c in SCENARIO_KEYS.items() if given[k] is not None}
    for key in (key for model in grid["dgp"] for key in model.parameters()):
        if key in given and key not in defaults:
            grid[key] = each(scalar, key, given[key])
    if _unchanged("iem", given, defaults):
        grid["iem"] = _usable_iems(grid)
    taken = {*_ALWAYS_TAKEN}
    for part in (*grid["dgp"], *grid["iem"]):
        taken |= set(part.parameters())
    taken |= {
        k for kind in grid["network"] if isinstance(kind, str) for k in generator_parameters(kind)
    }
    taken |= {"blocks"} if grid["assignment"] != ("bernoulli",) else set()

    for key in given:
        if key in taken and key not in defaults:
            if key in _TAKEN_NAMES:
                raise InputError(f"results already use the name {key}; rename that parameter")
            grid[key] = each(scalar, key, given[key])
        elif key not in defaults:
            raise unknown("key", key, [*defaults, *taken])
    for key in [key for key in grid if key not in taken]:
        if not _unchanged(key, given, defaults):
            raise InputError(
                f"{key} has no effect, as no DGP, network, IEM or assignment of this study "
                "takes it; leave it out"
            )
        del grid[key]
    for key, values in grid.items():
        each(lambda _, value: axis_label(value), key, list(values))
    return grid


def _unchanged(key: str, given: Mapping[str, Any], defaults: Mapping[str, Any]) -> bool:
    return type(given[key]) is type(defaults[key]) and bool(given[key] == defaults[key])


def _usable_iems(grid: Mapping[str, tuple[Any, ...]]) -> tuple[Recipe, ...]:
    """Keep the experiment's IEMs that every DGP has; with none, count the assigned neighbours."""
    first, named = {key: values[0] for key, values in grid.items()}, []
    for model in grid["dgp"]:
        # The plan meets the same fault, and lays it on the scenarios that have it.
        with suppress(UserCodeError):
            named.append({*BUILT_IN, *model.build(first).iems()})
    kept = tuple(recipe for recipe in grid["iem"] if all(recipe.kind in own for own in named))
    return kept or (check_recipe("iem", "count"),)


def _precision(given: Any, reps: int, keys: list[str]) -> Precision | None:
    if not isinstance(given, Mapping):
        raise InputError("precision has parts; set precision.measure and precision.mcse")
    refuse_unknown(given, keys, "precision.")
    if given["measure"] is None and given["mcse"] is None:
        return None
    if given["measure"] is None or given["mcse"] is None:
        raise InputError("precision.measure and precision.mcse go together; set both")
    return Precision(
        choice(MEASURES)("precision.measure", given["measure"]),
        between(1e-12, 1e12)("precision.mcse", given["mcse"]),
        whole(reps)("precision.max_reps", given["max_reps"]),
    )
