"""What a scenario's numbers depend on, as a string: work is reused only if this is the same."""

import hashlib
from collections.abc import Iterator
from dataclasses import astuple, fields, is_dataclass
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from simlate.estimation.estimators import Paper
from simlate.study.repetitions import Analysis
from simlate.study.scenario import Scenario
from simlate.truth.settings import Truth
from simlate.usercode import is_ours
from simlate.version import __version__

PARTS = (
    "simlate's version",
    "the seed",
    "the network",
    "the assignment",
    "the DGP",
    "the IEM",
    "the subpopulation or at_z",
    "the estimands, the estimator, the methods or their settings",
)


def fingerprint(scenario: Scenario, analysis: Analysis, truth: Truth) -> str:
    """Hash each of `PARTS`.

    The DGP and the IEM enter by their parameters, their code, and their results on two draws, which
    also shows a change in anything that they call.
    """
    world, inquiry = scenario.world, scenario.inquiry
    sample = scenario.sample("pilot", range(2))
    design, weightings = world.design, inquiry.weightings.values()
    # What the paper's design and estimator lack is left out where it is not in use.
    scheme = [design.scheme] * (
        design.scheme.name not in ("bernoulli", "complete", "cluster")
        or not is_ours(type(design.scheme))
    )
    extras: list[Any] = [design.clusters, scenario.whole, *(x.chances for x in weightings)]
    extras += [[x.matrix.data, x.matrix.indices] for x in inquiry.regressors.values()]
    extras += [] if isinstance(scenario.estimator, Paper) else [scenario.estimator]
    extras += scenario.trial.marks(sample.draws.z) if scenario.trial else []
    parts = (
        [__version__],
        [world.stream.labels[0]],
        [world.population.network.digest],
        [design.scheme.name, design.p, design.blocks, *scheme]
        + [design.eligible] * (not design.eligible.all()),
        [world.stream.labels, world.population.dgp, sample.draws.d, sample.draws.y],
        [scenario.iem, sample.exposure],
        [inquiry.members, inquiry.at_z],
        [analysis.estimands, *astuple(analysis.inference)[1:], analysis.max_redraws]
        + [truth.truth, truth.truth_draws, *(x for x in extras if x is not None)],
    )
    return "-".join(hashlib.sha256(b"\0".join(_pieces(p, set()))).hexdigest()[:12] for p in parts)


def first_difference(old: str, new: list[str]) -> str | None:
    """Name the first part in which `old` differs from the nearest of `new`."""
    differences = [
        [name for name, a, b in zip(PARTS, old.split("-"), x.split("-"), strict=False) if a != b]
        for x in new
    ]
    nearest: list[str] = min(differences, key=len, default=[])
    return next(iter(nearest), None)


def _pieces(value: Any, seen: set[int]) -> Iterator[bytes]:
    """Describe a value by what it does, never by its address, file or line."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        yield hashlib.sha256(np.ascontiguousarray(value).data).digest()
    elif isinstance(value, int | float | str | bytes | np.generic | None):
        yield repr(value).encode()
    elif isinstance(value, set | frozenset):
        yield repr(sorted(map(repr, value))).encode()
    elif id(value) not in seen or isinstance(value, list | tuple):
        if not isinstance(value, list | tuple):
            seen.add(id(value))
        for part in _contents(value):
            yield from _pieces(part, seen)


def _contents(value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if isinstance(value, FunctionType):
        # Of the functions that it names, only those of its own module are the user's.
        named = [value.__globals__.get(name) for name in _names(value.__code__)]
        own = [
            x
            for x in named
            if not callable(x) or getattr(x, "__module__", None) == value.__module__
        ]
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, own, cells]
    if isinstance(value, type):
        theirs = [
            k for k in value.__mro__ if not is_ours(k) and k.__module__ not in ("abc", "builtins")
        ]
        members = [(k, v) for kind in theirs for k, v in sorted(vars(kind).items())]
        return [value.__name__, *((k, v) for k, v in members if k == "__call__" or k[:2] != "__")]
    if is_dataclass(value):
        return [type(value), *((f.name, getattr(value, f.name)) for f in fields(value))]
    return []


def _names(code: CodeType) -> list[str]:
    inner = [
        name for const in code.co_consts if isinstance(const, CodeType) for name in _names(const)
    ]
    return [*code.co_names, *inner]
