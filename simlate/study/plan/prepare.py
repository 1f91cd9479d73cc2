"""From keys to a plan: defaults are filled in, and users' files are read."""

import logging
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from simlate.core.errors import InputError
from simlate.core.keys import declared
from simlate.core.keys.checks import is_list
from simlate.core.keys.defaults import config, defaults, flatten, infer_experiment, nest, plain
from simlate.core.keys.display import Display
from simlate.core.keys.routes import RESERVED, SHARED, Parameters, captured, route, unify
from simlate.estimation.estimands import EFFECTS
from simlate.estimation.variance.inference import Inference
from simlate.inputs.subpopulation import degree_rule
from simlate.measures.names import REJECTIONS
from simlate.readers.options import NETWORK_KEYS
from simlate.study.plan import grid as scenarios
from simlate.study.plan.files import read_inputs, refuse_numbers_as_names
from simlate.study.plan.grid import Factor, Grid, build_grid, listed
from simlate.study.plan.plan import Plan, plan_study
from simlate.study.plan.settings import KEYS, Machine, Precision, Study
from simlate.study.run.repetitions import Analysis
from simlate.truth.settings import Truth

_log = logging.getLogger(__name__)
# One file of keys may serve several estimators and designs, and leave these idle.
_HARMLESS = ("covariates", "trim", "p")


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
    parts: dict[str, Parameters] = {}
    for part in ("dgp", "iem", "assignment", "estimator"):
        parts[part] = _parameters(part, base if captured(part, given, parts) else base | given)
        if part == "iem" and not captured("exposure", given, parts):
            unify(given, "iem", "exposure")
            parts[part] = _parameters(part, base | given)
    parts["iem"] = _with_against(parts, base if captured("against", given, parts) else base | given)
    routes = route(given, KEYS, parts)
    theirs = {name: (takers, given[name]) for name, takers in routes.parts.items()}
    given = _one_name_each(routes.ours | fixed)
    ours = base | given

    data, networks = read_inputs(ours, given)
    if data.units:
        refuse_numbers_as_names(data.units, settings)
    if data.units and all(
        isinstance(x, str) for x in (networks if is_list(networks) else [networks])
    ):
        if given.get("n") not in (None, data.units.roster.n):
            raise InputError(f"units has {data.units.roster.n:,} rows, which is n; leave n out")
        ours["n"] = data.units.roster.n
    if networks == "blocks" and "network" not in ours:
        ours["network.kind"] = networks
    source = {"network": networks}
    grid = build_grid(ours | source, theirs, parts)
    if replaced := _usable_defaults(ours, base, grid.offers()):
        ours |= replaced
        parts["iem"] = _with_against({"iem": _parameters("iem", ours)}, ours)
        grid = build_grid(ours | source, theirs, parts)
    idle = {key for key in scenarios.KEYS if key in ours and "." not in key}
    idle -= {factor.name for factor in grid.factors}
    for key in sorted({*idle, *replaced} & {key for key in given if given[key] is not None}):
        cause = (
            f"{key} has no effect, as no DGP, network, IEM, assignment or estimator of this study "
            "takes it"
        )
        if repr(given[key]) == repr(base[key]):
            _log.warning(cause)
        elif key in _HARMLESS:
            data = replace(data, warnings=(*data.warnings, f"{cause}."))
        else:
            raise InputError(f"{cause}; leave it out")
    _refuse_two_populations(grid)

    precise = ours["precision.measure"] is not None or ours["precision.mcse"] is not None
    study = Study.of(ours, precision=Precision.of(ours, "precision.") if precise else None)
    if study.precision and study.precision.measure in REJECTIONS and not grid["against"]:
        raise InputError(f"precision.measure={study.precision.measure} needs the test; set against")
    if study.populations > 1:
        grid = Grid(
            (*grid.factors, Factor("population", (*range(study.populations),), ("",), True))
        )
    analysis = Analysis(
        KEYS["estimands"]("estimands", ours["estimands"]), Inference.of(ours), study.max_redraws
    )
    record = _record(ours, idle, base, theirs, parts)
    display = Display.of(ours)
    plan = plan_study(
        grid.only(only or {}), study, analysis, Truth.of(ours), Machine.of(ours), record, data
    )
    return replace(plan, display=display)


def _parameters(part: str, keys: Mapping[str, Any]) -> Parameters:
    kinds = () if keys[part] is None else listed(part, keys[part], KEYS[part])
    return {name: key for kind in kinds for name, key in kind.parameters().items()}


def _with_against(parts: Mapping[str, Parameters], keys: Mapping[str, Any]) -> Parameters:
    """Let the keys that shape IEMs reach `against` too."""
    return {**_parameters("against", keys), **parts["iem"]}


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


def _refuse_two_populations(grid: Grid) -> None:
    """Designs can be compared only on one population, which must not follow their blocks."""
    values = {factor.name.removeprefix("dgp."): factor.values for factor in grid.factors}
    ours = any(model.label == "field" for model in grid["dgp"])
    if (
        ours
        and len(grid["blocks"]) > 1
        and any(values.get("icc", ()))
        and "icc_blocks" not in values
    ):
        raise InputError(
            "blocks has several values; say with icc_blocks in which of them icc holds"
        )


def _record(
    ours: Mapping[str, Any],
    idle: set[str],
    base: Mapping[str, Any],
    theirs: Mapping[str, tuple[tuple[str, ...], Any]],
    parts: Mapping[str, Parameters],
) -> dict[str, Any]:
    """Write the settings in plain values, so that they run the same study again."""
    quiet = {*declared(Machine, Display), "out", "overwrite", "exposure", "effect"}
    quiet |= {key for key in NETWORK_KEYS if repr(ours[key]) == repr(base[key])}
    usual = config("config")
    later = (key for key in usual if key.partition(".")[0] not in (*SHARED, *RESERVED))
    quiet |= {k for k in later if k in idle or repr(ours[k]) == repr(base[k]) == repr(usual[k])}
    # Switched off against the experiment's value, it must stay off.
    quiet -= {"against"} if base["against"] is not None else set()
    ours = {**ours, **dict.fromkeys(idle)}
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
