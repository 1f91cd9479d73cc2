"""A scenario's fingerprint: a string of hashes of everything that its numbers depend on.

Results are reused only for a scenario with the same fingerprint. In `PARTS`, DGP is the data
generating process and IEM is the instrumental exposure mapping.
"""

import hashlib
from collections.abc import Callable, Collection, Iterable, Sequence
from copy import copy
from dataclasses import replace
from types import CodeType
from typing import Any, NamedTuple, Self
from urllib.parse import quote, unquote

import numpy as np
from scipy import sparse

from simlate.config.keys import shown_value
from simlate.config.parts import Function
from simlate.core.usercode import is_builtin_class
from simlate.estimation import Methods, fit, intervals
from simlate.estimation.function_method import FunctionMethod
from simlate.exposure import FunctionIEM, Joint
from simlate.simulation.build.builder import Built
from simlate.simulation.cache.code_text import syntax
from simlate.simulation.cache.hasher import Hasher
from simlate.simulation.repetitions import Analysis
from simlate.simulation.scenario import Scenario
from simlate.simulation.targets import given_values
from simlate.truth.true_values import Truth
from simlate.version import __version__

PARTS = (
    "simlate's version",
    "the seed",
    "the network",
    "the assignment",
    "the DGP",
    "the IEM",
    "the subpopulation or at_z",
    "the estimator, the methods or their settings",
)
_LENGTH, _CHECK_DRAWS = 12, 16
_ROLES = ("assignment", "dgp", "iem", "estimator")
DRAWS = slice(1, -1)
"""The parts that the data of a repetition depend on."""


class Fingerprint(NamedTuple):
    """A scenario's fingerprint, in its parts.

    Attributes
    ----------
    parts : tuple of str
        A digest of each of `PARTS`.
    estimands, methods : tuple of str
        The lists to which a later run may add. Release 0.1.0 stored neither.
    estimates : str
        The `estimates_digest` for those estimands. Releases up to 0.2.0 stored none.
    """

    parts: tuple[str, ...]
    estimands: tuple[str, ...] = ()
    methods: tuple[str, ...] = ()
    estimates: str = ""

    @classmethod
    def read(cls, text: str) -> Self:
        """Parse a stored fingerprint."""
        words = text.split("-")
        lists = [tuple(map(unquote, word.split(","))) for word in words[len(PARTS) :][:2]] or [
            (),
            (),
        ]
        return cls(tuple(words[: len(PARTS)]), lists[0], lists[1], "".join(words[len(PARTS) + 2 :]))

    def __str__(self) -> str:
        # Users' names may hold the spaces, commas and dashes that set the parts apart.
        quoted = ([quote(x, safe="").replace("-", "%2D") for x in own] for own in self[1:3])
        lists = map(",".join, quoted)
        return "-".join([*self.parts, *lists, self.estimates])


def coded_parts(scenario: Scenario) -> dict[str, Any]:
    """Return, by name, the components of a scenario that can be a user's own code."""
    source, test = scenario.source, scenario.iem_test and scenario.iem_test.test
    truths = scenario.estimands or {}
    return {
        "assignment": source.design.scheme,
        "dgp": source.population.dgp,
        "iem": scenario.iem,
        "estimator": scenario.estimator,
        **({"against": test.against.iem} if test else {}),
        **({"network": scenario.made_by} if scenario.made_by else {}),
        **{f"method {name}": x.function for name, x in _own_methods(scenario).items()},
        **{f"truth {name}": x for name, x in truths.items() if isinstance(x, Function)},
    }


def _own_methods(scenario: Scenario) -> dict[str, FunctionMethod]:
    return {name: x for name, x in scenario.methods.items() if isinstance(x, FunctionMethod)}


def users_parts(scenario: Scenario) -> list[str]:
    """Name those of a scenario's `coded_parts` that a user wrote."""
    return [name for name, part in coded_parts(scenario).items() if _is_users(part)]


def _is_users(part: Any) -> bool:
    if not is_builtin_class(type(part)) or hasattr(part, "function"):
        return True
    return isinstance(part, Joint) and any(map(_is_users, part.parts))


