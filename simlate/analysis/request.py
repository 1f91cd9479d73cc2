"""The keys of an estimate, checked."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from simlate.core.errors import InputError
from simlate.core.keys import Key, Section, declared, display
from simlate.core.keys.checks import anything, choice, each, scalar
from simlate.core.keys.defaults import config, experiments, flatten
from simlate.core.keys.routes import SHARED, Parameters, Routes, captured, route, unify
from simlate.core.usercode import is_reference
from simlate.design.assignment import Saturation
from simlate.design.design import Assignment
from simlate.estimation import catalogue as estimators
from simlate.estimation import estimands
from simlate.estimation.estimands import EFFECTS, ESTIMANDS, contrasts_of
from simlate.estimation.estimators import Estimator
from simlate.estimation.variance.inference import Inference, Seed
from simlate.exposure import BUILT_IN, IEM, Constant, Recipe, catalogue, check_recipe
from simlate.inputs import covariates, subpopulation
from simlate.inputs import design as designs
from simlate.inputs.design import DesignKeys
from simlate.inputs.frame import variable
from simlate.networks import generators
from simlate.readers.options import (
    NETWORK_KEYS,
    UNIT_KEYS,
    NetworkOptions,
    UnitOptions,
    network_options,
    unit_options,
)


class Observed(Section):
    """The variables of a real experiment: column names, or values."""

    y: Annotated[Any, Key(variable, "the column of outcomes")]
    d: Annotated[Any | None, Key(variable, "the column of take-up; without it, intention-to-treat")]
    z: Annotated[Any, Key(variable, "the column of assignments")]
    seed: Seed


KEYS = UNIT_KEYS | declared(Observed) | estimands.KEYS | catalogue.KEYS | subpopulation.KEYS
KEYS |= designs.KEYS | estimators.KEYS | covariates.KEYS | declared(Inference) | NETWORK_KEYS
KEYS |= {name: generators.KEYS[name] for name in ("network", "network.kind")} | display.KEYS


@dataclass(frozen=True)
class Question:
    """What to estimate. `t` is empty if no exposure level was given.

    `named` are the estimands asked for by name; without them it is the whole of `effect`.
    """

    effect: str | None
    named: tuple[str, ...]
    t: tuple[Any, ...]
    t0: Any
    at_z: int | str | None

    @property
    def estimands(self) -> tuple[str, ...]:
        """All that were asked for."""
        return self.named or EFFECTS[self.effect or "direct"]


@dataclass(frozen=True)
class Request:
    """What to estimate, on what. `exposure` is a column or values unless it names `recipe`.

    `declared` tells whether the user said how Z was drawn, or chose an estimator that asks.
    """

    units: Any
    unit_options: UnitOptions
    network: Any
    network_options: NetworkOptions
    observed: Observed
    subpopulation: Any
    design: DesignKeys
    scheme: Assignment
    declared: bool
    estimators: tuple[Estimator, ...]
    covariates: tuple[Any, ...]
    drop: bool
    exposure: Any
    recipe: Recipe | None
    parameters: dict[str, Any]
    question: Question
    inference: Inference
    display: display.Display
    warnings: list[str]


def check_request(given: Mapping[str, Any], known: Collection[str] = KEYS) -> Request:
    """Lay settings over ``conf/estimate.yaml`` and check them; `known` are the command's keys."""
    given = flatten(given)
    base = _base(given.pop("experiment", None), given)
    unify(given, "network.path", "network")
    if not captured("exposure", given, {"iem": iem_parameters(given.get("iem"))}):
        unify(given, "iem", "exposure")
    mapping = given.get("iem", base["iem"])
    parts = {"iem": iem_parameters(mapping)}
    chosen = base | {
        k: v for k, v in given.items() if v is not None and not captured(k, given, parts)
    }
    scheme = KEYS["assignment"]("assignment", chosen["assignment"])
    fitters = each(KEYS["estimator"], "estimator", chosen["estimator"])
    parts["assignment"] = scheme.parameters()
    parts["estimator"] = {
        name: key for model in fitters for name, key in model.parameters().items()
    }
    routes = route(given, known, parts)
    unify(routes.ours, "subpopulation", "degree", subpopulation.degree_rule)
    keys = base | routes.ours
    own = {part: _arguments(part, parts[part], given, routes, base) for part in parts}
    keys |= {name: own["iem"].pop(name) for name in ("t", "t0") if name in own["iem"]}

    def value(name: str) -> Any:
        return None if keys[name] is None else KEYS[name](name, keys[name])

    shaping = {
        name: value(name) for name in declared(*BUILT_IN.values()) if name not in ("t", "t0")
    }
    t = () if keys["t"] is None else each(KEYS["t"], "t", keys["t"])
    recipe, built = _recipe(mapping), tuple(model.build(own["estimator"]) for model in fitters)
    drawn = {key for key in ("assignment", "p", "blocks") if routes.ours.get(key) is not None}
    column = mapping is not None and (recipe is None or isinstance(mapping, str))
    return Request(
        units=keys["units"],
        unit_options=unit_options(keys),
        network=keys["network.path"],
        network_options=network_options(
            keys | {"network.group": keys["network.group"] or keys["group"]}
        ),
        observed=Observed.of(keys),
        subpopulation=value("subpopulation"),
        design=DesignKeys.of(keys),
        scheme=scheme.build(own["assignment"]),
        declared=bool(drawn) or any(estimator.weighs for estimator in built),
        estimators=built,
        covariates=value("covariates") or (),
        drop=KEYS["missing"]("missing", keys["missing"]) == "drop",
        exposure=variable("iem", mapping) if column else None,
        recipe=recipe,
        parameters={name: x for name, x in shaping.items() if x is not None} | own["iem"],
        question=Question(value("effect"), value("estimands") or (), t, value("t0"), value("at_z")),
        inference=Inference.of(keys),
        display=display.Display.of(keys),
        warnings=_idle(routes.ours, scheme.label, built),
    )


