"""The testable implications of Hoshino and Yanagi's Appendix F.2.

Each of three conditions is enough to read the local average direct effect (LADE) as an effect on
compliers, and each fixes the sign of some contrasts that the data can estimate.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from simlate.core.arrays import Floats, Ints, column_dot
from simlate.core.errors import InputError, counted
from simlate.estimation import Contrast, Fit, Sample
from simlate.estimation.contrasts import difference, without_rounding
from simlate.estimation.estimator_warnings import unequal_propensities
from simlate.estimation.estimators import Hajek
from simlate.estimation.methods import bonferroni, standard_error
from simlate.estimation.preparation import prepare_spec
from simlate.exposure import Constant, show_level
from simlate.exposure.base import tidied
from simlate.networks.kernels import Kernel
from simlate.trial.experiment import Experiment, level_label

CONDITIONS = {
    1: "Others' assignments do not move a unit's take-up",
    2: "Others' take-up does not move a unit's outcome",
    3: "A noncomplier's assignment does not move others' take-up",
}
_QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)
_MOST_OTHER_LEVELS = 5
SMALLEST_CELL = 10
CONFOUNDED = "Units differ in their propensities, so this can mislead; use estimator=hajek."
_COLUMNS = "condition quantity expected t estimate se p_value bandwidth size n_a n_b"


class _Implication(NamedTuple):
    condition: int
    quantity: str
    expected: str
    t: Any
    values: Floats
    sample: Sample
    contrast: Contrast


def implications_table(experiment: Experiment) -> pd.DataFrame:
    """Estimate each implied contrast, with HAC errors at the first bandwidth asked for.

    A contrast that cannot have the wrong sign has no p-value, and one with a small cell no row.
    """
    if not experiment.has_d:
        raise InputError("the implications concern take-up; name its column with d")
    effect = Contrast("direct" if experiment.question.t else "marginal", "y")
    members, dropped = experiment.members([effect, Contrast("overall", "d")])
    bandwidth, kernel = next(iter(experiment.kernels(members).items()))
    rows, obstacles = [], _obstacles(experiment)
    small, confounded, unequal = dict.fromkeys(CONDITIONS, 0), set[int](), dict[Any, bool]()
    for item in _implications(experiment, members, effect):
        cells = item.sample.cells(item.contrast)
        if item.condition in obstacles:
            continue
        if min(cells.size_a[0], cells.size_b[0]) < SMALLEST_CELL:
            small[item.condition] += 1
            continue
        # Only the propensity of Z matters where both cells have one exposure.
        differing = item.contrast if item.condition == 1 else Contrast("marginal", "y")
        spec = item.sample.spec
        if (key := spec.conditions(differing)) not in unequal:
            unequal[key] = not spec.weightings and unequal_propensities(
                experiment.pooled, spec, differing
            )
        if unequal[key]:
            confounded.add(item.condition)
        found = difference(item.values, cells, item.sample.weighted(item.contrast))
        found = without_rounding(found, item.values, False)
        sizes = [
            item.sample.spec.size(item.contrast),
            int(cells.size_a[0]),
            int(cells.size_b[0]),
        ]
        figures = [
            found.estimate[0],
            standard_error(found, kernel)[0],
            sign_p_value(item.expected, item.values, found, kernel),
        ]
        rows.append([*item[:3], level_label(item.t), *figures, bandwidth, *sizes])
    table = pd.DataFrame(rows, columns=_COLUMNS.split()).sort_values("condition", kind="stable")
    table, level = table.reset_index(drop=True), experiment.request.method.inference.level
    readings = [
        f"{k}. {text}: "
        + (
            f"not testable here, as {obstacles[k]}."
            if k in obstacles
            else _reading(k, table[table["condition"] == k], small[k], level)
        )
        + (f" {CONFOUNDED}" if k in confounded else "")
        for k, text in CONDITIONS.items()
    ]
    table.attrs = {"readings": readings, "dropped": dropped, "confounded": sorted(confounded)}
    table.attrs["contradicted"] = [
        k for k in CONDITIONS if bonferroni(table["p_value"][table["condition"] == k]) < 1 - level
    ]
    return table


def _obstacles(experiment: Experiment) -> dict[int, str]:
    """Say why some conditions imply nothing in this experiment."""
    found = {}
    if (
        experiment.exposure is None
        or isinstance(experiment.iem, Constant)
        or not experiment.question.t
    ):
        found[1] = "it needs an exposure with two values"
    elif experiment.model.responsive:
        found[1] = "the IEM reads take-up, which may be alike among friends for other reasons"
    if not experiment.network.adjacency.nnz:
        found[3] = "no units are linked"
    if not experiment.design.individual:
        found |= dict.fromkeys((2, 3), "a unit's assignment is not independent of others'")
    return found


def sign_p_value(expected: str, values: Floats, found: Fit, kernel: Kernel) -> float:
    """Test that a contrast of `values` has the `expected` sign; NaN if it cannot have another."""
    a, b = (values.compress(cell.ravel() > 0) for cell in (found.cells.a, found.cells.b))
    # The values are never negative, so a cell of zeros settles the sign.
    if expected == "= 0":
        free = np.ptp(np.append(a, b)) > 0
    else:
        free = (b if expected == ">= 0" else a).any()
    if not free:
        return np.nan
    se = standard_error(found, kernel)[0]
    if expected == "= 0" or min(np.count_nonzero(a), np.count_nonzero(b)) < SMALLEST_CELL:
        # A cell in which few take up may by chance show no variance; the null says what it has.
        weights = found.weights.weights
        se = np.fmax(se, np.append(a, b).std() * np.sqrt(column_dot(weights, weights)[0]))
    with np.errstate(divide="ignore", invalid="ignore"):
        score = found.estimate[0] / se if found.estimate[0] else 0.0
    return float(
        {"= 0": 2 * ndtr(-abs(score)), ">= 0": ndtr(score), "<= 0": ndtr(-score)}[expected]
    )


def _implications(
    experiment: Experiment, members: Ints, effect: Contrast
) -> Iterator[_Implication]:
    d, y = experiment.draws.d[members], experiment.draws.y[members]
    cuts = np.unique(np.quantile(y, _QUANTILES, method="lower"))
    around = (experiment.network.within(experiment.radius) @ experiment.draws.d)[members]
    spillover = Contrast("spillover", "d")
    for t in experiment.question.t or [None]:
        sample = _weighed(experiment, experiment.sample(members, t, None, 0), effect)
        for name, taken, sign in (("D", d, ">= 0"), ("(1-D)", 1 - d, "<= 0")):
            for cut in cuts[cuts < y.max()]:
                quantity = f"{name} * 1{{Y <= {cut:.4g}}}"
                yield _Implication(2, quantity, sign, t, taken * (y <= cut), sample, effect)
            quantity = f"{name} * treated neighbours"
            yield _Implication(3, quantity, sign, t, taken * around, sample, effect)
        for other in _other_levels(experiment, members, t) if t is not None else ():
            for z in (0, 1):
                sample = _weighed(experiment, experiment.sample(members, t, other, z), spillover)
                against = other if isinstance(other, str) else show_level(other)
                quantity = f"ASED at Z={z}, against t={against}"
                yield _Implication(1, quantity, "= 0", t, d, sample, spillover)


def _weighed(experiment: Experiment, sample: Sample, contrast: Contrast) -> Sample:
    """Weight by the design's propensities, if an estimator that does so was asked for."""
    asked = [x for x in experiment.request.method.estimators if isinstance(x, Hajek)]
    if not asked:
        return sample
    spec = prepare_spec(sample.spec, experiment.model, Hajek(trim=asked[0].trim), [contrast], None)
    return Sample(experiment.draws, experiment.exposure, spec)