def reader_of(
    scenario: Scenario,
    code_text: Callable[[CodeType], str],
    packages: Iterable[str] = (),
    exact: bool = False,
) -> Hasher:
    """Make a `Hasher` for the code of a scenario's components, even in installed packages."""
    parts = coded_parts(scenario).values()
    owners = [x for part in parts for x in (type(part), getattr(part, "function", None))]
    modules = (getattr(owner, "__module__", None) for owner in owners)
    own = {module.partition(".")[0] for module in modules if module} - {"functools"}
    return Hasher(code_text, {*own, *packages}, exact)


def fingerprint(label: str, built: Built, analysis: Analysis, truth: Truth) -> tuple[str, str]:
    """Return a scenario's fingerprint, and the first thing that could not be hashed ("" if none).

    Each component is hashed by its parameters, its code and everything that the code refers to. Its
    output on a few draws is hashed too, which detects changes that the code does not show, such as
    in a file or an environment variable.
    """
    read = reader_of(scenario := built.scenario, syntax)
    parts = digests(read, contents(built, analysis, truth), label)
    lists = analysis.estimands, analysis.inference.methods
    whole = Fingerprint(parts, *lists, lists_digest(read, scenario, *lists))
    return str(whole), next(iter(read.unread), "")


def of_population(first: str, number: int) -> str:
    """Derive the fingerprint of a further population from that of the first.

    The first has the code, the keys and the seed, which fix all the others.
    """
    if not number:
        return first
    words = first.split("-")
    at = min(PARTS.index("the DGP"), len(words) - 1)
    words[at] = hashlib.sha256(f"{words[at]} {number}".encode()).hexdigest()[:_LENGTH]
    return "-".join(words)


def digests(read: Hasher, parts: Iterable[Any], label: str) -> tuple[str, ...]:
    """Hash each of a scenario's `contents`. Its `label` counts only if something is unreadable."""
    found = [read(part) for part in parts]
    if read.unread:
        # Two scenarios of a sweep may differ in nothing but what could not be read.
        found[-1] = read([found[-1], label])
    return tuple(digest[:_LENGTH] for digest in found)


def contents(built: Built, analysis: Analysis, truth: Truth) -> tuple[Any, ...]:
    """List the values to hash for each of `PARTS`.

    Any change here makes all stored results unrecognisable.
    """
    scenario, covariates = built.scenario, built.covariates
    source, spec, code = scenario.source, scenario.spec, coded_parts(scenario)
    code = {x: _by_value(code[x], _set_by_keys(built, x)) for x in _ROLES if x in code}
    sample, design = scenario.sample("pilot", range(2)), source.design
    draws, population = sample.draws, source.population
    # Only a user's scheme is given the table, and it may read any column.
    table = design.frame.units and design.frame.units.table
    settings = dict(vars(analysis.inference))
    del settings["bandwidth"], settings["methods"], settings["own"]
    extras: list[Any] = [design.clusters, scenario.whole, covariates and covariates.columns]
    extras += scenario.iem_test.marks(draws.z) if scenario.iem_test else []
    extras += [built.point[""]["bandwidth"]] if "bandwidth" in built.point[""] else []
    seen: list[Any] = [] if scenario.network is population.network else [scenario.network.digest]
    if scenario.resampling:
        seen += [analysis.resample, scenario.made_by]
    absent = [] if scenario.absent is None else [scenario.absent]
    if scenario.on_true_network or absent:
        # Under missing=drop, sums have all their terms and some units are lost instead.
        extras += [scenario.true_target, [x.weights for x in spec.of_effects.values()]]
    return (
        __version__,
        source.stream.labels[0],
        [population.network.digest, *seen] if seen else population.network.digest,
        [code["assignment"], design.p, design.blocks, design.eligible]
        + ([design.strata, design.fixed] if design.strata is not None or design.fixed else [])
        + ([table.header, table.body.to_numpy()] if table else []),
        [code["dgp"], source.stream.labels, population.coefficients, draws.z, draws.d, draws.y],
        [code["iem"], sample.exposure],
        [spec.members, spec.at_z, *absent],
        [code["estimator"], settings, analysis.max_redraws, truth.truth, truth.truth_draws, extras],
    )


