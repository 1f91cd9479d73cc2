"""The keys of ``simlate estimate``, checked and sorted by the job that they serve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

from simlate.config import display
from simlate.config.defaults import config, experiment_keys
from simlate.config.keys import (
    Key,
    Parameters,
    Section,
    declared,
    each,
    is_list,
    text,
)
from simlate.config.parts import Model
from simlate.config.resolver import Settings, as_stated, resolve_keys, unify
from simlate.core.errors import InputError, Notice
from simlate.core.usercode import is_builtin_class, is_reference
from simlate.design.design import Assignment
from simlate.estimation import METHODS, estimands, estimators
from simlate.estimation.estimands import (
    EFFECTS,
    KINDS,
    MARGINAL,
    Effect,
    built_in,
    kinds_of,
    refuse_own,
)
from simlate.estimation.estimators import Estimator
from simlate.estimation.methods import (
    ON_DATA,
    RANDOMISATION,
    RANDOMISATION_SPELLINGS,
    Inference,
    Own,
    Seed,
    method_parameters,
    methods_in,
)
from simlate.exposure import (
    BUILT_IN,
    IEM,
    ClusterSaturation,
    Constant,
    IEMSpec,
    catalogue,
    check_iem_spec,
    show_level,
)
from simlate.inputs import covariates, subpopulation
from simlate.inputs import declared_design as designs
from simlate.inputs import frame as sources
from simlate.inputs.frame import Sources, variable
from simlate.inputs.groups import GROUP_KEYS, DesignKeys
from simlate.networks import generators
from simlate.networks.generators import DISTANCE, NO_NETWORK
from simlate.randomisation import refinement
from simlate.readers import coordinates
from simlate.readers.options import NETWORK_KEYS, UNIT_KEYS
from simlate.trial.comparisons import Comparisons

_LEVELS = ("t", "t0")
_ONE_DESIGN = ("assignment", "p", "eligible", "fixed", "saturations", "network.path", *GROUP_KEYS)
_LONGEST_SWEEP = 12


@dataclass(frozen=True)
class Question:
    """The values of the keys that say what to estimate.

    Attributes
    ----------
    named : tuple of str
        The estimands that were asked for by name. Without them it is the whole of `effect`.
    t : tuple
        The exposures at which to estimate; empty if none was given.
    of_cells : bool
        False if every estimator is of the whole experiment, and so compares no cells.
    """

    effect: str | None
    named: tuple[str, ...]
    t: tuple[Any, ...]
    t0: Any
    at_z: int | str | None
    of_cells: bool = True

    @property
    def estimands(self) -> tuple[str, ...]:
        """The built-in estimands that were asked of an estimator that compares cells."""
        return built_in(self.named or EFFECTS[self.effect or "direct"]) if self.of_cells else ()


def complete(
    question: Question, exposed: bool, iem: IEM | None, saturations: Sequence[float] | None = None
) -> Question:
    """Fill in an exposure mapping's own levels, and check that the question suits the exposure.

    `exposed` says whether there is an exposure at all, from `iem` or from a column.
    """
    if not question.of_cells:
        return question
    kinds = kinds_of(question.estimands)
    if question.effect and not set(kinds) <= {*kinds_of(EFFECTS[question.effect]), KINDS[MARGINAL]}:
        raise InputError(f"effect={question.effect} and estimands differ; give one of them")
    between_levels = [kind for kind in kinds if kind.switches_exposure]
    filled = _with_levels(question, iem, bool(between_levels)) if iem else question
    if isinstance(iem, ClusterSaturation) and saturations:
        filled = _with_saturations(question, sorted(set(saturations)), iem, bool(between_levels))
    if between_levels:
        _require_two_levels(filled, exposed, min(between_levels, key=lambda kind: kind.switches_z))
    elif any(kind.levels for kind in kinds):
        if bool(filled.t) != exposed:
            example = show_level(iem.t) if iem else 1
            raise InputError(
                f"say with t at which exposure units are compared, as in t={example}"
                if exposed
                else "t is a level of an exposure, and there is none; set iem, as in iem=any, or "
                "leave t out"
            )
    elif (question.t or (exposed and not iem)) and not (iem and question.named):
        raise InputError("these effects do not condition on exposure; leave out exposure and t")
    return filled


def _with_levels(question: Question, iem: IEM, needs_t0: bool) -> Question:
    """Take the IEM's own levels where none are given, unless the user gave only ``effect``."""
    if question.effect and not question.named and not isinstance(iem, Constant):
        return question
    t0 = iem.t0 if question.t0 is None and needs_t0 else question.t0
    return replace(question, t=question.t or (iem.t,), t0=t0, at_z=question.at_z or 0)


