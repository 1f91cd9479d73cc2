"""From keys to a study's outline: defaults are filled in, and users' files are read."""

import logging
import re
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from simlate.config.defaults import config, defaults, flatten, infer_experiment
from simlate.config.keys import Parameters, declared, is_list, same_value
from simlate.config.parts import Function, Model
from simlate.config.resolver import SHARED, Settings, resolve_keys, unify
from simlate.core.errors import InputError, Notice, idle_key, unknown
from simlate.core.usercode import is_builtin_class
from simlate.dgp.field import Field
from simlate.dgp.variation import is_same_column
from simlate.estimation.estimands import EFFECTS, ESTIMANDS, built_in, refuse_own, truths_of
from simlate.estimation.methods import Inference, Own, method_parameters
from simlate.inputs import sized_clusters
from simlate.inputs.subpopulation import degree_rule
from simlate.measures.own import SHOWN, check_layout, measures_in
from simlate.measures.performance import REJECTIONS
from simlate.networks import Network
from simlate.networks.generators import NO_NETWORK, is_function, is_random
from simlate.simulation import grid as scenarios
from simlate.simulation.cases import BY_CASE, WHOLE_VALUES, Cases, take_cases
from simlate.simulation.config_record import config_record
from simlate.simulation.grid import Grid, build_grid, listed
from simlate.simulation.repetitions import Analysis
from simlate.simulation.settings import KEYS, Precision, Study
from simlate.simulation.study_files import Data, lacks_links, read_inputs, refuse_numbers_as_names

DESIGN_AXES = ("assignment", "clusters", "blocks", "saturations")
"""The keys whose values are different designs, with true effects of their own."""

EFFECTS_DIFFER = Notice(
    "effects_differ",
    "These designs estimate different true effects, so their powers do not rank them. To compare "
    "them against one effect, set target=global.",
)

_UNADJUSTED = "{} adds no power unless the analysis adjusts; set estimator=adjusted{}."
_log = logging.getLogger(__name__)
# One file of keys may serve several estimators and designs, and leave these idle.
_HARMLESS = ("covariates", "trim", "p")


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
    adjusting = all(model.kind.adjusts for model in grid["estimator"])
    if any(grid["explained_clusters"]) and not adjusting:
        yield idle_key("explained_clusters", _UNADJUSTED.format("explained_clusters", ""))
    elif any(values["explained"]) and not any(x.kind.adjusts for x in grid["estimator"]):
        yield idle_key("explained", _UNADJUSTED.format("explained", " covariates=x"))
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

    `record` is the `config_record` of its `keys`, and `measures` are the users' own.
    """

    grid: Grid
    study: Study
    analysis: Analysis
    data: Data
    keys: Settings
    record: dict[str, Any]
    measures: dict[str, Function]


def outline(
    experiment: str | None, keys: Mapping[str, Any], fixed: Mapping[str, Any] | None = None
) -> Outline:
    """Lay keys over an experiment's, check them, and read the study's files.

    `fixed` are simlate's keys whatever the parts' parameters are.
    """
    fixed, keys = flatten(fixed or {}), _with_network_named(flatten(keys))
    cases = take_cases(keys, KEYS)
    settings = _resolve(experiment, keys, fixed, cases)
    if (stated := _with_sized_clusters(settings, cases)) is not None:
        settings = _resolve(experiment, keys | stated, fixed, cases, kept=["n"])
        both = all(settings.is_given(x) for x in ("n_clusters", "cluster_size"))
        settings.settled |= {"n": None} if both and "n" not in cases.values else {}
    base = settings.defaults
    data, networks = read_inputs(settings)
    if data.units:
        refuse_numbers_as_names(data.units, keys)
    settings.settled |= _implied_by_files(settings, data, networks)
    grid = build_grid(settings, networks, cases)
    if replaced := _usable_defaults(settings, grid.offers(), cases.values):
        settings.settled |= replaced
        settings.parts["iem"] = {
            **_parameters("against", settings["against"]),
            **_parameters("iem", settings["iem"]),
        }
        grid = build_grid(settings, networks, cases)
    idle = {key for key in scenarios.KEYS if key in settings and "." not in key}
    idle -= {factor.name for factor in grid.factors}
    notices = _idle_keys({*idle, *replaced}, settings)
    _refuse_two_populations(grid)
    study = _study(settings, grid)
    analysis = _analysis(settings, grid, study)
    measures = _measures(settings, grid)
    used = {key: key in analysis.keys for key in ("at_z", "bootstrap_draws")}
    notices += settings.idle(used | {"diagnostic_draws": settings["diagnostics"]})
    if base["name"] == "field":
        notices += field_warnings(grid, settings.stated)
    data = replace(data, warnings=tuple(notices), has_own_code=_has_own_code(grid, analysis))
    return Outline(
        grid, study, analysis, data, settings, config_record(settings, idle, cases), measures
    )


def _with_sized_clusters(settings: Settings, cases: Cases) -> dict[str, Any] | None:
    """Check the keys that describe clusters by size, and name those as the design's clusters.

    The cases are changed in place, and the other keys to add are returned. None if there are none.
    """
    if not settings.is_given(*sized_clusters.KEYS):
        return None
    if settings.is_given("units", "network.path", "blocks"):
        raise InputError(
            "n_clusters, cluster_size and cluster_cv stand in for a table of units; with units, a "
            "network's file or blocks, name the clusters' column in clusters"
        )
    outside = {k: x for k, x in settings.given.items() if k not in cases.values} | cases.outside
    for k, own in enumerate(cases.own or ({},)):
        keys = {name: x for name, x in (outside | own).items() if x is not None}
        given = [name for name in ("n_clusters", "cluster_size", "n") if name in keys]
        if given in ([], ["n"]) and "cluster_cv" not in keys:
            continue
        named = keys.get("clusters", sized_clusters.COLUMN)
        if not same_value(named, sized_clusters.COLUMN):
            raise InputError(
                "n_clusters and cluster_size make the clusters, so leave out clusters; a number "
                "there is their size"
            )
        if len(given) != 2:
            raise InputError("give two of n_clusters, cluster_size and n, which settle the third")
        if cases.labels:
            cases.values.setdefault("clusters", {})[k] = named
            if "n" in cases.values and "n" not in given:
                cases.values["n"].pop(k)
    return {} if cases.labels else {"clusters": sized_clusters.COLUMN}


def _with_network_named(keys: dict[str, Any]) -> dict[str, Any]:
    """Move a network's function to the key ``network``, however it was spelt."""
    for name in ("network.path", "network.kind"):
        value = keys.get(name)
        if any(map(is_function, value if isinstance(value, list | tuple) else [value])):
            unify(keys, "network", name)
            keys.pop("network.kind", None)
    return keys


