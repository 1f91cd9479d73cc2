"""From the keys of ``simlate plan`` to the cases that it simulates, and back to ``plan.yaml``.

A case is one point of a study's grid. Planning differs from a study in its defaults, and in leaving
nothing unstated that would flatter a design.
"""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, NamedTuple

from simlate.config.defaults import (
    PLAN_HEADINGS,
    Placeholder,
    as_yaml,
    config,
    experiment_keys,
    plain,
)
from simlate.config.keys import Key, Section, between, declared, is_list, native, same_value, whole
from simlate.config.resolver import as_stated, unify
from simlate.core.errors import InputError, label_of
from simlate.dgp.field import Field
from simlate.dgp.population import OF_CLUSTERS
from simlate.dgp.variation import is_same_column, read_pilot
from simlate.estimation.estimands import built_in
from simlate.inputs.groups import groups
from simlate.inputs.sized_clusters import COLUMN
from simlate.networks.generators import NO_NETWORK
from simlate.simulation import settings
from simlate.simulation.cases import take_cases
from simlate.simulation.grid import Point
from simlate.simulation.outline import Outline, outline
from simlate.simulation.study_files import Frames, design_keys
from simlate.trial.planning.averaged import with_covariate
from simlate.trial.planning.power import Answer
from simlate.trial.saturation import SATURATION, identified_by

ICC_VALUES = [0, 0.05, 0.15]
"""The intraclass correlations at which the answer is shown, where none is given."""

_ANALYSES = (
    ("adjusted", "constant"),
    ("hajek", "neighbourhood"),
    ("ols", {"kind": "count", "t": "all", "name": "count"}),
    ("ols", {"kind": "proportion", "t": "all", "name": "proportion"}),
)
_LONGEST_SWEEP = 20
# A plan's own file spells these out.
_AS_WRITTEN = {"estimands", "iem"}
_OF_CLUSTERS = ("cluster", "saturation")

_MCSE = Key(between(0.001, 0.5), "the largest Monte Carlo error of a power")

_DESIGN = "eligible assignment p strata clusters peers fixed saturations blocks"
_ANALYSIS = (
    "estimands effect iem radius inner threshold bins fraction t t0 at_z subpopulation degree "
    "estimator covariates categorical trim methods bootstrap_draws bandwidth bandwidth_step level "
    "missing"
)
_SPELT = "assignment p iem methods bandwidth level"
_OF_FIELD = "outcome baseline takeup direct spillover"
_OF_SIMULATION = ("seed", "figures", "verbose", "max_redraws", *declared(settings.Machine))


class Effort(Section):
    """How much is simulated."""

    populations: Annotated[
        int | None, Key(whole(2), "how many populations; by default, as many as are needed")
    ]
    reps: Annotated[
        int | None, Key(whole(2), "the number of repetitions in each population; 16 if unset")
    ]


KEYS = {k: key for k, key in settings.KEYS.items() if k in (*config("plan"), "network")}
KEYS |= declared(Effort) | {"precision.mcse": _MCSE}


class Case(NamedTuple):
    """One scenario of a plan, with its value on each axis."""

    labels: dict[str, Any]
    point: Point

    def changed(self, part: str, **values: Any) -> "Case":
        """Give the case with other values of some keys of a part; None removes one."""
        keys = {k: x for k, x in (self.point[part] | values).items() if x is not None}
        point = self.point.copy()  # type: ignore[attr-defined]
        point[part] = keys
        return self._replace(point=point)

    def describe(self) -> str:
        """Name the case by its axes."""
        return label_of(self.labels)


@dataclass(frozen=True)
class Planning:
    """What ``simlate plan`` was asked.

    Attributes
    ----------
    keys : dict
        The user's keys, with those that planning adds.
    offered : bool
        Whether the analyses are those that planning offers, of which some may not suit a design.
    notes : list of str
        What was added, in words.
    unasked : bool
        Whether the effects are the usual ones, and not the user's choice.
    """

    outline: Outline
    cases: list[Case]
    effort: Effort
    mcse: float
    keys: dict[str, Any]
    offered: bool
    notes: list[str]
    unasked: bool


