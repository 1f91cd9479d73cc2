"""The table of estimates: a row for each outcome, arm, subgroup, estimator and interval."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from simlate.core.arrays import Floats, column_dot, divide
from simlate.core.errors import InputError, Notice, UserCodeError, as_attributes, once_each
from simlate.design.design import describe_design
from simlate.estimation import Fit, Interval, contrasts_of, intervals
from simlate.estimation.bandwidth import resolve_step
from simlate.estimation.estimands import EFFECTS, ESTIMANDS, is_on_take_up
from simlate.estimation.estimator_warnings import CHECKED, NOTES, SHORT_INTERVAL, UNCHECKED
from simlate.estimation.estimators import Paper
from simlate.estimation.function_method import FunctionMethod
from simlate.estimation.meanings import DIFFERENCE, NOT_THE_USUAL_LATE, UNDESCRIBED, Meaning
from simlate.estimation.methods import (
    LIMITS,
    METHODS,
    RANDOMISATION,
    Method,
    Own,
    Robust,
    Scored,
    normal_p_value,
    standard_error,
)
from simlate.estimation.robust import RobustVariance
from simlate.exposure import Constant
from simlate.inputs.frame import has_no_links
from simlate.networks.kernels import Kernel
from simlate.networks.peers import PeerNetwork
from simlate.randomisation.p_values import refuse_few_draws
from simlate.trial.calibration import Calibrations, calibrate
from simlate.trial.estimates import Estimation, Target, WholeEstimation
from simlate.trial.experiment import Experiment, assumptions, level_label
from simlate.trial.request import Request

_WEAK_F, _FEW_DF = 10, 3

_COLUMNS = "estimand method estimate se lower upper bandwidth size t p_value n_a n_b first_stage_f"
_PROFILE_PAIRS = 20_000_000
_PROFILE_BEYOND = 3
_LEFT_OUT = "Units that lack a value which an estimate needs are left out of it."


def rows_of(
    part: Estimation, kernels: dict[int, Kernel], randomisation: bool, tried: Calibrations
) -> list[dict[str, Any]]:
    """Give the rows at some bandwidths. Each has every column, and the ``target`` that it is of."""
    request, robust, rows = part.experiment.request, RobustVariance(), []
    rng = np.random.default_rng(request.data.observed.seed)
    methods = request.method.inference.drawn(lambda draws: rng.random((1, draws)))
    described = {target: _of_estimate(part, target) for target in part.fits}
    for t in dict.fromkeys(target.t for target in part.fits):
        fits = {target: one for target, one in part.fits.items() if target.t == t}
        for bandwidth, kernel in kernels.items():
            stretches = {k: x.stretch for (k, b), x in tried.items() if b == bandwidth}
            for target, by_method in intervals(fits, kernel, methods, robust, stretches).items():
                found, stretch = fits[target], stretches.get(target, 1)
                common = described[target] | {"bandwidth": bandwidth}
                common["first_stage_f"] = _first_stage(found, kernel)
                for method, interval in by_method.items():
                    if interval.faults and bandwidth in part.kernels:
                        raise UserCodeError(interval.faults[0].text)
                    p = _p_value(Scored(found, kernel, robust, stretch), interval, methods[method])
                    limits = [float(getattr(interval, name)[0]) for name in LIMITS]
                    df = _freedom(found, methods[method], kernel, robust)
                    rows.append(common | _of_interval(method, limits, p) | {"df": df})
                if randomisation:
                    p = part.redrawn[target, bandwidth]
                    rows.append(common | _of_interval(RANDOMISATION, [np.nan] * 5, p))
    if part.experiment.is_constant:
        rows = [x if is_on_take_up(x["estimand"]) else x | {"p_value": np.nan} for x in rows]
    return rows


@np.errstate(divide="ignore", invalid="ignore")
def _p_value(scored: Scored, interval: Interval, method: Method) -> float:
    """Give the p-value that users' code gave, or else the one that agrees with the interval."""
    found = scored.fit
    if interval.p_value is not None:
        return float(interval.p_value[0])
    if np.isnan(interval.se[0]):
        return np.nan
    if found.se is None and not isinstance(method, FunctionMethod | Own):
        return float(method.p_value(scored)[0])
    # Limits of the user's own need not be those of a normal test.
    return float(normal_p_value(found, interval.se)[0]) if interval.is_normal else np.nan


