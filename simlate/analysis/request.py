"""The keys of an estimate, checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from simlate.design import subpopulation
from simlate.design.roll import variable
from simlate.errors import InputError
from simlate.estimation import estimands
from simlate.estimation.estimands import EFFECTS, ESTIMANDS, contrasts_of
from simlate.estimation.inference import Inference, Seed
from simlate.exposure import BUILT_IN, IEM, Recipe, catalogue, check_recipe
from simlate.keys import Key, Section, declared
from simlate.keys.checks import anything, choice, each
from simlate.keys.defaults import config, experiments, flatten
from simlate.keys.routes import route, unify
from simlate.networks import generators
from simlate.readers.options import (
    NETWORK_KEYS,
    UNIT_KEYS,
    NetworkOptions,
    UnitOptions,
    network_options,
    unit_options,
)
from simlate.usercode import is_reference


class Observed(Section):
    """The variables of a real experiment: column names, or values."""

    y: Annotated[Any, Key(variable, "the column of outcomes")]
    d: Annotated[Any | None, Key(variable, "the column of take-up; without it, intention-to-treat")]
    z: Annotated[Any, Key(variable, "the column of assignments")]
    missing: Annotated[str, Key(choice(("error", "drop")), "error, or drop the affected units")]
    seed: Seed


KEYS = UNIT_KEYS | declared(Observed) | estimands.KEYS | catalogue.KEYS | subpopulation.KEYS
KEYS |= subpopulation.ELIGIBLE | declared(Inference) | NETWORK_KEYS
KEYS |= {name: generators.KEYS[name] for name in ("network", "network.kind")}


@dataclass(frozen=True)
class Question:
    """What to estimate. `t` is empty if no exposure level was given.

    `named` are the estimands asked for by name; without them it is the whole of `effect`.
    """

    effect: str | None
    named: tuple[str, ...]
    t: tuple[Any, ...]
    t0: Any
    at_z: int | None

    @property
    def estimands(self) -> tuple[str, ...]:
        """All that were asked for."""
        return self.named or EFFECTS[self.effect or "direct"]


@dataclass(frozen=True)
class Request:
    """What to estimate, on what. `exposure` is a column or values unless it names `recipe`."""

    units: Any
    unit_options: UnitOptions
    network: Any
    network_options: NetworkOptions
    observed: Observed
    subpopulation: Any
    eligible: Any
    exposure: Any
    recipe: Recipe | None
    parameters: dict[str, Any]
    question: Question
    inference: Inference


def check_request(given: Mapping[str, Any]) -> Request:
    """Lay settings over ``conf/estimate.yaml`` and check them."""
    given = flatten(given)
    unify(given, "iem", "exposure")
    unify(given, "network.path", "network")
    base, experiment = config("estimate"), given.pop("experiment", None)
    if experiment is not None:
        # The experiment that planned the data also says how they are analysed.
        planned = experiments()[choice(experiments(single=True))("experiment", experiment)]
        base |= {key: value for key, value in planned.items() if key in base}
    base |= {"estimands": None} if given.get("effect") else {}
    mapping = given.get("iem", base["iem"])
    an_iem = isinstance(mapping, IEM | dict) or callable(mapping) or is_reference(mapping)
    an_iem = an_iem or (isinstance(mapping, str) and mapping in BUILT_IN)
    recipe = check_recipe("iem", mapping) if an_iem else None
    own = recipe.parameters() if recipe else {}
    routes = route(given, KEYS, {"iem": own})
    unify(routes.ours, "subpopulation", "degree", subpopulation.degree_rule)
    keys = base | {"subpopulation": base["degree"] and f"degree:{base['degree']}"} | routes.ours
    if keys["network.path"] is None:
        raise InputError("there is no network; set network.path (in Python, network)")

    def value(name: str) -> Any:
        return None if keys[name] is None else KEYS[name](name, keys[name])

    parameters = {
        name: value(name) for name in declared(*BUILT_IN.values()) if name not in ("t", "t0")
    }
    for key in routes.parts:
        name = key.rpartition(".")[2]
        keys[name] = given[key] if name in ("t", "t0") else keys.get(name)
        if name not in ("t", "t0") and given[key] is not None:
            parameters[name] = (own[name] or anything)(key, given[key])
    t = () if keys["t"] is None else each(KEYS["t"], "t", keys["t"])
    question = Question(value("effect"), value("estimands") or (), t, value("t0"), value("at_z"))
    group = {"network.group": keys["network.group"] or keys["group"]}
    return Request(
        units=keys["units"],
        unit_options=unit_options(keys),
        network=keys["network.path"],
        network_options=network_options(keys | group),
        observed=Observed.of(keys),
        subpopulation=value("subpopulation"),
        eligible=value("eligible"),
        exposure=None
        if mapping is None or (recipe and not isinstance(mapping, str))
        else variable("iem", mapping),
        recipe=recipe,
        parameters={name: x for name, x in parameters.items() if x is not None},
        question=question,
        inference=Inference.of(keys),
    )


def complete(question: Question, exposed: bool, iem: IEM | None) -> Question:
    """Check that the question suits the exposure. Without `effect`, an IEM's own levels serve."""
    effects = {contrast.effect for contrast in contrasts_of(question.estimands)}
    family = {ESTIMANDS[name].numerator.effect for name in EFFECTS.get(question.effect or "", ())}
    if question.effect and not effects <= {*family, "marginal"}:
        raise InputError(f"effect={question.effect} and estimands differ; give one of them")
    t, t0, at_z = question.t, question.t0, question.at_z
    if iem and (question.named or not question.effect):
        t, t0, at_z = (
            t or (iem.t,),
            iem.t0 if t0 is None and "spillover" in effects else t0,
            at_z or 0,
        )
    if "spillover" in effects:
        given = {"exposure": exposed or None, "t": t or None, "t0": t0, "at_z": at_z}
        if absent := [key for key, value in given.items() if value is None]:
            raise InputError(
                "a spillover effect compares exposure t with t0 at Z = at_z; "
                f"set {' and '.join(absent)}"
            )
        if t0 in t:
            raise InputError(f"t and t0 are both {t0}; a spillover needs them to differ")
    elif "direct" in effects and bool(t) != exposed:
        raise InputError("exposure and t go together; set both, or neither for the constant IEM")
    elif (
        "direct" not in effects
        and (question.t or (exposed and not iem))
        and not (iem and question.named)
    ):
        raise InputError("these effects do not condition on exposure; leave out exposure and t")
    return Question(question.effect, question.named, t, t0, at_z)
