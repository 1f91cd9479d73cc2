"""The estimands' names in words."""

from simlate.estimation.estimands import ESTIMANDS

_EFFECTS = {"marginal": "direct"}


def in_words(name: str) -> str:
    """Write ``AIEY`` as ``Indirect effect (AIEY)``, and likewise for every estimand."""
    top, bottom = ESTIMANDS[name]
    effect = f"{_EFFECTS.get(top.effect, top.effect).capitalize()} effect"
    if bottom is not None:
        return f"{effect} per complier ({name})"
    return f"{effect} on take-up ({name})" if top.variable == "d" else f"{effect} ({name})"