def _other_levels(experiment: Experiment, members: Ints, t: Any) -> list[Any]:
    """List the exposures to compare `t` with: `t0`, or else the most common others."""
    question = experiment.question
    if experiment.exposure is None or question.t0 is not None:
        return [] if experiment.exposure is None else [question.t0]
    levels, counts = np.unique(tidied(experiment.exposure[members, 0]), axis=0, return_counts=True)
    common: list[Any] = [
        x if np.ndim(x) == 0 else tuple(x) for x in levels[np.argsort(-counts)].tolist()
    ]
    named = [experiment.categories[int(x)] for x in common] if experiment.categories else common
    done = question.t[: question.t.index(t) + 1]
    return [level for level in named if level not in done][:_MOST_OTHER_LEVELS]


def _reading(condition: int, rows: pd.DataFrame, small: int, level: float) -> str:
    """Say what a condition's contrasts show; `small` counts those with too small a cell."""
    p = rows["p_value"].dropna()
    left = f"{counted(small, 'contrast')} with a cell of under {SMALLEST_CELL} units"
    if p.empty:
        cause = (
            "what it implies holds by construction" if len(rows) else "there is nothing to compare"
        )
        cause += f" (leaving out {left})" if small else ""
        return f"not testable here, as {cause}."
    adjusted = bonferroni(p)
    evidence = f"p = {adjusted:.2g} after Bonferroni's correction for {counted(len(p), 'contrast')}"
    evidence += f", leaving out {left}" if small else ""
    if adjusted >= 1 - level:
        return f"the data do not contradict this ({evidence}), which does not prove it."
    also = {1: "", 2: ", monotonicity or the exclusion restriction", 3: ", or else monotonicity"}
    return f"the data contradict this{also[condition]} ({evidence})."
