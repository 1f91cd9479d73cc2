"""Which effects an estimate is asked for, and at which exposures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from simlate.core.errors import InputError
from simlate.estimation.estimands import EFFECTS, ESTIMANDS, contrasts_of
from simlate.exposure import IEM, ClusterSaturation, Constant


@dataclass(frozen=True)
class Question:
    """The values of the keys that say what to estimate.

    Attributes
    ----------
    named : tuple of str
        The estimands that were asked for by name. Without them it is the whole of `effect`.
    t : tuple
        The exposures at which to estimate; empty if none was given.
    """

    effect: str | None
    named: tuple[str, ...]
    t: tuple[Any, ...]
    t0: Any
    at_z: int | str | None

    @property
    def estimands(self) -> tuple[str, ...]:
        """All the estimands that were asked for."""
        return self.named or EFFECTS[self.effect or "direct"]


def complete(
    question: Question, exposed: bool, iem: IEM | None, saturations: Sequence[float] | None = None
) -> Question:
    """Fill in an exposure mapping's own levels, and check that the question suits the exposure.

    `exposed` says whether there is an exposure at all, from `iem` or from a column.
    """
    effects = _effects(question)
    family = {ESTIMANDS[name].numerator.effect for name in EFFECTS.get(question.effect or "", ())}
    if question.effect and not effects <= {*family, "marginal"}:
        raise InputError(f"effect={question.effect} and estimands differ; give one of them")
    between_levels = effects & {"spillover", "total"}
    filled = _with_levels(question, iem, bool(between_levels)) if iem else question
    if isinstance(iem, ClusterSaturation) and saturations:
        filled = _with_saturations(question, sorted(set(saturations)), iem, bool(between_levels))
    if between_levels:
        _require_two_levels(filled, exposed, min(between_levels))
    elif "direct" in effects:
        if bool(filled.t) != exposed:
            raise InputError(
                "exposure and t go together; set both, or neither for the constant IEM"
            )
    elif (question.t or (exposed and not iem)) and not (iem and question.named):
        raise InputError("these effects do not condition on exposure; leave out exposure and t")
    return filled


def _with_levels(question: Question, iem: IEM, needs_t0: bool) -> Question:
    """Take the IEM's own levels where none are given, unless the user gave only ``effect``."""
    if question.effect and not question.named and not isinstance(iem, Constant):
        return question
    t0 = iem.t0 if question.t0 is None and needs_t0 else question.t0
    return replace(question, t=question.t or (iem.t,), t0=t0, at_z=question.at_z or 0)


def _with_saturations(
    question: Question, saturations: list[float], iem: ClusterSaturation, needs_t0: bool
) -> Question:
    """By default, compare within every saturation that has both arms, or each with the lowest."""
    t0 = iem.t0 if question.t0 is None and needs_t0 else question.t0
    for level in question.t:
        replace(iem, t=level, t0=iem.t0 if t0 is None else t0).among(saturations)
    at_z = question.at_z or 0
    lacking = {0: (1,), 1: (0,), "any": ()}[at_z] if "spillover" in _effects(question) else (0,)
    usable = [x for x in saturations if (x != t0 and x not in lacking if needs_t0 else 0 < x < 1)]
    return replace(question, t=question.t or tuple(usable) or (iem.t,), t0=t0, at_z=at_z)


def _effects(question: Question) -> set[str]:
    return {str(contrast.effect) for contrast in contrasts_of(question.estimands)}


def _require_two_levels(question: Question, exposed: bool, effect: str) -> None:
    given = {"exposure": exposed or None, "t": question.t or None, "t0": question.t0}
    given |= {"at_z": question.at_z} if effect == "spillover" else {}
    if absent := [key for key, value in given.items() if value is None]:
        what = "at Z = at_z" if effect == "spillover" else "and Z = 1 with Z = 0"
        raise InputError(
            f"a {effect} effect compares exposure t with t0 {what}; set {' and '.join(absent)}"
        )
    if effect == "spillover" and question.t0 in question.t:
        raise InputError(f"t and t0 are both {question.t0}; a spillover needs them to differ")