def _resolve(
    experiment: str | None,
    keys: dict[str, Any],
    fixed: dict[str, Any],
    cases: Cases,
    kept: Container[str] = (),
) -> Settings:
    """Sort the keys between simlate and the parts, with the cases' keys as lists.

    A case that does not set a key gets its default, unless the key is to be `kept` as it is.
    """
    for name in (name for name in cases.values if name in KEYS and name not in _OF_CASES):
        raise InputError(f"{name} is the same in every case; set it outside cases")
    base = defaults(experiment or infer_experiment(keys | cases.as_lists() | fixed))

    def truths(value: Any) -> Parameters:
        given = [value, *cases.values.get("estimands", {}).values()]
        found = (x for one in given for x in truths_of("estimands", one).values())
        return _of_functions(x for x in found if isinstance(x, Function))

    def resolved() -> Settings:
        return resolve_keys(
            keys | cases.as_lists(), base, KEYS, _PARAMETERS_OF | {"estimands": truths}
        )

    settings = resolved()
    for name in cases.values:
        # A user's own parameter keeps its own default.
        if name not in kept and (usual := _usual_for_cases(name, settings)) is not None:
            cases.fill(name, usual, KEYS[name], f"experiment={base['name']}")
    settings = resolved() if cases.labels else settings
    settings.given = _one_name_each(settings.given | fixed)
    return settings


_OF_CASES = {*scenarios.KEYS, *WHOLE_VALUES}


def _usual_for_cases(name: str, settings: Settings) -> Any:
    """Give the default of a key for the cases that do not set it, if simlate has one."""
    takers = settings.theirs[name].parts if name in settings.theirs else ()
    if name not in SHARED and any(settings.parts[x][name.rpartition(".")[2]].own for x in takers):
        return None
    models = listed("dgp", settings.choices["dgp"], KEYS["dgp"])
    papers = all(getattr(x.kind, "name", "") in ("dgp1", "dgp2", "network") for x in models)
    if name in KEYS and KEYS[name].needs and not papers:
        # The experiment's may need the paper's model, as iem=correct does.
        values = settings.defaults[name]
        needs, check = KEYS[name].needs, KEYS[name].check
        if any(needs and needs(check(name, x)) for x in (values if is_list(values) else [values])):
            return config("config")[name]
    return settings.defaults.get("network.kind" if name == "network" else name)


def _analysis(settings: Settings, grid: Grid, study: Study) -> Analysis:
    """Say what is computed in each repetition, and refuse what the study's parts cannot give."""
    of_cases = grid["estimands"]
    truths = {} if of_cases else truths_of("estimands", settings["estimands"])
    names = tuple(dict.fromkeys(name for one in (truths, *of_cases) for name in one))
    estimators = [model.kind for model in grid["estimator"]]
    if not any(kind.whole for kind in estimators):
        refuse_own(names)
    inference = Inference.of(settings)
    if grid["bandwidth"]:
        inference = replace(inference, bandwidth=(BY_CASE,))
    if Own.name in inference.methods and all(map(_is_built_in, grid["estimator"])):
        raise InputError(f"methods={Own.name} shows your own estimator's interval; set estimator")
    if study.resample == "network" and not any(map(is_random, grid["network"])):
        raise InputError(
            "resample=network needs a network that is drawn at random, such as "
            "network=erdos_renyi or your own function; with this one, set resample=population"
        )
    plain = all(x is None for one in (truths, *of_cases) for x in one.values())
    usual = plain and built_in(names) == names and all(len(x) == len(names) for x in of_cases)
    if settings["diagnostics"] and not (usual and study.resample == "assignment"):
        raise InputError(
            "the diagnostics describe built-in estimands and their true values in one population; "
            "set diagnostics=false"
        )
    return Analysis(names, inference, study.max_redraws, truths, study.resample)


