"""The units of each scenario: who is eligible, who is averaged over, and what is seen of them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from simlate.config.keys import declared
from simlate.core.arrays import Bools, Ints
from simlate.core.memo import Memo
from simlate.core.streams import Stream
from simlate.core.usercode import is_builtin_class
from simlate.design.design import Assignment, Design
from simlate.dgp import DGP, Population
from simlate.dgp.population import Context, ContextDGP
from simlate.inputs.columns import Columns, with_columns
from simlate.inputs.declared_design import make_design
from simlate.inputs.frame import UnitFrame
from simlate.inputs.groups import DesignKeys
from simlate.inputs.subpopulation import degree_rule, select
from simlate.networks import Network
from simlate.networks.generators import is_random
from simlate.networks.survey import Survey, exact_share
from simlate.simulation.build.probes import can_stack, repeatable_population
from simlate.simulation.grid import Point
from simlate.simulation.scenario import DrawSource


class Observation(NamedTuple):
    """The units on the true network and on the seen one, and who has no outcome, if anyone."""

    true: UnitFrame
    seen: UnitFrame
    absent: Bools | None


def survey_at(point: Mapping[str, Any]) -> Survey:
    """Take the ``survey.*`` keys of one point of the grid."""
    return Survey(**{name: point.get(name) for name in declared(Survey)})


def observe(frame: UnitFrame, survey: Survey, attrition: float, stream: Stream) -> Observation:
    """Draw the survey and the attrition, from a population's own stream."""
    if survey == Survey() and not attrition:
        return Observation(frame, frame, None)
    *networks, sampled = survey.draw(frame.network, stream.child("survey").generator())
    true, seen = (frame if x is frame.network else _on(frame, x) for x in networks)
    lost = exact_share(frame.network.n, attrition, stream.child("attrition").generator())
    absent = lost | ~sampled
    return Observation(true, seen, absent if absent.any() else None)


def _on(frame: UnitFrame, network: Network) -> UnitFrame:
    """Give the same units, with any columns, on another network."""
    moved, columns = replace(frame, network=network, of_links={}), frame.network.columns
    return with_columns(moved, columns.keys) if isinstance(columns, Columns) else moved


class _Eligibility(NamedTuple):
    """The value of the key ``eligible``; a share is drawn from `stream`."""

    frame: UnitFrame
    value: Any
    stream: Stream | None


class Populated(NamedTuple):
    """One scenario's units.

    Attributes
    ----------
    source : DrawSource
    design : Design
        The source's, but with the unit table.
    members, true_members : ndarray of int
        The subpopulation on the network that is seen, and on the true one.
    observation : Observation
    network : Network
        As it was before any survey.
    varies : bool
        Whether more than the coefficients depends on the population.
    """

    source: DrawSource
    design: Design
    members: Ints
    true_members: Ints
    observation: Observation
    network: Network
    varies: bool