def _freedom(found: Fit, method: Method, kernel: Kernel, robust: RobustVariance) -> float:
    """Give the degrees of freedom of a method's critical value."""
    corrected = method.corrects and found.se is None
    return float(robust.correction(found, kernel).df[0]) if corrected else math.inf


def _of_estimate(part: Estimation, target: Target) -> dict[str, Any]:
    found = part.fits[target]
    pieces, size = found.subtracted or (found,), len(part.members)
    size = size if found.kept is None else int(found.kept.sum())
    spec, said = part.specs.get((target.t, target.subgroup)), found.reported
    own = {
        "own": found.se is not None,
        "extras": {k: x[0] for k, x in said.extras.items()} if said else {},
    }
    if spec and not found.of_cells:
        return (
            part.experiment.labels
            | own
            | dict.fromkeys(("t", "n_a", "n_b", "control_mean"), np.nan)
            | {
                "target": target,
                "estimand": target.estimand,
                "estimate": found.estimate[0],
                "size": len(spec.members),
                "estimator": part.estimator.name,
                "trimmed": 0,
                "subgroup": None,
                "meaning": UNDESCRIBED,
            }
        )
    return (
        part.experiment.labels
        | own
        | {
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
    )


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
    seen = contrast if part.estimator.sums else contrast.of_own
    cells = sample.weighted(contrast)
    return float(divide(column_dot(cells.b, sample.values(seen)), cells.size_b)[0])


def _of_interval(method: str, limits: list[float], p: float) -> dict[str, Any]:
    found: dict[str, Any] = dict(zip(LIMITS, limits, strict=True))
    shape = _shape(found["lower"], found["upper"], found["gap_lower"])
    return found | {"method": method, "p_value": p, "set": shape}


def _first_stage(found: Fit, kernel: Kernel) -> float:
    if found.denominator is None or found.se is not None:
        return np.nan
    se = standard_error(found.denominator, kernel)
    with np.errstate(divide="ignore", invalid="ignore"):
        return float((found.denominator.estimate / se)[0] ** 2)


def _shape(lower: float, upper: float, gap: float) -> str:
    if math.isnan(lower):
        return "none"
    if math.isfinite(upper) or math.isfinite(lower):
        return "interval"
    return "whole line" if math.isnan(gap) else "two rays"


def row_warnings(part: Estimation, rows: list[dict[str, Any]]) -> Iterator[Notice]:
    """Warn of each row with no estimate, no usable standard error, or a weak first stage."""
    built_in = part.experiment.request.method.inference.built_in
    unlinked = not _has_bandwidth(part.experiment)
    for row in (row for row in rows if row["method"] != RANDOMISATION):
        what, found = part.describe(row["target"]), part.fits[row["target"]]
        where = what if unlinked else f"{what} with bandwidth {row['bandwidth']}"
        said, tested = found.reported, not np.isnan(row["p_value"])
        if said and not said.estimated[0]:
            continue
        if np.isnan(row["estimate"]):
            yield Notice("undefined", f"{what} is undefined: {_why_undefined(found)}.")
        elif found.thin[0] or (row["method"] == Own.name and not (said and said.described[0])):
            continue
        elif said and not (said.scored[0] or said.described[0] or tested):
            text = f"{what} has no interval, as its estimator gives no scores or standard error."
            yield Notice("no_interval", text)
        elif np.isnan(row["se"]) and np.isnan(row["lower"]) and not tested:
            cause = "its variance is negative, or cannot be estimated"
            cause += "" if unlinked else ". Try a smaller bandwidth"
            if found.se is not None and found.subtracted:
                cause = "your estimator gives standard errors, and a difference needs scores"
            yield Notice("no_interval", f"{where} has no {row['method']} interval: {cause}.")
        else:
            yield from _of_standard_error(part, row, what)
        if row["first_stage_f"] < _WEAK_F and np.isfinite(row["estimate"]):
            allowed = row["method"] in built_in and METHODS[row["method"]].corrects
            yield _weak_first_stage(where, row, allowed)


def _of_standard_error(part: Estimation, row: dict[str, Any], what: str) -> Iterator[Notice]:
    if row["se"] == 0 and not (part.experiment.is_constant and not is_on_take_up(row["estimand"])):
        text = f"{what} has a standard error of exactly zero: nothing varies within its cells."
        yield Notice("zero_variance", text)
    elif row["se"] > 0 and row["df"] < _FEW_DF:
        yield Notice(
            "few_degrees_of_freedom",
            f"The standard error of {what} rests on {row['df']:.1f} degrees of freedom, and says "
            "little. Report its interval, which allows for that.",
        )


def _weak_first_stage(where: str, row: dict[str, Any], allowed: bool) -> Notice:
    text = f"{where} has a weak first stage, which its {row['method']} set allows for."
    if not allowed:
        text = (
            f"{where} has a weak first stage (F = {row['first_stage_f']:.1f} < {_WEAK_F}), "
            "so its hac and bootstrap intervals are unreliable. Use methods=robust."
        )
    return Notice("weak_first_stage", text)


def _why_undefined(found: Fit) -> str:
    if found.subtracted:
        return "one of its two parts is"
    if not (found.cells.size_a[0] and found.cells.size_b[0]):
        return "one of its cells is empty"
    if found.zero_denominator[0]:
        return "its first stage is exactly zero"
    return "the estimator gave no number"


def estimate_all(experiments: Sequence[Experiment]) -> tuple[list[Estimation], pd.DataFrame]:
    """Estimate what was asked for, each effect on the units whose values allow it."""
    first = experiments[0]
    request, method = first.request, first.request.method
    if method.randomisation or method.inference.redraws:
        refuse_few_draws(method.test_draws, method.inference.level)
    parts, rows = list[Estimation](), list[dict[str, Any]]()
    notices = [notice for data in experiments for notice in data.warnings]
    if first.question.named and (lacking := _needing_take_up(first)):
        text = f"With no take-up there is no {' or '.join(lacking)}; name its column with d."
        notices.append(Notice("no_take_up", text))
    for estimator in method.estimators:
        asked = first.question.named or EFFECTS.get(first.question.effect or "", ())
        for labels in [{x: x for x in asked}] if estimator.whole else _by_effect(first):
            said: set[str] = set()
            for data in experiments:
                kind = WholeEstimation if estimator.whole else Estimation
                parts.append(part := kind(data, labels, estimator, said))
                said |= {notice.code for notice in part.notices}
    tried = _tried(parts)
    for part, found in zip(parts, tried, strict=True):
        own = rows_of(part, part.kernels, method.randomisation, found)
        # An automatic bandwidth may differ between outcomes, and is still one rule.
        rows += [x | {"rule": list(part.kernels).index(x["bandwidth"])} for x in own]
        notices += [*part.notices, *row_warnings(part, own)]
    notices += _of_coverage(parts, tried) if method.inference.corrects else []
    tested = any(notice.code == "differential_attrition" for notice in notices)
    if tested or any(tried) or any(part.redrawn for part in parts):
        notices = [notice for notice in notices if notice.key not in ("test_draws", "seed")]
    whole = pd.DataFrame(rows)
    table = _table(whole, request)
    table.attrs = _attributes(first, once_each(notices, _names(whole))) | {
        "control_mean": whole["control_mean"].tolist()
    }
    if (
        own_rows := whole.loc[whole["own"], ["estimator", "estimand"]]
        .drop_duplicates()
        .values.tolist()
    ):
        table.attrs["own_intervals"] = own_rows
    table.attrs["samples"] = _samples(parts)
    table.attrs["meanings"] = [tuple(meaning) for meaning in whole["meaning"]]
    return parts, table


def _tried(parts: Sequence[Estimation]) -> list[Calibrations]:
    """Try on redraws each analysis that has a robust interval, where that can be done."""
    inference = parts[0].experiment.request.method.inference
    for why in (part.unchecked for part in parts if inference.redraws and part.unchecked):
        raise InputError(f"methods=calibrated needs redraws, and {why}; use methods=robust")
    usable = [part for part in parts if inference.corrects and not part.unchecked]
    found = dict(zip(usable, calibrate(usable, in_full=inference.redraws), strict=True))
    return [found.get(part, {}) for part in parts]


def _of_coverage(parts: Sequence[Estimation], tried: Sequence[Calibrations]) -> list[Notice]:
    """Say in one sentence where the robust interval fell short; otherwise, if it was checked."""
    inference = parts[0].experiment.request.method.inference
    reasons = dict.fromkeys(part.unchecked for part in parts if part.unchecked)
    found = [Notice(UNCHECKED, f"The robust interval was not checked, as {x}.") for x in reasons]
    checks = [(x, part, k) for part, own in zip(parts, tried, strict=True) for k, x in own.items()]
    short = sorted((x for x in checks if x[0].is_short(len(checks))), key=lambda x: x[0].coverage)
    if short and Robust.name in inference.methods:
        (worst, part, (target, _)), count = short[0], len({(id(x), k[0]) for _, x, k in short})
        others = f" (the worst of {count} that fall short)" if count > 1 else ""
        longer = f"{worst.stretch:.2f} times as wide" if np.isfinite(worst.stretch) else "wider"
        text = (
            f"In {len(worst.ratios):,} redraws of the design, the robust {100 * inference.level:g}%"
            f" interval of {part.describe(target)} covers only {worst.coverage:.1%} of the "
            f"time{others}, so use methods=calibrated, which is {longer}."
        )
        return [*found, Notice(SHORT_INTERVAL, text)]
    if checks and Robust.name in inference.methods:
        found.append(Notice(CHECKED, "Robust intervals held in redraws of the design."))
    return found


def _by_effect(experiment: Experiment) -> list[dict[str, str]]:
    """Group the estimands that the data allow by effect, each with its name in the table."""
    question, groups = experiment.question, defaultdict[str, dict[str, str]](dict)
    for asked in question.estimands:
        name = f"{asked}_marginal" if asked in EFFECTS["direct"] and not question.t else asked
        if asked in _needing_take_up(experiment):
            if question.named and len(_needing_take_up(experiment)) == len(question.named):
                raise InputError(f"{asked} concerns take-up; name its column with d")
        elif question.named:
            groups[str(ESTIMANDS[name].numerator.effect)][name] = asked
        else:
            groups[""][name] = name.removesuffix("_marginal")
    return list(groups.values())


def _needing_take_up(data: Experiment) -> list[str]:
    """List the estimands that cannot be had, since take-up was not observed."""
    asked = () if data.has_d else data.question.estimands
    return [name for name in asked if any(c.variable == "d" for c in contrasts_of([name]))]


def _table(rows: pd.DataFrame, request: Request) -> pd.DataFrame:
    """Keep the columns that the keys call for, and adjust the p-values of a list of comparisons."""
    columns, method = _COLUMNS.split(), request.method
    columns += ["set", "gap_lower", "gap_upper"] if method.inference.has_gaps else []
    columns += ["estimator", "trimmed"] if method.estimators != (Paper(),) else []
    lists = [x for x in ("outcome", "arm", "subgroup") if x in rows and rows[x].notna().any()]
    columns += lists
    if lists and "rule" in rows:
        families = rows.groupby(["estimand", "estimator", "method", "rule"])["p_value"]
        rows = rows.assign(p_adjusted=families.transform(lambda p: holm(p.to_numpy())))
        columns.append("p_adjusted")
    extras = pd.DataFrame(list(rows["extras"]), rows.index)
    extras = extras.rename(columns=lambda x: f"estimator_{x}" if x in (*rows, *columns) else str(x))
    return rows[columns].join(extras).set_index("estimand")


def holm(p_values: Floats) -> Floats:
    """Adjust p-values for multiple testing by Holm's step-down method; NaN is no test.

    Of k p-values in increasing order, the j-th becomes the largest ``(k - i + 1) p_i`` for i <= j.
    """
    order = np.argsort(p_values)
    remaining = np.count_nonzero(~np.isnan(p_values)) - np.arange(len(order))
    adjusted = np.empty(len(order))
    adjusted[order] = np.minimum(1, np.maximum.accumulate(remaining * p_values[order]))
    return adjusted


def _attributes(data: Experiment, notices: list[Notice]) -> dict[str, Any]:
    """Give what the table carries beside its rows: its warnings, its notes, and what was asked."""
    method, question = data.request.method, data.question
    notes = []
    if (step := resolve_step(method.inference.bandwidth_step)) != 1:
        notes.append(f"Bandwidths count steps of {step} links.")
    if "arm" in data.labels:
        control = data.request.data.comparisons.control
        notes.append(f"Each arm is compared with {control}, given who is in any other arm.")
    if "LATE" in question.estimands and data.has_d:
        notes.append(NOT_THE_USUAL_LATE)
    if method.randomisation:
        notes.append(
            "Randomisation p-values test the null that no assignment moves any outcome, with "
            f"{method.test_draws:,} redraws of the design. A ratio is tested by its numerator, "
            "and a difference of ratios is not tested."
        )
    codes = {notice.code for notice in notices}
    return {
        **as_attributes(notice for notice in notices if notice.code not in NOTES),
        "notes": [*(x.text for x in notices if x.code in NOTES), *notes],
        "for_readers": [*notes, *([_LEFT_OUT] if "missing_values" in codes else [])],
        "linked": _has_bandwidth(data),
        "note_codes": list(dict.fromkeys(x.code for x in notices if x.code in NOTES)),
        "level": method.inference.level,
        "design": describe_design(data.design),
        "assumed": assumptions(data),
        "exposed": data.exposure is not None and not isinstance(data.iem, Constant),
        **(
            {}
            if question.named or any(x.whole for x in method.estimators)
            else {"effect": question.effect or "direct"}
        ),
    }


def _has_bandwidth(data: Experiment) -> bool:
    """Tell whether the bandwidth matters. Among peers it does so only if it can be zero."""
    if isinstance(data.network, PeerNetwork):
        widths = data.request.method.inference.bandwidth
        return len(widths) > 1 or str(widths[0]) == "0"
    return not has_no_links(data.network)


def _names(rows: pd.DataFrame) -> set[str]:
    """List the words by which warnings tell estimates apart."""
    forms = {"estimand": "{}", "outcome": "{}", "subgroup": "{}", "arm": "arm {}", "t": "t={}"}
    forms["bandwidth"] = "bandwidth {}"
    return {
        form.format(x) for key, form in forms.items() if key in rows for x in rows[key].dropna()
    }


def _samples(parts: Sequence[Estimation]) -> dict[str, dict[str, int]]:
    """Count, for each outcome, the units and any clusters that take part in some estimate."""
    used: dict[str, Any] = {}
    for part in parts:
        outcome = part.experiment.labels.get("outcome", "")
        marked = used.setdefault(outcome, np.zeros(part.experiment.network.n, bool))
        members = next(iter(part.specs.values())).members
        for found in part.fits.values():
            marked[members if found.kept is None else members[found.kept]] = True
    clusters = parts[0].experiment.design.clusters
    return {
        outcome: {"units": int(marked.sum())}
        | ({} if clusters is None else {"clusters": len(np.unique(clusters[marked]))})
        for outcome, marked in used.items()
    }


def bandwidth_profile(part: Estimation) -> pd.DataFrame:
    """Tabulate bandwidths from 0 to a little past those asked for, as far as that is quick."""
    data, members = part.experiment, part.members
    steps = np.linspace(0, max(part.kernels) + _PROFILE_BEYOND, 25).round().astype(int)
    others = sorted(set(steps.tolist()) - set(part.kernels))
    step = resolve_step(data.request.method.inference.bandwidth_step)
    sizes = data.network.mean_ball_sizes(members, [step * bandwidth for bandwidth in others])
    quick = others[: np.searchsorted(np.cumsum(sizes) * len(members), _PROFILE_PAIRS)]
    kernels = data.kernel_cache.at(data.design, members, data.radius, quick)
    kernels = {b: kernel for b, kernel in kernels.items() if kernel.nnz < len(members) ** 2}
    rows = pd.DataFrame(rows_of(part, part.kernels | kernels, False, {}))
    # One line for each estimand is enough, so any subgroup after the first is left out.
    first = rows["subgroup"].isna() | (rows["subgroup"] == rows["subgroup"].iloc[0])
    return _table(rows[first], data.request)
