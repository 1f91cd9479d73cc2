"""The estimands of Hoshino and Yanagi: each is one contrast, or a ratio of two.

In a name such as ADEY, A is for average and L for local (among compliers). Then come the kind of
effect (direct, indirect, overall, spillover or total), E for effect, and the variable: Y for the
outcome or D for take-up.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, TypeAlias

from simlate.config.keys import Key, choice, each, is_list, native, number, whole
from simlate.config.parts import Function
from simlate.core.errors import InputError, unknown
from simlate.core.usercode import is_reference


@dataclass(frozen=True, kw_only=True)
class Effect:
    """A kind of effect: which two cells it compares, on which variable, and how that is said.

    Attributes
    ----------
    names : str
        Its estimands on the outcome, on take-up and per complier, set apart by spaces.
    word : str
        What it is called in a sentence.
    switches_z : bool
        Whether the cells have Z = 1 and Z = 0. If not, both have ``Z = at_z``.
    levels : tuple of str
        The keys that give the exposure of each cell; none if the cells ignore exposure.
    own, sums : bool
        Whether its variable counts a member's own value, and those of the units around it.
    average, per_complier : (str, str)
        What is changed, and what that affects, as templates for `Meaning.of`.
    headings : (str, str)
        What a table calls the two cells.
    """

    names: str
    word: str
    switches_z: bool = True
    levels: tuple[str, ...] = ()
    own: bool = True
    sums: bool = False
    average: tuple[str, str]
    per_complier: tuple[str, str]
    headings: tuple[str, str] = ("Assigned", "Not assigned")

    @property
    def switches_exposure(self) -> bool:
        """Whether its cells differ in their exposure."""
        return len(set(self.levels)) > 1

    @property
    def has_direct(self) -> bool:
        """Whether it is meant to contain the effect of a unit's assignment on that unit."""
        return self.switches_z and self.own

    @property
    def has_spillover(self) -> bool:
        """Whether it is meant to contain the effect of one unit's assignment on another."""
        return self.sums or self.switches_exposure

    @property
    def keys(self) -> tuple[str, ...]:
        """The keys that say where it is evaluated."""
        return (*dict.fromkeys(self.levels), *([] if self.switches_z else ["at_z"]))


_DIRECT = Effect(
    names="ADEY ADED LADE",
    word="direct",
    levels=("t", "t"),
    average=("assigning a unit{with_t}", "its own {what}"),
    per_complier=("taking up", "the {what} of a complier{with_t}"),
)
_SPILLOVER = "having {t}, rather than {t0},"
_TOTAL = "being assigned{with_t}, rather than unassigned{with_t0},"

MARGINAL = "marginal"
"""The direct effect with no exposure held fixed. Its cells are those of every such effect."""

KINDS = {
    "direct": _DIRECT,
    MARGINAL: replace(_DIRECT, names="ADEY_marginal ADED_marginal LADE_marginal", levels=()),
    "indirect": Effect(
        names="AIEY AIED LAIE",
        word="indirect",
        own=False,
        sums=True,
        average=("assigning one unit", "the {what} of {around}"),
        per_complier=("assigning one complier", "the {what} of {around}"),
    ),
    "overall": Effect(
        names="AOEY AOED LAOE",
        word="overall",
        sums=True,
        average=("assigning one unit", "the {what} of it and {around}"),
        per_complier=("assigning one complier", "the {what} of it and {around}"),
    ),
    "spillover": Effect(
        names="ASEY ASED LASE",
        word="spillover",
        switches_z=False,
        levels=("t", "t0"),
        average=(_SPILLOVER, "the {what} of {unit}"),
        per_complier=(_SPILLOVER, "the {what} of {unit} whose take-up that moves"),
        headings=("Units at t", "Units at t0"),
    ),
    "total": Effect(
        names="ATEY ATED LATE",
        word="total",
        levels=("t", "t0"),
        average=(_TOTAL, "the {what} of a unit"),
        per_complier=(_TOTAL, "the {what} of a unit whose take-up that moves"),
        headings=("Assigned at t", "Not assigned at t0"),
    ),
}
"""Every kind of effect. Other code asks a kind what it does, and never what it is called."""


class Contrast(NamedTuple):
    """A difference in means of the outcome (``y``) or the treatment taken (``d``)."""

    effect: str
    variable: Literal["y", "d"]

    @property
    def kind(self) -> Effect:
        """The kind of effect that it is."""
        return KINDS[self.effect]

    @property
    def uses_exposure(self) -> bool:
        """Whether its cells condition on the exposure."""
        return bool(self.kind.levels)

    @property
    def sums(self) -> bool:
        """Whether its variable is a sum over the units around each member."""
        return self.kind.sums

    @property
    def cells(self) -> str:
        """The effect whose two cells it compares."""
        return self.effect if self.uses_exposure else MARGINAL

    @property
    def of_own(self) -> "Contrast":
        """The contrast of a member's own value of the same variable, by its assignment."""
        return Contrast(MARGINAL, self.variable)


