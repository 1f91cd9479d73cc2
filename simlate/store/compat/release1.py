"""The fingerprints of release 0.1.0, by which its stored work is recognised.

What is hashed here, and how, must never change.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from simlate.core.usercode import is_builtin_class
from simlate.design.schemes import Bernoulli, Cluster, Complete
from simlate.simulation.repetitions import Analysis
from simlate.simulation.scenario import Scenario
from simlate.truth.true_values import Truth


def draw_parts(scenario: Scenario) -> tuple[str, ...]:
    """Return all but the last hash of a fingerprint: the version, and what the data depend on."""
    source, spec, design = scenario.source, scenario.spec, scenario.source.design
    sample = scenario.sample("pilot", range(2))
    blocks = np.zeros(source.n, np.int32) if isinstance(design.scheme, Bernoulli) else design.blocks
    parts: tuple[list[Any], ...] = (
        ["0.1.0"],
        [source.stream.labels[0]],
        [source.population.network.digest],
        [design.scheme.name, design.p, blocks],
        [source.stream.labels, source.population.dgp, sample.draws.d, sample.draws.y],
        [scenario.iem, sample.exposure],
        [spec.members, spec.at_z],
    )
    return tuple(map(_digest, parts))


def analysis_part(
    estimands: tuple[str, ...], methods: tuple[str, ...], analysis: Analysis, truth: Truth
) -> str:
    """Return the last hash of a fingerprint, for these estimands and methods."""
    inference = analysis.inference
    settings = [inference.level, inference.bootstrap_draws, analysis.max_redraws]
    return _digest([estimands, methods, *settings, truth.truth, truth.truth_draws])


def could_run(scenario: Scenario, analysis: Analysis) -> bool:
    """Tell whether a scenario asks for nothing that the release lacked."""
    design = scenario.source.design
    plain = Scenario(scenario.source, scenario.iem, scenario.spec, scenario.bandwidths, {})
    later = vars(plain).keys() - {"kernels", "estimands"}
    return (
        all(type(getattr(scenario, name)) is type(getattr(plain, name)) for name in later)
        and not (scenario.methods or scenario.given(analysis.estimands))
        and type(design.scheme) in (Bernoulli, Complete, Cluster)
        and bool(design.eligible.all())
        and design.strata is None
        and not design.fixed
        and (design.clusters is None or design.scheme.by_block)
        and analysis.inference.bandwidth_step == 1
    )


def _digest(part: list[Any]) -> str:
    return hashlib.sha256(b"\0".join(_pieces(part, set()))).hexdigest()[:12]


def _pieces(value: Any, seen: set[int]) -> Iterator[bytes]:
    """Yield the bytes to hash for a value: its content, never its address, file or line."""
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
    """List the parts of a container, function, class or dataclass; nothing for other values."""
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if isinstance(value, FunctionType):
        return _function_contents(value)
    if isinstance(value, type):
        return _class_contents(value)
    if is_dataclass(value):
        return [type(value), *((f.name, getattr(value, f.name)) for f in fields(value))]
    return []


def _function_contents(function: FunctionType) -> list[Any]:
    """List a function's code, its defaults, the globals that it names, and its closure."""
    # Of the functions that it names, only those of its own module are the user's.
    named = [function.__globals__.get(name) for name in _names(function.__code__)]
    own = [
        x for x in named if not callable(x) or getattr(x, "__module__", None) == function.__module__
    ]
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, own, cells]


def _class_contents(kind: type) -> list[Any]:
    """List a class's name, and the members that a user wrote in it or in its bases."""
    theirs = [
        k
        for k in kind.__mro__
        if not is_builtin_class(k) and k.__module__ not in ("abc", "builtins")
    ]
    members = [(k, v) for base in theirs for k, v in sorted(vars(base).items())]
    return [kind.__name__, *((k, v) for k, v in members if k == "__call__" or k[:2] != "__")]


def _names(code: CodeType) -> list[str]:
    """List the global and attribute names in a code object and in those nested in it."""
    inner = [
        name for const in code.co_consts if isinstance(const, CodeType) for name in _names(const)
    ]
    return [*code.co_names, *inner]
