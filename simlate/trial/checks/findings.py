"""What a check hands back: rows of figures, and a verdict in words."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from simlate.core.arrays import Floats
from simlate.estimation.methods import bonferroni


class Line(NamedTuple):
    """A row of ``checks.csv``. A test that could not be made has NaN, and `detail` says why."""

    check: str
    subject: str
    statistic: float = math.nan
    p_value: float = math.nan
    size: int = 0
    iem: str = ""
    against: str = ""
    detail: str = ""


@dataclass
class Finding:
    """One check's result.

    Attributes
    ----------
    verdict : str
        What it found, in full.
    advice : str
        What to do next, if anything.
    answer : str
        The same in a line and in plain words, as the answer to its question.
    alarm : bool or None
        Whether it found something that needs attention; None if it could not be made.
    redrawn : dict of Line to ndarray, shape (draws,)
        The statistic of some lines in each redraw.
    """

    title: str
    verdict: str
    advice: str = ""
    lines: list[Line] = field(default_factory=list)
    redrawn: dict[Line, Floats] = field(default_factory=dict)
    answer: str = ""
    alarm: bool | None = None


def corrected(p_values: Sequence[float]) -> float:
    """Give the smallest p-value after Bonferroni's correction; NaN if there is none."""
    return round(bonferroni(p_values), 15)


def show_p(p: float) -> str:
    """Write a p-value in a sentence."""
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"
