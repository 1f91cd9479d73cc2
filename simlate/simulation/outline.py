"""From keys to a study's outline: defaults are filled in, and users' files are read."""

import logging
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from simlate.config.defaults import config, defaults, flatten, infer_experiment, nest, plain
from simlate.config.display import Display
from simlate.config.keys import Parameters, declared, is_list, same_value
from simlate.config.resolver import RESERVED, SHARED, Settings, resolve_keys, unify
from simlate.core.errors import InputError, Notice
from simlate.dgp.field import Field
from simlate.dgp.variation import is_same_column
from simlate.estimation.estimands import EFFECTS, ESTIMANDS
from simlate.estimation.methods import Inference
from simlate.inputs.subpopulation import degree_rule
from simlate.measures.performance import REJECTIONS
from simlate.networks.generators import NO_NETWORK
from simlate.readers.options import NETWORK_KEYS
from simlate.simulation import grid as scenarios
from simlate.simulation.grid import Grid, build_grid, listed
from simlate.simulation.repetitions import Analysis
from simlate.simulation.settings import KEYS, Machine, Precision, Study
from simlate.simulation.study_files import Data, lacks_links, read_inputs, refuse_numbers_as_names

DESIGN_AXES = ("assignment", "clusters", "blocks", "saturations")
"""The keys whose values are different designs, with true effects of their own."""

EFFECTS_DIFFER = Notice(
    "effects_differ",
    "These designs estimate different true effects, so their powers do not rank them. To compare "
    "them against one effect, set target=global.",
)

_log = logging.getLogger(__name__)
# One file of keys may serve several estimators and designs, and leave these idle.
_HARMLESS = ("covariates", "trim", "p")


def config_record(settings: Settings, idle: set[str]) -> dict[str, Any]:
    """Write the settings in plain values; `idle` are the keys that nothing in the study takes."""
    omitted, parts, theirs = _omitted(settings, idle), settings.parts, settings.theirs
    record = {key: None if key in idle else x for key, x in settings.items() if key not in omitted}
    for part, name in ((p, name) for p in parts for name in parts[p] if name not in SHARED):
        # The bare name is stored as simlate's key, so the user's parameter must not take it.
        if name in RESERVED or (name in record and name not in theirs and parts[part][name].own):
            record[f"{part}.{name}"] = None
    _name_network_once(record)
    for spelling, (owners, value, _) in theirs.items():
        single = parts[owners[0]][spelling.rpartition(".")[2]].single
        # YAML has no tuples, and a list of lists would be read back as a sweep.
        nested = isinstance(value, tuple) and single(value) and not single(list(value))
        record |= {} if spelling in SHARED else {spelling: [value] if nested else value}
    return nest(plain(record))


def _omitted(settings: Settings, idle: set[str]) -> set[str]:
    """Name the keys that change no number, and the later ones that have their defaults."""
    usual, base = config("config"), settings.defaults
    unchanged = {key for key in usual if same_value(settings[key], base[key])}
    omitted = {*declared(Machine, Display), "out", "overwrite", "exposure", "effect"}
    omitted |= unchanged & {*NETWORK_KEYS, "network.within"}
    later = (key for key in usual if key.partition(".")[0] not in (*SHARED, *RESERVED))
    omitted |= {k for k in later if k in idle or (k in unchanged and same_value(base[k], usual[k]))}
    # A test that the user switched off must stay off.
    return omitted if base["against"] is None else omitted - {"against"}


def _name_network_once(record: dict[str, Any]) -> None:
    if "network" in record and len({key for key in record if key.startswith("network.")}) == 1:
        del record["network.kind"]
    elif "network" in record or "network.path" in record:
        record["network.path"] = record.pop("network", record.get("network.path"))
        record["network.kind"] = None


def field_warnings(grid: Grid, given: Mapping[str, Any]) -> Iterator[Notice]:
    """Warn of an unstated ``icc``, a pilot that predicts perfectly, and unlike designs."""
    if not any(model.kind is Field for model in grid["dgp"]):
        return
    values = {factor.name.removeprefix("dgp."): factor.values for factor in grid.factors}
    pilots = [x for x in values["baseline"] if not isinstance(x, int | float)]
    exact = bool(pilots) and not grid["pilot_correlation"]
    stated = any(given.get(key) is not None for key in ("icc", "dgp.icc"))
    if any(scheme.kind.by_block for scheme in grid["assignment"]) and not (stated or exact):
        yield Notice(
            "icc_unstated",
            "Clusters are assigned, and their outcomes are taken to be uncorrelated, which "
            "overstates their power. Set icc, as in icc=0.05, or use simlate plan.",
        )
    if exact and _is_covariate(pilots, grid) and not any(values.get("noise", ())):
        yield Notice(
            "pilot_predicts_exactly",
            "The pilot outcome is both the untreated outcome and a covariate, so it predicts the "
            "endline exactly and the power is far too high. Say how well it predicts, as in "
            "pilot_correlation=0.5.",
        )
    if _compares_unlike_designs(values):
        yield EFFECTS_DIFFER


