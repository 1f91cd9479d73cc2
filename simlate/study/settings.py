"""A study's settings, checked one by one."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from simlate.checks import Check, choice, each, is_list, number, probability, whole
from simlate.dgp import DGPS
from simlate.errors import InputError, unknown
from simlate.estimation import ESTIMANDS, METHODS
from simlate.networks import GENERATORS, Network


def _network(key: str, value: Any) -> Network | str:
    return value if isinstance(value, Network) else str(choice(GENERATORS)(key, value))


def _bandwidth(key: str, value: Any) -> Any:
    if isinstance(value, str):
        return int(value) if value.isdecimal() else str(value)
    return whole(0)(key, value)


def _name(key: str, value: Any) -> str:
    if not isinstance(value, str) or not re.fullmatch(r"\w[\w-]*", value):
        raise InputError(f"{key}={value!r} is not a name; use letters, digits, _ and -")
    return str(value)


def _jobs(key: str, value: Any) -> Any:
    return whole(1, words=("auto", -1))(key, value)


SCENARIO_KEYS: dict[str, Check] = {
    "dgp": choice(DGPS),
    "network": _network,
    "n": whole(3),
    "L": whole(1),
    "iem": _name,
    "p": probability,
    "degree": whole(0),
    "threshold": whole(0),
    "gamma1": number,
    "gamma2": number,
    "t": number,
    "t0": number,
    "at_z": whole(0, 1),
}
"""The keys that a list turns into an axis, in the order of the dataset's dimensions."""

_ALWAYS_AXES = ("dgp", "n", "L", "iem")
_REQUIRED = ("dgp", "network", "iem", "p", "t0", "at_z", "bandwidth")

_LIST_KEYS: dict[str, Check] = {
    "estimands": choice(ESTIMANDS),
    "methods": choice(METHODS),
    "bandwidth": _bandwidth,
}
_SINGLE_KEYS: dict[str, Check] = {
    "name": _name,
    "level": probability,
    "bootstrap_draws": whole(2, 1_000_000, words=(math.inf, "inf")),
    "reps": whole(2),
    "seed": whole(0, 2**63 - 1),
    "max_redraws": whole(0),
    "truth": choice(("auto", "exact", "integrate")),
    "truth_draws": whole(100, words=("auto",)),
    "jobs": _jobs,
    "batch": whole(1, words=("auto",)),
}


@dataclass(frozen=True)
class Settings:
    """Checked settings. `grid` holds the values of each scenario key that is set."""

    grid: dict[str, tuple[Any, ...]]
    axes: tuple[str, ...]
    estimands: tuple[str, ...]
    methods: tuple[str, ...]
    bandwidth: tuple[int | str, ...]
    name: str
    level: float
    bootstrap_draws: float
    reps: int
    seed: int
    max_redraws: int
    truth: str
    truth_draws: int
    jobs: int | str
    batch: int | str


def check_settings(given: Mapping[str, Any], defaults: Mapping[str, Any]) -> Settings:
    """Check every key, and drop the experiment's defaults that nothing in the study takes.

    Parameters
    ----------
    given : mapping
        All keys of ``conf/config.yaml``; ``network`` holds generator names or networks.
    defaults : mapping
        The experiment's own values. A key that has no effect is an error if it differs from these.
    """
    known = [*SCENARIO_KEYS, *_LIST_KEYS, *_SINGLE_KEYS]
    for key in given:
        if key not in known:
            raise unknown("key", key, known)
    for key in (*_REQUIRED, *_SINGLE_KEYS):
        if given[key] is None:
            raise InputError(f"{key} is not set; give it a value")

    grid = {k: each(c, k, given[k]) for k, c in SCENARIO_KEYS.items() if given[k] is not None}
    for key, reason in _idle_keys(grid).items():
        if key in grid and (defaults[key] is None or grid[key] != each(number, key, defaults[key])):
            raise InputError(f"{key} has no effect, as {reason}; leave it out")
        grid.pop(key, None)

    values: dict[str, Any] = {
        key: each(check, key, given[key]) for key, check in _LIST_KEYS.items()
    }
    single = {key: check(key, given[key]) for key, check in _SINGLE_KEYS.items()}
    single["bootstrap_draws"] = float(single["bootstrap_draws"])
    if single["truth_draws"] == "auto":
        single["truth_draws"] = max(2000, 20 * single["reps"])
    axes = tuple(key for key in grid if key in _ALWAYS_AXES or is_list(given[key]))
    return Settings(grid, axes, **values, **single)


def _idle_keys(grid: Mapping[str, tuple[Any, ...]]) -> dict[str, str]:
    """Find the keys that no DGP or network of this study takes, each with the reason."""
    taken = {key for name in grid["dgp"] for key in DGPS[name].parameters()}
    offered = [key for dgp in DGPS.values() for key in dgp.parameters()]
    chosen = ",".join(grid["dgp"])
    idle = {key: f"dgp={chosen} has no such parameter" for key in offered if key not in taken}
    if all(isinstance(network, Network) for network in grid["network"]):
        idle["n"] = "the network given fixes the number of units"
    return idle
