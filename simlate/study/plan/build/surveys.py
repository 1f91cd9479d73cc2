"""What an analyst sees of a simulated population: a surveyed network, and some outcomes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from simlate.core.arrays import Bools
from simlate.core.keys import Key, declared
from simlate.core.keys.checks import between
from simlate.core.streams import Stream
from simlate.inputs.frame import UnitFrame
from simlate.networks.survey import Survey, exact_share

KEYS = declared(Survey, prefix="survey.") | {
    "attrition": Key(between(0, 0.99), "the share of outcomes that are missing, at random")
}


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
    true, seen = (
        frame if x is frame.network else replace(frame, network=x, groupings={}) for x in networks
    )
    lost = exact_share(frame.network.n, attrition, stream.child("attrition").generator())
    absent = lost | ~sampled
    return Observation(true, seen, absent if absent.any() else None)
