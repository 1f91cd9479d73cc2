"""The testable implications of the paper's Appendix F.2."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from simlate.analysis.estimates import level_label, observe
from simlate.analysis.experiment import Experiment
from simlate.arrays import Floats, Ints
from simlate.errors import InputError
from simlate.estimation import Cells, Contrast
from simlate.estimation.contrasts import difference
from simlate.estimation.significance import standard_error
from simlate.exposure import show_level

CONDITIONS = {
    1: "Others' assignments do not move a unit's take-up",
    2: "Others' take-up does not move a unit's outcome",
    3: "A noncomplier's assignment does not move others' take-up",
}
_QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)
_MOST_OTHER_LEVELS = 5


class _Implication(NamedTuple):
    condition: int
    quantity: str
    expected: str
    t: Any
    values: Floats
    cells: Cells


def implications_table(experiment: Experiment) -> pd.DataFrame:
    """Estimate each implied contrast, with HAC errors at the first bandwidth asked for."""
    question = experiment.question
    if not experiment.has_d:
        raise InputError("the implications concern take-up; name its column with d")
    effect = Contrast("direct" if question.t else "marginal", "y")
    members, dropped = experiment.members([effect, Contrast("overall", "d")])
    bandwidth, kernel = next(iter(experiment.kernels(members).items()))
    rows = []
    for item in _implications(experiment, members, effect):
        found = difference(item.values, item.cells)
        if found.empty_cell[0]:
            continue
        se = standard_error(found, kernel)[0]
        with np.errstate(divide="ignore", invalid="ignore"):
            score = 0.0 if found.estimate[0] == 0 == se else found.estimate[0] / se
        p = {"= 0": 2 * ndtr(-abs(score)), ">= 0": ndtr(score), "<= 0": ndtr(-score)}[item.expected]
        rows.append([*item[:3], level_label(item.t), found.estimate[0], se, p])
    columns = ["condition", "quantity", "expected", "t", "estimate", "se", "p_value"]
    table = pd.DataFrame(rows, columns=columns).sort_values("condition", kind="stable")
    table = table.assign(bandwidth=bandwidth, size=len(members)).reset_index(drop=True)
    readings = [
        _reading(k, table[table["condition"] == k], experiment.inference.level) for k in CONDITIONS
    ]
    table.attrs = {"readings": readings, "dropped": dropped}
    return table


def _implications(
    experiment: Experiment, members: Ints, effect: Contrast
) -> Iterator[_Implication]:
    d, y = experiment.draws.d[members], experiment.draws.y[members]
    cuts = np.unique(np.quantile(y, _QUANTILES, method="lower"))
    for t in experiment.question.t or [None]:
        sample = observe(experiment, members, t, None, 0)
        cells, around = sample.cells(effect), sample.values(Contrast("indirect", "d"))
        for name, taken, sign in (("D", d, ">= 0"), ("(1-D)", 1 - d, "<= 0")):
            for cut in cuts[cuts < y.max()]:
                yield _Implication(
                    2, f"{name} * 1{{Y <= {cut:.4g}}}", sign, t, taken * (y <= cut), cells
                )
            yield _Implication(3, f"{name} * treated neighbours", sign, t, taken * around, cells)
        for other in _other_levels(experiment, members, t):
            for z in (0, 1):
                cells = observe(experiment, members, t, other, z).cells(Contrast("spillover", "d"))
                against = other if isinstance(other, str) else show_level(other)
                yield _Implication(1, f"ASED at Z={z}, against t={against}", "= 0", t, d, cells)


def _other_levels(experiment: Experiment, members: Ints, t: Any) -> list[Any]:
    """List the exposures to compare `t` with: `t0`, or else the most common others."""
    question = experiment.question
    if experiment.exposure is None or question.t0 is not None:
        return [] if experiment.exposure is None else [question.t0]
    levels, counts = np.unique(experiment.exposure[members, 0], axis=0, return_counts=True)
    common: list[Any] = [
        x if np.ndim(x) == 0 else tuple(x) for x in levels[np.argsort(-counts)].tolist()
    ]
    named = [experiment.categories[int(x)] for x in common] if experiment.categories else common
    done = question.t[: question.t.index(t) + 1]
    return [level for level in named if level not in done][:_MOST_OTHER_LEVELS]


def _reading(condition: int, rows: pd.DataFrame, level: float) -> str:
    p = rows["p_value"].dropna()
    start = f"{condition}. {CONDITIONS[condition]}:"
    if p.empty:
        need = "an exposure with two values" if condition == 1 else "variation in both cells"
        return f"{start} not tested, as it needs {need}."
    adjusted = min(1.0, len(p) * p.min())
    evidence = f"p = {adjusted:.2g} after Bonferroni's correction for {len(p)} contrasts"
    if adjusted >= 1 - level:
        return f"{start} the data do not contradict this ({evidence}), which does not prove it."
    also = "" if condition == 1 else ", or else monotonicity"
    return f"{start} the data contradict this{also} ({evidence})."
