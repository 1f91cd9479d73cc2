"""Whether two instrumental exposure mappings (IEMs) give the same direct effect.

They must, if no unit's direct effect varies with the assignments of others.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from simlate.core.arrays import Bools, Ints
from simlate.estimation import Fit, contrasts_of, fit
from simlate.estimation.contrasts import subtract
from simlate.estimation.estimators import Hajek
from simlate.estimation.methods import p_value, standard_error
from simlate.estimation.preparation import prepare_spec
from simlate.exposure import Constant, equals, show_level
from simlate.exposure.base import tidied
from simlate.exposure.builtin import is_built_in
from simlate.networks.kernels import Kernel, indicator
from simlate.randomisation.iem_test import UntestableError
from simlate.trial.checks.findings import Finding, Line, corrected, show_p
from simlate.trial.checks.iem_checks import Step, View
from simlate.trial.experiment import Experiment
from simlate.trial.implications import SMALLEST_CELL

NAME, TITLE = "equality", "Estimates across IEMs"
# Under a fixed total, a unit's assignment may displace this many of its neighbours' on average.
_CROWDING = 0.01


def check_equality(step: Step, hajek: Hajek, alpha: float) -> Finding:
    """Test ``ADEY(t) = ADEY(t')`` under an IEM and the next, and ADED likewise (Section 3.2).

    Both are weighted to one subpopulation. The score of the difference is the difference of the
    scores, so its robust variance holds their covariance.
    """
    if not step.finer:
        raise UntestableError("there is no second IEM")
    views = (step.null, step.finer[0])
    one, two = (view.experiment for view in views)
    wider = max(one, two, key=lambda data: data.radius)
    if any(data.iem is None or data.model.responsive for data in (one, two)):
        raise UntestableError(
            "the design gives no propensity for an exposure that is not of Z alone"
        )
    if not _independent(wider):
        raise UntestableError("a unit's assignment is not independent of its neighbours'")
    names = {"y": "ADEY"} | ({"d": "ADED"} if one.has_d else {})
    contrasts = contrasts_of(names.values())
    members = np.intersect1d(one.members(contrasts)[0], two.members(contrasts)[0])
    found, kernel = Finding(TITLE, ""), next(iter(wider.kernels(members).values()))
    for t in _levels(one, members, None):
        (other,) = _levels(two, members, equals(np.asarray(one.exposure), t)[members, 0])
        size, a, b = _fit_both((one, two), (t, other), members, list(names.values()), hajek)
        at = [_named(view, level) for view, level in zip(views, (t, other), strict=True)]
        for subject, name in names.items():
            line = Line(NAME, subject, size=size, iem=at[0], against=at[1])
            found.lines.append(_compare(line, name, a[name], b[name], kernel))
    return _judged(found, alpha)


def _fit_both(
    pair: Sequence[Experiment], levels: Sequence[Any], members: Ints, names: list[str], hajek: Hajek
) -> tuple[int, dict[str, Fit], dict[str, Fit]]:
    """Estimate under each IEM, on the members that neither trims, and count those."""
    specs = [
        prepare_spec(data.sample(members, t, None, 0).spec, data.model, hajek, contrasts_of(names))
        for data, t in zip(pair, levels, strict=True)
    ]
    kept, fits = specs[0].weightings["direct"].kept & specs[1].weightings["direct"].kept, []
    for data, spec in zip(pair, specs, strict=True):
        common = replace(spec, weightings={"direct": replace(spec.weightings["direct"], kept=kept)})
        fits.append(fit(data.sample_for(common), names, hajek))
    return int(kept.sum()), fits[0], fits[1]


def _compare(line: Line, name: str, a: Fit, b: Fit, kernel: Kernel) -> Line:
    """Fill in a line with the test that two estimates are equal."""
    if min(size[0] for x in (a, b) for size in (x.cells.size_a, x.cells.size_b)) < SMALLEST_CELL:
        return line._replace(detail=f"not tested, as a cell has under {SMALLEST_CELL} units")
    gap = subtract(a, b)
    se = standard_error(gap, kernel, "robust")[0]
    error = f"SE {se:.3g}" if se > 0 else "no positive variance"
    return line._replace(
        statistic=float(gap.estimate[0]),
        p_value=float(p_value(gap, kernel, "robust")[0]) if se > 0 else np.nan,
        detail=f"{name} {a.estimate[0]:.3g} against {b.estimate[0]:.3g}; {error}",
    )


def _judged(found: Finding, alpha: float) -> Finding:
    p = corrected([line.p_value for line in found.lines])
    if np.isnan(p):
        found.verdict = f"No p-value for {found.lines[0].iem} and {found.lines[0].against}"
        found.verdict += f" ({found.lines[0].detail})."
        found.answer = f"It could not be told ({found.lines[0].detail})."
        return found
    line = min(found.lines, key=lambda line: np.nan_to_num(line.p_value, nan=2))
    evidence = f"under {line.iem} and {line.against} ({line.detail}; corrected {show_p(p)})."
    found.alarm = bool(p <= alpha)
    pair = f"{line.iem} compared with {line.against}, {show_p(p)}"
    found.answer = f"{'Yes' if found.alarm else 'No sign of it'} ({pair})."
    if p > alpha:
        found.verdict = f"The direct effects do not differ beyond chance {evidence}"
    else:
        found.verdict = f"The direct effects differ {evidence} They vary with others' assignments."
        found.advice = "Report them by exposure, and name the IEM."
    return found


def _independent(data: Experiment) -> bool:
    """Tell whether a unit's Z says next to nothing of its neighbours', as the equality needs."""
    design, how = data.design, data.design.randomisation
    if how is None or not (how.individual and how.fixed):
        return design.independent_units
    strata = how.unit_strata(data.network.n)
    member = sparse.csr_array(indicator(strata).multiply(design.eligible[:, None]))
    mates = (data.network.within(data.radius) @ member).multiply(member).sum(axis=1)
    others = np.maximum(design.per_group(strata, design.eligible) - 1, 1)[strata]
    return bool(np.mean((mates / others)[data.inside]) <= _CROWDING)


def _levels(data: Experiment, members: Ints, unlike: Bools | None) -> list[Any]:
    """Give the levels that were set, or else the most common one.

    If its units are exactly those that `unlike` marks, the next most common is taken.
    """
    request, exposure = data.request, np.asarray(data.exposure)[members]
    declared = request.exposure.recipe and "t" in dict(request.exposure.recipe.own)
    if request.question.t:
        return list(map(data.level, request.question.t))
    if data.iem and (declared or not is_built_in(data.iem)):
        return [data.iem.t]
    levels, counts = np.unique(tidied(exposure[:, 0]), axis=0, return_counts=True)
    first, *others = (
        x if np.ndim(x) == 0 else tuple(x)
        for x in levels[np.argsort(-counts, kind="stable")[:2]].tolist()
    )
    same = unlike is not None and np.array_equal(equals(exposure, first)[:, 0], unlike)
    return others if same and others else [first]


def _named(view: View, level: Any) -> str:
    if isinstance(view.experiment.iem, Constant):
        return view.label
    return f"{view.label} at {show_level(level)}"
