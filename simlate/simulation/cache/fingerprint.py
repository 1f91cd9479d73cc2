"""A scenario's fingerprint: a string of hashes of everything that its numbers depend on.

Results are reused only for a scenario with the same fingerprint. In `PARTS`, DGP is the data
generating process and IEM is the instrumental exposure mapping.
"""

import hashlib
from collections.abc import Callable, Collection, Iterable, Sequence
from copy import copy
from dataclasses import asdict, replace
from types import CodeType
from typing import Any, NamedTuple, Self

import numpy as np

from simlate.config.keys import shown_value
from simlate.core.usercode import is_builtin_class
from simlate.estimation import fit
from simlate.exposure import FunctionIEM, Joint
from simlate.simulation.build.builder import Built
from simlate.simulation.cache.code_text import syntax
from simlate.simulation.cache.hasher import Hasher
from simlate.simulation.repetitions import Analysis
from simlate.simulation.scenario import Scenario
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
        lists = [tuple(word.split(",")) for word in words[len(PARTS) :][:2]] or [(), ()]
        return cls(tuple(words[: len(PARTS)]), lists[0], lists[1], "".join(words[len(PARTS) + 2 :]))

    def __str__(self) -> str:
        lists = (",".join(self.estimands), ",".join(self.methods))
        return "-".join([*self.parts, *lists, self.estimates])


def coded_parts(scenario: Scenario) -> dict[str, Any]:
    """Return, by name, the components of a scenario that can be a user's own code."""
    source, test = scenario.source, scenario.iem_test and scenario.iem_test.test
    return {
        "assignment": source.design.scheme,
        "dgp": source.population.dgp,
        "iem": scenario.iem,
        "estimator": scenario.estimator,
    } | ({"against": test.against.iem} if test else {})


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
    whole = Fingerprint(parts, *lists, estimates_digest(scenario, analysis.estimands))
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
    code = {name: _by_value(part, _set_by_keys(built, name)) for name, part in code.items()}
    sample, design = scenario.sample("pilot", range(2)), source.design
    draws, population = sample.draws, source.population
    # Only a user's scheme is given the table, and it may read any column.
    table = design.frame.units and design.frame.units.table
    settings = asdict(analysis.inference)
    del settings["bandwidth"], settings["methods"]
    extras: list[Any] = [design.clusters, scenario.whole, covariates and covariates.columns]
    extras += scenario.iem_test.marks(draws.z) if scenario.iem_test else []
    seen = [] if scenario.network is population.network else [scenario.network.digest]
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


def estimates_digest(scenario: Scenario, estimands: Sequence[str]) -> str:
    """Hash the estimates and their errors on a few draws, for a user's estimator or assignment.

    It is "0" if both are built in. It is kept apart from the other hashes because it depends on the
    estimands. Whatever differs between two calls, such as a standard error from an unseeded
    bootstrap, is left out.
    """
    if not {"estimator", "assignment"} & set(users_parts(scenario)):
        return "0"
    sample = scenario.sample("pilot", range(min(_CHECK_DRAWS, 2 * scenario.width)))

    def results() -> list[str]:
        fits = fit(sample, estimands, scenario.estimator).values()
        estimates = np.ravel([one.estimate for one in fits])
        errors = [np.ravel(one.score if one.se is None else one.se) for one in fits]
        # With the estimates, so that errors which are only rounding noise are too small to count.
        return [Hasher(syntax)(x) for x in (estimates, np.concatenate([estimates, *errors]))]

    repeatable = [
        first for first, second in zip(results(), results(), strict=True) if first == second
    ]
    return Hasher(syntax)(repeatable)[:_LENGTH]


def differences(old: Iterable[str], new: Iterable[str]) -> list[str]:
    """Name the `PARTS`, other than the version, in which two fingerprints differ."""
    padded = [*old, *[""] * len(PARTS)]
    return [name for name, a, b in list(zip(PARTS, padded, new, strict=False))[1:] if a != b]
