"""The table of estimates: every outcome, arm, subgroup and estimator that was asked for."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from simlate.analysis.assumptions import assumptions
from simlate.analysis.estimates.estimation import Estimation
from simlate.analysis.estimates.rows import row_warnings, rows_of
from simlate.analysis.experiment import Experiment
from simlate.analysis.request import Request
from simlate.core.arrays import Floats
from simlate.core.errors import InputError
from simlate.core.notices import Notice, as_attributes
from simlate.design.description import describe_design
from simlate.estimation import contrasts_of
from simlate.estimation.estimands import EFFECTS, ESTIMANDS
from simlate.estimation.estimators import Paper
from simlate.estimation.messages.names import NOT_THE_USUAL_LATE
from simlate.estimation.messages.warnings import NOTES
from simlate.estimation.variance.bandwidth import resolve_step
from simlate.exposure import Constant
from simlate.randomisation.result import refuse_few_draws

_COLUMNS = "estimand method estimate se lower upper bandwidth size t p_value n_a n_b first_stage_f"
_PROFILE_PAIRS = 20_000_000
_PROFILE_BEYOND = 3
_MOST_ALIKE = 6


def estimate_all(experiments: Sequence[Experiment]) -> tuple[list[Estimation], pd.DataFrame]:
    """Estimate what was asked for, each effect on the units whose values allow it."""
    first = experiments[0]
    request, method = first.request, first.request.method
    if method.randomisation:
        refuse_few_draws(method.test_draws, method.inference.level)
    parts, rows = list[Estimation](), list[dict[str, Any]]()
    notices = [notice for data in experiments for notice in data.warnings]
    if first.question.named and (lacking := _needing_take_up(first)):
        text = f"With no take-up there is no {' or '.join(lacking)}; name its column with d."
        notices.append(Notice("no_take_up", text))
    for estimator in method.estimators:
        for labels in _by_effect(first):
            said: set[str] = set()
            for data in experiments:
                parts.append(part := Estimation(data, labels, estimator, said))
                own = rows_of(part, part.kernels, method.randomisation)
                # An automatic bandwidth may differ between outcomes, and is still one rule.
                rows += [x | {"rule": list(part.kernels).index(x["bandwidth"])} for x in own]
                notices += [*part.notices, *row_warnings(part, own)]
                said |= {notice.code for notice in part.notices}
    if any(part.redrawn for part in parts):
        notices = [notice for notice in notices if notice.key not in ("test_draws", "seed")]
    whole = pd.DataFrame(rows)
    table = _table(whole, request)
    table.attrs = _attributes(first, notices) | {"control_mean": whole["control_mean"].tolist()}
    table.attrs["samples"] = _samples(parts)
    table.attrs["meanings"] = [tuple(meaning) for meaning in whole["meaning"]]
    return parts, table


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
    columns += ["set", "gap_lower", "gap_upper"] if "robust" in method.inference.methods else []
    columns += ["estimator", "trimmed"] if method.estimators != (Paper(),) else []
    lists = [x for x in ("outcome", "arm", "subgroup") if x in rows and rows[x].notna().any()]
    columns += lists
    if lists and "rule" in rows:
        families = rows.groupby(["estimand", "estimator", "method", "rule"])["p_value"]
        rows = rows.assign(p_adjusted=families.transform(lambda p: holm(p.to_numpy())))
        columns.append("p_adjusted")
    return rows[columns].set_index("estimand")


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
    notes = [notice.text for notice in notices if notice.code in NOTES]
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
            f"{method.test_draws:,} redraws of the design. A ratio is tested by its numerator."
        )
    return {
        **as_attributes(notice for notice in _fewer(notices) if notice.code not in NOTES),
        "notes": list(dict.fromkeys(notes)),
        "note_codes": list(dict.fromkeys(x.code for x in notices if x.code in NOTES)),
        "level": method.inference.level,
        "design": describe_design(data.design),
        "assumed": assumptions(data),
        "exposed": data.exposure is not None and not isinstance(data.iem, Constant),
        **({} if question.named else {"effect": question.effect or "direct"}),
    }


def _fewer(notices: list[Notice]) -> list[Notice]:
    """Keep the first few warnings of each code, where many comparisons would each have one."""
    by_code: dict[str, list[Notice]] = {}
    for notice in {notice.text: notice for notice in notices}.values():
        by_code.setdefault(notice.code, []).append(notice)
    for code, alike in by_code.items():
        if len(alike) > _MOST_ALIKE and code != "idle_key":
            more = f"{alike[0].text} The like holds of {len(alike) - 1} more estimates."
            by_code[code] = [alike[0]._replace(text=more)]
    return [notice for alike in by_code.values() for notice in alike]


def _samples(parts: Sequence[Estimation]) -> dict[str, dict[str, int]]:
    """Count, for each outcome, the units and any clusters that take part in some estimate."""
    used: dict[str, Any] = {}
    for part in parts:
        outcome = part.experiment.labels.get("outcome", "")
        marked = used.setdefault(outcome, np.zeros(part.experiment.network.n, bool))
        for found in part.fits.values():
            marked[part.members if found.kept is None else part.members[found.kept]] = True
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
    rows = pd.DataFrame(rows_of(part, part.kernels | kernels, False))
    # One line for each estimand is enough, so any subgroup after the first is left out.
    first = rows["subgroup"].isna() | (rows["subgroup"] == rows["subgroup"].iloc[0])
    return _table(rows[first], data.request)