def _with_saturations(
    question: Question, saturations: list[float], iem: ClusterSaturation, needs_t0: bool
) -> Question:
    """By default, compare within every saturation that has both arms, or each with the lowest."""
    t0 = iem.t0 if question.t0 is None and needs_t0 else question.t0
    for level in question.t:
        replace(iem, t=level, t0=iem.t0 if t0 is None else t0).among(saturations)
    at_z = question.at_z or 0
    held = any(not kind.switches_z for kind in kinds_of(question.estimands))
    lacking = {0: (1,), 1: (0,), "any": ()}[at_z] if held else (0,)
    usable = [x for x in saturations if (x != t0 and x not in lacking if needs_t0 else 0 < x < 1)]
    return replace(question, t=question.t or tuple(usable) or (iem.t,), t0=t0, at_z=at_z)


def _require_two_levels(question: Question, exposed: bool, kind: Effect) -> None:
    given = {"exposure": exposed or None, "t": question.t or None, "t0": question.t0}
    given |= {} if kind.switches_z else {"at_z": question.at_z}
    if absent := [key for key, value in given.items() if value is None]:
        what = "and Z = 1 with Z = 0" if kind.switches_z else "at Z = at_z"
        raise InputError(
            f"a {kind.word} effect compares exposure t with t0 {what}; set {' and '.join(absent)}"
        )
    if not kind.switches_z and question.t0 in question.t:
        raise InputError(f"t and t0 are both {question.t0}; a spillover needs them to differ")


class Observed(Section):
    """The variables of a real experiment: column names, or values."""

    y: Annotated[Any, Key(variable, "the column of outcomes, or a list of them")]
    d: Annotated[
        Any | None,
        Key(variable, "the column of take-up; without one, effects are of assignment alone"),
    ]
    z: Annotated[Any, Key(variable, "the column of assignments, or FILE:COLUMN")]
    seed: Seed


METHOD_NAMES = {name: x.keys for name, x in METHODS.items()} | {RANDOMISATION: ("test_draws",)}
"""The built-in values of ``methods`` on real data, each with the further keys that it takes."""

KEYS = UNIT_KEYS | declared(Observed) | estimands.KEYS | catalogue.KEYS | subpopulation.KEYS
KEYS |= designs.KEYS | estimators.KEYS | covariates.KEYS | sources.KEYS | declared(Inference)
KEYS |= (
    NETWORK_KEYS
    | coordinates.KEYS
    | {name: generators.KEYS[name] for name in ("network", "network.kind")}
)
KEYS |= (
    declared(Comparisons)
    | display.KEYS
    | {
        "assigned": Key(
            text, "the value of z that means assigned; with control, the arms to compare", many=True
        ),
        "methods": Key(
            lambda key, value: methods_in(value, ON_DATA)[0],
            f"the kinds of interval or test: {', '.join(METHOD_NAMES)}, or FILE.py:NAME",
        ),
        "test_draws": refinement.KEYS["test_draws"],
    }
)


@dataclass(frozen=True)
class DataRequest:
    """Where the data are, which units the effects average over, and what is compared.

    `arms` are those to compare with the control; if empty, all of them.
    """

    sources: Sources
    network: Any
    observed: Observed
    subpopulation: Any
    comparisons: Comparisons
    arms: tuple[str, ...]


@dataclass(frozen=True)
class DesignRequest:
    """How the assignment was drawn.

    `stated` tells whether the user said so, and `declared` whether they did that or chose an
    estimator that relies on it.
    """

    keys: DesignKeys
    scheme: Assignment
    declared: bool
    stated: bool


@dataclass(frozen=True)
class ExposureRequest:
    """The exposure: a `column` or values, or else the mapping that `recipe` makes.

    A name may be both, and then a column of that name wins. `parameters` shape the mapping.
    """

    column: Any
    recipe: IEMSpec | None
    parameters: dict[str, Any]


@dataclass(frozen=True)
class MethodRequest:
    """The estimators, their covariates and their intervals.

    Attributes
    ----------
    randomisation : bool
        Whether randomisation p-values were asked for. They are not among ``inference.methods``.
    test_draws : int
        The redraws behind such a p-value.
    chosen : bool
        Whether the user chose the estimator or the methods.
    """

    estimators: tuple[Estimator, ...]
    covariates: tuple[Any, ...]
    inference: Inference
    randomisation: bool
    test_draws: int
    chosen: bool


@dataclass(frozen=True)
class Request:
    """All that an estimate was asked; `warnings` are about keys that have no effect."""

    data: DataRequest
    design: DesignRequest
    exposure: ExposureRequest
    question: Question
    method: MethodRequest
    display: display.Display
    warnings: list[Notice]


