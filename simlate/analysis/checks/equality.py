"""Whether two IEMs give the same direct effect, as they must if no unit's varies with others' Z."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from simlate.analysis.checks.findings import Finding, Line, corrected, show_p
from simlate.analysis.checks.iems import Step, View
from simlate.analysis.estimates import observe
from simlate.analysis.experiment import Experiment
from simlate.analysis.implications import SMALLEST_CELL
from simlate.core.arrays import Bools, Ints
from simlate.design.assignment import Bernoulli, Complete
from simlate.estimation import Contrast, Sample, fit
from simlate.estimation.estimators import Hajek
from simlate.estimation.variance.significance import p_value, standard_error
from simlate.exposure import Constant, equals, show_level
from simlate.exposure.rows import is_built_in
from simlate.networks.kernels.factored import indicator
from simlate.randomisation.iem_test import UntestableError

NAME, TITLE = "equality", "Estimates across IEMs"
_DIRECT = Contrast("direct", "y")
# Under a fixed total, one's own assignment takes this many from the neighbours, at most.
_CROWDING = 0.01


def check_equality(step: Step, hajek: Hajek, alpha: float) -> Finding:
    """Test ``ADEY(t) = ADEY(t')`` under an IEM and the next, and ADED likewise (Section 3.2).

    Both are weighted to one subpopulation. The score of the difference is the difference of the
    scores, so its HAC variance holds their covariance.
    """
    if not step.finer:
        raise UntestableError("there is no second IEM")
    views = (step.null, step.finer[0])
    one, two = (view.experiment for view in views)
    wider = max(one, two, key=lambda data: data.radius)
    if any(data.iem is None or data.model.responsive for data in (one, two)):
        raise UntestableError("the design gives no chances for an exposure that is not of Z alone")
    if not _independent(wider):
        raise UntestableError("a unit's assignment is not independent of its neighbours'")
    names = {"y": "ADEY"} | ({"d": "ADED"} if one.has_d else {})
    contrasts = [_DIRECT, *[Contrast("direct", "d")] * one.has_d]
    members = np.intersect1d(one.members(contrasts)[0], two.members(contrasts)[0])
    found, kernel = Finding(TITLE, ""), next(iter(wider.kernels(members).values()))
    for t in _levels(one, members, None):
        (other,) = _levels(two, members, equals(np.asarray(one.exposure), t)[members, 0])
        pair = [
            data.model.equip(observe(data, members, level, None, 0).spec, hajek, contrasts, None)
            for data, level in ((one, t), (two, other))
        ]
        kept = pair[0].weightings["direct"].kept & pair[1].weightings["direct"].kept
        a, b = (
            fit(
                Sample(
                    data.draws,
                    data.exposure,
                    replace(x, weightings={"direct": replace(x.weightings["direct"], kept=kept)}),
                ),
                list(names.values()),
                hajek,
            )
            for data, x in zip((one, two), pair, strict=True)
        )
        at = [_named(view, level) for view, level in zip(views, (t, other), strict=True)]
        for subject, name in names.items():
            line = Line(NAME, subject, size=int(kept.sum()), iem=at[0], against=at[1])
            cells = [
                size[0] for x in (a, b) for size in (x[name].cells.size_a, x[name].cells.size_b)
            ]
            if min(cells) < SMALLEST_CELL:
                why = f"not tested, as a cell has under {SMALLEST_CELL} units"
                found.lines.append(line._replace(detail=why))
                continue
            gap = replace(
                a[name],
                estimate=a[name].estimate - b[name].estimate,
                score=a[name].score - b[name].score,
                thin=a[name].thin | b[name].thin,
            )
            se = standard_error(gap, kernel)[0]
            found.lines.append(
                line._replace(
                    statistic=float(gap.estimate[0]),
                    p_value=float(p_value(gap, kernel, "hac")[0]) if se > 0 else np.nan,
                    detail=f"{name} {a[name].estimate[0]:.3g} against {b[name].estimate[0]:.3g}; "
                    + (f"SE {se:.3g}" if se > 0 else "no positive variance"),
                )
            )
    return _judged(found, alpha)


def _judged(found: Finding, alpha: float) -> Finding:
    p = corrected([line.p_value for line in found.lines])
    if np.isnan(p):
        found.verdict = f"No p-value for {found.lines[0].iem} and {found.lines[0].against}"
        found.verdict += f" ({found.lines[0].detail})."
        return found
    line = min(found.lines, key=lambda line: np.nan_to_num(line.p_value, nan=2))
    evidence = f"under {line.iem} and {line.against} ({line.detail}; corrected {show_p(p)})."
    if p > alpha:
        found.verdict = f"The direct effects do not differ beyond chance {evidence}"
    else:
        found.verdict = f"The direct effects differ {evidence} They vary with others' assignments."
        found.advice = "Report them by exposure, and name the IEM."
    return found


def _independent(data: Experiment) -> bool:
    """Tell whether a unit's Z says next to nothing of its neighbours', as the equality needs."""
    design = data.design
    if type(design.scheme) is not Complete:
        return type(design.scheme) is Bernoulli
    member = sparse.csr_array(indicator(design.blocks).multiply(design.eligible[:, None]))
    mates = (data.network.within(data.radius) @ member).multiply(member).sum(axis=1)
    others = np.maximum(design.per_block(design.eligible) - 1, 1)[design.blocks]
    return bool(np.mean((mates / others)[data.inside]) <= _CROWDING)


def _levels(data: Experiment, members: Ints, unlike: Bools | None) -> list[Any]:
    """Give the levels that were set; else the most common, whose units are not just `unlike`."""
    request, exposure = data.request, np.asarray(data.exposure)[members]
    declared = request.recipe and "t" in dict(request.recipe.own)
    if request.question.t:
        return list(map(data.level, request.question.t))
    if data.iem and (declared or not is_built_in(data.iem)):
        return [data.iem.t]
    levels, counts = np.unique(exposure[:, 0], axis=0, return_counts=True)
    first, *others = (
        x if np.ndim(x) == 0 else tuple(x)
        for x in levels[np.argsort(-counts, kind="stable")[:2]].tolist()
    )
    same = unlike is not None and np.array_equal(equals(exposure, first)[:, 0], unlike)
    return others if same and others else [first]


def _named(view: View, level: Any) -> str:
    return view.label + f" at {show_level(level)}" * (not isinstance(view.experiment.iem, Constant))