class Estimand(NamedTuple):
    """A contrast, divided by another for the Wald ratios."""

    numerator: Contrast
    denominator: Contrast | None = None


def _family(effect: str) -> dict[str, Estimand]:
    """Give a kind's estimands. A ratio's first stage is a member's own take-up in its cells."""
    (on_y, on_d, ratio), outcome = KINDS[effect].names.split(), Contrast(effect, "y")
    return {
        on_y: Estimand(outcome),
        on_d: Estimand(Contrast(effect, "d")),
        ratio: Estimand(outcome, Contrast(outcome.cells, "d")),
    }


def _with_first_stage(effect: str) -> tuple[str, ...]:
    on_y, on_d, ratio = KINDS[effect].names.split()
    first_stage = KINDS[Contrast(effect, "d").cells].names.split()[1]
    return tuple(dict.fromkeys((on_y, on_d, first_stage, ratio)))


ESTIMANDS = {name: one for effect in KINDS for name, one in _family(effect).items()}
ESTIMANDS["LAIE2"] = Estimand(Contrast("indirect", "y"), Contrast("indirect", "d"))

EFFECTS = {effect: _with_first_stage(effect) for effect in KINDS if effect != MARGINAL}
"""The estimands that each value of the key ``effect`` stands for."""
GivenTruth: TypeAlias = float | Function | None
"""A true value that the user gives: a number, a function of the population, or None for none."""


def truths_of(key: str, value: Any) -> dict[str, GivenTruth]:
    """Accept names of estimands, or a mapping from each name to its true value."""
    if not isinstance(value, Mapping):
        return dict.fromkeys(each(_name, key, value))
    return {name: _truth(name, value[name]) for name in each(_name, key, list(value))}


def _name(key: str, value: Any) -> str:
    if not isinstance(value := native(value), str) or not value.strip():
        raise unknown(f"{key} value", value, ESTIMANDS)
    return str(value)


def _truth(name: str, value: Any) -> GivenTruth:
    if callable(value) or is_reference(value):
        return Function.of("true value of", value, "population", label=name)
    if isinstance(value, str | Mapping) or is_list(value):
        raise InputError(
            f"the true value of {name} is {value!r}; give a number, a function, FILE.py:NAME, "
            "or null"
        )
    return None if value is None else float(number(f"the true value of {name}", value))


def built_in(estimands: Iterable[str]) -> tuple[str, ...]:
    """Keep the estimands that simlate defines."""
    return tuple(name for name in estimands if name in ESTIMANDS)


def refuse_own(estimands: Iterable[str]) -> None:
    """Refuse a name that is not built in, where no estimator of the whole experiment serves it."""
    for name in (name for name in estimands if name not in ESTIMANDS):
        raise InputError(
            f"{unknown('estimands value', name, ESTIMANDS)} (an estimand of your own needs an "
            "estimator with whole=True)"
        )


KEYS = {
    "estimands": Key(
        lambda key, value: tuple(truths_of(key, value)),
        "the effects by name, such as ADEY (direct) or AIEY (indirect); or {NAME: TRUE VALUE}",
    ),
    "effect": Key(choice(EFFECTS), f"a family of effects: {', '.join(EFFECTS)}"),
    "at_z": Key(
        whole(0, 1, words=("any",)),
        "the own assignment at which a spillover is evaluated: 0, 1 or any",
    ),
}


def contrasts_of(estimands: Iterable[str]) -> list[Contrast]:
    """List the distinct contrasts that the built-in ones among some estimands need."""
    return list(dict.fromkeys(x for name in estimands for x in ESTIMANDS.get(name, ()) if x))


def kinds_of(estimands: Iterable[str]) -> list[Effect]:
    """List the kinds of effect that the named estimands are, or are ratios of."""
    return list(dict.fromkeys(contrast.kind for contrast in contrasts_of(estimands)))


def by_effect(estimands: Iterable[str]) -> dict[str, tuple[str, ...]]:
    """Group estimands by the kind of effect that they, or their numerators, are."""
    groups: dict[str, tuple[str, ...]] = {}
    for name in estimands:
        effect = ESTIMANDS[name].numerator.effect
        groups[effect] = (*groups.get(effect, ()), name)
    return groups


def parts_of(name: str) -> list[str]:
    """Name the contrasts that an estimand is, or is the ratio of."""
    contrasts = (x for x in ESTIMANDS[name] if x)
    return [x.kind.names.split()["yd".index(x.variable)] for x in contrasts]


def is_on_take_up(name: str) -> bool:
    """Tell whether an estimand is a built-in effect on take-up."""
    return name in ESTIMANDS and ESTIMANDS[name].numerator.variable == "d"
