"""The estimands of Hoshino and Yanagi: each is one contrast, or a ratio of two.

In a name such as ADEY, A is for average and L for local (among compliers). Then come the kind of
effect (direct, indirect, overall, spillover or total), E for effect, and the variable: Y for the
outcome or D for take-up.
"""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from simlate.config.keys import Key, choice, whole

Effect = Literal["direct", "marginal", "indirect", "overall", "spillover", "total"]


class Contrast(NamedTuple):
    """A difference in means of the outcome (``y``) or the treatment taken (``d``).

    ``direct`` holds the exposure at `t`; ``marginal`` is the direct effect under the constant IEM.
    """

    effect: Effect
    variable: Literal["y", "d"]

    @property
    def uses_exposure(self) -> bool:
        """Whether its cells condition on the exposure."""
        return self.effect in ("direct", "spillover", "total")

    @property
    def sums(self) -> bool:
        """Whether its variable is a sum over the units around each member."""
        return self.effect in ("indirect", "overall")

    @property
    def cells(self) -> Effect:
        """The effect whose two cells it compares."""
        return "marginal" if self.sums else self.effect


class Estimand(NamedTuple):
    """A contrast, divided by another for the Wald ratios."""

    numerator: Contrast
    denominator: Contrast | None = None


def _family(effect: Effect, names: str, first_stage: Effect) -> dict[str, Estimand]:
    on_y, on_d, ratio = names.split()
    return {
        on_y: Estimand(Contrast(effect, "y")),
        on_d: Estimand(Contrast(effect, "d")),
        ratio: Estimand(Contrast(effect, "y"), Contrast(first_stage, "d")),
    }


ESTIMANDS: dict[str, Estimand] = {
    **_family("direct", "ADEY ADED LADE", "direct"),
    **_family("marginal", "ADEY_marginal ADED_marginal LADE_marginal", "marginal"),
    **_family("indirect", "AIEY AIED LAIE", "marginal"),
    "LAIE2": Estimand(Contrast("indirect", "y"), Contrast("indirect", "d")),
    **_family("overall", "AOEY AOED LAOE", "marginal"),
    **_family("spillover", "ASEY ASED LASE", "spillover"),
    **_family("total", "ATEY ATED LATE", "total"),
}

EFFECTS = {
    "direct": ("ADEY", "ADED", "LADE"),
    "indirect": ("AIEY", "AIED", "ADED_marginal", "LAIE"),
    "overall": ("AOEY", "AOED", "ADED_marginal", "LAOE"),
    "spillover": ("ASEY", "ASED", "LASE"),
    "total": ("ATEY", "ATED", "LATE"),
}
KEYS = {
    "estimands": Key(
        choice(ESTIMANDS),
        "the effects by name, such as ADEY (direct) or AIEY (indirect)",
        many=True,
    ),
    "effect": Key(choice(EFFECTS), f"a family of effects: {', '.join(EFFECTS)}"),
    "at_z": Key(
        whole(0, 1, words=("any",)),
        "the own assignment at which a spillover is evaluated: 0, 1 or any",
    ),
}


def contrasts_of(estimands: Iterable[str]) -> list[Contrast]:
    """List the distinct contrasts that the named estimands need."""
    return list(dict.fromkeys(part for name in estimands for part in ESTIMANDS[name] if part))


def by_effect(estimands: Iterable[str]) -> dict[str, tuple[str, ...]]:
    """Group estimands by the kind of effect that they, or their numerators, are."""
    groups: dict[str, tuple[str, ...]] = {}
    for name in estimands:
        effect = ESTIMANDS[name].numerator.effect
        groups[effect] = (*groups.get(effect, ()), name)
    return groups