def read_plan(given: Mapping[str, Any]) -> Planning:
    """Check the keys, read the files, and list the cases."""
    keys, defaults = _stated(given), config("plan")
    effort = Effort.of({name: keys.pop(name, None) for name in declared(Effort)})
    if effort.populations and "precision.mcse" in keys:
        raise InputError("populations and precision.mcse both say when to stop; give one")
    mcse = _MCSE("precision.mcse", keys.pop("precision.mcse", defaults["precision.mcse"]))
    unify(keys, "iem", "exposure")
    stated = _over_cases(keys)
    seen = dict(stated)
    own_icc = "icc_blocks" not in seen and _are_sizes(seen.get("blocks", seen.get("clusters")))
    notes = [*_complete_design(seen), *_on_scale(seen)]
    offered = _complete_analysis(seen, defaults)
    keys = {k: x for k, x in keys.items() if k in seen}
    keys |= {k: x for k, x in seen.items() if k not in stated or x is not stated[k]}
    study = outline("field", keys)
    if (
        any(x is not None for x in study.analysis.truths.values())
        or built_in(study.analysis.estimands) != study.analysis.estimands
    ):
        raise InputError("a plan finds its own true values, of built-in estimands; use simlate run")
    cases = [case for case in _cases(study, keys) if not offered or analysis_of(case.labels)]
    if own_icc and keys.pop("icc_blocks", None):
        # Clusters of each size are other clusters, and outcomes are alike within those.
        cases = [
            x.changed("dgp", icc_blocks=x.point[""].get("blocks") or x.point[""]["clusters"])
            for x in cases
        ]
    cases = [case._replace(point=with_covariate(case.point)) for case in map(_with_own_icc, cases)]
    frames = Frames(study.data, study.study.seed)
    cases = [_with_pilot(case, frames, "icc" in seen) for case in _without_idle_clusters(cases)]
    notes += _pilot_keys(keys, cases)
    notes += ["plan.yaml has the analysis that ranks first."] if offered else []
    data = study.data
    # Planning has settled, or will say for itself, what a study of these keys warns of.
    data = replace(data, warnings=tuple(x for x in data.warnings if x.code == "idle_key"))
    asked = stated.keys() & {"estimands", "effect", "iem", "t", "t0", "target", "subpopulation"}
    usual = same_value(stated.get("estimands"), _usual_estimands(seen)) and asked <= _AS_WRITTEN
    unasked = not asked or (usual and stated.get("iem", "constant") == "constant")
    return Planning(study._replace(data=data), cases, effort, mcse, keys, offered, notes, unasked)


