"""From the keys that a user gave to simlate's settings and the parameters of each part."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from simlate.core.keys.checks import choice
from simlate.core.keys.defaults import experiments, flatten
from simlate.core.keys.routes import Parameters, Routes, captured, route, unify


@dataclass(frozen=True)
class ResolvedKeys:
    """A command's keys, sorted between simlate and the parts that the user chose.

    Attributes
    ----------
    given : dict
        All that the user gave, spelt with dots, and with ``exposure`` renamed to ``iem``.
    defaults : dict
        The command's defaults, with those of any experiment over them.
    choices : dict
        The value, given or by default, of each key that chooses a part.
    parts : dict
        The parameters of the chosen parts. Those of ``against`` are listed under ``iem``.
    routes : Routes
        Which of the given keys are simlate's, and which parts get the others.
    """

    given: dict[str, Any]
    defaults: dict[str, Any]
    choices: dict[str, Any]
    parts: dict[str, Parameters]
    routes: Routes

    def setting(self, name: str) -> Any:
        """Give the value of a key of simlate's, which a user's own parameter may have taken."""
        takers = self.routes.parts.get(name, ())
        taken = any(self.parts[part][name] is None for part in takers)
        value = None if taken else self.given.get(name)
        return self.defaults[name] if value is None else value


def resolve_keys(
    given: Mapping[str, Any],
    defaults: dict[str, Any],
    known: Collection[str],
    parameters_of: Mapping[str, Callable[[Any], Parameters]],
) -> ResolvedKeys:
    """Find the parts that the keys choose, and sort the keys between them and simlate.

    Parameters
    ----------
    given, defaults : mapping
    known : collection of str
        The command's own keys. Any other that no part takes is an error.
    parameters_of : mapping
        For each key that chooses a part, a function from its value to that part's parameters. The
        order matters, as a parameter of an earlier part may have the name of a later key.
    """
    given, choices, parts = flatten(given), dict[str, Any](), dict[str, Parameters]()

    def choose(part: str) -> None:
        stated = part in given and not captured(part, given, parts)
        choices[part] = given[part] if stated else defaults[part]
        parts[part] = {} if choices[part] is None else parameters_of[part](choices[part])

    for part in parameters_of:
        choose(part)
        if part == "iem" and not captured("exposure", given, parts):
            unify(given, "iem", "exposure")
            choose(part)
    if "against" in parts:
        parts["iem"] = {**parts.pop("against"), **parts["iem"]}
    return ResolvedKeys(given, defaults, choices, parts, route(given, known, parts))


def experiment_keys(name: Any) -> dict[str, Any]:
    """Give the keys that a packaged experiment sets; none if `name` is None."""
    if name is None:
        return {}
    return experiments()[choice(experiments(single=True))("experiment", name)]
