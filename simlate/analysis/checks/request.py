"""The keys of a check: those of an estimate, with a list of IEMs and one to test them against."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from simlate.analysis import request as estimates
from simlate.analysis.request import Question, Request, check_request, iem_parameters
from simlate.errors import InputError
from simlate.estimation import refinement
from simlate.estimation.estimators import Hajek
from simlate.estimation.randomisation import alpha_of
from simlate.estimation.refinement import AUTO
from simlate.keys.checks import choice, each
from simlate.keys.defaults import config, experiments, flatten
from simlate.keys.routes import Parameters, captured, unify

KEYS = estimates.KEYS | refinement.KEYS
NO_QUESTION = Question(None, (), (), None, None)


@dataclass(frozen=True)
class CheckRequest:
    """What to check.

    Attributes
    ----------
    iems : list of Request
        One an IEM, from coarse to fine.
    against : Request or None
        None if the finer IEM is left to simlate.
    hajek : Hajek
        The estimator of the checks that compare cells.
    """

    iems: list[Request]
    against: Request | None
    draws: int
    covariates: tuple[Any, ...]
    hajek: Hajek
    warnings: list[str]

    @property
    def alpha(self) -> float:
        """The level of the tests."""
        return alpha_of(self.iems[0].inference.level)


def check_checks(given: Mapping[str, Any]) -> CheckRequest:
    """Lay settings over ``conf/check.yaml`` and check them."""
    given, base = flatten(given), config("check")
    if (name := given.get("experiment")) is not None:
        base |= experiments()[choice(experiments(single=True))("experiment", name)]
    if not captured("exposure", given, {"iem": _parameters(_listed(given.get("iem")))}):
        unify(given, "iem", "exposure")
    chosen = given.pop("iem", None)
    mappings = _listed(base["iem"] if chosen is None else chosen) or ["constant"]
    parts = {"iem": _parameters(mappings)}
    for part in (part for part in ("assignment", "estimator") if given.get(part) is not None):
        models = each(KEYS[part], part, given[part])
        parts[part] = {key: x for model in models for key, x in model.parameters().items()}

    def take(key: str) -> Any:
        # `trim` is a parameter of the built-in estimators, and stays theirs too.
        theirs = key != "trim" and captured(key, given, parts)
        value = None if theirs else given.get(key) if key == "trim" else given.pop(key, None)
        return base.get(key) if value is None else value

    against, draws = take("against"), KEYS["test_draws"]("test_draws", take("test_draws"))
    if isinstance(against, list | tuple) and len(against) == 1:
        against = against[0]
    elif isinstance(against, list | tuple):
        raise InputError("against is one IEM; to test several in turn, list them under iem")
    against = None if isinstance(against, str) and against == AUTO else against
    finer = []
    if against is not None:
        KEYS["against"]("against", against)
        # As a dict, so that it is never taken for a column.
        finer = [against if isinstance(against, dict) else {"kind": against}]
    shaping = _parameters([*mappings, *finer]).keys()

    def request(mapping: Any, levels: bool) -> Request:
        """Leave out the parameters that only the other IEMs take."""
        others = (shaping - iem_parameters(mapping).keys()) - {"t", "t0"}
        others |= set() if levels else {"t", "t0"}
        idle = {*others, *(f"iem.{key}" for key in others)}
        return check_request({k: v for k, v in given.items() if k not in idle} | {"iem": mapping})

    # In a list, an exposure's level cannot be meant for the constant IEM.
    iems = [request(x, len(mappings) == 1 or not _is_constant(x)) for x in mappings]
    labels = [label_of(one) for one in iems]
    each(lambda _, label: label, "iem", labels)
    first = iems[0]
    if len(iems) > 1 and not all(one.recipe for one in iems):
        raise InputError(
            f"{labels[[one.recipe for one in iems].index(None)]} is not an IEM; a list holds "
            "built-in IEMs, or FILE.py:NAME"
        )
    for key in ("effect", "estimands", "at_z"):
        given.pop(key, None)
    of_against = [replace(request(x, False), question=NO_QUESTION) for x in finer]
    hajek = Hajek(trim=KEYS["trim"]("trim", take("trim")))
    warnings = [x for x in first.warnings if not x.startswith(("trim ", "covariates "))]
    if given.get("methods") is not None and first.inference.methods != ("hac",):
        warnings.append("methods has no effect: the checks that need a variance use hac.")
    if given.get("bootstrap_draws") is not None:
        warnings.append("bootstrap_draws has no effect: the checks draw no bootstrap.")
    if len(first.inference.bandwidth) > 1:
        warnings.append("bandwidth has several values, and the checks use the first.")
    if given.get("estimator") is not None and any(x.name != "hajek" for x in first.estimators):
        warnings.append(
            "estimator only says whether the implications of Appendix F.2 are weighted."
        )
    iems = [replace(one, warnings=[]) for one in iems]
    return CheckRequest(
        iems, next(iter(of_against), None), draws, first.covariates, hajek, warnings
    )


def label_of(request: Request) -> str:
    """Name a request's exposure, with the keys that shape it."""
    if request.recipe is None:
        return str(getattr(request.exposure, "label", request.exposure))
    shown = ",".join(f"{key}={value}" for key, value in request.parameters.items())
    return request.recipe.label + f"({shown})" * bool(shown)


def _listed(mapping: Any) -> list[Any]:
    """Tell a list of IEMs from an exposure's values; a nested list is a tuple of IEMs."""
    if not isinstance(mapping, list | tuple) or any(isinstance(x, int | float) for x in mapping):
        return [] if mapping is None else [mapping]
    if not mapping:
        raise InputError("iem is an empty list; give at least one value")
    return [{"kind": x} if isinstance(x, list | tuple) else x for x in mapping]


def _is_constant(mapping: Any) -> bool:
    kind = mapping.get("kind") if isinstance(mapping, dict) else mapping
    return isinstance(kind, str) and kind == "constant"


def _parameters(mappings: list[Any]) -> Parameters:
    return {name: key for one in mappings for name, key in iem_parameters(one).items()}
