"""From keys to a plan: defaults are filled in, and users' files are read."""

import logging
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from simlate.core.errors import InputError
from simlate.core.keys import declared
from simlate.core.keys.checks import is_list
from simlate.core.keys.defaults import config, defaults, flatten, infer_experiment
from simlate.core.keys.display import Display
from simlate.core.keys.routes import SHARED, Parameters, unify
from simlate.core.notices import Notice, idle_key
from simlate.dgp.field import Field
from simlate.estimation.estimands import EFFECTS, ESTIMANDS, contrasts_of
from simlate.estimation.variance.inference import Inference
from simlate.inputs.keys import resolve_keys
from simlate.inputs.subpopulation import degree_rule
from simlate.measures.names import REJECTIONS
from simlate.networks.generators import NO_NETWORK
from simlate.study.plan import grid as scenarios
from simlate.study.plan.build.builder import Builder
from simlate.study.plan.build.frames import Data
from simlate.study.plan.field_warnings import field_warnings
from simlate.study.plan.files import lacks_links, read_inputs, refuse_numbers_as_names
from simlate.study.plan.grid import Factor, Grid, build_grid, listed
from simlate.study.plan.plan import Plan, plan_study
from simlate.study.plan.record import config_record
from simlate.study.plan.settings import KEYS, Machine, Precision, Study
from simlate.study.run.repetitions import Analysis
from simlate.truth.settings import Truth

_log = logging.getLogger(__name__)
# One file of keys may serve several estimators and designs, and leave these idle.
_HARMLESS = ("covariates", "trim", "p")


class Outline(NamedTuple):
    """A study whose keys are checked and whose files are read, but with no scenario built yet.

    `keys` are simlate's settings, given or by default, and `record` is `config_record`.
    """

    grid: Grid
    study: Study
    analysis: Analysis
    data: Data
    keys: dict[str, Any]
    record: dict[str, Any]


def prepare(
    experiment: str | None,
    settings: Mapping[str, Any],
    fixed: Mapping[str, Any] | None = None,
    only: Mapping[str, Any] | None = None,
) -> Plan:
    """Lay settings over an experiment's, and plan the study.

    `fixed` are simlate's keys whatever the parts' parameters are; `only` narrows axes to one label.
    """
    study = outline(experiment, settings, fixed)
    return plan_outline(study._replace(grid=study.grid.only(only or {})))


def plan_outline(outlined: Outline, *, typical: bool = True) -> Plan:
    """Build a study's scenarios. Unless `typical`, its first population is a plain draw."""
    grid, study, analysis, data, keys, record = outlined
    builder = Builder(study.seed, analysis, data, typical=typical)
    plan = plan_study(grid, study, builder, Truth.of(keys), Machine.of(keys), record)
    return replace(plan, display=Display.of(keys))


def outline(
    experiment: str | None, settings: Mapping[str, Any], fixed: Mapping[str, Any] | None = None
) -> Outline:
    """Check a study's keys, and read its files. The arguments are those of `prepare`."""
    fixed = flatten(fixed or {})
    base = defaults(experiment or infer_experiment({**settings, **fixed}))
    resolved = resolve_keys(settings, base, KEYS, _PARAMETERS_OF)
    parts, routes = resolved.parts, resolved.routes
    theirs = {name: (takers, resolved.given[name]) for name, takers in routes.parts.items()}
    given = _one_name_each(routes.ours | fixed)
    ours = base | given
    data, networks = read_inputs(ours, given)
    if data.units:
        refuse_numbers_as_names(data.units, settings)
    ours |= _implied_by_files(ours, given, data, networks)
    grid = build_grid(ours | {"network": networks}, theirs, parts)
    if replaced := _usable_defaults(ours, base, grid.offers()):
        ours |= replaced
        parts["iem"] = {
            **_parameters("against", ours["against"]),
            **_parameters("iem", ours["iem"]),
        }
        grid = build_grid(ours | {"network": networks}, theirs, parts)
    idle = {key for key in scenarios.KEYS if key in ours and "." not in key}
    idle -= {factor.name for factor in grid.factors}
    data = replace(data, warnings=tuple(_idle_keys({*idle, *replaced}, given, base)))
    _refuse_two_populations(grid)
    study = _study(ours, grid)
    if study.populations > 1:
        axis = Factor("population", (*range(study.populations),), ("",), True)
        grid = Grid((*grid.factors, axis))
    estimands = KEYS["estimands"]("estimands", ours["estimands"])
    analysis = Analysis(estimands, Inference.of(ours), study.max_redraws)
    notices = *data.warnings, *_idle_settings(ours, base, analysis)
    if base["name"] == "field":
        notices = *notices, *field_warnings(grid, resolved.given)
    record = config_record(ours, idle, base, theirs, parts)
    return Outline(grid, study, analysis, replace(data, warnings=notices), ours, record)


def _parameters(part: str, value: Any) -> Parameters:
    """Gather the parameters of the one or several parts that a key names."""
    kinds = () if value is None else listed(part, value, KEYS[part])
    return {name: key for kind in kinds for name, key in kind.parameters().items()}


