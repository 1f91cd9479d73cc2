"""The signs that the paper's monotonicity assumptions give to contrasts of take-up."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from simlate.core.errors import counted
from simlate.estimation import ESTIMANDS, Sample, fit
from simlate.estimation.estimators import Adjusted
from simlate.estimation.methods import p_value
from simlate.estimation.preparation import prepare_spec
from simlate.exposure import Constant
from simlate.randomisation.iem_test import UntestableError
from simlate.trial.checks.findings import Finding, Line, corrected, show_p
from simlate.trial.checks.iem_checks import View
from simlate.trial.experiment import Experiment, level_label
from simlate.trial.implications import SMALLEST_CELL, sign_p_value

NAME, TITLE = "monotonicity", "Monotonicity"


class _Sign(NamedTuple):
    """An estimand that cannot be negative under an assumption, and what it is `needed` for."""

    subject: str
    needed: str
    estimand: str
    t: Any = None
    t0: Any = None
    at_z: int | str = 0


def check_monotonicity(view: View, trim: float, alpha: float) -> Finding:
    """Test each sign on one side. An average of the right sign can still hide defiers."""
    data, estimator = view.experiment, Adjusted(trim=trim)
    if data.design.randomisation is None:
        raise UntestableError(f"assignment={data.design.scheme.name} does not write randomisation")
    found, needs = Finding(TITLE, ""), {}
    for sign in _signs(data):
        contrast = ESTIMANDS[sign.estimand].numerator
        members = data.members([contrast])[0]
        bare = data.sample(members, sign.t, sign.t0, sign.at_z).spec
        spec = prepare_spec(bare, data.model, estimator, [contrast], None)
        sample = Sample(data.draws, data.exposure, spec)
        line = Line(
            NAME,
            sign.subject,
            size=spec.size(contrast),
            iem=view.label if contrast.uses_exposure else "",
            detail=f"for {sign.needed}",
        )
        cells = sample.cells(contrast)
        if min(cells.size_a[0], cells.size_b[0]) < SMALLEST_CELL:
            why = f"{line.detail}; a cell has under {SMALLEST_CELL} units"
            found.lines.append(line._replace(detail=why))
            continue
        one = fit(sample, [sign.estimand], estimator)[sign.estimand]
        kernel = next(iter(data.kernels(members).values()))
        p = sign_p_value(">= 0", sample.values(contrast), one, kernel)
        if one.estimate[0] < 0:
            # A few heavy weights can carry the variance, which the normal tail does not allow for.
            p = float(np.maximum(p, p_value(one, kernel, "robust")[0] / 2))
        found.lines.append(line._replace(statistic=float(one.estimate[0]), p_value=p))
        needs[found.lines[-1]] = sign.needed
    tested = [line for line in needs if not np.isnan(line.p_value)]
    p = corrected([line.p_value for line in tested])
    if not tested:
        found.verdict = "No contrast of take-up here could refute it."
        found.answer = "These data could not show it."
    elif p > alpha:
        found.alarm, found.answer = False, f"No sign of it on average ({show_p(p)})."
        found.verdict = (
            f"Not refuted by {counted(len(tested), 'contrast')} of take-up (corrected "
            f"{show_p(p)}), which can still hide defiers."
        )
    else:
        wrong = [line for line in tested if len(tested) * line.p_value <= alpha]
        listed = ", ".join(f"{line.subject} is {line.statistic:.3g}" for line in wrong)
        found.alarm, found.answer = True, f"Yes: {listed} ({show_p(p)})."
        found.verdict = f"Refuted: {listed}, and cannot be negative (corrected {show_p(p)})."
        found.advice = (
            f"Do not rely on {'; '.join(dict.fromkeys(needs[line] for line in wrong))}. "
            "Intention-to-treat effects do not need it."
        )
    return found


def _signs(data: Experiment) -> Iterator[_Sign]:
    if not data.design.individual:
        # A unit's Z then tells of its cluster's, so only the sign of their joint effect is known.
        yield _Sign("ADED_marginal", "ratios of the effects of assigning clusters", "ADED_marginal")
        return
    yield _Sign("ADED_marginal", "LAIE and LAOE", "ADED_marginal")
    # Under a fixed total, assigning a unit takes from its neighbours.
    if data.design.independent_units and data.network.adjacency.nnz:
        yield _Sign("AIED", "LAIE2", "AIED")
    iem, question = data.iem, data.question
    if iem is None or isinstance(iem, Constant) or data.model.responsive:
        return
    at_z = data.request.question.at_z
    t0 = iem.t0 if question.t0 is None else question.t0
    for t in question.t or (iem.t,):
        yield _Sign(f"ADED(t={level_label(t)})", "LADE", "ADED", t)
        if t == t0:
            continue
        levels = f"t={level_label(t)}, t0={level_label(t0)}"
        for z in (0, 1) if at_z is None else (at_z,):
            yield _Sign(f"ASED(z={z}, {levels})", "LASE", "ASED", t, t0, z)
        # One's own assignment alone moves take-up at least as much as the neighbours' alone.
        swapped = f"ATED(t={level_label(t0)}, t0={level_label(t)})"
        yield _Sign(swapped, "the five compliance types", "ATED", t0, t)