def _over_cases(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Give the keys with those of any cases as lists, and the clusters that their sizes imply."""
    found = dict(keys)
    cases = take_cases(found, settings.KEYS)
    found |= {name: _one_or_all(cases.distinct(name)) for name in cases.values}
    found |= {"cases": keys["cases"]} if cases.labels else {}
    if found.keys() & {"n_clusters", "cluster_size"}:
        found.setdefault("clusters", COLUMN)
    return found


def _one_or_all(values: list[Any]) -> Any:
    return values[0] if len(values) == 1 else values


def _with_own_icc(case: Case) -> Case:
    """Among cases, let one that has no clusters have no correlation within them."""
    keys, model = case.point[""], case.point["dgp"]
    if "case" not in case.labels or keys["dgp"].kind is not Field:
        return case
    if same_value(model.get("icc_blocks"), COLUMN) and "clusters" not in keys:
        case = case.changed("dgp", icc_blocks=None)
    grouped = case.point["dgp"].get("icc_blocks") or keys.get("clusters") or keys.get("blocks")
    if grouped:
        return case
    others = tuple(name for name in keys.get("covariates", ()) if name != OF_CLUSTERS)
    return case.changed("dgp", icc=0).changed("", explained_clusters=None, covariates=others)


def by_saturation(planning: Planning) -> Planning | None:
    """Ask instead for what a saturation design identifies, unless the user chose the effects.

    That is the direct effect within each saturation, and the spillover and the total effect of each
    against the lowest.
    """
    partial = "LADE" in planning.outline.analysis.estimands
    recipe, cases = settings.KEYS["iem"]("iem", "saturation"), list[Case]()
    for case in planning.cases if planning.unasked else ():
        shares = case.point["assignment"].get("saturations", ())
        if "saturations" not in case.point[""]["assignment"].parameters():
            continue
        for t, names in identified_by(shares, partial).items():
            keys = case.changed("", iem=recipe, estimands=dict.fromkeys(names), at_z=0)
            labels = case.labels | {SATURATION: t}
            cases.append(keys.changed("iem", t=t, t0=min(shares))._replace(labels=labels))
    if not cases:
        return None
    asked = {name for case in cases for name in case.point[""]["estimands"]}
    estimands = tuple(name for name in ("ADEY", "LADE", "ASEY", "ATEY") if name in asked)
    analysis = replace(planning.outline.analysis, estimands=estimands)
    return replace(planning, outline=planning.outline._replace(analysis=analysis), cases=cases)


def _stated(given: Mapping[str, Any]) -> dict[str, Any]:
    """Give the keys that are set, with those of any experiment, and refuse those of studies."""
    ours = {*settings.KEYS, "experiment"}
    keys = {k: x for k, x in as_stated(given, KEYS).items() if x is not None or k not in ours}
    if (experiment := keys.pop("experiment", "field")) != "field":
        keys = {k: x for k, x in experiment_keys(experiment).items() if k in KEYS} | keys
    defaults = config("plan")
    for key in (
        x for x in keys if x in config("config") and x not in defaults and "dgp" not in keys
    ):
        raise InputError(f"{key} is a key of simlate run, and plan has no use for it; leave it out")
    return keys


def _values(value: Any) -> list[Any]:
    """List the values of an axis, or the one value of a key, which may be a value for each unit."""
    swept = is_list(value) and not hasattr(value, "iloc") and len(value) < _LONGEST_SWEEP
    return list(map(native, value)) if swept else [value]


def _is_field(keys: Mapping[str, Any]) -> bool:
    return all(x in ("field", Field) for x in _values(keys.get("dgp", "field")))


def _has_network(keys: Mapping[str, Any]) -> bool:
    named = (keys[key] for key in ("network", "network.kind", "network.path") if key in keys)
    return any(not isinstance(x, str) or x not in (NO_NETWORK, "blocks") for x in named)


def _complete_design(keys: dict[str, Any]) -> Iterator[str]:
    """Add, in place, the keys of the network and of the clusters."""
    if not any(key in keys for key in ("network", "network.kind", "network.path")):
        keys["network.kind"] = NO_NETWORK
    schemes = [x in _OF_CLUSTERS for x in _values(keys.get("assignment"))]
    if any(schemes) and not all(schemes) and "blocks" in keys and "clusters" not in keys:
        keys["clusters"], keys["fixed"] = keys.pop("blocks"), keys.get("fixed", False)
        yield "blocks is read as the clusters that are assigned, and stratifies no other design."
    yield from _complete_icc(keys)


def _complete_icc(keys: dict[str, Any]) -> Iterator[str]:
    """Add, in place, the groups within which outcomes are alike, and how alike they may be."""
    grouping = [
        keys[k] for k in ("icc_blocks", "blocks", "clusters") if keys.get(k, False) is not False
    ]
    if not grouping or not _is_field(keys):
        return
    if is_list(keys.get("assignment")) or is_list(grouping[0]):
        # Every design must meet the same population, and real groups come before made ones.
        values = [x for x in _values(grouping[0]) if x is not False and x is not None]
        real = [x for x in values if "graph:" not in str(x)] or values[:1]
        if len(real) == 1 or _are_sizes(real):
            keys.setdefault("icc_blocks", real[0])
    pilot = not all(isinstance(x, int | float) for x in _values(keys.get("baseline", 0)))
    if "icc" not in keys and not pilot:
        keys["icc"] = ICC_VALUES
        yield (
            "No icc was given, so the answer is shown at three values. Set it, or name a column "
            "of pilot outcomes in baseline."
        )


def _are_sizes(value: Any) -> bool:
    """Tell whether a key lists several sizes of cluster."""
    return len(_values(value)) > 1 and all(isinstance(x, int) for x in _values(value))


def _on_scale(keys: Mapping[str, Any]) -> list[str]:
    numeric = all(isinstance(x, int | float) for x in _values(keys.get("baseline", 0)))
    if "continuous" not in _values(keys.get("outcome")) or "noise" in keys or not numeric:
        return []
    return [
        "Effects are in standard deviations of the outcome. If yours are not, give that in noise."
    ]


def _complete_analysis(keys: dict[str, Any], defaults: Mapping[str, Any]) -> bool:
    """Add, in place, the estimands and the estimator; tell whether several are offered."""
    overall = _values(keys.get("target")) == ["global"]
    usual = {key: defaults[key] for key in ("estimator", "iem")} | {
        "estimands": _usual_estimands(keys)
    }
    if overall and all(same_value(keys.get(key), value) for key, value in usual.items()):
        # These are the defaults as plan.yaml spells them out, and so nobody's choice.
        for key in usual:
            del keys[key]
    named = "estimands" in keys or "effect" in keys
    linked = _has_network(keys) or any(
        keys.get(k, False) is not False for k in ("peers", "clusters", "blocks")
    )
    offered = overall and linked and not named and not {"estimator", "iem", "t", "t0"} & set(keys)
    if offered:
        keys["estimator"] = list(dict.fromkeys(name for name, _ in _ANALYSES))
        keys["iem"] = [iem for _, iem in _ANALYSES]
    keys.setdefault("estimator", defaults["estimator"])
    if not named:
        keys["estimands"] = ["ATEY"] if overall else _usual_estimands(keys)
    return offered


def _usual_estimands(keys: Mapping[str, Any]) -> list[str]:
    def differs(key: str, usual: float) -> bool:
        return any(not same_value(value, usual) for value in _values(keys.get(key, usual)))

    if isinstance(keys.get("subpopulation"), str) and keys["subpopulation"] == "ineligible":
        return ["ASEY"]
    partial = differs("takeup", 1) or differs("always_takers", 0) or not _is_field(keys)
    # Where clusters are assigned, an indirect effect is mostly the neighbours' own direct effects.
    by_unit = not all(x in _OF_CLUSTERS for x in _values(keys.get("assignment")))
    spills = (
        (_has_network(keys) and by_unit)
        or differs("spillover", 0)
        or differs("takeup_spillover", 0)
    )
    return ["ADEY", *(["LADE"] if partial else []), *(["AIEY"] if spills else [])]


def _cases(study: Outline, keys: Mapping[str, Any]) -> Iterator[Case]:
    axes = study.grid.axes
    shown = [
        k
        for k, values in axes.items()
        if len(values) > 1 or k == "case" or isinstance(keys.get(k), list | tuple)
    ]
    for values, (_, point) in zip(itertools.product(*axes.values()), study.grid, strict=True):
        yield Case({k: x for k, x in zip(axes, values, strict=True) if k in shown}, point)


def analysis_of(labels: Mapping[str, Any]) -> tuple[str, Any] | None:
    """Give the values of ``estimator`` and ``iem`` for a case, if it is one of those offered."""
    for estimator, iem in _ANALYSES:
        label = iem["name"] if isinstance(iem, dict) else iem
        if (estimator, label) == (labels["estimator"], labels["iem"]):
            return estimator, iem
    return None


def _without_idle_clusters(cases: list[Case]) -> list[Case]:
    """Among designs, give those of single units no clusters, and none of the others' settings."""
    if not any(case.point[""]["assignment"].kind.by_block for case in cases):
        return cases
    distinct: dict[str, Case] = {}
    for case in cases:
        keys, labels = case.point[""], case.labels
        idle = [] if keys["assignment"].label == "saturation" else ["saturations"]
        if keys["assignment"].label == "saturation":
            idle.append("p")
        if not keys["assignment"].kind.by_block:
            # With no network, the clusters are also the groups within which units interact.
            idle += ["fixed"] if keys["network"] == "blocks" else ["fixed", "clusters"]
            case = case.changed("", **dict.fromkeys(idle))
        case = case._replace(labels={k: "none" if k in idle else x for k, x in labels.items()})
        distinct.setdefault(case.describe(), case)
    return list(distinct.values())


def _with_pilot(case: Case, frames: Frames, icc_given: bool) -> Case:
    """Let a pilot outcome only predict the endline, and take the intraclass correlation from it."""
    keys, model = case.point[""], case.point["dgp"]
    if keys["dgp"].kind is not Field or isinstance(baseline := model["baseline"], int | float):
        return case
    if "pilot_correlation" not in keys:
        if any(is_same_column(baseline, name) for name in keys.get("covariates", ())):
            raise InputError(
                "the pilot outcome in baseline is also a covariate, so the power depends on how "
                "well it predicts the endline; say how well, as in pilot_correlation=0.5"
            )
        case = case.changed("", pilot_correlation=0)
    grouping = model.get("icc_blocks") or keys.get("blocks") or keys.get("clusters")
    if icc_given or not grouping:
        return case
    frame = frames.at(keys, design_keys(keys), case.point["network"])
    pilot = read_pilot(frame, baseline, model["outcome"], 0)
    icc = pilot.icc(groups("icc_blocks", grouping, frame, blanks=True))
    return case.changed("dgp", icc=min(round(icc, 3), 0.99))


def _pilot_keys(keys: dict[str, Any], cases: list[Case]) -> list[str]:
    """Add to `keys`, in place, what a pilot has settled for every case, and say so."""
    if not all("pilot_correlation" in case.point[""] for case in cases):
        return []
    keys.setdefault("pilot_correlation", 0)
    found = {case.point["dgp"]["icc"] for case in cases}
    if "icc" in keys or not any(k in keys for k in ("icc_blocks", "blocks", "clusters")):
        return []
    keys |= {"icc": found.pop()} if len(found) == 1 else {}
    return ["icc is estimated from the pilot outcomes."]


def plan_file(planning: Planning, found: Answer) -> str:
    """Write a plan's keys by topic, with no seed and no data that were given as objects."""
    keys = _spelt_out(planning, found)
    data = [k for k in keys if k.startswith("network") or k in config("trial")]
    topics = [[k for k in names.split() if k in keys] for names in (_DESIGN, _ANALYSIS)]
    topics.insert(0, [k for k in data if not any(k in topic for topic in topics)])
    topics.append([k for k in keys if not any(k in topic for topic in topics)])
    parts = ["experiment: field\n"]
    for heading, names in zip(PLAN_HEADINGS, topics, strict=True):
        parts.append(f"{heading}\n{''.join(_line(name, plain(keys[name])) for name in names)}")
    return "\n".join(parts)


def _line(key: str, value: Any) -> str:
    if _has_object(value):
        return f"# {key} was given as an object, so give it again.\n"
    return f"{key}: {as_yaml([value], default_flow_style=True, width=10**9).strip()[1:-1]}\n"


def _has_object(value: Any) -> bool:
    if isinstance(value, list | dict):
        return any(map(_has_object, value.values() if isinstance(value, dict) else value))
    return isinstance(value, Placeholder)


def _spelt_out(planning: Planning, found: Answer) -> dict[str, Any]:
    """Give the user's keys, and the defaults that a reader of the file should see."""
    keys, study = dict(planning.keys), planning.outline
    if "cases" not in keys and keys.keys() & {"n_clusters", "cluster_size"}:
        keys["clusters"] = COLUMN
    used = {factor.name for factor in study.grid.factors} | {"methods", "bandwidth", "level"}
    spelt = [*_SPELT.split(), *_OF_FIELD.split(), *([] if "units" in keys else ["n"])]
    keys |= {key: study.keys[key] for key in spelt if key in used and key not in _over_cases(keys)}
    if "network" in keys:
        names = keys["network"] if isinstance(keys["network"], list | tuple) else [keys["network"]]
        generated = all(isinstance(name, str) and name.isidentifier() for name in names)
        keys["network.kind" if generated else "network.path"] = keys.pop("network")
    if "attrition" in keys or "survey.sampled" in keys:
        keys.setdefault("missing", "observed")
    if planning.offered:
        best = min(found.rows, key=lambda row: (row.rank or 1, row.rmse))
        keys["estimator"], iem = analysis_of(best.labels) or ("adjusted", "constant")
        keys |= {"iem": iem["kind"], "t": iem["t"]} if isinstance(iem, dict) else {"iem": iem}
    return {key: value for key, value in keys.items() if key not in _OF_SIMULATION}