def _base(experiment: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """Give the defaults. The experiment that planned the data also says how they are analysed."""
    base = config("estimate")
    if experiment is not None:
        planned = experiments()[choice(experiments(single=True))("experiment", experiment)]
        base |= {key: value for key, value in planned.items() if key in base}
    base |= {"subpopulation": base["degree"] and f"degree:{base['degree']}"}
    return base | ({"estimands": None} if given.get("effect") else {})


def _recipe(mapping: Any) -> Recipe | None:
    an_iem = isinstance(mapping, IEM | dict) or callable(mapping) or is_reference(mapping)
    named = isinstance(mapping, str) and mapping in BUILT_IN
    return check_recipe("iem", mapping) if an_iem or named else None


def iem_parameters(mapping: Any) -> Parameters:
    """Give the keys that an exposure takes; a column takes none."""
    recipe = _recipe(mapping)
    return recipe.parameters() if recipe else {}


def _arguments(
    part: str,
    parameters: Parameters,
    given: Mapping[str, Any],
    routes: Routes,
    base: Mapping[str, Any],
) -> dict[str, Any]:
    """Check a part's parameters: those given, and the defaults of a built-in part's."""
    values = {
        name: base.get(name) for name, key in parameters.items() if key and name not in SHARED
    }
    values |= {
        k.rpartition(".")[2]: given[k] for k, takers in routes.parts.items() if part in takers
    }
    # Exposures may be a list, and are checked as one.
    checks = {
        name: anything if name in ("t", "t0") else parameters[name] or scalar for name in values
    }
    return {name: checks[name](name, x) for name, x in values.items() if x is not None}


def _idle(ours: Mapping[str, Any], scheme: str, fitters: tuple[Estimator, ...]) -> list[str]:
    """Refuse a key that nothing takes; if it is harmless, warn of it."""
    if ours.get("saturations") is not None:
        raise InputError(
            "saturations has no effect here; set assignment=saturation, or leave it out"
        )
    unused = {
        "trim": "it is for estimator=ht, hajek and adjusted",
        "covariates": not any(x.adjusts for x in fitters)
        and "they are for estimator=adjusted and ols",
        "p": scheme == Saturation.name and "the chances come from saturations",
    }
    return [
        f"{key} has no effect: {why}."
        for key, why in unused.items()
        if why and ours.get(key) is not None
    ]


def complete(question: Question, exposed: bool, iem: IEM | None) -> Question:
    """Check that the question suits the exposure. Without `effect`, an IEM's own levels serve."""
    effects = {contrast.effect for contrast in contrasts_of(question.estimands)}
    family = {ESTIMANDS[name].numerator.effect for name in EFFECTS.get(question.effect or "", ())}
    if question.effect and not effects <= {*family, "marginal"}:
        raise InputError(f"effect={question.effect} and estimands differ; give one of them")
    t, t0, at_z = question.t, question.t0, question.at_z
    two = effects & {"spillover", "total"}
    if iem and (question.named or not question.effect or isinstance(iem, Constant)):
        t, at_z = t or (iem.t,), at_z or 0
        t0 = iem.t0 if t0 is None and two else t0
    if two:
        given = {"exposure": exposed or None, "t": t or None, "t0": t0}
        given |= {"at_z": at_z} if "spillover" in two else {}
        if absent := [key for key, value in given.items() if value is None]:
            what = "at Z = at_z" if "spillover" in two else "and Z = 1 with Z = 0"
            raise InputError(
                f"a {min(two)} effect compares exposure t with t0 {what}; set "
                f"{' and '.join(absent)}"
            )
        if "spillover" in two and t0 in t:
            raise InputError(f"t and t0 are both {t0}; a spillover needs them to differ")
    elif "direct" in effects:
        if bool(t) != exposed:
            raise InputError(
                "exposure and t go together; set both, or neither for the constant IEM"
            )
    elif (question.t or (exposed and not iem)) and not (iem and question.named):
        raise InputError("these effects do not condition on exposure; leave out exposure and t")
    return Question(question.effect, question.named, t, t0, at_z)
