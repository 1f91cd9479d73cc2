"""The estimands in words: their names, and what a value of one says."""

from collections.abc import Iterable
from itertools import takewhile
from typing import Any, NamedTuple, Self

import numpy as np

from simlate.core.errors import first_few
from simlate.estimation.estimands import ESTIMANDS
from simlate.estimation.specification import EstimandSpec
from simlate.exposure import IEM
from simlate.exposure.builtin import describe_level

NOT_THE_USUAL_LATE = (
    "LATE here is the local average total effect, and not the usual local average treatment "
    "effect, which is LADE."
)


def in_words(name: str) -> str:
    """Write ``AIEY`` as ``Indirect effect (AIEY)``, and likewise for every estimand."""
    if name not in ESTIMANDS:
        return name
    top, bottom = ESTIMANDS[name]
    effect = f"{top.kind.word.capitalize()} effect"
    if bottom is not None:
        return f"{effect} per {'complying neighbour' if bottom.sums else 'complier'} ({name})"
    return f"{effect} on take-up ({name})" if top.variable == "d" else f"{effect} ({name})"


class Meaning(NamedTuple):
    """What an estimand compares, in the parts of a sentence.

    Attributes
    ----------
    cause, affected : str
        What is changed, and whose outcome or take-up that changes.
    reach : float
        For a sum over neighbours, their mean number; otherwise zero.
    shared : bool
        Whether the sum is over the neighbours alone, so that it can be divided among them.
    """

    cause: str
    affected: str
    reach: float = 0
    shared: bool = False

    @classmethod
    def of(
        cls,
        name: str,
        spec: EstimandSpec,
        iem: IEM | None,
        levels: tuple[Any, Any],
        outcome: str = "",
    ) -> Self:
        """Describe an estimand. `levels` are `t` and `t0` as the user would write them."""
        top, bottom = ESTIMANDS[name]
        what = "take-up" if top.variable == "d" else outcome or "outcome"
        if bottom and bottom.sums:
            return cls("moving one neighbour of a unit to take up", f"its neighbours' total {what}")
        reach = spec.mean_reach(top) if top.sums else 0
        far = f" within {spec.radius} links" if spec.radius > 1 else ""
        words = {"what": what, "around": f"its {reach:.1f} neighbours{far}"}
        words["unit"] = {0: "an unassigned unit", 1: "an assigned unit", "any": "a unit"}[spec.at_z]
        for key, level in zip(("t", "t0"), levels, strict=True):
            said = describe_level(iem, level) if top.uses_exposure and level is not None else ""
            words |= {key: said, f"with_{key}": said and f" with {said}"}
        cause, affected = top.kind.per_complier if bottom else top.kind.average
        return cls(cause.format(**words), affected.format(**words), reach, not top.kind.own)

    @classmethod
    def of_everyone(cls, name: str) -> Self:
        """Describe the global effect, of which an estimand stands for one version."""
        top, bottom = ESTIMANDS[name]
        what = "take-up" if top.variable == "d" else "outcome"
        per = ", for each unit that takes up," if bottom else ""
        return cls("assigning every eligible unit, rather than none,", f"the mean {what}{per}")

    @property
    def question(self) -> str:
        """``how assigning a unit changes its own outcome``, and the like."""
        return f"how {self.cause} changes {self.affected}{', in all' if self.reach else ''}"

    def says(self, value: float, digits: int) -> str:
        """Write ``assigning a unit raises its own outcome by 0.06``, and the like."""
        if np.isnan(value):
            return f"it is undefined how {self.cause} changes {self.affected}"
        size = f"{abs(value):.{digits}f}"
        verb = "changes" if not float(size) else "raises" if value > 0 else "lowers"
        text = f"{self.cause} {verb} {self.affected} by {size}"
        if not self.reach:
            return text
        each = (
            f", or {abs(value) / self.reach:.{digits + (self.reach > 10)}f} each"
            if self.shared
            else ""
        )
        return f"{text} in all{each}"


DIFFERENCE = Meaning("", "")
"""Stands for the difference between two subgroups' effects."""
UNDESCRIBED = Meaning("", "what the user's estimator says")
"""Stands for what an estimator of the whole experiment estimates."""


def common_meaning(meanings: Iterable[Meaning]) -> str:
    """Say once what several versions of an estimand are, listing the words in which they differ."""
    questions = [x.split() for x in dict.fromkeys(x.question for x in meanings if x != DIFFERENCE)]
    if len({len(x) for x in questions}) == 1:
        return " ".join(map(_alternatives, zip(*questions, strict=True)))
    start = _shared_words(questions)
    end = _shared_words([x[start:][::-1] for x in questions])
    middle = _alternatives(" ".join(x[start : len(x) - end]) for x in questions)
    return " ".join([*questions[0][:start], middle, *questions[0][len(questions[0]) - end :]])


def _shared_words(texts: list[list[str]]) -> int:
    return len(list(takewhile(lambda words: len(set(words)) == 1, zip(*texts, strict=False))))


def _alternatives(texts: Iterable[str]) -> str:
    *others, last = dict.fromkeys(texts)
    others = [x.rstrip(",") for x in others]
    return f"{first_few(others, 5)} or {last}" if others else last