_PARAMETERS_OF = {
    part: partial(_parameters, part)
    for part in ("dgp", "iem", "assignment", "estimator", "against")
}


def _implied_by_files(
    ours: Mapping[str, Any], given: Mapping[str, Any], data: Data, networks: Any
) -> dict[str, Any]:
    """Give the keys that the units settle: n, the network and, with no links, the estimands."""
    found: dict[str, Any] = {}
    generated = all(isinstance(x, str) for x in (networks if is_list(networks) else [networks]))
    if data.units and generated:
        if given.get("n") not in (None, data.units.roster.n):
            raise InputError(f"units has {data.units.roster.n:,} rows, which is n; leave n out")
        found["n"] = data.units.roster.n
    if networks == "blocks" and "network" not in ours:
        found["network.kind"] = networks
    if lacks_links(ours, networks) and given.get("estimands") is None:
        found["estimands"] = [x for x in ours["estimands"] if not ESTIMANDS[x].numerator.sums]
    return found


def _idle_keys(
    idle: set[str], given: Mapping[str, Any], base: Mapping[str, Any]
) -> Iterator[Notice]:
    """Refuse each given key that nothing in the study takes; if it is harmless, warn of it."""
    for key in sorted(key for key in idle if given.get(key) is not None):
        cause = (
            f"{key} has no effect, as no DGP, network, IEM, assignment or estimator of this study "
            "takes it"
        )
        if repr(given[key]) == repr(base[key]):
            _log.warning(cause)
        elif key in _HARMLESS:
            yield idle_key(key, f"{cause}.")
        elif key in (*declared(Field), "pilot_correlation") and key not in SHARED:
            raise InputError(
                f"{key} describes a field experiment, and this study simulates another model; use "
                "simlate plan, or set experiment=field"
            )
        else:
            raise InputError(f"{cause}; leave it out")


def _idle_settings(
    ours: Mapping[str, Any], base: Mapping[str, Any], analysis: Analysis
) -> Iterator[Notice]:
    """Warn of each setting that was changed, and that these estimands and methods do not use."""
    effects = {contrast.effect for contrast in contrasts_of(analysis.estimands)}
    uses = {
        "at_z": ("spillover" in effects, "effect=spillover"),
        "bootstrap_draws": ("bootstrap" in analysis.inference.methods, "methods=bootstrap"),
        "diagnostic_draws": (ours["diagnostics"], "diagnostics=true"),
    }
    for key, (used, purpose) in uses.items():
        if not used and repr(ours[key]) != repr(base[key]):
            yield idle_key(key, f"{key} has no effect: it is for {purpose}.")


def _study(ours: Mapping[str, Any], grid: Grid) -> Study:
    precise = ours["precision.measure"] is not None or ours["precision.mcse"] is not None
    study = Study.of(ours, precision=Precision.of(ours, "precision.") if precise else None)
    if study.precision and study.precision.measure in REJECTIONS and not grid["against"]:
        raise InputError(f"precision.measure={study.precision.measure} needs the test; set against")
    return study


def _one_name_each(given: dict[str, Any]) -> dict[str, Any]:
    """Give one name to each key that has two. ``degree`` keeps its own, as it may be an axis."""
    unify(given, "estimands", "effect", lambda effect: EFFECTS[KEYS["effect"]("effect", effect)])
    if given.get("degree") is not None:
        unify(dict(given), "subpopulation", "degree", degree_rule)
        given["subpopulation"] = None
    elif (rule := given.get("subpopulation")) is not None:
        found = re.fullmatch(r"degree:(\d+)", rule) if isinstance(rule, str) else None
        given |= {"degree": int(found[1]), "subpopulation": None} if found else {"degree": None}
    for name in ("network", "network.kind"):
        if isinstance(given.get(name), str) and given[name] == NO_NETWORK:
            given[name] = "blocks"
    for name in ("network.path", "network.kind"):
        if given.get("network") is not None and given.get(name) is not None:
            unify(given, name, "network")
    return given


def _usable_defaults(
    ours: Mapping[str, Any], base: Mapping[str, Any], offers: set[str]
) -> dict[str, Any]:
    """Replace an experiment's defaults that the chosen DGP cannot serve, such as a rule in L."""
    replaced: dict[str, Any] = {}
    for name, key in KEYS.items():
        if key.needs and repr(ours[name]) == repr(base[name]):
            values = ours[name] if is_list(ours[name]) else [ours[name]]
            kept = [x for x in values if key.needs(key.check(name, x)) in (None, *offers)]
            replaced |= {} if kept == values else {name: kept or config("config")[name]}
    return replaced


def _refuse_two_populations(grid: Grid) -> None:
    """Refuse to compare designs on populations that differ because they follow their blocks."""
    values = {factor.name.removeprefix("dgp."): factor.values for factor in grid.factors}
    ours, key = (
        any(x.label == "field" for x in grid["dgp"]),
        "blocks" if grid["blocks"] else "clusters",
    )
    if ours and len(grid[key]) > 1 and any(values.get("icc", ())) and "icc_blocks" not in values:
        raise InputError(
            f"{key} has several values; say with icc_blocks in which of them icc holds"
        )