def _recipe(mapping: Any) -> IEMSpec | None:
    an_iem = isinstance(mapping, IEM | dict) or callable(mapping) or is_reference(mapping)
    named = isinstance(mapping, str) and mapping in BUILT_IN
    return check_iem_spec("iem", mapping) if an_iem or named else None


def iem_parameters(mapping: Any) -> Parameters:
    """Give the keys that an exposure takes; a column takes none."""
    recipe = _recipe(mapping)
    return recipe.parameters() if recipe else {}


def _estimators(value: Any) -> tuple[Model, ...]:
    return each(KEYS["estimator"], "estimator", value)


PARAMETERS_OF = {
    "iem": iem_parameters,
    "assignment": lambda value: KEYS["assignment"]("assignment", value).parameters(),
    "estimator": lambda value: {
        k: x for one in _estimators(value) for k, x in one.parameters().items()
    },
    "methods": method_parameters,
}
"""For `resolve_keys`."""


def stated_keys(command: str, keys: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Give the keys that were stated, and the command's defaults.

    The experiment that planned the data also says how they are analysed.
    """
    given, defaults = as_stated(keys, KEYS), config(command)
    planned = experiment_keys(given.pop("experiment", None))
    defaults |= {key: value for key, value in planned.items() if key in defaults}
    if defaults.get("degree"):
        defaults["subpopulation"] = f"degree:{defaults['degree']}"
    if given.get("effect"):
        defaults["estimands"] = None
    unify(given, "network.path", "network")
    _name_network(given)
    for part in ("assignment", "estimator"):
        if part in given and given[part] is None:
            del given[part]
    _require_one_design(defaults | given)
    return given, defaults


def _require_one_design(keys: Mapping[str, Any]) -> None:
    for name in _ONE_DESIGN:
        value = keys[name]
        # A list of lists is a matrix of links.
        if name == "network.path" and isinstance(value, list | tuple) and any(map(is_list, value)):
            continue
        if not isinstance(value, list | tuple) or KEYS[name].single(value):
            continue
        if not (KEYS[name].per_unit and _is_for_each_unit(value)):
            first = f", as in {name}={value[0]}" if value else ""
            if name in GROUP_KEYS and len(value) > 1 and all(map(_is_word, value)):
                first += f", or cross the columns with {name}={'+'.join(value)}"
            raise InputError(f"{name} lists several designs, and a trial has one; choose it{first}")


def _is_word(value: Any) -> bool:
    return isinstance(value, str) and ":" not in value and value != "components"


def _is_for_each_unit(values: Sequence[Any]) -> bool:
    """Tell a list with a value for each unit from a sweep, whose few values are all different."""
    return len(values) > _LONGEST_SWEEP or len(set(map(repr, values))) < len(values)


def _name_network(given: dict[str, Any]) -> None:
    """Move, in place, the kinds of network that real data can have to ``network.path``."""
    kind = given.get("network.kind")
    if isinstance(kind, str) and kind in (DISTANCE, NO_NETWORK):
        del given["network.kind"]
        if kind == DISTANCE and given.get("network.path") is None:
            given["network.path"] = DISTANCE
    path = given.get("network.path")
    if given.get("network.within") is not None and not (isinstance(path, str) and path == DISTANCE):
        raise InputError(coordinates.WITHIN_UNUSED)


def check_request(given: Mapping[str, Any], known: Mapping[str, Key] = KEYS) -> Request:
    """Lay settings over ``conf/estimate.yaml`` and check them; `known` are the command's keys."""
    keys = resolve_keys(*stated_keys("estimate", given), known, PARAMETERS_OF)
    unify(keys.given, "subpopulation", "degree", subpopulation.degree_rule)
    # Levels of the exposure may be a list, and are checked below as one.
    shaping = keys.arguments("iem", unchecked=_LEVELS)
    keys.given |= {name: shaping.pop(name) for name in _LEVELS if name in shaping}
    t = () if keys["t"] is None else each(KEYS["t"], "t", keys["t"])
    effect, named, t0, at_z = (_value(keys, k) for k in ("effect", "estimands", "t0", "at_z"))
    method = _method(keys)
    design = _design(keys, method)
    if not any(estimator.whole for estimator in method.estimators):
        refuse_own(named or ())
    of_cells = not all(estimator.whole for estimator in method.estimators)
    question = Question(effect, named or (), t, t0, at_z, of_cells)
    if of_cells and not question.estimands:
        raise InputError("a built-in estimator needs built-in estimands; add one, or leave it out")
    if t and not of_cells:
        raise InputError("t has no effect on an estimator of the whole experiment; leave it out")
    return Request(
        _data(keys, method),
        design,
        _exposure(keys.choices["iem"], keys, shaping),
        question,
        method,
        display.Display.of(keys),
        _idle(keys, design.scheme, method, question),
    )


def _value(keys: Mapping[str, Any], name: str) -> Any:
    return None if keys[name] is None else KEYS[name](name, keys[name])


def _data(keys: Settings, method: MethodRequest) -> DataRequest:
    comparisons, arms = Comparisons.of(keys), _value(keys, "assigned") or ()
    if comparisons.control is None and len(arms) > 1:
        raise InputError(
            "assigned lists several arms; name the one to compare them with in control"
        )
    own = [x.name for x in method.estimators if not is_builtin_class(type(x))]
    if own and comparisons.weights is not None:
        raise InputError(
            f"your estimator {own[0]} is not given weights; leave out one or the other"
        )
    if comparisons.by is not None and any(x.whole for x in method.estimators):
        raise InputError(
            "an estimator of the whole experiment is not given subgroups; leave out by, and read "
            "them with data.column"
        )
    single = arms[0] if arms and comparisons.control is None else None
    found, scope = (
        Sources.of({**keys, "assigned": single, "iem": keys.choices["iem"]}),
        _value(keys, "subpopulation"),
    )
    return DataRequest(found, keys["network.path"], Observed.of(keys), scope, comparisons, arms)


def _method(keys: Settings) -> MethodRequest:
    arguments = keys.arguments("estimator")
    built = tuple(model.build(arguments) for model in _estimators(keys.choices["estimator"]))
    asked, usual = _value(keys, "methods") or (), config("estimate")
    of_intervals = tuple(method for method in asked if method not in RANDOMISATION_SPELLINGS)
    inference = Inference.of({**keys, "methods": "hac" if asked else None})
    own = methods_in(keys["methods"], ON_DATA)[1]
    own = {name: x.build(keys.arguments("methods")) for name, x in own.items()}
    if Own.name in asked and all(is_builtin_class(type(x)) for x in built):
        raise InputError(f"methods={Own.name} shows your own estimator's interval; set estimator")
    chosen = any(
        keys.is_given(key) or keys.defaults[key] != usual[key] for key in ("estimator", "methods")
    )
    return MethodRequest(
        built,
        _value(keys, "covariates") or (),
        replace(inference, methods=of_intervals, own=own),
        randomisation=of_intervals != asked,
        test_draws=KEYS["test_draws"]("test_draws", keys.setting("test_draws")),
        chosen=chosen,
    )


def _design(keys: Settings, method: MethodRequest) -> DesignRequest:
    stated = keys.is_given("assignment", "p", "blocks", "strata")
    declared = stated or any(estimator.weighs for estimator in method.estimators)
    return DesignRequest(DesignKeys.of(keys), scheme_of(keys), declared, stated)


def scheme_of(keys: Settings) -> Assignment:
    """Make the way of assigning that the keys choose, and refuse a key that it does not take."""
    model = KEYS["assignment"]("assignment", keys.choices["assignment"])
    scheme: Assignment = model.build(keys.arguments("assignment"))
    if keys.is_given("saturations"):
        raise InputError(
            "saturations has no effect here; set assignment=saturation, or leave it out"
        )
    if keys.is_given("fixed") and not scheme.by_block:
        raise InputError(
            "fixed is for assignment=cluster and saturation; to fix the number of units assigned, "
            "set assignment=complete"
        )
    return scheme


def _exposure(mapping: Any, keys: Mapping[str, Any], own: dict[str, Any]) -> ExposureRequest:
    recipe = _recipe(mapping)
    shaping = {k: _value(keys, k) for k in declared(*BUILT_IN.values()) if k not in _LEVELS}
    maybe_column = mapping is not None and (recipe is None or isinstance(mapping, str))
    parameters = {name: value for name, value in shaping.items() if value is not None} | own
    return ExposureRequest(variable("iem", mapping) if maybe_column else None, recipe, parameters)


def _idle(
    keys: Settings, scheme: Assignment, method: MethodRequest, question: Question
) -> list[Notice]:
    """Warn of the keys that nothing takes. A part's own keys never come here."""
    needed = {key for kind in kinds_of(question.estimands) for key in kind.keys}
    needed |= method.inference.keys
    own = bool(method.inference.own) or not all(
        is_builtin_class(type(x)) for x in method.estimators
    )
    return keys.idle(
        {
            "trim": False,
            "covariates": any(x.adjusts for x in method.estimators),
            "test_draws": method.randomisation or "test_draws" in needed,
            "seed": method.randomisation
            or "test_draws" in needed
            or method.inference.is_random
            or own,
            "p": scheme.name != "saturation",
            "network.kind": False,
        }
        | {key: key in needed for key in ("bootstrap_draws", "at_z", "t0")}
    )
