"""From keys to a plan: defaults are filled in, and users' files are read."""

import logging
import re
from collections.abc import Mapping
from typing import Any

from simlate.design.subpopulation import degree_rule
from simlate.errors import InputError
from simlate.estimation.estimands import EFFECTS
from simlate.estimation.inference import Inference
from simlate.keys import declared
from simlate.keys.checks import is_list
from simlate.keys.defaults import config, defaults, flatten, infer_experiment, nest, plain
from simlate.keys.routes import RESERVED, SHARED, Parameters, route, unify
from simlate.networks import Network
from simlate.readers.options import NETWORK_KEYS, network_options
from simlate.study import grid as scenarios
from simlate.study.grid import Factor, Grid, build_grid, listed
from simlate.study.plan import Plan, plan_study
from simlate.study.repetitions import Analysis
from simlate.study.settings import KEYS, Machine, Precision, Study
from simlate.truth.settings import Truth

_log = logging.getLogger(__name__)


def prepare(
    experiment: str | None,
    settings: Mapping[str, Any],
    fixed: Mapping[str, Any] | None = None,
    only: Mapping[str, Any] | None = None,
) -> Plan:
    """Lay settings over an experiment's, and plan the study.

    `fixed` are simlate's keys whatever the parts' parameters are; `only` narrows axes to one label.
    """
    fixed = flatten(fixed or {})
    base, given = defaults(experiment or infer_experiment({**settings, **fixed})), flatten(settings)
    parts = {"dgp": _parameters("dgp", base | given), "iem": _parameters("iem", base | given)}
    if not any("exposure" in own and f"{p}.exposure" not in given for p, own in parts.items()):
        unify(given, "iem", "exposure")
        parts["iem"] = _parameters("iem", base | given)
    routes = route(given, KEYS, parts)
    theirs = {name: (takers, given[name]) for name, takers in routes.parts.items()}
    given = _one_name_each(routes.ours | fixed)
    ours = base | given

    source = {"network": _networks(ours)}
    grid = build_grid(ours | source, theirs, parts)
    if replaced := _usable_defaults(ours, base, grid.offers()):
        ours |= replaced
        parts["iem"] = _parameters("iem", ours)
        grid = build_grid(ours | source, theirs, parts)
    idle = {key for key in scenarios.KEYS if key in ours and "." not in key}
    idle -= {factor.name for factor in grid.factors}
    for key in sorted({*idle, *replaced} & {key for key in given if given[key] is not None}):
        cause = f"{key} has no effect, as no DGP, network, IEM or assignment of this study takes it"
        if repr(given[key]) != repr(base[key]):
            raise InputError(f"{cause}; leave it out")
        _log.warning(cause)

    precise = ours["precision.measure"] is not None or ours["precision.mcse"] is not None
    study = Study.of(ours, precision=Precision.of(ours, "precision.") if precise else None)
    if study.populations > 1:
        grid = Grid(
            (*grid.factors, Factor("population", (*range(study.populations),), ("",), True))
        )
    analysis = Analysis(
        KEYS["estimands"]("estimands", ours["estimands"]), Inference.of(ours), study.max_redraws
    )
    record = _record(ours | dict.fromkeys(idle), base, theirs, parts)
    return plan_study(
        grid.only(only or {}), study, analysis, Truth.of(ours), Machine.of(ours), record
    )


def _parameters(part: str, keys: Mapping[str, Any]) -> Parameters:
    kinds = () if keys[part] is None else listed(part, keys[part], KEYS[part])
    return {name: key for kind in kinds for name, key in kind.parameters().items()}


def _one_name_each(given: dict[str, Any]) -> dict[str, Any]:
    """Settle keys that have two names. The short forms that are axes keep theirs."""
    unify(given, "estimands", "effect", lambda effect: EFFECTS[KEYS["effect"]("effect", effect)])
    if given.get("degree") is not None:
        unify(dict(given), "subpopulation", "degree", degree_rule)
        given["subpopulation"] = None
    elif (rule := given.get("subpopulation")) is not None:
        found = re.fullmatch(r"degree:(\d+)", rule) if isinstance(rule, str) else None
        given |= {"degree": int(found[1]), "subpopulation": None} if found else {"degree": None}
    for name in ("network.path", "network.kind"):
        if given.get("network") is not None and given.get(name) is not None:
            unify(given, name, "network")
    return given


def _usable_defaults(
    ours: Mapping[str, Any], base: Mapping[str, Any], offers: set[str]
) -> dict[str, Any]:
    """Drop the experiment's values that ask what a DGP lacks; with none left, use simlate's."""
    replaced: dict[str, Any] = {}
    for name, key in KEYS.items():
        if key.needs and repr(ours[name]) == repr(base[name]):
            values = ours[name] if is_list(ours[name]) else [ours[name]]
            kept = [x for x in values if key.needs(key.check(name, x)) in (None, *offers)]
            replaced |= {} if kept == values else {name: kept or config("config")[name]}
    return replaced


def _networks(keys: Mapping[str, Any]) -> Any:
    """Read whatever is not a generator's name or a network already."""
    path, options = keys["network.path"], network_options(keys)

    def read(source: Any) -> Any:
        if isinstance(source, list | tuple):
            return list(map(read, source))
        a_name = isinstance(source, str) and path is None and source.isidentifier()
        if source is None or a_name or isinstance(source, Network):
            return source

        from simlate.readers.network import load_network

        return load_network(
            str(source) if isinstance(source, int | float) else source, options, None
        )

    return read(keys.get("network", keys["network.kind"]) if path is None else path)


def _record(
    ours: Mapping[str, Any],
    base: Mapping[str, Any],
    theirs: Mapping[str, tuple[tuple[str, ...], Any]],
    parts: Mapping[str, Parameters],
) -> dict[str, Any]:
    """Write the settings in plain values, so that they run the same study again."""
    quiet = {*declared(Machine), "out", "overwrite", "exposure", "effect"}
    quiet |= {key for key in NETWORK_KEYS if repr(ours[key]) == repr(base[key])}
    record = {key: value for key, value in ours.items() if key not in quiet}
    for part, name in ((p, name) for p in parts for name in parts[p] if name not in SHARED):
        if name in RESERVED or (name in record and name not in theirs and not parts[part][name]):
            record[f"{part}.{name}"] = None
    if "network" in record and len({key for key in record if key.startswith("network.")}) == 1:
        del record["network.kind"]
    elif "network" in record or "network.path" in record:
        record["network.path"] = record.pop("network", record.get("network.path"))
        record["network.kind"] = None
    return nest(plain(record | {k: v for k, (_, v) in theirs.items() if k not in SHARED}))