def _measures(settings: Settings, grid: Grid) -> dict[str, Function]:
    """Give the users' measures with their keys, and check the axes of the main table."""
    values = {f.name.rpartition(".")[2]: f.values[0] for f in grid.factors if "measures" in f.parts}
    dimensions = [*grid.axes, *grid.along_cases]
    check_layout(settings["rows"], settings["columns"], dimensions)
    found = measures_in(settings["measures"])
    if all(map(_is_built_in, grid["estimator"])):
        # A user's estimator may return further numbers, whose names are not known yet.
        for name in (x for x in found if not found[x] and x not in SHOWN):
            raise unknown("measure", name, SHOWN)
    for name in found.keys() & dimensions:
        raise InputError(f"{name} is a key of this study; give your measure another name")
    return {name: x.build(values) for name, x in found.items() if x}


def _is_built_in(model: Model) -> bool:
    return is_builtin_class(model.kind if isinstance(model.kind, type) else type(model.kind))


def _has_own_code(grid: Grid, analysis: Analysis) -> bool:
    """Tell whether any part that is given the network, or a population on it, is a user's."""
    models = (model for role in ("dgp", "assignment", "estimator") for model in grid[role])
    mappings = (x.kind for role in ("iem", "against") for x in grid[role])
    truths = (x for one in (analysis.truths, *grid["estimands"]) for x in one.values())
    return bool(
        not all(map(_is_built_in, models))
        or not all(isinstance(kind, str) for kind in mappings)
        or any(isinstance(x, Function) for x in truths)
        or analysis.inference.own
    )


def _of_functions(functions: Iterable[Function | None]) -> Parameters:
    return {name: key for x in functions if x for name, key in x.parameters().items()}


def _of_networks(value: Any) -> Parameters:
    given = value if isinstance(value, list | tuple) else [value]
    return _of_functions(KEYS["network"]("network", x) for x in given if is_function(x))


def _parameters(part: str, value: Any) -> Parameters:
    """Gather the parameters of the one or several parts that a key names."""
    kinds = () if value is None else listed(part, value, KEYS[part])
    return {name: key for kind in kinds for name, key in kind.parameters().items()}


_PARAMETERS_OF: dict[str, Callable[[Any], Parameters]] = {
    **{x: partial(_parameters, x) for x in ("dgp", "iem", "assignment", "estimator", "against")},
    "network": _of_networks,
    "methods": method_parameters,
    "measures": lambda value: _of_functions(measures_in(value).values()),
}


def _implied_by_files(settings: Settings, data: Data, networks: Any) -> dict[str, Any]:
    """Give the keys that the units settle: n, the network and, with no links, the estimands."""
    found: dict[str, Any] = {}
    generated = not any(
        isinstance(x, Network) for x in (networks if is_list(networks) else [networks])
    )
    if data.units and generated:
        if not any(same_value(settings.given.get("n"), x) for x in (None, data.units.roster.n)):
            raise InputError(f"units has {data.units.roster.n:,} rows, which is n; leave n out")
        found["n"] = data.units.roster.n
    if networks == "blocks" and "network" not in settings:
        found["network.kind"] = networks
    if lacks_links(settings, networks) and not settings.is_given("estimands"):
        found["estimands"] = [x for x in settings["estimands"] if not ESTIMANDS[x].numerator.sums]
    estimators = listed("estimator", settings["estimator"], KEYS["estimator"])
    if lacks_links(settings, networks) and not settings.is_given("iem"):
        # There are no neighbours to count, and such an estimator needs no exposure.
        found |= {"iem": "constant"} if all(x.kind.whole for x in estimators) else {}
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
        elif (
            key in (*declared(Field), "pilot_correlation", "explained_clusters")
            and key not in SHARED
        ):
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
        if isinstance(value := given.get(name), list) and any(isinstance(x, str) for x in value):
            given[name] = list(map(_older_name, value))
        elif name in given:
            given[name] = _older_name(value)
    for name in ("network.path", "network.kind"):
        if given.get("network") is not None and given.get(name) is not None:
            unify(given, name, "network")
    return given


def _older_name(network: Any) -> Any:
    return "blocks" if isinstance(network, str) and network == NO_NETWORK else network


def _usable_defaults(settings: Settings, offers: set[str], kept: Container[str]) -> dict[str, Any]:
    """Replace an experiment's defaults that the chosen DGP cannot serve, such as a rule in L.

    The keys in `kept` are left as they are.
    """
    replaced: dict[str, Any] = {}
    for name, key in KEYS.items():
        if key.needs and not settings.is_changed(name) and name not in kept:
            values = settings[name] if is_list(settings[name]) else [settings[name]]
            usable = [x for x in values if key.needs(key.check(name, x)) in (None, *offers)]
            replaced |= {} if usable == values else {name: usable or config("config")[name]}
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