def _set_by_keys(built: Built, role: str) -> Collection[str]:
    """Name the parameters of a part that keys have set; none if it came as an instance."""
    takes = built.point[""][role].parameters()
    return set(takes) & set(built.point.get(role, {}))


def _by_value(part: Any, given: Collection[str]) -> Any:
    """Copy a user's part with whole numbers as integers, in the parameters that keys have set.

    So 2.0 and 2 are one setting. If the code tells them apart, the hashed draws show it.
    """
    if isinstance(part, Joint):
        return replace(part, parts=tuple(_by_value(x, ()) for x in part.parts))
    if isinstance(part, FunctionIEM):
        return replace(part, arguments=tuple((k, _whole(x)) for k, x in part.arguments))
    if is_builtin_class(type(part)):
        return part
    twin = copy(part)
    vars(twin).update({name: _whole(x) for name, x in vars(part).items() if name in given})
    return twin


def _whole(value: Any) -> Any:
    return shown_value(value) if type(value) is float else value


def lists_digest(
    read: Hasher, scenario: Scenario, estimands: Sequence[str], methods: Sequence[str]
) -> str:
    """Hash what depends on the lists of estimands and methods, to which a later run may add.

    That is the `estimates_digest`, and any true values and methods of the user's own.
    """
    found, given = estimates_digest(scenario, estimands), scenario.given(estimands)
    own = {name: x for name, x in scenario.methods.items() if name in methods}
    if not (given or own or len(scenario.asked(estimands)) < len(estimands)):
        return found
    sample, drawn = scenario.sample("pilot", range(2)), Methods(tuple(own), 0.95, None, own)
    # No bandwidth enters a fingerprint, so that a later run may add one.
    units = scenario.source.n if scenario.estimator.whole else len(scenario.spec.members)
    kernel = sparse.eye_array(units, format="csr")

    def results() -> list[Any]:
        # Their output shows what their code does not, such as a file that it reads.
        fits = fit(sample, scenario.asked(estimands), scenario.estimator) if own else {}
        ours = [x[:3] for one in intervals(fits, kernel, drawn).values() for x in one.values()]
        return [given_values(scenario, estimands), *ours]

    return read([found, scenario.asked(estimands), given, own, _repeatable(results)])[:_LENGTH]


def _repeatable(results: Callable[[], Iterable[Any]]) -> list[str]:
    """Hash those of some results that are the same when they are computed again."""
    first, second = (list(map(Hasher(syntax), results())) for _ in range(2))
    return [one for one, other in zip(first, second, strict=True) if one == other]


def estimates_digest(scenario: Scenario, estimands: Sequence[str]) -> str:
    """Hash the estimates and their errors on a few draws, for a user's estimator or assignment.

    It is "0" if both are built in. It is kept apart from the other hashes because it depends on the
    estimands. Whatever differs between two calls, such as a standard error from an unseeded
    bootstrap, is left out.
    """
    if not {"estimator", "assignment"} & set(users_parts(scenario)):
        return "0"
    sample = scenario.sample("pilot", range(min(_CHECK_DRAWS, 2 * scenario.width)))

    def results() -> list[Any]:
        fits = fit(sample, scenario.asked(estimands), scenario.estimator).values()
        estimates = np.ravel([one.estimate for one in fits])
        errors = [np.ravel(one.score if one.se is None else one.se) for one in fits]
        # With the estimates, so that errors which are only rounding noise are too small to count.
        found = [estimates, np.concatenate([estimates, *errors])]
        said = [one.reported.values | one.reported.extras for one in fits if one.reported]
        others = [x for one in said for name, x in sorted(one.items()) if name != "se"]
        return [*found, np.concatenate([estimates, *others])] if others else found

    return Hasher(syntax)(_repeatable(results))[:_LENGTH]


def differences(old: Iterable[str], new: Iterable[str]) -> list[str]:
    """Name the `PARTS`, other than the version, in which two fingerprints differ."""
    padded = [*old, *[""] * len(PARTS)]
    return [name for name, a, b in list(zip(PARTS, padded, new, strict=False))[1:] if a != b]
