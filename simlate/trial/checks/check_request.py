"""The keys of a check: those of an estimate, with a list of IEMs and one to test them against."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from simlate.config.keys import Parameters, anything, each
from simlate.config.resolver import Settings, resolve_keys
from simlate.core.errors import InputError, Notice, idle_key
from simlate.estimation.estimators import Hajek, Paper
from simlate.randomisation import refinement
from simlate.randomisation.p_values import alpha_of
from simlate.randomisation.refinement import AUTO
from simlate.trial import request as estimates
from simlate.trial.request import (
    PARAMETERS_OF,
    Question,
    Request,
    check_request,
    iem_parameters,
    stated_keys,
)

KEYS = estimates.KEYS | refinement.KEYS
NO_QUESTION = Question(None, (), (), None, None)
# These serve a check whatever the estimator and effect, or get a note of their own.
_OF_CHECKS = ("trim", "covariates", "test_draws", "bootstrap_draws", "seed", "at_z", "t0")
_QUESTION = {"t", "t0", "at_z", "effect", "estimands"}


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
    hajek: Hajek
    warnings: list[Notice]

    @property
    def alpha(self) -> float:
        """The level of the tests."""
        return alpha_of(self.iems[0].method.inference.level)


def check_checks(given: Mapping[str, Any]) -> CheckRequest:
    """Lay settings over ``conf/check.yaml`` and check them."""
    experiment = given.get("experiment")
    given, defaults = stated_keys("check", given)
    if "iem" in given and given["iem"] is None:
        del given["iem"]
    of_lists = {
        "iem": lambda value: _parameters(_listed(value)),
        "against": lambda value: _parameters(_finer(value)),
    }
    resolved = resolve_keys(given, defaults, KEYS, PARAMETERS_OF | of_lists)
    mappings = _listed(resolved.choices["iem"]) or ["constant"]
    finer, shaping = _finer(resolved.setting("against")), resolved.parts["iem"].keys() - _QUESTION
    given = resolved.stated | {"experiment": experiment}

    def request(mapping: Any, asks: bool) -> Request:
        """Leave out the parameters that only the other IEMs take, and unless `asks`, the levels."""
        idle = (shaping - iem_parameters(mapping).keys()) | (set() if asks else _QUESTION)
        keys = {k: v for k, v in given.items() if k.removeprefix("iem.") not in idle}
        found = check_request(keys | {"iem": mapping}, KEYS)
        return found if asks else replace(found, question=NO_QUESTION)

    # In a list, an exposure's level cannot be meant for the constant IEM.
    iems = [request(x, len(mappings) == 1 or x != {"kind": "constant"}) for x in mappings]
    each(anything, "iem", list(map(label_of, iems)))
    return CheckRequest(
        iems=[replace(one, warnings=[]) for one in iems],
        against=request(finer[0], False) if finer else None,
        draws=KEYS["test_draws"]("test_draws", resolved.setting("test_draws")),
        hajek=Hajek(trim=KEYS["trim"]("trim", resolved.setting("trim"))),
        warnings=_idle(iems[0], resolved),
    )


def label_of(request: Request) -> str:
    """Name a request's exposure, with the keys that shape it."""
    if request.exposure.recipe is None:
        return str(getattr(request.exposure.column, "label", request.exposure.column))
    shown = ",".join(f"{key}={value}" for key, value in request.exposure.parameters.items())
    return request.exposure.recipe.label + (f"({shown})" if shown else "")


def _idle(request: Request, keys: Settings) -> list[Notice]:
    """Warn of the keys that an estimate takes and a check does not."""
    found = [x for x in request.warnings if x.key not in _OF_CHECKS]
    if len(request.method.inference.bandwidth) > 1 and keys.is_given("bandwidth"):
        found.append(idle_key("bandwidth", "bandwidth has several values; the first is used."))
    of_cells = all(isinstance(x, Paper | Hajek) for x in request.method.estimators)
    used = dict.fromkeys(("by", "weights", "methods", "bootstrap_draws"), False)
    if request.method.inference.methods == ("hac",) and not request.method.randomisation:
        del used["methods"]
    return found + keys.idle(used | {"estimator": of_cells})


def _listed(mapping: Any) -> list[Any]:
    """Tell a list of IEMs from an exposure's values; a nested list is a tuple of IEMs."""
    if not isinstance(mapping, list | tuple) or any(isinstance(x, int | float) for x in mapping):
        return [] if mapping is None else [mapping]
    if not mapping:
        raise InputError("iem is an empty list; give at least one value")
    # As dicts, so that none is taken for a column.
    return [x if isinstance(x, dict) else {"kind": x} for x in mapping]


def _finer(against: Any) -> list[Any]:
    """Give `against` as a list of one IEM, or of none if it is left to simlate."""
    listed = against if isinstance(against, list | tuple) else [against]
    if len(listed) != 1:
        raise InputError("against is one IEM; to test several in turn, list them under iem")
    return (
        []
        if listed[0] is None or KEYS["against"]("against", listed[0]).kind == AUTO
        else _listed(listed)
    )


def _parameters(mappings: list[Any]) -> Parameters:
    return {name: key for one in mappings for name, key in iem_parameters(one).items()}
