"""The settings of an estimate, checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from simlate.checks import Check, choice, each, probability, refuse_unknown, whole
from simlate.defaults import config, merge
from simlate.errors import InputError
from simlate.estimation import METHODS
from simlate.estimation.bandwidth import check_rule
from simlate.estimation.intervals import check_draws
from simlate.exposure import check_level
from simlate.exposure.catalogue import PARAMETERS
from simlate.io.options import NetworkOptions, TableOptions, network_options, text

EFFECTS = ("direct", "indirect", "overall", "spillover")


def _level(key: str, value: Any) -> Any:
    """Accept a number, or a category of an exposure column."""
    return (
        value
        if isinstance(value, str)
        else check_level(key, int(value) if isinstance(value, bool) else value)
    )


_SINGLE: dict[str, Check] = {
    "effect": choice(EFFECTS),
    "level": probability,
    "bootstrap_draws": check_draws,
    "seed": whole(0),
    "missing": choice(("error", "drop")),
}
_OPTIONAL: dict[str, Check] = {
    "t0": _level,
    "at_z": whole(0, 1),
    **{key: PARAMETERS[key] for key in ("radius", "threshold", "bins")},
}
_OF_TABLE: dict[str, Check] = {"id": text, "group": text, "decimal": choice(("point", "comma"))}
VARIABLES = ("y", "d", "z", "exposure", "subpopulation", "eligible")


@dataclass(frozen=True)
class Request:
    """What to estimate, on what. `t` is empty if no exposure level was given."""

    units: Any
    network: Any
    variables: dict[str, Any]
    table_keys: dict[str, Any]
    table_options: TableOptions
    network_options: NetworkOptions
    effect: str
    t: tuple[Any, ...]
    t0: Any
    at_z: int | None
    radius: int | None
    threshold: int | None
    bins: int | None
    bandwidth: tuple[int | str, ...]
    methods: tuple[str, ...]
    level: float
    bootstrap_draws: float
    seed: int
    missing: str


def check_request(given: Mapping[str, Any]) -> Request:
    """Lay settings over ``conf/estimate.yaml`` and check them."""
    base = config("estimate")
    refuse_unknown(given, base)
    keys = merge(base, dict(given))
    network, reading = keys["network"], {}
    if isinstance(network, Mapping):
        reading = {key: value for key, value in network.items() if key not in ("kind", "path")}
        network = network["path"]
    if network is None:
        raise InputError("there is no network; set network.path (in Python, network)")
    checked: dict[str, Any] = {key: check(key, keys[key]) for key, check in _SINGLE.items()}
    checked |= _those_set(_OPTIONAL, keys)
    table_keys = _those_set(_OF_TABLE, keys)
    request = Request(
        units=keys["units"],
        network=network,
        variables={key: _variable(keys[key]) for key in VARIABLES},
        table_keys=table_keys | {"id": table_keys["id"] or base["id"]},
        table_options=TableOptions.check({k: keys[k] for k in TableOptions.CHECKS}, base, ""),
        network_options=network_options(
            reading | {"group": reading.get("group") or table_keys["group"]}
        ),
        t=() if keys["t"] is None else each(_level, "t", keys["t"]),
        bandwidth=each(check_rule, "bandwidth", keys["bandwidth"]),
        methods=each(choice(METHODS), "methods", keys["methods"]),
        **checked,
    )
    _check_together(request)
    return request


def _those_set(checks: Mapping[str, Check], keys: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: None if keys[key] is None else check(key, keys[key]) for key, check in checks.items()
    }


def _variable(value: Any) -> Any:
    """Turn back a column name that the command line took for a number."""
    return str(value) if isinstance(value, int | float) else value


def _check_together(request: Request) -> None:
    exposed = request.variables["exposure"] is not None
    for key in ("y", "z"):
        if request.variables[key] is None:
            raise InputError(f"{key} is not set; give a column name or values")
    if request.effect == "spillover":
        given = {
            "exposure": exposed or None,
            "t": request.t or None,
            "t0": request.t0,
            "at_z": request.at_z,
        }
        if absent := [key for key, value in given.items() if value is None]:
            raise InputError(
                "a spillover effect compares exposure t with t0 at Z = at_z; "
                f"set {' and '.join(absent)}"
            )
        if request.t0 in request.t:
            raise InputError(f"t and t0 are both {request.t0}; a spillover needs them to differ")
    elif request.effect == "direct" and bool(request.t) != exposed:
        raise InputError("exposure and t go together; set both, or neither for the constant IEM")
    elif request.effect != "direct" and (exposed or request.t):
        raise InputError(
            f"the {request.effect} effect does not condition on exposure; leave out exposure and t"
        )
