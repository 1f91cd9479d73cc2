"""The rows of a table of estimates: one for each estimate, bandwidth and method."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from simlate.analysis.estimates.estimation import Estimation, Target
from simlate.analysis.experiment import level_label
from simlate.core.arrays import Sparse, column_dot, divide
from simlate.core.notices import Notice
from simlate.estimation import ESTIMANDS, Contrast, Fit, Interval, intervals
from simlate.estimation.messages.names import DIFFERENCE, Meaning
from simlate.estimation.variance.robust import RobustVariance
from simlate.estimation.variance.significance import p_value, standard_error

_WEAK_F = 10


def rows_of(
    part: Estimation, kernels: dict[int, Sparse], randomisation: bool
) -> list[dict[str, Any]]:
    """Give the rows at some bandwidths. Each has every column, and the ``target`` that it is of."""
    request, robust, rows = part.experiment.request, RobustVariance(), []
    rng = np.random.default_rng(request.data.observed.seed)
    methods = request.method.inference.drawn(lambda draws: rng.random((1, draws)))
    described = {target: _of_estimate(part, target) for target in part.fits}
    for t in dict.fromkeys(target.t for target in part.fits):
        fits = {target: one for target, one in part.fits.items() if target.t == t}
        for bandwidth, kernel in kernels.items():
            for target, by_method in intervals(fits, kernel, methods, robust).items():
                found = fits[target]
                common = described[target] | {"bandwidth": bandwidth}
                common["first_stage_f"] = _first_stage(found, kernel)
                for method, interval in by_method.items():
                    p = (
                        np.nan
                        if np.isnan(interval.se[0])
                        else p_value(found, kernel, method, robust)[0]
                    )
                    rows.append(common | _of_interval(method, [float(x[0]) for x in interval], p))
                if randomisation:
                    p = part.redrawn[target, bandwidth]
                    rows.append(common | _of_interval("randomisation", [np.nan] * 5, p))
    return rows


def _of_estimate(part: Estimation, target: Target) -> dict[str, Any]:
    found = part.fits[target]
    pieces, size = found.subtracted or (found,), len(part.members)
    size = size if found.kept is None else int(found.kept.sum())
    spec = part.specs.get((target.t, target.subgroup))
    return part.experiment.labels | {
        "target": target,
        "estimand": part.labels[target.estimand],
        "estimate": found.estimate[0],
        "size": size,
        "t": level_label(target.t),
        "n_a": sum(int(x.cells.size_a[0]) for x in pieces),
        "n_b": sum(int(x.cells.size_b[0]) for x in pieces),
        "estimator": part.estimator.name,
        "trimmed": spec.untrimmed_size - size if spec else 0,
        "subgroup": target.subgroup,
        "control_mean": _control_mean(part, target) if spec else np.nan,
        "meaning": _meaning(part, target),
    }


def _meaning(part: Estimation, target: Target) -> Meaning:
    data = part.experiment
    if (spec := part.specs.get((target.t, target.subgroup))) is None:
        return DIFFERENCE
    outcome = data.labels.get("outcome") or data.units.name("y").removeprefix("column ")
    named = "" if outcome == "y" and "outcome" not in data.labels else f"outcome {outcome}"
    return Meaning.of(target.estimand, spec, data.iem, (target.t, data.question.t0), named)


def _control_mean(part: Estimation, target: Target) -> float:
    """Give the weighted mean, in the cell that is subtracted, of what the estimand averages."""
    sample = part.samples[target.t, target.subgroup]
    contrast = ESTIMANDS[target.estimand].numerator
    seen = contrast if part.estimator.sums else Contrast("marginal", contrast.variable)
    cells = sample.weighted(contrast)
    return float(divide(column_dot(cells.b, sample.values(seen)), cells.size_b)[0])


def _of_interval(method: str, limits: list[float], p: float) -> dict[str, Any]:
    found: dict[str, Any] = dict(zip(Interval._fields, limits, strict=True))
    shape = _shape(found["lower"], found["upper"], found["gap_lower"])
    return found | {"method": method, "p_value": p, "set": shape}


def _first_stage(found: Fit, kernel: Sparse) -> float:
    if found.denominator is None:
        return np.nan
    se = standard_error(found.denominator, kernel)
    with np.errstate(divide="ignore", invalid="ignore"):
        return float((found.denominator.estimate / se)[0] ** 2)


def _shape(lower: float, upper: float, gap: float) -> str:
    if math.isnan(lower):
        return "none"
    if math.isfinite(upper - lower):
        return "interval"
    return "whole line" if math.isnan(gap) else "two rays"


def row_warnings(part: Estimation, rows: list[dict[str, Any]]) -> Iterator[Notice]:
    """Warn of each row with no estimate, no usable standard error, or a weak first stage."""
    for row in (row for row in rows if row["method"] != "randomisation"):
        what, found = part.describe(row["target"]), part.fits[row["target"]]
        where = f"{what} with bandwidth {row['bandwidth']}"
        if np.isnan(row["estimate"]):
            yield Notice("undefined", f"{what} is undefined: {_why_undefined(found)}.")
        elif found.thin[0]:
            continue
        elif np.isnan(row["se"]):
            cause = "its variance is negative, or cannot be estimated. Try a smaller bandwidth"
            if found.se is not None and found.subtracted:
                cause = "your estimator gives standard errors, and a difference needs scores"
            yield Notice("no_interval", f"{where} has no {row['method']} interval: {cause}.")
        elif row["se"] == 0:
            text = f"{where} has a standard error of exactly zero: nothing varies within its cells."
            yield Notice("zero_variance", text)
        weak = row["first_stage_f"] < _WEAK_F and np.isfinite(row["estimate"])
        if weak and row["method"] == "robust":
            text = f"{where} has a weak first stage, which its robust set allows for."
            yield Notice("weak_first_stage", text)
        elif weak:
            yield Notice(
                "weak_first_stage",
                f"{where} has a weak first stage (F = {row['first_stage_f']:.1f} < {_WEAK_F}), "
                "so its hac and bootstrap intervals are unreliable. Use methods=robust.",
            )


def _why_undefined(found: Fit) -> str:
    if found.subtracted:
        return "one of its two parts is"
    if not (found.cells.size_a[0] and found.cells.size_b[0]):
        return "one of its cells is empty"
    if found.zero_denominator[0]:
        return "its first stage is exactly zero"
    return "the estimator gave no number"