class Populations:
    """Draws populations and lays designs on them. Scenarios share whatever they have in common.

    If `typical`, a data generating process that can make its first population a typical one does.
    If they are `resampled`, each repetition has its own. `designs_vary` says whether any design so
    far depends on its population.
    """

    def __init__(self, seed: int, *, typical: bool, resampled: bool = False) -> None:
        self._seed, self._typical, self._resampled = seed, typical and not resampled, resampled
        self._stream, self._observe = Memo(_stream), Memo(observe)
        self._population, self._source = Memo(_population), Memo(_source)
        self._design, self._members = Memo(_design), Memo(_members)
        self._travelling = Memo(_without_table)
        self.designs_vary = False

    def forget(self) -> None:
        """Free the populations, and the designs too if those depend on them."""
        designs = (self._design, self._members, self._travelling) if self.designs_vary else ()
        for memo in (self._stream, self._observe, self._population, self._source, *designs):
            memo.clear()

    def at(
        self,
        parts: Point,
        number: int,
        frame: UnitFrame,
        keys: DesignKeys,
        repetition: int | None = None,
    ) -> Populated:
        """Give what one point of the grid has in a population, or in one `repetition` of it."""
        point = parts[""]
        dgp = point["dgp"].build(parts["dgp"])
        # A network that is drawn anew need not have exactly n units.
        n = point["n"] if self._resampled and is_random(point["network"]) else frame.network.n
        labels = self._seed, dgp.name, n, getattr(dgp, "L", None), number, self._resampled
        whole, stream = self._stream(*labels, None), self._stream(*labels, repetition)
        survey, attrition = survey_at(point), point.get("attrition", 0)
        observation = self._observe(frame, survey, attrition, stream)
        # Only a share of eligible units depends on the population.
        drawn = stream if isinstance(keys.eligible, int | float) else None
        self.designs_vary |= drawn is not None or observation.true is not observation.seen
        true, seen = (_Eligibility(x, keys.eligible, drawn) for x in observation[:2])
        design = self._design(point["assignment"].build(parts["assignment"]), keys, seen)
        rule = degree_rule(point["degree"]) if "degree" in point else point.get("subpopulation")
        context = None
        if isinstance(dgp, ContextDGP):
            of_study = keys.blocks, point.get("covariates", ()), self._typical and not number
            of_outcomes = (
                _icc_clusters(dgp, keys),
                *map(point.get, ("pilot_correlation", "explained_clusters")),
            )
            context = true, rule, *of_study, *of_outcomes
        first = not number and repetition is None
        population, draw = self._population(dgp, true.frame.network, stream, context, first)
        members = self._members(rule, seen), self._members(rule, true)
        others = draw if self._resampled and repetition is None else None
        source = self._source(population, self._travelling(design), whole, others)
        varies = survey != Survey() or bool(attrition) or (drawn is not None and keys.eligible != 1)
        return Populated(source, design, *members, observation, frame.network, varies)


def _stream(
    seed: int, name: str, n: int, L: int | None, number: int, spaced: bool, repetition: int | None
) -> Stream:
    # Other parameters share their random numbers, so a sweep of one changes nothing else.
    stream = Stream(seed, name, n, L, spaced=spaced)
    stream = stream.child(number) if number else stream
    return stream if repetition is None else stream.child("repetition", repetition)


def _icc_clusters(dgp: DGP, keys: DesignKeys) -> Any:
    """Give ``clusters`` only where the population depends on it, so that others are shared."""
    return keys.clusters or None if getattr(dgp, "icc", 0) and keys.blocks is None else None


def _eligible(frame: UnitFrame, value: Any, stream: Stream | None) -> Bools | None:
    if stream is None:
        return None if value is None else frame.flags("eligible", value, whole=True)
    return exact_share(frame.network.n, value, stream.child("eligible").generator())


def _design(scheme: Assignment, keys: DesignKeys, eligibility: _Eligibility) -> Design:
    return make_design(scheme, keys, eligibility.frame, _eligible(*eligibility))


def _members(rule: Any, eligibility: _Eligibility) -> Ints:
    return np.flatnonzero(select(rule, eligibility.frame, _eligible(*eligibility)))


def _population(
    dgp: DGP, network: Network, stream: Stream, context_keys: Any, probed: bool
) -> "tuple[Population, _Draw]":
    context = None
    if context_keys:
        eligibility, rule, *others = context_keys
        frame, eligible = eligibility.frame, _eligible(*eligibility)
        inside = select(rule, frame, eligible)
        eligible = np.ones(network.n, bool) if eligible is None else eligible
        context = Context(frame, eligible, inside, *others)
    draw = _Draw(dgp, network, stream, context)
    return repeatable_population(draw) if probed else draw(), draw


@dataclass(frozen=True, eq=False)
class _Draw:
    """Draws the population of a stream, or that of one of its repetitions."""

    dgp: DGP
    network: Network
    stream: Stream
    context: Context | None

    def __call__(self, repetition: int | None = None) -> Population:
        own = () if repetition is None else ("repetition", repetition)
        rng = self.stream.child(*own, "population").generator()
        return Population(self.dgp, self.network, rng, self.context)


def _source(
    population: Population, design: Design, stream: Stream, others: _Draw | None
) -> DrawSource:
    source = DrawSource(population, design, stream, others)
    return replace(source, stacks=can_stack(source)) if others else source


def _without_table(design: Design) -> Design:
    """Drop the unit table, which only a user's scheme reads, so that it need not go to workers."""
    built_in = is_builtin_class(type(design.scheme))
    return replace(design, frame=UnitFrame(design.network)) if built_in else design