def _is_covariate(pilots: list[Any], grid: Grid) -> bool:
    return any(is_same_column(x, y) for x in pilots for names in grid["covariates"] for y in names)


def _compares_unlike_designs(values: Mapping[str, tuple[Any, ...]]) -> bool:
    spills = any(values["spillover"]) or any(values["takeup_spillover"])
    several = any(len(values.get(key, ())) > 1 for key in DESIGN_AXES)
    return spills and several and "global" not in values["target"]


class Outline(NamedTuple):
    """A study whose keys are checked and whose files are read, but with no scenario built yet.

    `record` is the `config_record` of its `keys`.
    """

    grid: Grid
    study: Study
    analysis: Analysis
    data: Data
    keys: Settings
    record: dict[str, Any]


def outline(
    experiment: str | None, keys: Mapping[str, Any], fixed: Mapping[str, Any] | None = None
) -> Outline:
    """Lay keys over an experiment's, check them, and read the study's files.

    `fixed` are simlate's keys whatever the parts' parameters are.
    """
    fixed = flatten(fixed or {})
    base = defaults(experiment or infer_experiment({**keys, **fixed}))
    settings = resolve_keys(keys, base, KEYS, _PARAMETERS_OF)
    settings.given = _one_name_each(settings.given | fixed)
    data, networks = read_inputs(settings)
    if data.units:
        refuse_numbers_as_names(data.units, keys)
    settings.settled |= _implied_by_files(settings, data, networks)
    grid = build_grid(settings, networks)
    if replaced := _usable_defaults(settings, grid.offers()):
        settings.settled |= replaced
        settings.parts["iem"] = {
            **_parameters("against", settings["against"]),
            **_parameters("iem", settings["iem"]),
        }
        grid = build_grid(settings, networks)
    idle = {key for key in scenarios.KEYS if key in settings and "." not in key}
    idle -= {factor.name for factor in grid.factors}
    notices = _idle_keys({*idle, *replaced}, settings)
    _refuse_two_populations(grid)
    study = _study(settings, grid)
    estimands = KEYS["estimands"]("estimands", settings["estimands"])
    analysis = Analysis(estimands, Inference.of(settings), study.max_redraws)
    used = {key: key in analysis.keys for key in ("at_z", "bootstrap_draws")}
    notices += settings.idle(used | {"diagnostic_draws": settings["diagnostics"]})
    if base["name"] == "field":
        notices += field_warnings(grid, settings.stated)
    data, record = replace(data, warnings=tuple(notices)), config_record(settings, idle)
    return Outline(grid, study, analysis, data, settings, record)


def _parameters(part: str, value: Any) -> Parameters:
    """Gather the parameters of the one or several parts that a key names."""
    kinds = () if value is None else listed(part, value, KEYS[part])
    return {name: key for kind in kinds for name, key in kind.parameters().items()}


_PARAMETERS_OF = {
    part: partial(_parameters, part)
    for part in ("dgp", "iem", "assignment", "estimator", "against")
}


def _implied_by_files(settings: Settings, data: Data, networks: Any) -> dict[str, Any]:
    """Give the keys that the units settle: n, the network and, with no links, the estimands."""
    found: dict[str, Any] = {}
    generated = all(isinstance(x, str) for x in (networks if is_list(networks) else [networks]))
    if data.units and generated:
        if settings.given.get("n") not in (None, data.units.roster.n):
            raise InputError(f"units has {data.units.roster.n:,} rows, which is n; leave n out")
        found["n"] = data.units.roster.n
    if networks == "blocks" and "network" not in settings:
        found["network.kind"] = networks
    if lacks_links(settings, networks) and not settings.is_given("estimands"):
        found["estimands"] = [x for x in settings["estimands"] if not ESTIMANDS[x].numerator.sums]
    return found


def _idle_keys(idle: set[str], settings: Settings) -> list[Notice]:
    """Refuse each given key that nothing in the study takes; if it is harmless, warn of it."""
    for key in sorted(filter(settings.is_given, idle)):
        cause = (
            f"{key} has no effect, as no DGP, network, IEM, assignment or estimator of this study "
            "takes it"
        )
        if not settings.is_changed(key):
            _log.warning(cause)
        elif key in (*declared(Field), "pilot_correlation") and key not in SHARED:
            raise InputError(
                f"{key} describes a field experiment, and this study simulates another model; use "
                "simlate plan, or set experiment=field"
            )
        elif key not in _HARMLESS:
            raise InputError(f"{cause}; leave it out")
    return settings.idle({key: key not in idle for key in _HARMLESS})


def _study(ours: Settings, grid: Grid) -> Study:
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


def _usable_defaults(settings: Settings, offers: set[str]) -> dict[str, Any]:
    """Replace an experiment's defaults that the chosen DGP cannot serve, such as a rule in L."""
    replaced: dict[str, Any] = {}
    for name, key in KEYS.items():
        if key.needs and not settings.is_changed(name):
            values = settings[name] if is_list(settings[name]) else [settings[name]]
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
