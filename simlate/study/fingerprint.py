"""What a scenario's numbers depend on, as a string: work is reused only if this is the same."""

from collections.abc import Callable, Iterable
from dataclasses import asdict
from types import CodeType
from typing import Any, NamedTuple, Self

from simlate.design.covariates import Covariates
from simlate.study.digests import Reader
from simlate.study.repetitions import Analysis
from simlate.study.scenario import Scenario
from simlate.study.syntax import syntax
from simlate.truth.settings import Truth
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
DRAWS = slice(1, -1)
"""The parts that the data of a repetition depend on."""


class Mark(NamedTuple):
    """A fingerprint: a digest of each of `PARTS`, and the lists to which a later run may add."""

    parts: tuple[str, ...]
    estimands: tuple[str, ...] = ()
    methods: tuple[str, ...] = ()

    @classmethod
    def read(cls, text: str) -> Self:
        """Take a fingerprint apart. Those of release 0.1.0 have no lists."""
        words = text.split("-")
        lists = (tuple(word.split(",")) for word in words[len(PARTS) :][:2])
        return cls(tuple(words[: len(PARTS)]), *lists)

    def __str__(self) -> str:
        return "-".join([*self.parts, ",".join(self.estimands), ",".join(self.methods)])


def coded_parts(scenario: Scenario) -> dict[str, Any]:
    """Give the parts that a user may write."""
    world, test = scenario.world, scenario.trial and scenario.trial.test
    return {
        "assignment": world.design.scheme,
        "dgp": world.population.dgp,
        "iem": scenario.iem,
        "estimator": scenario.estimator,
    } | ({"against": test.against.iem} if test else {})


def reader_of(
    scenario: Scenario, written: Callable[[CodeType], str], packages: Iterable[str] = ()
) -> Reader:
    """Make a reader that goes into the packages of a scenario's parts, even if installed."""
    parts = coded_parts(scenario).values()
    owners = [x for part in parts for x in (type(part), getattr(part, "function", None))]
    modules = (getattr(owner, "__module__", None) for owner in owners)
    own = {module.partition(".")[0] for module in modules if module} - {"functools"}
    return Reader(written, {*own, *packages})


def fingerprint(
    label: str, scenario: Scenario, covariates: Covariates | None, analysis: Analysis, truth: Truth
) -> tuple[str, str]:
    """Give a scenario's `Mark`, and the first thing in its code that could not be read, if any.

    Parts enter by their parameters, their code and all that it names. The population and two draws
    also show a change in what no code names, such as a file's contents.
    """
    world, inquiry, code = scenario.world, scenario.inquiry, coded_parts(scenario)
    sample, design = scenario.sample("pilot", range(2)), world.design
    draws, population = sample.draws, world.population
    # Only a user's scheme is given the table, and it may read any column.
    table = design.roll.units and design.roll.units.table
    settings = asdict(analysis.inference)
    del settings["bandwidth"], settings["methods"]
    extras: list[Any] = [design.clusters, scenario.whole, covariates and covariates.columns]
    extras += scenario.trial.marks(draws.z) if scenario.trial else []
    parts = (
        __version__,
        world.stream.labels[0],
        population.network.digest,
        [code["assignment"], design.p, design.blocks, design.eligible]
        + ([table.header, table.body.to_numpy()] if table else []),
        [code["dgp"], world.stream.labels, population.coefficients, draws.z, draws.d, draws.y],
        [code["iem"], sample.exposure],
        [inquiry.members, inquiry.at_z],
        [code["estimator"], settings, analysis.max_redraws, truth.truth, truth.truth_draws, extras],
    )
    read = reader_of(scenario, syntax)
    digests = [read(part) for part in parts]
    if read.unread:
        # Two scenarios of a sweep may differ in nothing but what could not be read.
        digests[-1] = read([digests[-1], label])
    mark = Mark(tuple(x[:12] for x in digests), analysis.estimands, analysis.inference.methods)
    return str(mark), next(iter(read.unread), "")


def differences(old: Iterable[str], new: Iterable[str]) -> list[str]:
    """Name the `PARTS`, after the version, in which two marks' digests differ."""
    padded = [*old, *[""] * len(PARTS)]
    return [name for name, a, b in list(zip(PARTS, padded, new, strict=False))[1:] if a != b]
