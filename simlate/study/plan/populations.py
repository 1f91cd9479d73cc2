"""The units of each scenario: who is eligible, who is averaged over, and their outcomes."""

from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from simlate.core.arrays import Bools, Ints
from simlate.core.streams import Stream
from simlate.core.usercode import is_builtin_class
from simlate.design.design import Assignment, Design
from simlate.dgp import DGP, Population
from simlate.dgp.base import Context, ContextDGP
from simlate.inputs.design import make_design
from simlate.inputs.frame import UnitFrame
from simlate.inputs.roles import DesignKeys
from simlate.inputs.subpopulation import degree_rule, select
from simlate.networks import Network
from simlate.study.plan.grid import Point
from simlate.study.plan.validation import repeatable_population
from simlate.study.scenario import DrawSource


class _Eligibility(NamedTuple):
    """The value of the key ``eligible``; a share is drawn from `stream`."""

    frame: UnitFrame
    value: Any
    stream: Stream | None


class Populated(NamedTuple):
    """A scenario's source of draws, its design with the unit table, and its subpopulation."""

    source: DrawSource
    design: Design
    members: Ints


class Populations:
    """Draws populations and lays designs on them. Scenarios share whatever they have in common."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._stream, self._population = cache(self._name_stream), cache(_population)
        self._design, self._members = cache(_design), cache(_members)
        self._source = cache(_draw_source)

    def at(self, parts: Point, frame: UnitFrame, keys: DesignKeys) -> Populated:
        """Give what one point of the grid has."""
        point, network = parts[""], frame.network
        dgp, number = point["dgp"].build(parts["dgp"]), point.get("population", 0)
        stream = self._stream(dgp.name, network.n, getattr(dgp, "L", None), number)
        # Only a share of eligible units depends on the population.
        drawn = isinstance(keys.eligible, int | float)
        eligibility = _Eligibility(frame, keys.eligible, stream if drawn else None)
        design = self._design(point["assignment"].build(parts["assignment"]), keys, eligibility)
        rule = degree_rule(point["degree"]) if "degree" in point else point.get("subpopulation")
        members, context = self._members(rule, eligibility), None
        if isinstance(dgp, ContextDGP):
            context = (
                eligibility,
                rule,
                keys.blocks,
                point.get("covariates", ()),
                _icc_clusters(dgp, keys),
            )
        population = self._population(dgp, network, stream, context, not number)
        return Populated(self._source(population, design, stream), design, members)

    def _name_stream(self, name: str, n: int, L: int | None, number: int) -> Stream:
        # Other parameters share their random numbers, so a sweep of one changes nothing else.
        stream = Stream(self._seed, name, n, L)
        return stream.child(number) if number else stream


def _icc_clusters(dgp: DGP, keys: DesignKeys) -> Any:
    """Give ``clusters`` only where the population depends on it, so that others are shared."""
    return keys.clusters or None if getattr(dgp, "icc", 0) and keys.blocks is None else None


def _eligible(frame: UnitFrame, value: Any, stream: Stream | None) -> Bools | None:
    if stream is None:
        return None if value is None else frame.flags("eligible", value, whole=True)
    n = frame.network.n
    return np.asarray(stream.child("eligible").generator().permutation(n) < round(value * n))


def _design(scheme: Assignment, keys: DesignKeys, eligibility: _Eligibility) -> Design:
    return make_design(scheme, keys, eligibility.frame, _eligible(*eligibility))


def _members(rule: Any, eligibility: _Eligibility) -> Ints:
    return np.flatnonzero(select(rule, eligibility.frame, _eligible(*eligibility)))


def _population(
    dgp: DGP, network: Network, stream: Stream, context_keys: Any, first: bool
) -> Population:
    context = None
    if context_keys:
        eligibility, rule, blocks, covariates, clusters = context_keys
        frame, eligible = eligibility.frame, _eligible(*eligibility)
        inside = select(rule, frame, eligible)
        eligible = np.ones(network.n, bool) if eligible is None else eligible
        context = Context(frame, eligible, inside, blocks, covariates, first, clusters)
    return repeatable_population(
        lambda: Population(dgp, network, stream.child("population").generator(), context)
    )


def _draw_source(population: Population, design: Design, stream: Stream) -> DrawSource:
    # Only a user's scheme reads the table, so it need not travel to the workers.
    if is_builtin_class(type(design.scheme)):
        design = replace(design, frame=UnitFrame(design.network))
    return DrawSource(population, design, stream)
